"""The methods. Each is a way to the subspace and a way from there to phase steps."""

from collections.abc import Callable
from dataclasses import dataclass

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.direction import spectra
from rpidoa_cli.doa.direction.rooting import root_phase_steps
from rpidoa_cli.doa.direction.rotation import rotation_phase_steps
from rpidoa_cli.doa.subspace.covariance import Covariance


@dataclass(frozen=True)
class Evidence:
    """What an angle step may use, for the windows that hold the same number of sources."""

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


@dataclass(frozen=True)
class Method:
    phase_steps: Callable[[Evidence], Real]
    iterates: bool = False  # otherwise a full eigendecomposition, which needs the matrices
    stacks: bool = False  # iterates on the paper's stacked subarrays
    rotates: bool = False  # takes the shift between two subarrays


def _root(evidence: Evidence) -> Real:
    return root_phase_steps(evidence.vectors, evidence.live)


def _rotation(evidence: Evidence) -> Real:
    return rotation_phase_steps(evidence.vectors, evidence.live)


METHODS = {
    "rpi-pr": Method(_root, iterates=True),
    "rpi-ri": Method(_rotation, iterates=True, stacks=True, rotates=True),
    "root-music": Method(_root),
    "esprit": Method(_rotation, rotates=True),
    "music": Method(lambda e: spectra.music_phase_steps(e.vectors)),
    "bartlett": Method(lambda e: spectra.bartlett_phase_steps(e.matrices(), e.count)),
    "capon": Method(lambda e: spectra.capon_phase_steps(e.matrices(), e.count, e.snapshots)),
    "ml": Method(lambda e: spectra.likelihood_phase_steps(e.matrices(), e.count, e.live)),
}
