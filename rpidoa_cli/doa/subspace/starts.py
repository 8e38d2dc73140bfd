"""Initial vectors for power iteration. The paper's I to VIII come first, in its order."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.arrays.phases import steering
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import row_sums
from rpidoa_cli.doa.subspace.covariance import Covariance

_SPARSE_ONES = {"two-ones": 2, "three-ones": 3, "four-ones": 4}
STARTS = ("ones", "alternating", "halves", "dft", *_SPARSE_ONES, "unit", "column-sum", "random")
# A channel within 10 dB of the mean power costs a start at most one more step.
_FAIR_SHARE = 0.1


def live_channel(diagonal: Real) -> Integers:
    """For each window, the first channel from the middle on that has a fair share of the power."""
    elements = diagonal.shape[1]
    middle, least = elements // 2, row_sums(diagonal) * (_FAIR_SHARE / elements)
    if (diagonal[:, middle] >= least).all():
        return np.full(len(diagonal), middle)
    fair = diagonal >= least[:, None]
    return np.asarray((np.roll(fair, -middle, axis=1).argmax(axis=1) + middle) % elements)


def random_rows(count: int, elements: int, seed: int) -> Complex:
    return np.random.default_rng(seed).standard_normal((count, 2 * elements)).view(np.complex128)


def unit_vectors(channel: Integers, elements: int) -> Complex:
    """(windows, 1, elements), with a 1 at each window's channel."""
    vectors = np.zeros((len(channel), 1, elements), np.complex128)
    vectors[np.arange(len(channel)), 0, channel] = 1
    return vectors


def initial_vectors(name: str, covariance: Covariance, count: int, seed: int) -> Complex:
    """(windows, count, elements), orthonormal, with the named start first."""
    windows, elements = covariance.diagonal.shape
    if name == "unit":
        first = unit_vectors(live_channel(covariance.diagonal), elements)
    elif name == "column-sum":
        first = covariance.apply(np.ones((windows, 1, elements), np.complex128))
    else:
        row = random_rows(1, elements, seed) if name == "random" else _fixed_start(name, elements)
        first = np.broadcast_to(row, (windows, 1, elements)).astype(np.complex128)
    return filled_up(first, count, seed)


def filled_up(first: Complex, count: int, seed: int) -> Complex:
    """Each window's `first` row, followed by random ones up to `count`, and made orthonormal."""
    if count > 1:
        others = random_rows(count, first.shape[2], seed)[1:]
        first = np.concatenate([first, np.broadcast_to(others, (len(first), *others.shape))], axis=1)
    return active().orthonormal(first)


def _fixed_start(name: str, elements: int) -> Complex:
    index = np.arange(elements)
    if name == "alternating":
        return np.asarray(1 - 2 * (index % 2))
    if name == "halves":
        return np.where(index < elements / 2, 1, -1)
    if name == "dft":
        return steering(np.array(-2 * np.pi / elements**1.5), elements)
    return np.asarray(index < _SPARSE_ONES.get(name, elements))
