"""Judges candidate bearings: detection, SNR and fit."""

from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.arrays.line import steering
from rpidoa_cli.doa.linalg import inner, inverse, orthonormal, product, real_diagonal, squared_norm
from rpidoa_cli.doa.quality.detection import Detector
from rpidoa_cli.doa.subspace.covariance import Covariance
from rpidoa_cli.doa.subspace.eigen import LOUDEST_NOISE, eigenvector_variance, noise_edge, noise_power

_GOOD_FIT = 0.9
_POOR_FIT = 0.5
_SIDELOBE_FIT = 0.3
_FAINTEST_NEIGHBOUR = 1e-3
# No noise of any colour gathers so much power in one eigenvector.
_OVERWHELMING_SNR = 100.0


@dataclass(frozen=True)
class Candidates:
    """Phase steps (windows, sources) with the subspace that they came from.

    With `decorrelated`, that subspace is of an averaged covariance, perhaps of a subarray. `trace`,
    `live` and `snapshots` describe the covariance that it is of.
    """

    windows: Integers
    phase_steps: Real
    vectors: Complex
    values: Real
    trace: Real
    live: Mask
    snapshots: Real
    decorrelated: bool


@dataclass(frozen=True)
class Quality:
    """Each is (windows, sources)."""

    detected: Mask
    snr: Real
    fit: Real
    poor_fit: Mask


def assess(candidates: Candidates, detector: Detector) -> Quality:
    observation, windows = detector.observation, candidates.windows
    count, length = candidates.vectors.shape[1:]
    live = observation.live[windows]
    exists = ~np.isnan(candidates.phase_steps)
    beams = steering(np.where(exists, candidates.phase_steps, 0), live.shape[1])
    if not (live.all() and exists.all()):
        beams *= live[:, None] & exists[..., None]
    overlap = inner(beams[..., :length], candidates.vectors)
    subspace_elements = candidates.live.sum(axis=1)
    fit = np.minimum(squared_norm(overlap) / subspace_elements[:, None], 1)
    unexplained = candidates.trace - candidates.values.sum(axis=1)
    noise = noise_power(unexplained, candidates.trace, subspace_elements - count)

    trace = observation.covariance.diagonal[windows].sum(axis=1)
    dimensions = live.sum(axis=1) - count
    gram = inner(beams, beams)
    unmix = inverse(gram + np.eye(count) * ~exists[..., None])
    # A strong, well-fitting subspace gives the beams' powers without another pass over the samples.
    excess = overlap * (candidates.values - noise[:, None])[:, None]
    powers = product(excess, overlap.conj().mT) + noise[:, None, None] * gram
    _, _, ratio = _separate(powers, unmix, trace, dimensions)
    clear = detector.is_clear(windows, detector.snapshots_needed(ratio, dimensions[:, None] + 1))
    measure = ~(clear & (fit > _GOOD_FIT)).all(axis=1) | candidates.decorrelated
    if measure.any():
        powers[measure] = observation.covariance.select(windows[measure]).beams(beams[measure])
    source_power, misfit, ratio = _separate(powers, unmix, trace, dimensions)

    # The subspace absorbs a snapshot's worth of noise per source. With none to spare, only the misfit is left.
    spare = 1 - count / candidates.snapshots
    noise = np.where(spare > 0, noise / np.maximum(spare, 1e-9), misfit)
    snr = source_power / noise[:, None] - real_diagonal(unmix)

    needed = detector.snapshots_needed(ratio, dimensions[:, None] + 1)
    overwhelming = candidates.values[:, -1] > _OVERWHELMING_SNR * length * noise
    signal = beams if candidates.decorrelated else candidates.vectors
    detected = detector.passes(windows, needed, signal, overwhelming) & exists

    lost_to_noise = (length - count) * eigenvector_variance(
        candidates.values, noise[:, None], candidates.snapshots[:, None]
    )
    if count > 1:
        # A strong source's sidelobe has power, but lies outside the subspace.
        detected &= (fit > _SIDELOBE_FIT) | (lost_to_noise[:, :1] > 1 - _GOOD_FIT)
    poor_fit = fit < np.maximum(_GOOD_FIT - 3 * lost_to_noise[:, -1:], _POOR_FIT)
    if count == 1 and length > 2 and not candidates.decorrelated:
        suspect = (detected & ~poor_fit & (1 - fit > 4 * lost_to_noise + 1e-3))[:, 0] & (spare > 0.9)
        if suspect.any():
            poor_fit[suspect, 0] = _hides_a_neighbour(candidates, observation.covariance, suspect)
    return Quality(detected, np.where(snr > 0, snr, np.nan), fit, poor_fit)


def _hides_a_neighbour(candidates: Candidates, covariance: Covariance, rows: Mask) -> Mask:
    """Two emitters within a beamwidth fit one wave between them well, but leave power in its derivative."""
    vectors, value = candidates.vectors[rows], candidates.values[rows, 0]
    elements = vectors.shape[2]
    slope = steering(candidates.phase_steps[rows], elements) * np.arange(elements) * candidates.live[rows, None]
    slope = orthonormal(slope - inner(vectors, slope) * vectors)
    power = real_diagonal(covariance.select(candidates.windows[rows]).beams(slope))[:, 0]
    noise = noise_power(
        candidates.trace[rows] - value - power, candidates.trace[rows], candidates.live[rows].sum(axis=1) - 2
    )
    return np.asarray(
        power
        > np.maximum(LOUDEST_NOISE * noise * noise_edge(2, candidates.snapshots[rows]), _FAINTEST_NEIGHBOUR * value)
    )


def _separate(powers: Complex, unmix: Complex, trace: Real, dimensions: Integers) -> tuple[Real, Real, Real]:
    """Least squares on the steering vectors: each source's power, the power left per dimension,
    and each source's detection statistic with the others nulled."""
    half = product(unmix, powers)
    source_power = real_diagonal(product(half, unmix))
    misfit = noise_power(trace - real_diagonal(half).sum(axis=1), trace, dimensions)
    beam = np.maximum(source_power, 0) / real_diagonal(unmix)
    dimensions = np.maximum(dimensions, 1)[:, None]
    return source_power, misfit, beam * (dimensions + 1) / (beam + misfit[:, None] * dimensions)
