"""The sample covariance of a batch of windows, as something that multiplies vectors.

A small array holds its matrices. A large one never forms them: R·v is one walk over the snapshots.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.columns import put, selected
from rpidoa_cli.doa.kernel.block import SampleCovariance
from rpidoa_cli.doa.kernel.iteration import SNAPSHOT_RULE, Iteration
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.twin import steps
from rpidoa_cli.doa.kernel.twin.products import SUM_SNAPSHOTS, covariance_product, taps_of
from rpidoa_cli.doa.linalg import inner, real_diagonal, row_sums, squared_magnitude
from rpidoa_cli.doa.spectral.probe import SnapshotSource


class Covariance(ABC):
    """R for each window of a batch. `diagonal` is (windows, elements), and vectors are (windows, rows, elements)."""

    diagonal: Real

    @abstractmethod
    def apply(self, vectors: Complex) -> Complex:
        """R·v for each row v."""

    def matrices(self) -> Complex:
        """R itself: (windows, elements, elements). Whatever needs it must ask for a dense covariance up front."""
        raise TypeError("this covariance is held as snapshots")

    @abstractmethod
    def _subset(self, windows: Integers) -> "Covariance": ...

    def select(self, windows: Integers) -> "Covariance":
        """The windows at these ascending indices."""
        return self if len(windows) == len(self.diagonal) else self._subset(windows)

    def beams(self, vectors: Complex) -> Complex:
        """vᵢᴴ·R·vⱼ for every pair of rows."""
        return inner(vectors, self.apply(vectors))

    def scaled(self, weights: Complex) -> "Covariance":
        """The covariance after each channel is multiplied by its weight: (elements,), or a row for each window."""
        return _Scaled(
            self, np.broadcast_to(weights, self.diagonal.shape)[:, None], self.diagonal * squared_magnitude(weights)
        )

    @property
    def can_warm_up(self) -> bool:
        """Whether `iterate` can take its first products on a part of each window."""
        return False

    def iterate(self, iteration: Iteration, limit: int) -> None:
        """Goes on until enough vectors of each window have settled, or it has taken `limit` steps."""

        def product(windows: Integers, vectors: Complex) -> Complex:
            return self.select(windows).apply(vectors)

        steps.iterate(product, self.diagonal.sum(axis=1), SNAPSHOT_RULE, iteration, limit)


class DenseCovariance(Covariance):
    def __init__(self, matrices: Complex) -> None:
        self._matrices = matrices
        self.diagonal = np.maximum(real_diagonal(matrices), 0)

    @classmethod
    def from_sums(cls, outer: Complex, count: Real, mean: Complex | None) -> "DenseCovariance":
        """It takes `outer` over."""
        if mean is not None:
            outer -= (mean * count[:, None])[:, :, None] * mean.conj()[:, None, :]
        floats = outer.view(np.float64).reshape(len(outer), -1)
        floats *= (1 / count)[:, None]
        return cls(outer)

    def apply(self, vectors: Complex) -> Complex:
        return np.asarray(vectors @ self._matrices.mT)

    def matrices(self) -> Complex:
        return self._matrices

    def _subset(self, windows: Integers) -> Covariance:
        return DenseCovariance(self._matrices[windows])

    def scaled(self, weights: Complex) -> Covariance:
        return DenseCovariance(self._matrices * (weights[..., :, None] * weights.conj()[..., None, :]))

    def iterate(self, iteration: Iteration, limit: int) -> None:
        active().iterate_matrices(self._matrices, row_sums(self.diagonal), iteration, limit)


@bundle
class SnapshotCovariance(Covariance):
    """W·(Σ y·yᴴ/count − mean·meanᴴ)·Wᴴ for some `windows` of a source. W is the diagonal of the weights."""

    source: SnapshotSource
    windows: Integers
    count: Real
    mean: Complex | None
    diagonal: Real
    weights: Complex | None = None

    def _walk(self, taps: Complex) -> Complex:
        images = np.zeros(taps.shape, np.complex128)
        for rows, block in self.source.blocks(self.windows):
            images[rows] += active().multiply(block, taps[rows])
        return images

    def apply(self, vectors: Complex) -> Complex:
        return covariance_product(self._walk, vectors, self.count, self.mean, self.weights)

    def beams(self, vectors: Complex) -> Complex:
        taps = taps_of(vectors, self.weights)
        powers = np.zeros((len(taps), taps.shape[1], taps.shape[1]), np.complex128)
        for rows, block in self.source.blocks(self.windows):
            outputs = active().beamform(block, taps[rows])
            for first in range(0, block.length, SUM_SNAPSHOTS):
                part = outputs[..., first : first + SUM_SNAPSHOTS]
                powers[rows] += inner(part, part).conj()
        powers *= (1 / self.count)[:, None, None]
        if self.mean is not None:
            leak = inner(taps, self.mean[:, None])
            powers -= leak * leak.conj().mT
        return powers

    def scaled(self, weights: Complex) -> Covariance:
        if weights.ndim > 1:
            return super().scaled(weights)
        combined = weights if self.weights is None else self.weights * weights
        return replace(self, weights=combined, diagonal=self.diagonal * squared_magnitude(weights))

    def _subset(self, windows: Integers) -> Covariance:
        mean = None if self.mean is None else self.mean[windows]
        return replace(
            self, windows=self.windows[windows], count=self.count[windows], mean=mean, diagonal=self.diagonal[windows]
        )

    @property
    def can_warm_up(self) -> bool:
        return self.source.holds_windows

    def iterate(self, iteration: Iteration, limit: int) -> None:
        if not self.source.holds_windows:
            super().iterate(iteration, limit)
            return
        unfinished = np.flatnonzero(iteration.is_open(limit))
        for part, block in self.source.blocks(self.windows[unfinished]):
            rows = unfinished[part]
            mean = None if self.mean is None else self.mean[rows]
            held, progress = SampleCovariance(block, self.count[rows], mean, self.weights), selected(iteration, rows)
            active().iterate_snapshots(held, self.diagonal[rows].sum(axis=1), progress, limit)
            put(iteration, rows, progress)


@bundle
class _Scaled(Covariance):
    base: Covariance
    weights: Complex
    diagonal: Real

    def apply(self, vectors: Complex) -> Complex:
        return np.asarray(self.base.apply(vectors * self.weights.conj()) * self.weights)

    def _subset(self, windows: Integers) -> Covariance:
        return _Scaled(self.base.select(windows), self.weights[windows], self.diagonal[windows])
