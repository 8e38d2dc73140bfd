"""Directions that wait to be judged, with the evidence that they came from."""

from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import inner, inverse, row_sums
from rpidoa_cli.doa.noise import noise_power
from rpidoa_cli.doa.subspace.observation import Observation


@keyword_bundle
class Candidates:
    """The same number of directions for each of some `windows` of an observation.

    With `decorrelated`, the subspace is of an averaged covariance, perhaps of a `part` of the array.
    `trace`, `live` and `snapshots` describe the covariance that it is of.
    """

    array: ArrayModel
    observation: Observation
    windows: Integers
    wavevectors: Real  # (windows, sources, axes), NaN where the method found too few
    vectors: Complex  # (windows, sources, elements)
    values: Real  # (windows, sources)
    trace: Real
    live: Mask
    snapshots: Real
    decorrelated: bool
    part: tuple[int, ...] | None = None  # the elements that the subspace is of, unless all
    is_alone: Mask | bool = False  # One vector holds all that is not noise, so a beam's power needs no walk.

    @property
    def count(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def subspace_elements(self) -> int:
        return int(self.vectors.shape[2])

    @cached_property
    def exists(self) -> Mask:
        """(windows, sources)."""
        return np.asarray(~np.isnan(self.wavevectors[..., 0]))

    @cached_property
    def whole_live(self) -> Mask:
        """`live` for the whole array, whatever the subspace is of."""
        return np.asarray(self.observation.live.take(self.windows, axis=0))

    @cached_property
    def beams(self) -> Complex:
        """The response of the whole array to each direction, with zeros for the dead elements."""
        live = self.whole_live
        if live.all() and self.exists.all():
            return self.array.response(self.wavevectors)
        return np.asarray(self.array.response(np.nan_to_num(self.wavevectors)) * live[:, None] * self.exists[..., None])

    @cached_property
    def gram(self) -> Complex:
        """AᴴA for the beams A: (windows, sources, sources)."""
        return inner(self.beams, self.beams)

    @cached_property
    def unmix(self) -> Complex:
        """Its inverse. A missing source has a beam of zeros, and a 1 on its diagonal keeps this finite."""
        return inverse(self.gram + np.eye(self.count) * ~self.exists[..., None])

    @cached_property
    def overlap(self) -> Complex:
        """aᴴ·u for each beam a and each vector u: (windows, sources, sources)."""
        return inner(self.beams if self.part is None else self.beams.take(self.part, axis=2), self.vectors)

    @cached_property
    def noise(self) -> Real:
        """The power per dimension outside the subspace: (windows,)."""
        return noise_power(self.trace - self.values.sum(axis=1), self.trace, row_sums(self.live) - self.count)

    @cached_property
    def noise_share(self) -> Real:
        """The share of the noise that stays outside the subspace, which absorbs a snapshot's worth per source."""
        return np.asarray(1 - self.count / self.snapshots)
