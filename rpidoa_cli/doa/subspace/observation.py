"""What the estimator is given for a batch of windows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import inner
from rpidoa_cli.doa.subspace.covariance import Covariance
from rpidoa_cli.doa.subspace.source import SnapshotSource


class Mixing(Protocol):
    """A matrix W on the last axis."""

    def apply(self, rows: Complex) -> Complex: ...

    def adjoint(self, rows: Complex) -> Complex: ...


@bundle
class Probe:
    """The snapshots of each window, for the questions that a covariance cannot answer."""

    source: SnapshotSource  # before the mean and the weights
    lengths: Integers  # snapshots in use in each window's first block
    window_rows: Real  # rows of the whole window that they stand for
    mean: Complex | None
    weights: Complex | None  # (elements,), or a row for each window
    has_all_blocks: bool = True  # A stream's long window has left only its first.
    mixing: Mixing | None = None  # It comes after the weights.

    def blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        return self.source.blocks(windows) if self.has_all_blocks else self.source.first_blocks(windows)

    def snapshots(self, windows: Integers, length: int, stride: int = 1) -> Iterator[tuple[slice, Complex]]:
        """From the first `length` of these windows, conditioned as the covariance is, for a part of them at a time."""
        for rows, block in self.source.first_blocks(windows):
            yield rows, self.conditioned(windows[rows], block.head(length).values()[:, ::stride], np.complex128)

    def conditioned(self, windows: Integers, values: Complex, dtype: type[np.complexfloating]) -> Complex:
        """A copy of (windows, snapshots, elements) from the source."""
        if self.mean is None:
            snapshots = values.astype(dtype)
        else:
            snapshots = np.subtract(values, self.mean[windows, None].astype(np.result_type(values, dtype))).astype(
                dtype, copy=False
            )
        if (weights := self._weights_of(windows)) is not None:
            snapshots *= weights.astype(dtype)
        return self.mixing.apply(snapshots).astype(dtype, copy=False) if self.mixing else snapshots

    def outputs(self, windows: Integers, block: Block, vectors: Complex) -> Complex:
        """vᴴ·y for the conditioned snapshots y of a block of these windows: (windows, vectors, snapshots)."""
        taps = self.mixing.adjoint(vectors) if self.mixing else vectors
        if (weights := self._weights_of(windows)) is not None:
            taps = taps * weights.conj()
        outputs = active().beamform(block, taps)
        if self.mean is not None:
            outputs -= inner(taps, self.mean[windows, None]).astype(outputs.dtype)
        return outputs

    def _weights_of(self, windows: Integers) -> Complex | None:
        return self.weights if self.weights is None or self.weights.ndim == 1 else self.weights[windows, None]


@bundle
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
