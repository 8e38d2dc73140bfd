"""What the estimator is given for a batch of windows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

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
    weights: Complex | None  # (elements,), or a row for each window
    mixing: Callable[[Complex], Complex] | None = None  # It comes after the weights.

    def snapshots(self, windows: Integers, length: int, stride: int = 1) -> Iterator[tuple[slice, Complex]]:
        """From the first `length` of these windows, conditioned as the covariance is, for a part of them at a time."""
        for rows, block in self.source.first_blocks(windows):
            snapshots = block.head(length).values()[:, ::stride].astype(np.complex128)
            if self.mean is not None:
                snapshots -= self.mean[windows[rows], None]
            if self.weights is not None:
                snapshots *= self.weights if self.weights.ndim == 1 else self.weights[windows[rows], None]
            yield rows, self.mixing(snapshots) if self.mixing else snapshots


@dataclass(frozen=True)
class Observation:
    covariance: Covariance
    snapshots: Real  # (windows,): independent ones, if the noise is white
    mean_removed: bool  # which costs one of them
    live: Mask  # (windows, elements)
    probe: Probe | None  # None if there is only the covariance
    noise_snapshots: float = math.inf  # that the noise was measured on, if it was whitened

    @property
    def is_whitened(self) -> bool:
        return self.noise_snapshots < math.inf

    @cached_property
    def degrees_of_freedom(self) -> Real:
        return self.with_noise_error(np.maximum(self.snapshots - self.mean_removed, 1.0))

    def with_noise_error(self, snapshots: Real) -> Real:
        """What so many snapshots are worth, since a measured noise is uncertain too."""
        return np.asarray(snapshots / (1 + snapshots / self.noise_snapshots))

    def scaled(self, weights: Real) -> "Observation":
        """With `weights` of (windows, elements). A channel whose weight is 0 is dead."""
        probe = self.probe and replace(
            self.probe, weights=weights * (1 if self.probe.weights is None else self.probe.weights)
        )
        return replace(self, covariance=self.covariance.scaled(weights), live=self.live & (weights > 0), probe=probe)
