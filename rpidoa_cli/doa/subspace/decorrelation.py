"""Averages that restore the rank which coherent multipath takes from a covariance."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance


def smoothed(covariance: Covariance, subarray: int) -> Covariance:
    """The mean covariance of all runs of `subarray` neighbouring elements."""
    full = covariance.matrices()
    shifts = full.shape[1] - subarray + 1
    total = full[:, :subarray, :subarray].copy()
    for shift in range(1, shifts):
        total += full[:, shift : shift + subarray, shift : shift + subarray]
    return DenseCovariance(total / shifts)


def forward_backward(covariance: Covariance) -> Covariance:
    """The mean of R and of the covariance of the reversed, conjugated snapshots."""
    if not isinstance(covariance, DenseCovariance):
        return _ForwardBackward(covariance)
    forward = covariance.matrices()
    return DenseCovariance((forward + forward[:, ::-1, ::-1].conj()) / 2)


class _ForwardBackward(Covariance):
    def __init__(self, base: Covariance) -> None:
        self._base = base
        self.diagonal = (base.diagonal + base.diagonal[:, ::-1]) / 2

    def apply(self, vectors: Complex) -> Complex:
        both = self._base.apply(np.concatenate([vectors, vectors[..., ::-1].conj()], axis=1))
        forward, backward = np.split(both, 2, axis=1)
        return np.asarray((forward + backward[..., ::-1].conj()) / 2)

    def _subset(self, windows: Integers) -> Covariance:
        return _ForwardBackward(self._base.select(windows))
