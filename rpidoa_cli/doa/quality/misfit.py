"""Compares each source's measured response with the model's, for the terms of its error bar."""

from functools import lru_cache

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import inner, inverse, product, real_diagonal, squared_magnitude, squared_norm
from rpidoa_cli.doa.noise import eigenvector_variance
from rpidoa_cli.doa.quality.assessment import Quality
from rpidoa_cli.doa.quality.candidates import Candidates
from rpidoa_cli.doa.quality.error_bars import ErrorTerms

# Where noise takes more than this share of an eigenvector, the beam shows the response better.
_MOST_LOSS = 0.3
# It does so too where the subspace holds less than this of a source, since two may then share an eigenvector.
_LEAST_FIT_TO_UNMIX = 0.5
# With a fit below this that random phases also reach once in a thousand times, the peak may be any peak.
_LOST_FIT = 0.4
_LOST_CHANCE = 1e-3
# Such a direction gets this variance, in squared radians per unit of length, which covers all that is visible.
_LOST_VARIANCE = 13.0


@bundle
class Misfit:
    gains: Complex  # (windows, sources, elements): the measured response over the model's, with a mean of 1
    sensitivity: Real  # (windows, sources, axes, axes): the wave vector's covariance, if each phase has a variance of 1
    terms: Real  # (windows, sources, terms), as `ErrorTerms` lays them out


def measure_misfit(candidates: Candidates, quality: Quality, *, rotates: bool) -> Misfit:
    """`rotates` says that the directions came from the shift between two subarrays, which scatters more."""
    response, noise = _measured_response(candidates, quality)
    return compare_with_model(candidates, response, noise, quality.fit, quality.detected, rotates=rotates)


def compare_with_model(
    candidates: Candidates, response: Complex, noise: Real, fit: Real, detected: Mask, *, rotates: bool
) -> Misfit:
    """For a `response` that is as large as the model's, and whose phases `noise` gives this variance."""
    array, live = candidates.array, candidates.whole_live
    layout = ErrorTerms(array.elements, array.axes)
    terms = np.zeros((*noise.shape, len(layout)))
    gains = response * candidates.beams.conj() if array.is_plain else np.nan_to_num(response / candidates.beams)
    if candidates.count == 1 and array.is_plain and live.all():
        sensitivity = np.broadcast_to(inverse(array.spread), (*noise.shape, array.axes, array.axes))
        terms[:, 0, 2:] = gains.view(np.float64)[:, 0] @ _projection(array.positions.tobytes(), layout)
    else:
        sensitivity = _project(candidates, response, live, terms[..., 2:])
    terms[..., 0] = noise
    if rotates:
        terms[..., 1] = noise * (_rotation_excess(array, noise) - 1)
    terms[..., 0][~detected | _is_lost(candidates, fit, response, noise)] = _LOST_VARIANCE * np.trace(array.spread)
    return Misfit(gains, sensitivity, terms)


def _measured_response(candidates: Candidates, quality: Quality) -> tuple[Complex, Real]:
    """Each source's response, and the variance that noise gives the real or the imaginary part of an entry."""
    beams, snapshots = candidates.beams, candidates.observation.snapshots[candidates.windows, None]
    unmix = candidates.unmix
    if candidates.decorrelated:
        response, noise = np.empty_like(beams), np.empty(quality.snr.shape)
        from_beams = np.ones(len(beams), bool)
    else:
        # These combinations of the eigenvectors hold one source each.
        shares = product(unmix, candidates.overlap)
        combinations = 1 / shares if candidates.count == 1 else inverse(shares.conj().mT @ shares) @ shares.conj().mT
        response = product(combinations.mT, candidates.vectors)
        variance = eigenvector_variance(candidates.values, quality.noise[:, None], snapshots)
        noise = product(squared_magnitude(combinations).mT, variance[..., None])[..., 0] / 2
        from_beams = ~(variance[:, -1] * candidates.subspace_elements < _MOST_LOSS)
        if candidates.count > 1:
            from_beams |= quality.fit.min(axis=1) < _LEAST_FIT_TO_UNMIX
    if from_beams.any():
        response[from_beams] = _response_of_beams(candidates, quality.noise, from_beams)
        snr = np.nan_to_num(quality.snr, nan=1e-9)
        noise[from_beams] = ((1 + real_diagonal(unmix) / snr) / (2 * snapshots * snr))[from_beams]
    return response, noise


def _response_of_beams(candidates: Candidates, noise: Real, rows: Mask) -> Complex:
    """How each element correlates with each source's waveform, which a beam with nulls on the others gives."""
    taps = product(candidates.unmix[rows].mT, candidates.beams[rows])
    covariance = candidates.observation.covariance.select(candidates.windows[rows])
    images = covariance.apply(taps) - noise[rows, None, None] * taps
    return np.asarray(images / np.vecdot(taps, images)[..., None])


def _project(candidates: Candidates, response: Complex, live: Mask, terms: Real) -> Real:
    """The general case. Fills in the offsets and the misfit, and gives the sensitivity."""
    array, beams = candidates.array, candidates.beams
    windows, sources, elements = beams.shape

    def beside_sources(rows: Complex) -> Complex:
        return np.asarray(rows - product(product(candidates.unmix, inner(beams, rows)).mT, beams))

    slopes = array.derivatives(np.nan_to_num(candidates.wavevectors)) * live[:, None, None]
    slopes = beside_sources(slopes.reshape(windows, -1, elements)).reshape(slopes.shape)
    sensitivity = inverse(inner(slopes, slopes).real)
    residual = beside_sources(response * live[:, None])
    pull = np.vecdot(slopes, residual[:, :, None]).real
    offset = np.vecdot(sensitivity, pull[:, :, None])
    residual -= product(offset[:, :, None], slopes)[:, :, 0]

    ratios = residual * beams.conj() / np.maximum(np.abs(beams), 1e-300)
    terms[:] = ratios.view(np.float64) @ _projection(array.positions.tobytes(), ErrorTerms(elements, array.axes))
    # Dead elements and other sources leave the misfit fewer dimensions to show in.
    free = live.sum(axis=1) - 1 - array.axes
    share = np.where(free > 0, np.maximum(free + 1 - sources, 0.5) / max(elements - 1 - array.axes, 1), np.nan)
    terms /= np.sqrt(share)[:, None, None]
    terms[..., : array.axes] = offset / np.sqrt(real_diagonal(sensitivity))
    return sensitivity


@lru_cache(maxsize=8)
def _projection(position_bytes: bytes, layout: ErrorTerms) -> Real:
    """From the real and imaginary part of each element's ratio to the model, to the offsets and the misfit."""
    positions = np.frombuffer(position_bytes).reshape(layout.elements, -1)[:, : layout.axes]
    # Chirps of unrelated rates stand in for random directions, so that no kind of fault is favoured.
    count = max(layout.phases, layout.gains)
    mixed = np.sin(np.outer(np.arange(1, layout.elements + 1) ** 2, np.sqrt(np.arange(count) + 0.3)))
    ones = np.ones((layout.elements, 1))
    of_phases = np.linalg.qr(np.hstack([ones, positions, mixed[:, : layout.phases]]))[0][:, 1:]
    matrix = np.zeros((layout.elements, 2, len(layout) - 2))
    matrix[:, 1, : of_phases.shape[1]] = of_phases
    matrix[:, 0, layout.axes + layout.phases :] = np.linalg.qr(np.hstack([ones, mixed[:, : layout.gains]]))[0][:, 1:]
    return matrix.reshape(2 * layout.elements, -1)


def _rotation_excess(array: ArrayModel, noise: Real) -> Real:
    """A rotation's variance over the best one's. In its sum only the ends of a row remain, and noise times noise."""
    row = max(array.lattice.shape) if array.lattice else array.elements
    return np.asarray(row * (row + 1) / (6 * (row - 1)) * (1 + (row - 1) * noise))


def _is_lost(candidates: Candidates, fit: Real, response: Complex, noise: Real) -> Mask:
    if not (fit < _LOST_FIT).any():
        return np.zeros(fit.shape, bool)
    elements = candidates.array.elements
    fit = 1 / np.maximum(squared_norm(response) / elements - 4 * noise, 1)
    return np.asarray((fit < _LOST_FIT) & (candidates.array.search_cells * (1 - fit) ** (elements - 1) > _LOST_CHANCE))
