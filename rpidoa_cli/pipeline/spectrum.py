"""The spatial spectrum that --plot shows: the power of a plain beam toward each angle."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.arrays.polynomial import SpatialPolynomial, grid_size
from rpidoa_cli.doa.subspace.observation import Observation

SPECTRUM_ANGLES_DEG = np.linspace(-90, 90, 1441)
# This many give each window's spectrum to about 0.5 dB, and the plot sums all windows.
_SNAPSHOTS_PER_WINDOW = 64


def _lags(observation: Observation) -> Iterator[Complex]:
    if not (probe := observation.probe):
        yield SpatialPolynomial.of_matrices(observation.covariance.matrices()).lags
        return
    stride = max(1, int(probe.lengths.min()) // _SNAPSHOTS_PER_WINDOW)
    for _, snapshots in probe.snapshots(np.arange(len(probe.lengths)), int(probe.lengths.max()), stride):
        yield SpatialPolynomial.of_rows(snapshots).lags


def beam_spectrum(observation: Observation, elements: int, spacing_wavelengths: float) -> Real:
    """Summed over the windows, each scaled to a mean of 1 over the phase step."""
    summed_lags = np.zeros(elements, np.complex128)
    for lags in _lags(observation):
        summed_lags += np.nansum(lags / lags[:, :1].real, axis=0)
    total = SpatialPolynomial(summed_lags[None])
    points = grid_size(max(8 * elements, 4096))
    power, steps = total.on_grid(points)[0], wrap(2 * np.pi * np.arange(points) / points)
    line = UniformLine(elements, spacing_wavelengths)
    spectrum = np.interp(line.phase_step(SPECTRUM_ANGLES_DEG), steps, power, period=2 * np.pi)
    # A large array's peak is narrower than the plotted grid, so give each point the highest value near it.
    angles_deg, outside = line.angle_deg(steps)
    nearest = np.rint((angles_deg + 90) / 180 * (len(spectrum) - 1)).astype(int)
    np.maximum.at(spectrum, nearest[~outside], power[~outside])
    return np.asarray(spectrum)
