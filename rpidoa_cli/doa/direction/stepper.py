"""The one damped Newton method. Every peak, path and projection is refined by it."""

from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.linalg import inverse

# For a beam, a step's length is the RMS phase by which it turns the elements. A beam is 3 dB down at about 0.8.
_LONGEST_STEP = 0.5
_MOST_STEPS = 30
# Single precision may lower a height by this share without any step.
_ROUNDING = 1e-6


@bundle
class Shape:
    """Of a function to be maximised, at one point for each of some problems."""

    height: Real  # (problems,)
    gradient: Real  # (problems, parameters)
    curvature: Real  # with one more axis of parameters; it is positive at a peak
    metric: Real  # A step's squared length is step·metric·step. One matrix may serve all problems.


def ascend(
    shape_at: Callable[[Integers, Real], Shape], starts: Real, last_step: Real | float, limits: Real | None = None
) -> tuple[Real, Real]:
    """The peaks that `starts` of (problems, parameters) lead to, and their heights.

    `shape_at` is given the problems that are still open, and their points. Each problem stops by itself after a step
    shorter than `last_step`, so its answer does not depend on the others. No parameter passes ±`limits`.
    """
    points, steps = starts.astype(float), np.zeros(starts.shape)
    reached, heights = np.full((2, len(starts)), -np.inf)
    rows, last_squared = np.arange(len(starts)), np.broadcast_to(np.square(last_step), len(starts))
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        here, before = points[rows], reached[rows]
        shape = shape_at(rows, here)
        onward = _newton_step(shape)
        if limits is not None:
            onward = np.clip(here + onward, -limits, limits) - here
        # A step that went downhill is taken back by half.
        overshot = shape.height < before - _ROUNDING * np.abs(before)
        steps[rows] = step = np.where(overshot[:, None], steps[rows] / 2, onward)
        points[rows] = here + np.where(overshot[:, None], -step, step)
        reached[rows] = np.maximum(shape.height, before)
        heights[rows] = np.where(overshot, before, shape.height + np.vecdot(shape.gradient, step) / 2)
        rows = rows[_squared_length(step, shape.metric) > last_squared[rows]]
    return points, heights


def _newton_step(shape: Shape) -> Real:
    curvature = shape.curvature
    if (is_flat := ~_is_positive(curvature)).any():
        # Off the peak the curvature misleads, and that of a clean beam stands in.
        clean = 2 * np.abs(shape.height)[:, None, None] * shape.metric
        curvature = np.where(is_flat[:, None, None], clean, curvature)
    step = np.vecdot(inverse(curvature), shape.gradient[:, None])
    step *= (_LONGEST_STEP / np.sqrt(np.maximum(_squared_length(step, shape.metric), _LONGEST_STEP**2)))[:, None]
    return np.where(np.isfinite(step), step, 0)


def _squared_length(steps: Real, metric: Real) -> Real:
    return np.asarray(np.vecdot(np.vecdot(metric, steps[:, None]), steps))


def _is_positive(matrices: Real) -> Mask:
    """By the first three minors. A fit with more parameters is Gauss and Newton's, and so is never negative."""
    positive: Mask = matrices[:, 0, 0] > 0
    if matrices.shape[1] > 1:
        positive &= matrices[:, 0, 0] * matrices[:, 1, 1] > matrices[:, 0, 1] ** 2
    return positive & (np.linalg.det(matrices[:, :3, :3]) > 0) if matrices.shape[1] > 2 else positive
