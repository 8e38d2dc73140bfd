"""The uniform line: the fast case of the array model, and the map between its phase step and the angle."""

import math
from functools import cached_property

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.lattice import Lattice
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.arrays.phases import steering
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial, grid_peaks, grid_size

# The nearest point of such a grid is within 0.06 dB of a beam's peak.
_SEARCH_POINTS_PER_ELEMENT = 8
# The deviation of an angle that may lie anywhere from −90° to 90°.
_ANYWHERE_DEG = 180 / math.sqrt(12)


class UniformLine(ArrayModel):
    """Equally spaced elements. Their distance is the unit of length, so a wave vector is the phase step.

    `spacing_wavelengths` may be an array that broadcasts against the angles, for a frequency that changes.

    >>> line = UniformLine(4, 0.5)
    >>> round(float(line.phase_step(30) / np.pi), 9)
    0.5
    """

    def __init__(self, elements: int, spacing_wavelengths: float | Real) -> None:
        super().__init__(np.arange(elements, dtype=float)[:, None])
        self.spacing_wavelengths = spacing_wavelengths

    def response(self, wavevectors: Real) -> Complex:
        return steering(wavevectors[..., 0], self.elements)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(np.arange(self.elements)[:, None])

    def part(self, elements: Integers) -> ArrayModel:
        return UniformLine(len(elements), self.spacing_wavelengths)

    def aliases(self, wavevectors: Real) -> Real:
        """The other real directions with the same response: (..., aliases, 1), NaN where there are fewer."""
        most_turns = int(2 * np.max(self.spacing_wavelengths))
        turns = np.array([turn for turn in range(-most_turns, most_turns + 1) if turn])
        steps = wavevectors + 2 * np.pi * turns
        endfire_step = 2 * np.pi * np.asarray(self.spacing_wavelengths)[..., None]
        return np.where(np.abs(steps) <= endfire_step, steps, np.nan)[..., None]

    @property
    def search_cells(self) -> float:
        """From Rice's formula for level crossings (1945), over one turn of the phase step."""
        return 1 + self.elements / math.sqrt(6)

    def beam_map(self, rows: Complex) -> Real:
        return SpatialPolynomial.of_rows(rows).on_grid(self._points)

    def matrix_map(self, matrices: Complex) -> Real:
        return SpatialPolynomial.of_matrices(matrices).on_grid(self._points)

    def peaks(self, powers: Real, count: int) -> Real:
        return grid_peaks(powers, count)[..., None]

    @property
    def _points(self) -> int:
        return grid_size(_SEARCH_POINTS_PER_ELEMENT * self.elements)

    def phase_step(self, angle_deg: Real | float) -> Real:
        """φ = 2π·(d/λ)·sin θ, in radians."""
        return np.asarray(2 * np.pi * self.spacing_wavelengths * np.sin(np.radians(angle_deg)))

    def steering(self, angle_deg: Real | float) -> Complex:
        """The response to a wave from this angle: (..., elements)."""
        return self.response(self.phase_step(angle_deg)[..., None])

    def angle_deg(self, phase_step: Real) -> tuple[Real, Mask]:
        """The angle nearest broadside, and where the step fits no angle so that ±90° stands in."""
        sine = phase_step / (2 * np.pi * self.spacing_wavelengths)
        return np.degrees(np.arcsin(np.clip(sine, -1, 1))), np.abs(sine) > 1 + 1e-9

    def deviation_deg(self, phase_variance: Real, angle_deg: Real) -> Real:
        """A variance of the phase step as a standard deviation in degrees; NaN at ±90°."""
        cosine = np.where(np.abs(angle_deg) < 90, np.cos(np.radians(angle_deg)), np.nan)
        return np.asarray(np.degrees(np.sqrt(phase_variance) / (2 * np.pi * self.spacing_wavelengths * cosine)))

    def error_deg(self, step_deviation: Real, angle_deg: Real) -> Real:
        """Like `deviation_deg`, but it holds up to ±90° and for errors that are not small."""
        deviation = step_deviation / (2 * np.pi * self.spacing_wavelengths)
        sine = np.abs(np.sin(np.radians(angle_deg)))
        # At ±90° the angle moves as the root of twice the change in its sine.
        error_deg = np.minimum(np.degrees(deviation / np.sqrt(1 - sine**2 + deviation / 2)), _ANYWHERE_DEG)
        # Near half a wavelength, a little error at one end of the line gives the other end.
        margin = (1 / self.spacing_wavelengths - 1 - sine) / deviation
        may_flip = (margin < 2) & (np.asarray(self.spacing_wavelengths) <= 0.5 + 1e-9)
        if may_flip.any():
            chance = np.where(may_flip, np.exp(-(margin**2) / 2) / 2, 0)
            error_deg = np.sqrt(error_deg**2 + chance * (90 + np.abs(angle_deg)) ** 2 * (error_deg < _ANYWHERE_DEG))
        return np.asarray(error_deg)

    def aliases_deg(self, angle_deg: Real) -> Real:
        """The other angles with the same phase step, ascending on a new last axis, NaN where none."""
        steps = self.aliases(self.phase_step(angle_deg)[..., None])[..., 0]
        angles_deg, _ = self.angle_deg(np.moveaxis(steps, -1, 0))
        return np.moveaxis(angles_deg, 0, -1)
