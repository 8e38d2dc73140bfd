"""The methods. Each is a way to the subspace and a way from there to wave vectors."""

from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.direction import local_search, spectra
from rpidoa_cli.doa.direction.rooting import root_phase_steps
from rpidoa_cli.doa.direction.rotation import lattice_rotation, rotation_phase_steps
from rpidoa_cli.doa.subspace.covariance import Covariance


@bundle
class SignalSpace:
    """What an angle step may use, for the windows that hold the same number of sources."""

    array: ArrayModel
    vectors: Complex
    live: Mask
    snapshots: Real
    covariance: Covariance
    windows: Integers

    @property
    def count(self) -> int:
        return int(self.vectors.shape[1])

    def matrices(self) -> Complex:
        """With nothing left of the dead channels."""
        matrices = self.covariance.select(self.windows).matrices()
        return matrices if self.live.all() else matrices * (self.live[:, :, None] & self.live[:, None, :])


@bundle
class Method:
    on_line: Callable[[SignalSpace], Real]  # gives the phase steps of a uniform line
    on_any: Callable[[SignalSpace], Real]  # gives wave vectors
    iterates: bool = False  # otherwise a full eigendecomposition, which needs the matrices
    stacks: bool = False  # iterates on the paper's stacked subarrays
    rotates: bool = False  # takes the shift between two subarrays

    def wavevectors(self, space: SignalSpace) -> Real:
        """(windows, sources, axes), with NaN at the end where there are too few."""
        if isinstance(space.array, UniformLine):
            return np.sort(self.on_line(space), axis=1)[..., None]
        found = self.on_any(space)
        return found if space.count == 1 else np.take_along_axis(found, np.argsort(found[..., :1], axis=1), axis=1)


def _root(space: SignalSpace) -> Real:
    return root_phase_steps(space.vectors, space.live)


def _rotation(space: SignalSpace) -> Real:
    return rotation_phase_steps(space.vectors, space.live)


def _any_rotation(space: SignalSpace) -> Real:
    assert space.array.lattice
    return lattice_rotation(space.array.lattice, space.array.as_received(space.vectors), space.live)


def _peaks(space: SignalSpace) -> Real:
    """A root near the unit circle is a peak of MUSIC, and an array without a polynomial has only the peak."""
    return local_search.subspace_directions(space.array, space.vectors)


METHODS = {
    "rpi-pr": Method(_root, _peaks, iterates=True),
    "rpi-ri": Method(_rotation, _any_rotation, iterates=True, stacks=True, rotates=True),
    "root-music": Method(_root, _peaks),
    "esprit": Method(_rotation, _any_rotation, rotates=True),
    "music": Method(lambda e: spectra.music_phase_steps(e.vectors), _peaks),
    "bartlett": Method(
        lambda e: spectra.bartlett_phase_steps(e.matrices(), e.count),
        lambda e: local_search.bartlett_directions(e.array, e.matrices(), e.count),
    ),
    "capon": Method(
        lambda e: spectra.capon_phase_steps(e.matrices(), e.count, e.snapshots),
        lambda e: local_search.capon_directions(e.array, e.matrices(), e.vectors, e.snapshots),
    ),
    "ml": Method(
        lambda e: spectra.likelihood_phase_steps(e.matrices(), e.count, e.live),
        lambda e: local_search.likelihood_directions(e.array, e.matrices(), e.count, e.live),
    ),
}
