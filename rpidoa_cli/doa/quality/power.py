"""How much power comes from each direction, by least squares on the array's responses."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.linalg import product, real_diagonal, row_sums
from rpidoa_cli.doa.noise import noise_power
from rpidoa_cli.doa.quality.candidates import Candidates
from rpidoa_cli.doa.quality.detection import Detector


@bundle
class Powers:
    noise: Real  # (windows,), per element
    snr: Real  # (windows, sources), per element; it may come out negative
    snapshots_needed: Real  # (windows, sources), to tell that source from noise with the others nulled


def source_powers(candidates: Candidates, fits_well: Mask, detector: Detector) -> Powers:
    """`fits_well` (windows, sources) marks the directions that lie in the subspace."""
    separation = _Separation(candidates, detector)
    # A strong subspace that fits well gives the beams' powers without another walk over the samples.
    beam_powers = separation.beam_powers_of_subspace()
    source_power, misfit, needed = separation.solve(beam_powers)
    is_settled = (detector.is_clear(candidates.windows, needed) & fits_well).all(axis=1)
    must_measure = ~is_settled | candidates.decorrelated
    if must_measure.any():
        covariance = candidates.observation.covariance.select(candidates.windows[must_measure])
        beam_powers[must_measure] = covariance.beams(candidates.beams[must_measure])
        source_power, misfit, needed = separation.solve(beam_powers)

    # With as many sources as snapshots the subspace holds all the noise, and only the misfit is left.
    share = candidates.noise_share
    noise = np.where(share > 0, candidates.noise / np.maximum(share, 1e-9), misfit)
    return Powers(noise, source_power / noise[:, None] - separation.noise_gain, needed)


class _Separation:
    """For responses A, the sources' powers are the diagonal of (AᴴA)⁻¹·AᴴRA·(AᴴA)⁻¹."""

    def __init__(self, candidates: Candidates, detector: Detector) -> None:
        self._candidates, self._detector = candidates, detector
        observation, windows = candidates.observation, candidates.windows
        self._trace = row_sums(observation.covariance.diagonal)[windows]
        self._free_dimensions = row_sums(candidates.whole_live) - candidates.count
        self._gram, self._unmix = candidates.gram, candidates.unmix
        self.noise_gain = real_diagonal(self._unmix)

    def beam_powers_of_subspace(self) -> Complex:
        """AᴴRA, if R is the subspace above white noise."""
        overlap, noise = self._candidates.overlap, self._candidates.noise
        excess = overlap * (self._candidates.values - noise[:, None])[:, None]
        return np.asarray(product(excess, overlap.conj().mT) + noise[:, None, None] * self._gram)

    def solve(self, beam_powers: Complex) -> tuple[Real, Real, Real]:
        """Each source's power, the power that all leave per dimension, and the snapshots that detection needs."""
        half = product(self._unmix, beam_powers)
        source_power = real_diagonal(product(half, self._unmix))
        misfit = noise_power(self._trace - real_diagonal(half).sum(axis=1), self._trace, self._free_dimensions)
        # Nulling the other sources leaves each one its own dimension and the free ones.
        beam = np.maximum(source_power, 0) / self.noise_gain
        free = np.maximum(self._free_dimensions, 1)[:, None]
        mean_power = (beam + misfit[:, None] * free) / (free + 1)
        needed = self._detector.snapshots_needed(beam / mean_power, self._free_dimensions[:, None] + 1)
        return source_power, misfit, needed
