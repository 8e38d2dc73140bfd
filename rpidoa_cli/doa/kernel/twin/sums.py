"""The sums over each window."""

import math
from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.kernel.block import PEAK_CHANNELS, Block, Sums, Wanted
from rpidoa_cli.doa.kernel.twin.clipping import count_at_limit, may_pile_up
from rpidoa_cli.doa.kernel.twin.products import cached_pieces
from rpidoa_cli.doa.linalg import real_diagonal, squared_magnitude

# numpy's loop over a row is slow to start, so short rows are joined up to this many values.
_LONG_ROW = 1024


def sum_windows(block: Block, wanted: Wanted, visit: Callable[[Complex, Real], None] | None = None) -> Sums:
    """`visit` is shown each piece of whole windows while it is in the cache, with their sums of squares."""
    sums = Sums.blank(block, wanted)
    totals, component = sums.total.view(np.float64), block.snapshots.component
    level = 0.0 if component.kind == "f" else 2.0 ** (1 - 8 * component.itemsize)
    for rows, _, piece in cached_pieces(block):
        floats = piece.view(piece.real.dtype)
        # The slowest pass goes first, while the samples are still on their way.
        if sums.outer is not None:
            sums.outer[rows] += _outer_sum(floats)
        else:
            squares = _column_squares(floats)
            sums.power[rows] += np.add(squares[:, ::2], squares[:, 1::2], dtype=float)
        totals[rows] += np.ones(floats.shape[1], floats.dtype) @ floats
        if wanted.clipping:
            leading = np.ascontiguousarray(piece[..., :PEAK_CHANNELS]).view(floats.dtype)
            peak = np.maximum(leading.max(axis=(1, 2)), -leading.min(axis=(1, 2)))
            sums.crest[rows] = np.maximum(sums.crest[rows], peak)
        if wanted.clipping and wanted.full_scale:
            sums.at_limit[rows] += count_at_limit(floats, wanted.full_scale)
        is_whole = piece.shape[1] == block.length
        # Floats are at hand, and are probed all at once. Integers would have to be decoded again.
        is_probed = wanted.clipping and is_whole and level > 0
        if is_probed:
            sums.may_pile[rows] = may_pile_up(floats, level)
        if visit and is_whole and sums.outer is None:
            visit(piece, sums.power[rows].sum(axis=1))
    if sums.outer is not None:
        sums.power[:] = real_diagonal(sums.outer)
    if wanted.clipping:
        mean = sums.mean[:, :PEAK_CHANNELS].copy()
        variance = np.abs(sums.mean_power[:, :PEAK_CHANNELS] - squared_magnitude(mean)).max(axis=1) / 2
        sums.crest[:] = (sums.crest - np.abs(mean.view(float)).max(axis=1)) / np.sqrt(variance + 1e-300)
    if wanted.clipping and not is_probed:
        sums.may_pile[:] = may_pile_up(block.values().view(floats.dtype), level)
    return sums


def _outer_sum(floats: Real) -> Complex:
    """Σ y·yᴴ from the real products of all I and Q, which are symmetric and so cost half of the complex ones."""
    products = floats.mT @ floats
    by_part = products.view(np.result_type(products, np.complex64))
    return np.asarray((by_part[:, ::2] - 1j * by_part[:, 1::2]).conj())


def _column_squares(floats: Real) -> Real:
    windows, snapshots, width = floats.shape
    joined = 1
    while 2 * joined * width <= _LONG_ROW:
        joined *= 2
    joined = math.gcd(joined, snapshots)
    rows = floats.reshape(windows, -1, joined * width)
    squares: Real = np.einsum("wkn,wkn->wn", rows, rows)
    return squares if joined == 1 else squares.reshape(windows, joined, width).sum(axis=1)
