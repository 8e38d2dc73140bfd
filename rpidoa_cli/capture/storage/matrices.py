"""Covariance matrices in place of samples, for --covariance."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.snapshots import Snapshots

# A matrix that was printed with four digits is Hermitian to this share of its largest entry.
_ROUNDING_SHARE = 2e-3


class Matrices:
    """It counts matrices where other samples count snapshots. A read gives their rows, one matrix after another."""

    def __init__(self, rows: Samples) -> None:
        self.rows, self.channels, self.snapshots = rows, rows.channels, rows.snapshots // rows.channels
        self.datatype, self.sequential, self.is_mapped = rows.datatype, rows.sequential, False

    def read(self, start: int, count: int) -> Snapshots:
        return self.rows.read(start * self.channels, count * self.channels)


def are_covariances(matrices: Complex) -> Mask:
    """Whether each of (matrices, elements, elements) is Hermitian, with powers on its diagonal."""
    finite = np.nan_to_num(matrices, posinf=0, neginf=0)
    allowed = _ROUNDING_SHARE * np.abs(finite).max(axis=(1, 2))
    is_hermitian = np.abs(finite - finite.conj().mT).max(axis=(1, 2)) <= allowed
    return np.asarray(is_hermitian & (np.diagonal(finite, axis1=1, axis2=2).real.min(axis=1) >= -allowed))
