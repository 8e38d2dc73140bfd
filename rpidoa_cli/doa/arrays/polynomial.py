"""aᴴ·M·a as a trigonometric polynomial in the phase step. Every spectrum here is one, or a ratio."""

import math

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.phases import steering, wrap
from rpidoa_cli.doa.linalg import squared_magnitude


def grid_size(points: int) -> int:
    """The next power of two."""
    return int(2 ** math.ceil(math.log2(points)))


@bundle
class SpatialPolynomial:
    """Σ c_m·exp(−j·m·φ) for |m| < N, where c₋ₘ = conj(cₘ). `lags` is (windows, N): c₀ and up."""

    lags: Complex

    @classmethod
    def of_matrices(cls, matrices: Complex) -> "SpatialPolynomial":
        sums = [np.trace(matrices, -lag, axis1=1, axis2=2) for lag in range(matrices.shape[1])]
        return cls(np.stack(sums, axis=1))

    @classmethod
    def of_rows(cls, rows: Complex) -> "SpatialPolynomial":
        """For M = Σ u·uᴴ over the rows u, without forming M."""
        elements = rows.shape[2]
        power = squared_magnitude(np.fft.fft(rows, grid_size(2 * elements - 1))).sum(axis=1)
        return cls(np.fft.ihfft(power)[:, :elements])

    @property
    def elements(self) -> int:
        return int(self.lags.shape[1])

    def select(self, windows: Integers) -> "SpatialPolynomial":
        return SpatialPolynomial(self.lags[windows])

    def subtracted_from(self, constant: Real | float) -> "SpatialPolynomial":
        lags = -self.lags
        lags[:, 0] += constant
        return SpatialPolynomial(lags)

    def on_grid(self, points: int) -> Real:
        """The values at φ = 2π·k/points."""
        return np.fft.hfft(self.lags, points)

    def derivatives(self, phase_step: Real | Complex) -> Complex:
        """The value and two derivatives, (3, windows, points), at real or complex (windows, points)."""
        lag = np.arange(self.elements)
        factors = np.stack([np.where(lag, 1, 0.5), -1j * lag, -(lag**2)])
        off_circle = np.iscomplexobj(phase_step)
        points = np.stack([phase_step, phase_step.conj()]) if off_circle else phase_step[None]
        terms = steering(-points, self.elements)
        terms *= self.lags[:, None]
        sums = (factors @ terms.reshape(-1, self.elements).T).reshape(3, *points.shape)
        return np.asarray(sums[:, 0] + sums[:, 1].conj() if off_circle else 2 * sums[:, 0].real)


def grid_peaks(spectrum: Real, count: int) -> Real:
    """The phase steps of the highest local maxima of a circular grid; NaN where there are fewer."""
    if count == 1:
        return wrap(spectrum.argmax(axis=1)[:, None] * (2 * np.pi / spectrum.shape[1]))
    around = np.concatenate([spectrum[:, -1:], spectrum, spectrum[:, :1]], axis=1)
    heights = np.where((spectrum > around[:, :-2]) & (spectrum >= around[:, 2:]), spectrum, -np.inf)
    windows = np.arange(len(spectrum))
    peaks = np.empty((len(spectrum), count))
    for rank in range(count):
        best = heights.argmax(axis=1)
        peaks[:, rank] = np.where(heights[windows, best] > -np.inf, best, np.nan)
        heights[windows, best] = -np.inf
    return wrap(peaks * (2 * np.pi / spectrum.shape[1]))
