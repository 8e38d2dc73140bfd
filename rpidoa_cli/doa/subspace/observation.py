"""What the estimator is given for a batch of windows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.subspace.covariance import Covariance
from rpidoa_cli.doa.subspace.source import SnapshotSource


@dataclass(frozen=True)
class Probe:
    """The first snapshots of each window, for the questions that a covariance cannot answer."""

    source: SnapshotSource  # before the mean and the weights
    lengths: Integers  # snapshots in use in each window's first block
    window_rows: Real  # rows of the whole window that they stand for
    mean: Complex | None
    weights: Complex | None

    def snapshots(self, windows: Integers, length: int, stride: int = 1) -> Iterator[tuple[slice, Complex]]:
        """From the first `length` of these windows, conditioned as the covariance is, for a part of them at a time."""
        for rows, block in self.source.first_blocks(windows):
            snapshots = block.head(length).values()[:, ::stride].astype(np.complex128)
            if self.mean is not None:
                snapshots -= self.mean[windows[rows], None]
            yield rows, snapshots if self.weights is None else snapshots * self.weights


@dataclass(frozen=True)
class Observation:
    covariance: Covariance
    snapshots: Real  # (windows,): independent ones, if the noise is white
    mean_removed: bool  # which costs one of them
    live: Mask  # (windows, elements)
    probe: Probe

    @property
    def degrees_of_freedom(self) -> Real:
        return np.asarray(np.maximum(self.snapshots - self.mean_removed, 1.0))
