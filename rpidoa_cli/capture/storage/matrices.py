"""Covariance matrices in place of samples, for --covariance."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask
from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.snapshots import Snapshots

# A matrix that was printed with four digits is Hermitian to this share of its largest entry.
_ROUNDING_SHARE = 2e-3


@bundle
class Matrices:
    """It counts matrices where other samples count snapshots. A read gives their rows, one matrix after another."""

    rows: Samples
    is_mapped = False

    @property
    def channels(self) -> int:
        return self.rows.channels

    @property
    def snapshots(self) -> int:
        return self.rows.snapshots // self.channels

    @property
    def datatype(self) -> str:
        return self.rows.datatype

    @property
    def sequential(self) -> bool:
        return self.rows.sequential

    def read(self, start: int, count: int) -> Snapshots:
        return self.rows.read(start * self.channels, count * self.channels)


def are_covariances(matrices: Complex) -> Mask:
    """Whether each of (matrices, elements, elements) is Hermitian, with powers on its diagonal."""
    finite = np.nan_to_num(matrices, posinf=0, neginf=0)
    allowed = _ROUNDING_SHARE * np.abs(finite).max(axis=(1, 2))
    is_hermitian = np.abs(finite - finite.conj().mT).max(axis=(1, 2)) <= allowed
    return np.asarray(is_hermitian & (np.diagonal(finite, axis1=1, axis2=2).real.min(axis=1) >= -allowed))
