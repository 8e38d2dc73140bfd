"""Repairs samples that would spoil the sums: non-finite, extreme, or drowned in their mean."""

from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.subspace.sums import Sums, Wanted

# Outside this range of mean power, products would leave single precision.
_SAFE_POWER = (1e-20, 1e20)
# Beyond this ratio, subtracting the mean's power afterwards would cancel too many digits.
_SAFE_DC_RATIO = 30.0


class Repair:
    """Zeroes non-finite snapshots, rescales extreme ones and takes out an overwhelming mean.

    Healthy blocks pass untouched. The first block with a signal fixes each window's scale and offset.
    """

    def __init__(self, windows: int, elements: int, remove_dc: bool) -> None:
        self._remove_dc = remove_dc
        self._undecided = np.ones(windows, bool)
        self._adjusted = np.zeros(windows, bool)
        self.exponent = np.zeros(windows, np.int32)  # the samples are multiplied by 2 to this power
        self.offset = np.zeros((windows, elements), np.complex128)
        self.non_finite = np.zeros(windows, bool)

    def __call__(self, block: Complex, wanted: Wanted) -> tuple[Complex, Sums]:
        sums = Sums.of(block, wanted)
        power, dc_power = sums.mean_power.mean(axis=1), squared_magnitude(sums.mean).mean(axis=1)
        deciding = self._undecided & ((power != 0) | sums.total.any(axis=1))
        unsafe = ~((power > _SAFE_POWER[0]) & (power < _SAFE_POWER[1]))
        if self._remove_dc:
            unsafe |= dc_power > _SAFE_DC_RATIO * (power - dc_power)
        self._adjusted |= deciding & unsafe
        self._undecided &= ~deciding
        windows = np.flatnonzero(self._adjusted | ~np.isfinite(power))
        if not len(windows):
            return block, sums

        part = block[windows]
        finite = np.isfinite(part)
        # A channel without a single finite value is dead, and must not take the others with it.
        valid = (finite | ~finite.any(axis=1, keepdims=True)).all(axis=2) & finite.any(axis=2)
        self.non_finite[windows] |= ~finite.all(axis=(1, 2))
        usable = finite & np.expand_dims(valid, 2)
        part[~usable] = 0
        floats, new, count = part.view(part.real.dtype), deciding[windows], valid.sum(axis=1)
        self.exponent[windows[new]] = -np.frexp(np.abs(floats[new]).max(axis=(1, 2)))[1]
        np.ldexp(floats, self.exponent[windows, None, None], out=floats)
        if self._remove_dc:
            mean = part[new].sum(axis=1, dtype=np.complex128) / np.maximum(count[new], 1)[:, None]
            self.offset[windows[new]] = mean
            np.subtract(part, self.offset[windows, None].astype(part.dtype), out=part, where=usable)
        block = np.array(block, order="C")
        block[windows] = part
        # The head start would count the zeroed snapshots.
        sums = replace(Sums.of(block, Wanted(outer=wanted.outer)), peak=sums.peak)
        sums.count[windows] = count
        return block, sums
