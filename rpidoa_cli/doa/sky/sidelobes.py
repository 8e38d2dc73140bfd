"""The differences between wave vectors that an array takes for little or none. They are the same in all directions."""

import itertools
import math

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.lattice import Lattice
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.arrays.scattered import ScatteredArray, ball_points, ball_table
from rpidoa_cli.doa.direction.local_search import climb

# A search of more responses than this would take seconds. Arrays that large have low sidelobes.
_MOST_ENTRIES = 1 << 25
_CLIMBED_PEAKS = 48
# Peaks that are nearer than this RMS phase are one.
_SAME_PEAK = 0.05
_MOST_KEPT = 512


@bundle
class Sidelobes:
    offsets: Real  # (peaks, axes), with the main lobe's left out
    likeness: Real
    highest: float  # with a grid's exact repeats left out


def find_sidelobes(array: ArrayModel, to_cosines: Real, radius: float) -> Sidelobes | None:
    """The highest whose cosines differ by up to `radius`; None for an array that is too large to search."""
    metric = array.spread / array.elements
    lattice = array.lattice
    if not lattice and ball_points(metric, to_cosines, radius) * array.elements > _MOST_ENTRIES:
        return None
    table = None if lattice else ball_table(metric, to_cosines, radius)
    # The pattern is the same on opposite sides, so half is searched.
    wide = ScatteredArray(array.positions, to_cosines, None if table is None else table[len(table) // 2 :], lattice)
    ones = np.ones((1, 1, array.elements), complex) / array.elements
    count = _CLIMBED_PEAKS if len(wide.table) * array.elements < _MOST_ENTRIES else 6
    (points,), (likeness,) = climb(wide, ones, wide.search_rows(ones, count))
    points = wrap(points) if lattice else points
    points, likeness = np.vstack([np.zeros(array.axes), points, -points]), np.concatenate([[1], likeness, likeness])
    apart = points[:, None] - points
    apart = wrap(apart) if lattice else apart
    is_new = ~np.tril(np.vecdot(apart @ metric, apart) < _SAME_PEAK**2, -1).any(axis=1) & (likeness > 0)
    if not lattice:
        is_new &= np.linalg.norm(points @ to_cosines, axis=1) <= radius
    points, likeness = points[is_new], likeness[is_new]
    highest = float(likeness[1:].max(initial=0))
    if lattice:
        points, likeness = _repeated(lattice, points, likeness, to_cosines, radius)
    order = np.argsort(-likeness[1:], kind="stable")[:_MOST_KEPT] + 1
    return Sidelobes(points[order], np.minimum(likeness[order], 1), highest)


def _repeated(lattice: Lattice, points: Real, likeness: Real, to_cosines: Real, radius: float) -> tuple[Real, Real]:
    """On a grid the pattern repeats with each turn of a phase step. The main lobe stays first."""
    most = np.ceil(radius * np.linalg.norm(np.linalg.inv(to_cosines), axis=0) / (2 * math.pi) + 0.5).astype(int)
    turns = np.array(
        sorted(itertools.product(*(range(-each, each + 1) for each in most)), key=lambda turn: np.abs(turn).sum())
    )
    copies = (2 * math.pi * turns[:, None] + points).reshape(-1, len(lattice.shape))
    is_near = np.linalg.norm(copies @ to_cosines, axis=1) <= radius
    return copies[is_near], np.tile(likeness, len(turns))[is_near]
