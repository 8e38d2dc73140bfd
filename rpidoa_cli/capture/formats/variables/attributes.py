"""What the variables beside the samples say of them: the tuning, the spacing and the positions."""

import math
import posixpath
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpidoa_cli.capture.arrays.stored_arrays import (
    Store,
    is_real,
)
from rpidoa_cli.capture.model import Point
from rpidoa_cli.errors import UsageError
from rpidoa_cli.quantities import hertz

Attributes = list[tuple[str, Any]]
"""Names and values that describe a variable, the nearest first."""

# Compared in lower case, without punctuation and without a closing "hz".
RATE = (
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplingfreq",
    "samplefrequency",
    "samprate",
    "fs",
    "sr",
    "rate",
)
FREQUENCY = (
    *(f"{word}{noun}" for word in ("center", "centre", "carrier", "rfcarrier") for noun in ("frequency", "freq")),
    *("fc", "frequency", "freq"),
)
SPACING_M = ("spacingm", "elementspacingm")
SPACING_WAVELENGTHS = ("spacingwavelengths", "elementspacingwavelengths")
UNITLESS_SPACING = ("spacing", "elementspacing", "antennaspacing", "d")
_WANTED = {
    *(*RATE, *FREQUENCY, *SPACING_M, *SPACING_WAVELENGTHS, *UNITLESS_SPACING),
    *(
        "channelaxis",
        "trueanglesdeg",
        "trueelevationsdeg",
        "headingdeg",
        "timestampcoarses",
        "timestampfinens",
        "spectralinversionflag",
    ),
}


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower().removeprefix("core:")).removesuffix("hz")


def is_metadata(name: str) -> bool:
    return _key(name) in _WANTED


def is_positions(name: str) -> bool:
    return _key(posixpath.basename(name)) == "positionsm"


def is_known_scalar(name: str, store: Store) -> bool:
    return is_metadata(posixpath.basename(name)) and is_real(store.dtype) and 1 <= math.prod(store.shape) <= 64


def read_positions_m(stores: Mapping[str, Store], channels: int, notes: list[str]) -> tuple[Point, ...] | None:
    store = next((store for name, store in stores.items() if is_positions(name)), None)
    if store is None:
        return None
    if is_real(store.dtype) and store.shape in ((channels, 2), (channels, 3)):
        points = np.pad(np.array(store.slab(0, 0, channels), float), ((0, 0), (0, 3 - store.shape[1])))
        if np.isfinite(points).all():
            return tuple((x, y, z) for x, y, z in points.tolist())
    notes.append(f"ignoring positions_m, which is not a row of x, y and z for each of the {channels} channels")
    return None


def numbers_of(attributes: Attributes) -> list[tuple[str, Any]]:
    numbers = []
    for name, value in attributes:
        try:
            if isinstance(value, str | bytes) and _key(name) in RATE + FREQUENCY:
                value = hertz(value if isinstance(value, str) else value.decode(), name, signed=True)
            if np.asarray(value).dtype.kind in "fiubSUO":
                with np.errstate(all="ignore"):
                    numbers.append((_key(name), np.asarray(value).astype(float).ravel()))
        except (ValueError, TypeError, UsageError):
            continue  # Text that is no number describes nothing we use.
    return [(key, value) for key, value in numbers if np.isfinite(value).all()]


def scalar_variables(stores: Mapping[str, Store], folder: str = "") -> Attributes:
    """The small variables in `folder` whose names we know, such as `fs`."""
    return [
        (posixpath.basename(name), store.slab(0, 0, store.shape[0]))
        for name, store in stores.items()
        if posixpath.dirname(name) == folder and is_known_scalar(name, store)
    ]


def nearest_scalars(stores: Mapping[str, Store], name: str) -> Attributes:
    """Those beside the variable of this name, and then those of each struct around it."""
    attributes: Attributes = []
    while name:
        name = posixpath.dirname(name)
        attributes += scalar_variables(stores, name)
    return attributes
