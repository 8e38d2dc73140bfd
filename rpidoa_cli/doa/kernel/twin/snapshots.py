"""Power iteration on windows that are left as snapshots."""

from dataclasses import replace
from functools import partial

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.kernel.block import SAFE_POWER, Block, SampleCovariance, Sums, Wanted
from rpidoa_cli.doa.kernel.iteration import (
    SNAPSHOT_RULE,
    WARM_UP_PRODUCTS,
    WARM_UP_SNAPSHOTS,
    Iteration,
    Pause,
)
from rpidoa_cli.doa.kernel.twin.products import covariance_product, images_of, multiply, outputs_of, taps_of
from rpidoa_cli.doa.kernel.twin.steps import iterate, step
from rpidoa_cli.doa.kernel.twin.sums import sum_windows
from rpidoa_cli.doa.linalg import orthonormal, squared_magnitude, squared_norm

# One vector settles in this many steps at 0 dB, on 64 elements and on 1,024.
_USUAL_STEPS = 3


def iterate_snapshots(covariance: SampleCovariance, trace: Real, iteration: Iteration, limit: int) -> None:
    def product(windows: Integers, vectors: Complex) -> Complex:
        mean = None if covariance.mean is None else covariance.mean[windows]
        walk = partial(multiply, covariance.block.select(windows))
        return covariance_product(walk, vectors, covariance.count[windows], mean, covariance.weights)

    cold = np.flatnonzero(iteration.warms_up & (iteration.iterations == 0) & iteration.is_open(limit))
    if len(cold):
        iteration.vectors[cold] = _warmed_up(covariance, cold, iteration.vectors[cold])
    iterate(product, trace, SNAPSHOT_RULE, iteration, limit)


def _warmed_up(covariance: SampleCovariance, windows: Integers, vectors: Complex) -> Complex:
    head = covariance.block.select(windows).head(WARM_UP_SNAPSHOTS).values()
    for _ in range(WARM_UP_PRODUCTS):
        images = _product(head, vectors, covariance.weights, covariance.mean is not None)
        # A little of the old vectors stays, in case these snapshots are silent.
        size = np.sqrt(squared_norm(images).sum(axis=1))[:, None, None]
        vectors = orthonormal(images + (1e-6 * size + 1e-100) * vectors)
    return vectors


def _product(piece: Complex, vectors: Complex, weights: Complex | None, remove_mean: bool) -> Complex:
    """R·v for whole windows whose mean is not known yet. Removing the outputs' mean removes every channel's."""
    outputs = outputs_of(piece, taps_of(vectors, weights))
    if remove_mean:
        outputs -= outputs.sum(axis=2, keepdims=True) / piece.shape[1]
    scale = np.array(1 if weights is None else weights, np.complex128) / piece.shape[1]
    return np.asarray(images_of(piece, outputs) * scale)


class _Ahead:
    """The usual products from a unit vector, made while each piece is in the cache. The steps are taken afterwards."""

    def __init__(self, vectors: Complex, weights: Complex | None, remove_mean: bool) -> None:
        self._channel = int(np.abs(vectors[0, 0]).argmax())
        self._weights = np.ones(vectors.shape[2]) if weights is None else weights
        self._metric, self._remove_mean = squared_magnitude(self._weights), remove_mean
        self._vectors = vectors
        self._sums: list[Complex] = []
        self._scales: list[Real] = []

    def visit(self, piece: Complex, power: Real) -> None:
        """`power` is each window's sum of squares. Dividing by it keeps the products within single precision."""
        scale = 1 / power[:, None, None]
        to_taps = (self._metric * scale).astype(piece.real.dtype)
        averaging = np.full((piece.shape[1], 1), 1 / piece.shape[1], piece.dtype)
        sums = np.empty((len(piece), _USUAL_STEPS, piece.shape[2]), piece.dtype)
        conjugate_outputs = piece[:, None, :, self._channel].conj()
        for done in range(_USUAL_STEPS):
            if done:
                conjugate_outputs = (piece @ (sums[:, done - 1 : done].conj() * to_taps).mT).conj().mT
            if self._remove_mean:
                conjugate_outputs -= conjugate_outputs @ averaging
            np.matmul(conjugate_outputs, piece, out=sums[:, done : done + 1])
        self._sums.append(sums)
        self._scales.append(scale)

    def images(self, snapshots: int) -> list[Complex]:
        """R·v for the vector that each step begins with."""
        if not self._sums:
            return []
        sums, scale = np.concatenate(self._sums) * self._weights / snapshots, np.concatenate(self._scales)
        first_tap = (self._vectors * self._weights.conj())[..., self._channel, None]
        images, phase = [sums[:, :1] * first_tap], first_tap / np.abs(first_tap)
        for done in range(1, _USUAL_STEPS):
            taps_size = np.sqrt(squared_norm(sums[:, done - 1 : done]))[..., None] * snapshots * scale
            images.append(sums[:, done : done + 1] * (phase / taps_size))
        return images


def _is_one_unit_vector(vectors: Complex) -> bool:
    return bool(vectors.shape[1] == 1 and np.count_nonzero(vectors.any(axis=0)) == 1)


def sum_and_iterate(
    block: Block,
    wanted: Wanted,
    weights: Complex | None,
    remove_mean: bool,
    iteration: Iteration,
    pause: Pause,
    limit: int,
) -> Sums:
    if wanted.outer:
        return sum_windows(block, wanted)  # A matrix is no quicker to iterate on while its window is in the cache.
    ahead = _Ahead(iteration.vectors, weights, remove_mean)
    sums = sum_windows(block, wanted, ahead.visit if _is_one_unit_vector(iteration.vectors) else None)
    mean = sums.mean if remove_mean else None
    diagonal = sums.power_about(mean)
    if weights is not None:
        diagonal = diagonal * squared_magnitude(weights)
    trace = diagonal.sum(axis=1)
    # A silent window has nothing to find, and one that may have overflowed is left for repair.
    is_usable = (trace > 0) & (sums.mean_power.mean(axis=1) < SAFE_POWER[1])
    iteration = replace(iteration, needed=iteration.needed * is_usable)
    first_limit = min(pause.steps, limit)
    for images in ahead.images(block.length):
        if len(windows := np.flatnonzero(iteration.is_open(first_limit))):
            step(windows, images[windows], trace, SNAPSHOT_RULE, iteration)
    covariance = SampleCovariance(block, sums.count, mean, weights)
    iterate_snapshots(covariance, trace, iteration, first_limit)
    loudest = diagonal.max(axis=1)
    unsettled = iteration.values[np.arange(len(block)), np.minimum(iteration.settled, iteration.width - 1)]
    iteration.needed *= (iteration.values[:, 0] >= pause.below * loudest) & ~(unsettled / pause.above > loudest)
    iterate_snapshots(covariance, trace, iteration, limit)
    return sums
