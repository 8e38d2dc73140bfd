"""Lets power iteration ride on the walk that makes the sums.

Fetching a window from memory costs as much as two products with it. So the estimator hands conditioning a walk that
takes the first steps too, while the window is in the cache. Conditioning sees only the sums.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask
from rpidoa_cli.doa.direction.rotation import stacking_weights
from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.iteration import Iteration
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.subspace.covariance import Covariance
from rpidoa_cli.doa.subspace.power_iteration import SCREEN_STEP, begin_on_snapshots
from rpidoa_cli.doa.subspace.starts import filled_up, live_channel, unit_vectors


class HeadStart:
    """For one block, whose channels will be given these `weights` and perhaps lose their mean."""

    def __init__(self, options: EstimatorOptions, weights: Complex | None, *, remove_mean: bool) -> None:
        self._options, self._weights, self._remove_mean = options, weights, remove_mean
        self._iteration: Iteration | None = None

    def walk(self, block: Block, wanted: Wanted) -> Sums:
        options, elements = self._options, block.elements
        if wanted.outer or options.decorrelates or options.init != "unit":
            return active().sum_windows(block, wanted)
        width, weights = options.first_width(elements), self._weights
        if options.stacks(width):
            weights = stacking_weights(elements) * (1 if weights is None else weights)
        # The channels' powers are not known yet, so the middle one is taken to be live.
        start = filled_up(unit_vectors(np.array([elements // 2]), elements), width, options.seed)
        snapshots = np.full(len(block), max(block.length - self._remove_mean, 1))
        vectors = np.broadcast_to(start, (len(block), width, elements))
        self._iteration = begin_on_snapshots(vectors, snapshots, options.tolerance, can_warm_up=True)
        limit = min(SCREEN_STEP, options.max_iterations)
        return active().sum_and_iterate(block, wanted, weights, self._remove_mean, self._iteration, limit)

    def forget(self, windows: Mask) -> None:
        """The samples of these windows were changed after the walk."""
        if self._iteration:
            self._iteration.iterations[windows] = 0

    def take(self, windows: Integers, covariance: Covariance) -> Iteration | None:
        """The steps of those windows, whose covariance this is. They can be taken once."""
        iteration, self._iteration = self._iteration and self._iteration.select(windows), None
        if iteration:
            iteration.iterations[live_channel(covariance.diagonal) != covariance.diagonal.shape[1] // 2] = 0
        return iteration
