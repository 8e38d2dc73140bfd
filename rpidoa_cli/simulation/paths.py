"""The way from an emitter to each element. Lengths are in wavelengths at the centre frequency."""

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.doa.arrays.model import SPEED_OF_LIGHT_M_S
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.errors import require


class Paths:
    """A direction is its cosines along the array's axes. A curvature is 1/range, and 0 for a far emitter."""

    def __init__(self, geometry: Geometry, frequency_hz: float) -> None:
        self.wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
        self.coordinates: Real = geometry.points @ geometry.frame.T
        self.squared_radii: Real = np.vecdot(self.coordinates, self.coordinates)
        self.radius = float(np.sqrt(self.squared_radii.max()))

    def check_range(self, range_m: float) -> None:
        radius_m = self.radius * self.wavelength_m
        require(
            range_m > radius_m * (1 + 1e-6),
            f"--range {range_m:g} m is inside the array, which reaches {radius_m:.4g} m from its centre",
            "Give a longer one, or inf for a far emitter",
        )

    def curvature(self, range_m: float) -> float:
        return self.wavelength_m / range_m

    def trace(self, cosines: Real, curvature: float) -> tuple[Real, Real]:
        """By how much each element leads the centre, and its distance over the centre's: (..., elements)."""
        flat = cosines @ self.coordinates.T
        if not curvature:
            return flat, np.ones(len(self.coordinates))
        # This is r − ‖r·u − p‖, in a form that keeps its digits at any range.
        excess = 2 * flat - curvature * self.squared_radii
        distances = np.sqrt(1 - curvature * excess)
        return excess / (1 + distances), distances
