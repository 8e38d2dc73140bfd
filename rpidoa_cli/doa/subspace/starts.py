"""Initial vectors for power iteration. The paper's I to VIII come first, in its order."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.arrays.phases import steering
from rpidoa_cli.doa.subspace.covariance import Covariance, unit_vectors

_SPARSE_ONES = {"two-ones": 2, "three-ones": 3, "four-ones": 4}
STARTS = ("ones", "alternating", "halves", "dft", *_SPARSE_ONES, "unit", "column-sum", "random")


def live_channel(diagonal: Real) -> Integers:
    """For each window, the first channel from the middle on that has a fair share of the power."""
    elements = diagonal.shape[1]
    fair = diagonal >= diagonal.sum(axis=1, keepdims=True) * (0.1 / elements)
    middle = elements // 2
    if fair[:, middle].all():
        return np.full(len(diagonal), middle)
    return np.asarray((np.roll(fair, -middle, axis=1).argmax(axis=1) + middle) % elements)


def random_rows(count: int, elements: int, seed: int) -> Complex:
    return np.random.default_rng(seed).standard_normal((count, 2 * elements)).view(np.complex128)


def initial_vectors(name: str, covariance: Covariance, count: int, seed: int) -> Complex:
    """The named start, followed by random rows up to `count`. They are not normalised."""
    windows, elements = covariance.diagonal.shape
    vectors = np.empty((windows, count, elements), np.complex128)
    if count > 1 or name == "random":
        vectors[:] = random_rows(count, elements, seed)
    if name == "unit":
        vectors[:, :1] = unit_vectors(live_channel(covariance.diagonal), elements)
    elif name == "column-sum":
        vectors[:, :1] = covariance.apply(np.ones((windows, 1, elements), np.complex128))
    elif name != "random":
        vectors[:, 0] = _fixed_start(name, elements)
    return vectors


def _fixed_start(name: str, elements: int) -> Complex:
    index = np.arange(elements)
    if name == "alternating":
        return np.asarray(1 - 2 * (index % 2))
    if name == "halves":
        return np.where(index < elements / 2, 1, -1)
    if name == "dft":
        return steering(np.array(-2 * np.pi / elements**1.5), elements)
    return np.asarray(index < _SPARSE_ONES.get(name, elements))
