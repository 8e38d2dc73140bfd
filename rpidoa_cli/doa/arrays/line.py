"""The uniform line: its steering vector, and the map between phase step and angle."""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real

SPEED_OF_LIGHT_M_S = 299_792_458.0


def steering(phase_step: Real | Complex, elements: int) -> Complex:
    """exp(+j·n·φ) along a new last axis. This is the one place that fixes the sign."""
    powers = np.empty((*np.shape(phase_step), elements), np.complex128)
    powers[..., 0] = 1
    powers[..., 1:] = np.exp(1j * phase_step)[..., None]
    # A running product is several times faster than an exponential per element.
    return np.multiply.accumulate(powers, axis=-1, out=powers)


def wrap(phase: Real) -> Real:
    """The same phase within [−π, π]."""
    wrapped: Real = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))
    return wrapped


@dataclass(frozen=True)
class UniformLine:
    """Equally spaced elements. The spacing may be an array that broadcasts against the angles."""

    elements: int
    spacing_wavelengths: float | Real

    def phase_step(self, angle_deg: Real | float) -> Real:
        return np.asarray(2 * np.pi * self.spacing_wavelengths * np.sin(np.radians(angle_deg)))

    def steering(self, angle_deg: Real | float) -> Complex:
        return steering(self.phase_step(angle_deg), self.elements)

    def angle_deg(self, phase_step: Real) -> tuple[Real, Mask]:
        """The angle nearest broadside, and where the step fits no angle so that ±90° stands in."""
        sine = phase_step / (2 * np.pi * self.spacing_wavelengths)
        return np.degrees(np.arcsin(np.clip(sine, -1, 1))), np.abs(sine) > 1 + 1e-9

    def deviation_deg(self, phase_variance: Real, angle_deg: Real) -> Real:
        """A variance of the phase step as a standard deviation in degrees; NaN at ±90°."""
        cosine = np.where(np.abs(angle_deg) < 90, np.cos(np.radians(angle_deg)), np.nan)
        return np.asarray(np.degrees(np.sqrt(phase_variance) / (2 * np.pi * self.spacing_wavelengths * cosine)))

    def aliases_deg(self, angle_deg: Real) -> Real:
        """The other angles with the same phase step, ascending on a new last axis, NaN where none."""
        reach = int(2 * np.max(self.spacing_wavelengths))
        turns = np.array([turn for turn in range(-reach, reach + 1) if turn])
        spacing = np.asarray(self.spacing_wavelengths)[..., None]
        sine = np.sin(np.radians(angle_deg))[..., None] + turns / spacing
        return np.asarray(np.degrees(np.arcsin(np.where(np.abs(sine) <= 1, sine, np.nan))))
