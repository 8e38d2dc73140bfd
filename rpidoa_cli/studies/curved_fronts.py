"""The bound for emitters at unknown ranges: narrowband spherical waves, with equal amplitudes at all elements."""

from collections.abc import Sequence

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.phases import phasors
from rpidoa_cli.doa.arrays.scattered import ScatteredArray
from rpidoa_cli.doa.quality.bounds import wavevector_covariance
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.simulation.paths import Paths

# An unknown that leaves less than this share of its effect on the phases unexplained is lost in rounding.
_LEAST_OWN_SHARE = 1e-12


class CurvedFronts(ScatteredArray):
    """The array's response around these emitters. Its "wave vectors" are small steps from them.

    The axes of a step are those of the direction and then the curvature, which is 1/range in wavelengths.
    """

    is_plain = False

    def __init__(self, geometry: Geometry, paths: Paths, directions_deg: Real, ranges_m: Sequence[float]) -> None:
        super().__init__(geometry.positions, geometry.to_cosines, np.zeros((1, len(geometry.frame))))
        self._paths, self._ranges_m = paths, np.array(ranges_m)
        self._cosines = geometry.cosines(*directions_deg.T)
        self._to_wavevector = np.linalg.inv(geometry.to_cosines)
        axes = len(geometry.frame)
        # A solid array has three cosines, but a direction can only move two ways: across itself.
        self._ways = (
            np.linalg.svd(self._cosines[:, None])[2][:, 1:]
            if axes == 3
            else np.tile(np.eye(axes), (len(ranges_m), 1, 1))
        )
        phases, slopes = zip(*map(self._front, self._cosines, self._ways, ranges_m), strict=True)
        self._phases, self._slopes = np.array(phases), np.array(slopes)
        self._no_steps = np.zeros((1, *self._slopes.shape[:2]))
        self.responses: Complex = phasors(self._phases)

    def _front(self, cosines: Real, ways: Real, range_m: float) -> tuple[Real, Real]:
        """Each element's phase, and how that changes along each axis of a step."""
        paths = self._paths
        paths.check_range(range_m)
        leads, distances = paths.trace(cosines, paths.curvature(range_m))
        slopes = np.vstack([ways @ paths.coordinates.T, (leads**2 - paths.squared_radii) / 2]) / distances
        return 2 * np.pi * leads, 2 * np.pi * slopes

    def response(self, wavevectors: Real) -> Complex:
        return phasors(self._phases + (wavevectors[..., None] * self._slopes).sum(axis=-2))

    def derivatives(self, wavevectors: Real) -> Complex:
        return np.asarray(1j * self._slopes * self.response(wavevectors)[..., None, :])

    def why_unbounded(self) -> str | None:
        (slopes,) = self.derivatives(self._no_steps)
        # No element's phase can change faster with the curvature than this, and at endfire none changes at all.
        sizes = np.linalg.norm(slopes, axis=-1, keepdims=True)
        sizes[:, -1] = np.pi * np.linalg.norm(self._paths.squared_radii)
        basis = np.linalg.qr(self.responses.T)[0]
        own = (slopes - slopes @ basis.conj() @ basis.T) / sizes
        if np.linalg.eigvalsh((own.conj() @ own.mT).real).min() > _LEAST_OWN_SHARE:
            return None
        return "no finite bound: the phases cannot give both angle and range, as at endfire or with few elements"

    def bounds(self, snapshots: int, snr_db: float, *, stochastic: bool) -> tuple[Real, Real]:
        """The least covariance of each emitter's wave vector, and the least deviation of its range in metres."""
        powers = 10 ** (snr_db / 10) * np.eye(len(self._ranges_m))
        (covariance,) = wavevector_covariance(
            self, self._no_steps, powers[None], np.array([float(snapshots)]), stochastic=stochastic
        )
        of_cosines = self._ways.mT @ covariance[:, :-1, :-1] @ self._ways
        if self._cosines.shape[1] == 3:
            # A geometry inverts this. Any variance along the direction allows that, and changes no angle.
            along = self._cosines[:, :, None] * self._cosines[:, None, :]
            of_cosines += along * np.trace(of_cosines, axis1=1, axis2=2)[:, None, None]
        with np.errstate(invalid="ignore"):
            ranges_m = self._ranges_m**2 / self._paths.wavelength_m * np.sqrt(covariance[:, -1, -1])
        return self._to_wavevector.T @ of_cosines @ self._to_wavevector, ranges_m
