"""Which type a file's bytes are. The right one describes them in the fewest bits."""

from typing import Any

import numpy as np

from rpidoa_cli.capture.storage.byte_runs import Buffer
from rpidoa_cli.capture.storage.datatypes import component_type
from rpidoa_cli.errors import UsageError

_LIKELY_TYPES = ("cf32_le", "ci16_le", "cu8", "ci8", "cf64_le", "ci32_le", "ci16_be", "cf32_be")
LOOKED_AT_BYTES = 4096
# Each run has a level of its own, so that a burst does not count against a type.
_RUN_VALUES = 64
# Another type must save this many bits in each byte. Bytes that are read wrongly look random, and take all 8.
_CLEAR_BITS = 0.25
_RANDOM_BITS = 6.7
# Gaussian floats take 3.5 bits more than their mantissa. Wrong ones spread over many more exponents.
_WILD_BITS = 7.0
_FEWEST_LEVELS = 6


def better_datatype(head: Buffer, datatype: str) -> str | None:
    if len(head) < LOOKED_AT_BYTES:
        return None
    head = head[:LOOKED_AT_BYTES]
    given = component_type(datatype, UsageError)
    stated_bits = _bits_per_byte(head, given)
    if given.kind == "f" and given.itemsize == 4 and stated_bits * given.itemsize < np.finfo(given).nmant + _WILD_BITS:
        return None
    # Integers may look plausible although two narrow ones are read as one.
    others = {name: component_type(name, UsageError) for name in _LIKELY_TYPES}
    bits = {
        name: _bits_per_byte(head, other)
        for name, other in others.items()
        if stated_bits > _RANDOM_BITS or other.itemsize <= given.itemsize
    }
    best = min(bits, key=bits.__getitem__)
    if bits[best] > stated_bits - _CLEAR_BITS:
        return None
    return best if len(np.unique(head.view(f"u{others[best].itemsize}"))) >= _FEWEST_LEVELS else None


def _bits_per_byte(head: Buffer, component: np.dtype[Any]) -> float:
    """For Gaussian values, in steps of the lowest bit that is ever set."""
    stored = head.view(component)
    used = int(np.bitwise_or.reduce(stored.view(stored.dtype.str.replace(component.kind, "u"))))
    unused_bits = (used & -used).bit_length() - 1 if used else 0
    values = stored.astype(float).reshape(-1, _RUN_VALUES)
    if component.kind == "u":
        values -= 2.0 ** (8 * component.itemsize - 1)
    level = np.sqrt(np.vecdot(values, values) / _RUN_VALUES)[:, None]
    if component.kind == "f":
        steps = (
            np.log2(np.maximum(np.abs(values), level / 256)).mean(axis=1, keepdims=True)
            - np.finfo(component).nmant
            - 0.5
        )
    else:
        steps = np.zeros(1)
    bits = np.maximum(np.log2(level) - steps - unused_bits + np.log2(2 * np.pi * np.e) / 2, 0) / component.itemsize
    return float(np.where(level == 0, 0, np.fmin(bits, 8)).mean())
