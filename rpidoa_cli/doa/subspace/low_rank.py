"""A covariance of which only the signal subspace is known. The rest is white noise of unit power."""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.linalg import inner, product, squared_magnitude
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance
from rpidoa_cli.doa.subspace.observation import Observation

# Up to here, the kernel is quicker on the matrix than numpy is on the rows.
_MOST_FORMED_ELEMENTS = 32


def low_rank_observation(rows: Complex, snapshots: Real, live: Mask) -> Observation:
    """Of the identity plus Σ r·rᴴ over the rows r of (windows, rows, elements)."""
    covariance: Covariance
    if rows.shape[2] <= _MOST_FORMED_ELEMENTS:
        covariance = DenseCovariance(rows.mT @ rows.conj() + live[:, None] * np.eye(rows.shape[2]))
    else:
        covariance = _LowRank(rows, live, squared_magnitude(rows).sum(axis=1) + live)
    return Observation(covariance, snapshots, False, live, None)


@dataclass
class _LowRank(Covariance):
    rows: Complex
    live: Mask
    diagonal: Real

    def apply(self, vectors: Complex) -> Complex:
        return np.asarray(product(inner(self.rows, vectors).mT, self.rows) + vectors * self.live[:, None])

    def _subset(self, windows: Integers) -> Covariance:
        return _LowRank(self.rows[windows], self.live[windows], self.diagonal[windows])
