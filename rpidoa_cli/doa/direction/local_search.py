"""Directions on any array: a coarse map finds each peak, and Newton's method climbs it."""

import math

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.direction.paths import fit_paths
from rpidoa_cli.doa.direction.stepper import Shape, ascend
from rpidoa_cli.doa.linalg import inner, orthonormal, product, squared_norm, without

# Newton's method converges quadratically, so the error after such a step is far below any bound.
_LAST_STEP = 3e-4
_LAST_ADAPTED_STEP = 1e-6  # Without second derivatives it does not.
# A coarse map may rank peaks of nearly equal height wrongly, so a few more are climbed.
_SPARE_PEAKS = 4
_LEAST_SHARE = 0.02
_CHANCE = 1e-4
_SAME_PEAK = 1 - 1e-5
# Capon's spectrum is always loaded against rounding, by this much for each element.
_LEAST_LOADING = 1e-6


def climb(array: ArrayModel, rows: Complex, starts: Real) -> tuple[Real, Real]:
    """The peaks of Σ |uᴴ·a|² that `starts` of (windows, points, axes) lead to, and their heights."""
    exists, metric = ~np.isnan(starts[..., 0]), array.spread / array.elements
    windows = np.nonzero(exists)[0]

    def shape_at(some: Integers, points: Real) -> Shape:
        return Shape(*array.beam_shape(rows.take(windows[some], axis=0), points), metric)

    points, heights = np.full(starts.shape, np.nan), np.full(exists.shape, -np.inf)
    points[exists], heights[exists] = ascend(
        shape_at, starts[exists], _LAST_STEP if array.is_plain else _LAST_ADAPTED_STEP
    )
    return points, heights


def subspace_directions(array: ArrayModel, vectors: Complex) -> Real:
    """The peaks of MUSIC, one for each of the orthonormal `vectors`; NaN where two do not part.

    Each is sought in what the earlier ones leave of the subspace, so that close sources get a start each:
    RAP-MUSIC (Mosher and Leahy, 1999).
    """
    windows, count, _ = vectors.shape
    found, left = np.full((windows, count, array.axes), np.nan), vectors
    whole = array.beam_map(vectors)
    # No other peak can be higher than one that is nearer to the subspace than half the way to any sidelobe.
    sure_fit = (1 + math.sqrt(array.highest_sidelobe)) / 2
    if count > 1:
        # Where several sources leave few dimensions, other directions come near to the subspace by chance.
        ways = math.comb(array.elements - 1, count - 1) * array.search_cells
        sure_fit = max(sure_fit, 1 - (_CHANCE / ways) ** (1 / (array.elements - count)))
    for source in range(count):
        powers = array.beam_map(left) / _share_beside(array, found[:, :source]) if source else whole
        points, heights = climb(array, vectors, array.peaks(powers, 1))
        found[:, source], heights = points[:, 0], heights * array.visibility(points)
        is_sure = heights[:, 0] > array.elements * sure_fit
        if source:
            is_sure &= ~_is_among(array, points, found[:, :source])[:, 0]
        if len(doubtful := np.flatnonzero(~is_sure)):
            starts = array.peaks(powers[doubtful], 1 + _SPARE_PEAKS)
            if count > 1:
                # Where the sources are not all that the subspace holds, two of them may share one of its dimensions.
                starts = np.concatenate([starts, array.peaks(whole[doubtful], count + _SPARE_PEAKS)], axis=1)
            points, heights = climb(array, vectors[doubtful], starts)
            heights = np.nan_to_num(heights * array.visibility(points), nan=-np.inf, neginf=-np.inf)
            heights[_is_among(array, points, found[doubtful, :source])] = -np.inf
            found[doubtful, source] = _highest(points, heights, 1)[:, 0]
        if source + 1 < count:
            taken = orthonormal(product(inner(left, array.response(np.nan_to_num(found[:, [source]]))).mT, left))
            left = without(taken, left)
    if count > 1 and (everywhere := array.few_starts) is not None:
        # The sources' peaks may be narrower than the map's step. A small array can afford to climb from everywhere.
        fits = squared_norm(inner(array.response(found), vectors)) / array.elements
        if len(doubtful := np.flatnonzero(~(fits > sure_fit).all(axis=1) | (array.elements - count <= array.axes))):
            starts = np.concatenate([found[doubtful], np.tile(everywhere, (len(doubtful), 1, 1))], axis=1)
            found[doubtful] = _highest_peaks(array, vectors[doubtful], starts, count)
    return found


def _share_beside(array: ArrayModel, points: Real) -> Real:
    """On the coarse map, the share of each response that those of `points` leave."""
    spanned = array.beam_map(orthonormal(array.response(np.nan_to_num(points)))) / array.elements
    return np.asarray(np.maximum(1 - spanned, _LEAST_SHARE))


def _is_among(array: ArrayModel, points: Real, others: Real) -> Mask:
    return np.asarray((array.likeness(points[:, :, None], others[:, None]) > _SAME_PEAK).any(axis=2))


def _highest(points: Real, heights: Real, count: int) -> Real:
    order = np.argsort(-heights, axis=1)[:, :count]
    points = np.where((heights > -np.inf)[..., None], points, np.nan)
    return np.take_along_axis(points, order[..., None], axis=1)


def _spectrum_peaks(array: ArrayModel, rows: Complex, starts: Real, count: int) -> Real:
    starts = np.concatenate([array.search_rows(rows, count + _SPARE_PEAKS), starts], axis=1)
    return _highest_peaks(array, rows, starts, count)


def _highest_peaks(array: ArrayModel, rows: Complex, starts: Real, count: int) -> Real:
    points, heights = climb(array, rows, starts)
    heights = np.nan_to_num(heights * array.visibility(points), nan=-np.inf, neginf=-np.inf)
    found = np.empty((len(points), count, array.axes))
    for at in range(count):
        found[:, [at]] = _highest(points, heights, 1)
        heights[_is_among(array, points, found[:, [at]])] = -np.inf
    return found


def _rows_of(matrices: Complex) -> Complex:
    """Rows whose products with themselves sum to each matrix, but for a scale and a multiple of the identity."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors.mT * np.sqrt((values - values[:, :1]) / values[:, -1:])[..., None])


def bartlett_directions(array: ArrayModel, matrices: Complex, count: int) -> Real:
    return _spectrum_peaks(array, _rows_of(matrices), np.empty((len(matrices), 0, array.axes)), count)


def capon_directions(array: ArrayModel, matrices: Complex, signal: Complex, snapshots: Real) -> Real:
    """The minima of aᴴ·R⁻¹·a are the peaks of aᴴ·(c − R⁻¹)·a. They may be too sharp for the map, so MUSIC helps."""
    values, vectors = np.linalg.eigh(matrices)
    loading = np.where(snapshots <= array.elements, 1.0, _LEAST_LOADING * array.elements)
    values = values / values.mean(axis=1, keepdims=True) + loading[:, None]
    rows = vectors.mT * np.sqrt(1 - values[:, :1] / values)[..., None]
    return _spectrum_peaks(array, rows, subspace_directions(array, signal), signal.shape[1])


def likelihood_directions(array: ArrayModel, matrices: Complex, count: int, live: Mask) -> Real:
    """Deterministic maximum likelihood. Each source starts where the others leave most, and then all move together."""

    def steering(windows: Integers, points: Real) -> Complex:
        found = np.concatenate([array.response(points)[:, :, None], array.derivatives(points)], axis=2)
        return np.asarray(found * live[windows, None, None])[:, None]

    rows = _rows_of(matrices)
    found = _spectrum_peaks(array, rows, np.empty((len(rows), 0, array.axes)), 1)
    for _ in range(1, count):
        basis = orthonormal(array.response(np.nan_to_num(found)) * live[:, None])
        rest = matrices - basis.mT @ (basis.conj() @ matrices)
        rest -= (rest @ basis.mT) @ basis.conj()
        starts = np.nan_to_num(np.concatenate([found, bartlett_directions(array, rest, 1)], axis=1))
        found = fit_paths(steering, rows[:, None], starts, _LAST_ADAPTED_STEP)[0]
    return found
