"""A receiver's noise as an idle capture shows it: a level in each bin, and a shape over the channels in each cell.

Both are kept only where they differ from the whole band's by more than chance, since measuring them costs accuracy.
"""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.spectra import Mixing
from rpidoa_cli.doa.linalg import real_diagonal, squared_magnitude, squared_norm
from rpidoa_cli.doa.noise import LEAST_NOISE_SHARE
from rpidoa_cli.doa.spectral.channelizer import BAND_RAMP_SHARE, leakage_beyond

_MOST_SHAPED_ELEMENTS, _MOST_SHAPES = 64, 128
# From one capture to the next, a spur may grow by this factor, and this share of it may change its steering vector.
_SPUR_MARGIN, _SPUR_CHANGE = 4.0, 0.1
# With so many snapshots for each element, inverting a cell's covariance costs about a quarter of a decibel.
_SNAPSHOTS_PER_ELEMENT = 16
# Chance passes this many deviations once in a million times. A difference must also be worth the trouble: 0.5 dB.
_SIGNIFICANT, _LEAST_CONTRAST = 5.0, 0.12
# The floor is the median of so many bins on each side, and a spur is a bin of at least twice that.
_FLOOR_BINS, _SPUR_CONTRAST = 16, 2.0


@bundle
class _PerBin:
    """Whitens (..., bins, ..., elements), where the leading axes are those of the arrays here."""

    common: Mixing
    shapes: Complex | None
    cells: Integers

    def apply(self, rows: Complex) -> Complex:
        return self._shaped(self.common.apply(rows), is_adjoint=False).astype(rows.dtype)

    def adjoint(self, rows: Complex) -> Complex:
        return self.common.adjoint(self._shaped(rows, is_adjoint=True)).astype(rows.dtype)

    def _shaped(self, rows: Complex, *, is_adjoint: bool) -> Complex:
        rows = rows.copy()
        if self.shapes is not None:
            cells = np.broadcast_to(self.cells, rows.shape[: self.cells.ndim])
            for cell in set(self.cells.ravel().tolist()):
                rows[cells == cell] = rows[cells == cell] @ (
                    self.shapes[cell].conj() if is_adjoint else self.shapes[cell].T
                )
        return rows


@dataclass(frozen=True, repr=False)
class NoiseCells:
    """Bins and cells divide the band evenly, from −0.5 cycles per snapshot up."""

    levels: Real  # over the band's median
    spurs: Real  # the power in each bin that stands above its neighbours, over that of their noise in one beam
    common: Mixing  # It whitens the whole band, once that is levelled.
    shapes: Complex | None = None  # (cells, elements, elements): what whitens each cell after that
    doubt: float = 0.0  # the dimensions of a cell's shape, over the snapshots that measured it

    def __repr__(self) -> str:
        """It tells a rerun whether the noise is the same, so nothing may be left out as numpy's own would."""
        shapes = b"" if self.shapes is None else self.shapes.tobytes()
        return repr(self.common) + hashlib.sha256(self.levels.tobytes() + self.spurs.tobytes() + shapes).hexdigest()

    @property
    def is_flat(self) -> bool:
        return bool(self.shapes is None and (self.levels == 1).all() and not self.spurs.any())

    def gains(self, bins: int) -> Real:
        """What levels each bin of a transform of this size."""
        spurs = self._spurs_in(bins)
        if bins < len(self.spurs):
            # A shorter window leaks further than the idle capture's did.
            skirt = np.minimum(-np.diff(leakage_beyond(bins, 1 / BAND_RAMP_SHARE))[: bins // 2], 1)
            spurs = np.convolve(np.pad(spurs, bins // 2, mode="wrap"), np.r_[skirt[::-1], 1, skirt], "valid")
        return np.asarray((_resampled(self.levels, bins) * (1 + _SPUR_MARGIN * spurs)) ** -0.5, np.float32)

    def _spurs_in(self, bins: int) -> Real:
        return _resampled(self.spurs, bins) * min(bins / len(self.spurs), 1)

    def spur_allowance(self, bins: int) -> Real:
        """For each of so many bins: by how much what is left of a spur, once it is whitened, may raise one beam."""
        spurs = self._spurs_in(bins)
        depth = 0 if self.shapes is None else min(len(self.shapes) / bins, 1)
        return np.asarray(1 + _SPUR_CHANGE * spurs + (_SPUR_MARGIN - 1) * spurs / (1 + depth * spurs))

    def whitening(self, cycles: Real) -> Mixing:
        """For bins at these frequencies. It leaves their levels."""
        return _PerBin(self.common, self.shapes, self._cells(cycles))

    def in_common(self, rows: Complex, cycles: Real) -> Complex:
        """From (..., bins, rows, elements) that were whitened cell by cell, to what `common` alone would give."""
        if self.shapes is None:
            return rows
        return np.asarray(rows @ np.linalg.inv(self.shapes)[self._cells(cycles)].mT.astype(rows.dtype))

    def _cells(self, cycles: Real) -> Integers:
        count = 1 if self.shapes is None else len(self.shapes)
        return np.asarray(np.clip((cycles + 0.5 + 0.5 / len(self.levels)) * count, 0, count - 1), int)


class IdleSpectrum:
    """Sums over the frames of an idle capture."""

    def __init__(self, elements: int, bins: int) -> None:
        self.bins, self._frames, self._used = bins, 0, slice(0)
        self._raw, self._whitened = np.zeros((2, bins))
        cells = min(_MOST_SHAPES, bins) * (elements <= _MOST_SHAPED_ELEMENTS)
        self._products = np.zeros((cells, elements, elements), complex)

    def add(self, values: Complex, first: int, whitening: Mixing) -> None:
        """(frames, bins, elements), from the `first` bin on. All frames must have the same bins."""
        self._frames, self._used = self._frames + len(values), slice(first, first + values.shape[1])
        for power, rows in ((self._raw, values), (self._whitened, whitening.apply(values))):
            power[self._used] += squared_norm(rows).sum(axis=0, dtype=float)
        for at, rows in enumerate(values.swapaxes(0, 1) if len(self._products) else (), first):
            self._products[at * len(self._products) // self.bins] += rows.T @ rows.conj()

    def levelled(self, common: Mixing) -> NoiseCells:
        spurs = self._products.shape[1] * self._floor_and_spurs(self._raw)[1]
        return NoiseCells(self._floor_and_spurs(self._whitened)[0], spurs, common)

    def _floor_and_spurs(self, power: Real) -> tuple[Real, Real]:
        used = np.maximum(power[self._used] / (np.median(power[self._used]) + 1e-300), LEAST_NOISE_SHARE)
        around = np.lib.stride_tricks.sliding_window_view(
            np.pad(used, _FLOOR_BINS, mode="reflect"), 2 * _FLOOR_BINS + 1
        )
        floor = np.median(around, axis=1)
        # Noise power is gamma-distributed, and its cube root nearly normal. All channels may share one noise.
        by_chance = (1 + _SIGNIFICANT / (3 * math.sqrt(self._frames))) ** 3
        spurs = np.where(used > floor * max(by_chance, _SPUR_CONTRAST), used / floor - 1, 0)
        is_coloured = np.abs(np.log(floor)).max() > max(math.log(by_chance) / math.sqrt(_FLOOR_BINS), _LEAST_CONTRAST)
        unused = self._used.start, self.bins - self._used.stop
        return np.pad(np.where(is_coloured, floor, 1), unused, mode="edge"), np.pad(spurs, unused)

    def shaped(self, noise: NoiseCells) -> NoiseCells:
        products, elements = self._products, self._products.shape[1]
        if not len(products):
            return noise
        snapshots = self._frames * (self._raw > 0).reshape(len(products), -1).sum(axis=1)
        while len(snapshots) > 1 and snapshots.max() < _SNAPSHOTS_PER_ELEMENT * elements:
            products, snapshots = products[::2] + products[1::2], snapshots[::2] + snapshots[1::2]
        whitened = noise.common.apply(noise.common.apply(products.mT).mT.conj()).conj()
        whitened[snapshots < 2 * elements] = whitened.sum(axis=0)
        is_live = real_diagonal(whitened).sum(axis=0) > 0
        whitened /= (real_diagonal(whitened).sum(axis=1) / is_live.sum() + 1e-300)[:, None, None]
        whitened += np.diag(~is_live)
        # John's test of sphericity (1972): in each cell, this is a χ² of elements² − 1 degrees of freedom.
        distances, degrees = squared_magnitude(whitened - np.eye(elements)).sum(axis=(1, 2)), elements**2 - 1
        chance = degrees * (1 + _SIGNIFICANT * math.sqrt(2 / degrees) / 3) ** 3
        if not (distances > np.maximum(chance / np.maximum(snapshots, 1e-9), _LEAST_CONTRAST**2)).any():
            return noise
        values, vectors = np.linalg.eigh(whitened)
        scaled = vectors / np.sqrt(np.maximum(values, LEAST_NOISE_SHARE * elements))[:, None]
        return replace(
            noise, shapes=(scaled @ vectors.conj().mT).astype(np.complex64), doubt=elements / snapshots.max()
        )


def _resampled(values: Real, bins: int) -> Real:
    """For each of so many bins, the largest of the `values` whose bins reach its own or its nearest neighbours."""
    reach = math.ceil(len(values) / bins) * (1 + (bins < len(values)))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode="wrap"), 2 * reach + 1)
    return np.asarray(around.max(axis=1)[np.rint(np.arange(bins) * len(values) / bins).astype(int) % len(values)])
