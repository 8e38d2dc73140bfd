"""Cramér-Rao bounds on the phase step (Stoica and Nehorai, 1990), for noise of unit power."""

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.arrays.line import steering
from rpidoa_cli.doa.linalg import inner, inverse, orthonormal, real_diagonal


def phase_variance(
    phase_steps: Real, source_covariance: Complex, elements: int, snapshots: Real, *, stochastic: bool
) -> Real:
    """The bound for each of several simultaneous sources, in rad².

    `phase_steps` is (scenes, sources), `source_covariance` (scenes, sources, sources) and
    `snapshots` (scenes,). The sources must be distinct and fewer than the elements.
    """
    if phase_steps.shape[1] == 1:
        array_snr = elements * source_covariance[:, 0].real
        variance = 6 / (snapshots[:, None] * array_snr * (elements**2 - 1))
        return np.asarray(variance * (1 + 1 / array_snr) if stochastic else variance)
    vectors = steering(phase_steps, elements)
    slopes = vectors * (1j * (np.arange(elements) - (elements - 1) / 2))
    basis = orthonormal(vectors)
    slopes -= inner(basis, slopes).mT @ basis
    signal = source_covariance
    if stochastic:
        weighted = inner(vectors, vectors) @ signal
        signal = signal @ np.linalg.solve(weighted + np.eye(phase_steps.shape[1]), weighted)
    information = 2 * snapshots[:, None, None] * (inner(slopes, slopes) * signal.mT).real
    return np.asarray(np.abs(real_diagonal(inverse(information))))
