"""The sample covariance of a batch of windows, as something that multiplies vectors.

A small array holds its matrices. A large one never forms them: R·v is two products with the snapshots.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.linalg import inner, real_diagonal, squared_magnitude

# Each pass over a piece but the first should find it in the cache. A piece may be larger if it is one window.
_CACHE_BYTES = 4 << 20
_CACHED_WINDOW_BYTES = 8 << 20
# Single precision stays accurate over sums of this many snapshots.
_SUM_SNAPSHOTS = 4096
# Up to here, a product per vector beats one matrix product, which must pack the snapshots first.
_FEW_VECTORS = 3


class Covariance(ABC):
    """R for each window of a batch. `diagonal` is (windows, elements)."""

    diagonal: Real

    @property
    @abstractmethod
    def precision(self) -> float:
        """The relative rounding error of `apply`."""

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

    def column_powers(self, channel: Integers, metric: Real | float = 1.0) -> Complex:
        """The rows R·e_k, (R·D)·R·e_k, (R·D)²·R·e_k and so on, with a k for each window and D = diag(`metric`).

        It gives the first, at half the cost of a product, and those that were made in advance.
        """
        return self.apply(unit_vectors(channel, self.diagonal.shape[1]))

    def beams(self, vectors: Complex) -> Complex:
        """vᵢᴴ·R·vⱼ for every pair of rows."""
        return inner(vectors, self.apply(vectors))

    def scaled(self, weights: Complex) -> "Covariance":
        """The covariance after each channel is multiplied by its weight."""
        return _Scaled(self, weights, self.diagonal * squared_magnitude(weights))


def unit_vectors(channel: Integers, elements: int) -> Complex:
    vectors = np.zeros((len(channel), 1, elements), np.complex128)
    vectors[np.arange(len(channel)), 0, channel] = 1
    return vectors


def cached_pieces(block: Complex) -> Iterator[tuple[slice, Complex]]:
    """Parts of (windows, snapshots, elements) that stay in the cache, each with the windows that it is of."""
    snapshots = max(1, min(_SUM_SNAPSHOTS, _CACHED_WINDOW_BYTES // block[0, :1].nbytes))
    windows = max(1, _CACHE_BYTES // block[0, :snapshots].nbytes)
    for first in range(0, len(block), windows):
        rows = slice(first, first + windows)
        for at in range(0, block.shape[1], snapshots):
            yield rows, block[rows, at : at + snapshots]


class DenseCovariance(Covariance):
    def __init__(self, matrices: Complex) -> None:
        self._matrices = matrices
        self.diagonal = np.maximum(real_diagonal(matrices), 0)

    @classmethod
    def from_sums(cls, outer: Complex, count: Real, mean: Complex | None) -> "DenseCovariance":
        matrices = outer * (1 / count)[:, None, None]
        if mean is not None:
            matrices -= mean[:, :, None] * mean.conj()[:, None, :]
        return cls(matrices)

    @property
    def precision(self) -> float:
        return 1e-13

    def apply(self, vectors: Complex) -> Complex:
        return np.asarray(vectors @ self._matrices.mT)

    def matrices(self) -> Complex:
        return self._matrices

    def _subset(self, windows: Integers) -> Covariance:
        return DenseCovariance(self._matrices[windows])

    def scaled(self, weights: Complex) -> Covariance:
        return DenseCovariance(self._matrices * np.outer(weights, weights.conj()))


@dataclass(frozen=True)
class HeadStart:
    """The `column_powers` of the middle channel for this metric, made during the first walk over the samples."""

    metric: Real
    powers: Complex


@dataclass
class SnapshotCovariance(Covariance):
    """(1/count)·Σ y·yᴴ − mean·meanᴴ, left as snapshots.

    `blocks` are consecutive parts of the windows, each (windows, snapshots, elements). They are
    walked once for each product, so a long window may be read again instead of being held.
    """

    blocks: Iterable[Complex]
    count: Real
    mean: Complex | None
    diagonal: Real
    head_start: HeadStart | None = None

    @property
    def precision(self) -> float:
        return 1e-6

    def _pieces(self) -> Iterator[tuple[slice, Complex]]:
        return (piece for block in self.blocks for piece in cached_pieces(block))

    def apply(self, vectors: Complex) -> Complex:
        total = np.zeros(vectors.shape, np.complex128)
        conjugate = vectors.conj()
        for rows, piece in self._pieces():
            weights = conjugate[rows].astype(piece.dtype)
            if vectors.shape[1] <= _FEW_VECTORS:
                outputs = piece[:, None] @ weights[..., None]
                total[rows] += (outputs.conj().mT @ piece[:, None])[:, :, 0]
            else:
                total[rows] += (weights @ piece.mT).conj() @ piece
        total *= (1 / self.count)[:, None, None]
        if self.mean is not None:
            total -= inner(self.mean[:, None], vectors).mT * self.mean[:, None]
        return total

    def column_powers(self, channel: Integers, metric: Real | float = 1.0) -> Complex:
        ahead = self.head_start
        if ahead and (channel == self.diagonal.shape[1] // 2).all() and np.abs(metric / ahead.metric - 1).max() < 1e-9:
            return ahead.powers.copy()
        total = np.zeros((len(channel), 1, self.diagonal.shape[1]), np.complex128)
        for rows, piece in self._pieces():
            total[rows] += piece[np.arange(len(piece)), :, channel[rows]].conj()[:, None] @ piece
        total *= (1 / self.count)[:, None, None]
        if self.mean is not None:
            total -= (self.mean * self.mean[np.arange(len(channel)), channel, None].conj())[:, None]
        return total

    def beams(self, vectors: Complex) -> Complex:
        total = np.zeros((len(vectors), vectors.shape[1], vectors.shape[1]), np.complex128)
        conjugate = vectors.conj()
        for rows, piece in self._pieces():
            outputs = (piece[:, None] @ conjugate[rows, :, :, None].astype(piece.dtype))[..., 0]
            total[rows] += inner(outputs, outputs).conj()
        total *= (1 / self.count)[:, None, None]
        if self.mean is not None:
            leak = inner(vectors, self.mean[:, None])
            total -= leak * leak.conj().mT
        return total

    def _subset(self, windows: Integers) -> Covariance:
        return SnapshotCovariance(
            [block[windows] for block in self.blocks],
            self.count[windows],
            None if self.mean is None else self.mean[windows],
            self.diagonal[windows],
            self.head_start and HeadStart(self.head_start.metric, self.head_start.powers[windows]),
        )


@dataclass
class _Scaled(Covariance):
    base: Covariance
    weights: Complex
    diagonal: Real

    @property
    def precision(self) -> float:
        return self.base.precision

    def apply(self, vectors: Complex) -> Complex:
        return np.asarray(self.base.apply(vectors * self.weights.conj()) * self.weights)

    def column_powers(self, channel: Integers, metric: Real | float = 1.0) -> Complex:
        powers = self.base.column_powers(channel, squared_magnitude(self.weights) * metric)
        return np.asarray(powers * self.weights * self.weights[channel, None, None].conj())

    def beams(self, vectors: Complex) -> Complex:
        return self.base.beams(vectors * self.weights.conj())

    def _subset(self, windows: Integers) -> Covariance:
        return replace(self, base=self.base.select(windows), diagonal=self.diagonal[windows])
