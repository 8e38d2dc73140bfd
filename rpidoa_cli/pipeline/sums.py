"""The first look at a block of windows: its sums, and the repair of samples that would spoil them."""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.arrays import Complex, Real
from rpidoa_cli.doa.covariance import SUM_SNAPSHOTS, outer_sum
from rpidoa_cli.doa.linalg import real_diagonal, squared_magnitude

# Outside this range of mean power, products would leave single precision.
_SAFE_POWER = (1e-20, 1e20)
# Beyond this ratio, subtracting the mean's power afterwards would cancel too many digits.
_SAFE_DC_RATIO = 30.0


@dataclass
class Sums:
    """Over the snapshots of each window: their number, Σ y, Σ |y|² and perhaps Σ y·yᴴ."""

    count: Real
    total: Complex
    power: Real
    outer: Complex | None

    @classmethod
    def of(cls, block: Complex, with_outer: bool) -> "Sums":
        floats = block.view(block.real.dtype)
        total, power = np.zeros((2, len(block), floats.shape[2]))
        for at in range(0, block.shape[1], SUM_SNAPSHOTS):
            part = floats[:, at : at + SUM_SNAPSHOTS]
            total += np.ones(part.shape[1], part.dtype) @ part
            if not with_outer:
                power += np.einsum("wkn,wkn->wn", part, part)
        outer = outer_sum(block) if with_outer else None
        power = power[:, ::2] + power[:, 1::2] if outer is None else real_diagonal(outer)
        return cls(np.full(len(block), float(block.shape[1])), total.view(np.complex128), power, outer)

    def __add__(self, other: "Sums") -> "Sums":
        outer = None if self.outer is None else self.outer + other.outer
        return Sums(self.count + other.count, self.total + other.total, self.power + other.power, outer)

    @property
    def mean(self) -> Complex:
        return np.asarray(self.total * (1 / np.maximum(self.count, 1))[:, None])

    @property
    def mean_power(self) -> Real:
        return np.asarray(self.power / np.maximum(self.count, 1)[:, None])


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

    def __call__(self, block: Complex, with_outer: bool) -> tuple[Complex, Sums]:
        sums = Sums.of(block, with_outer)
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
        sums = Sums.of(block, with_outer)
        sums.count[windows] = count
        return block, sums
