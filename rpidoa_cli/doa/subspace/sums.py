"""The one walk over the samples that most windows need.

Fetching samples from memory costs more than multiplying them. So all that is known to be needed is
done to each piece while it is in the cache: the sums, and the first products of power iteration.
"""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.linalg import real_diagonal
from rpidoa_cli.doa.subspace.covariance import HeadStart, cached_pieces

_USUAL_ITERATIONS = 3
# numpy's loop over a row is slow to start, so short rows are joined up to this many values.
_LONG_ROW = 1024


@dataclass(frozen=True)
class Wanted:
    """What to compute beside the means and the powers."""

    outer: bool = False
    peak: bool = False
    head_start_metric: Real | None = None
    remove_mean: bool = False  # for the head start


@dataclass
class Sums:
    """Over the snapshots of each window: their number, Σ y, Σ |y|² and perhaps Σ y·yᴴ."""

    count: Real
    total: Complex
    power: Real
    outer: Complex | None
    peak: Real | None = None  # the largest I or Q, in size
    head_start: HeadStart | None = None

    @classmethod
    def of(cls, block: Complex, wanted: Wanted) -> "Sums":
        windows, snapshots, elements = block.shape
        real_type = block.real.dtype
        pieces = list(cached_pieces(block))
        # With whole windows in each piece there is nothing to accumulate, and their precision will do.
        is_whole = pieces[0][1].shape[1] == snapshots
        squares = np.zeros((windows, *[2 * elements] * (1 + wanted.outer)), real_type if is_whole else np.float64)
        total = np.zeros((windows, 2 * elements))
        ones = np.ones(pieces[0][1].shape[1], real_type)
        metric = wanted.head_start_metric if is_whole and not wanted.outer else None
        powers = np.empty((windows, 0 if metric is None else _USUAL_ITERATIONS, elements), block.dtype)
        peak = np.zeros(windows) if wanted.peak else None
        for rows, piece in pieces:
            floats = piece.view(real_type)
            # The slowest pass goes first, while the samples are still on their way.
            squares[rows] += _real_outer_sum(piece) if wanted.outer else _column_squares(floats)
            total[rows] += ones[: piece.shape[1]] @ floats
            if peak is not None:
                peak[rows] = np.maximum(peak[rows], np.maximum(floats.max(axis=(1, 2)), -floats.min(axis=(1, 2))))
            if metric is not None:
                scale = (metric / squares[rows].sum(axis=1)[:, None, None]).astype(real_type)
                _column_powers(piece, scale, ones / snapshots if wanted.remove_mean else None, powers[rows])

        outer = _complex_outer_sum(squares).astype(np.complex128) if wanted.outer else None
        power = np.add(squares[:, ::2], squares[:, 1::2], dtype=float) if outer is None else real_diagonal(outer)
        sums = cls(np.full(windows, float(snapshots)), total.view(np.complex128), power, outer, peak)
        if metric is not None:
            trace = power.sum(axis=1)[:, None, None] / snapshots
            sums.head_start = HeadStart(metric, powers * (trace ** np.arange(_USUAL_ITERATIONS)[:, None] / snapshots))
        return sums

    def __add__(self, other: "Sums") -> "Sums":
        outer = None if self.outer is None else self.outer + other.outer
        return Sums(self.count + other.count, self.total + other.total, self.power + other.power, outer)

    @property
    def mean(self) -> Complex:
        return np.asarray(self.total * (1 / np.maximum(self.count, 1))[:, None])

    @property
    def mean_power(self) -> Real:
        return np.asarray(self.power / np.maximum(self.count, 1)[:, None])


def _real_outer_sum(piece: Complex) -> Real:
    """Σ y·yᵀ with I and Q as separate entries. This symmetric product costs half of the complex one."""
    floats = piece.view(piece.real.dtype)
    return np.asarray(floats.mT @ floats)


def _complex_outer_sum(real: Real) -> Complex:
    """Σ y·yᴴ from `_real_outer_sum`."""
    pairs = real.view(np.result_type(real, np.complex64))
    return np.asarray((pairs[:, ::2] - 1j * pairs[:, 1::2]).conj())


def _column_squares(floats: Real) -> Real:
    windows, snapshots, width = floats.shape
    joined = np.gcd(snapshots, 1 << (_LONG_ROW // width).bit_length() >> 1 or 1)
    rows = floats.reshape(windows, -1, joined * width)
    squares: Real = np.einsum("wkn,wkn->wn", rows, rows)
    return squares if joined == 1 else squares.reshape(windows, joined, width).sum(axis=1)


def _column_powers(piece: Complex, scale: Real, averaging: Real | None, powers: Complex) -> None:
    """Fills `powers` with multiples of R·e_k, R·D·R·e_k and so on, for the middle channel k."""
    outputs = piece[:, None, :, piece.shape[2] // 2].conj()
    for step in range(powers.shape[1]):
        if averaging is not None:
            # Removing the outputs' mean removes every channel's.
            outputs -= (outputs @ averaging)[..., None]
        image = np.matmul(outputs, piece, out=powers[:, step : step + 1])
        if step + 1 < powers.shape[1]:
            outputs = (piece @ (image.conj() * scale).mT).conj().mT
