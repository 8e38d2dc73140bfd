"""Whether a beam holds an emitter or noise.

The statistic is the beam's power over the mean channel power. Unlike an eigenvalue, it does not
mind unequal gains. Under noise it is a scaled beta variable, searched over all directions.
"""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.linalg import evenly_picked, orthonormal, real_diagonal, row_sums, squared_magnitude
from rpidoa_cli.doa.spectral.probe import Probe
from rpidoa_cli.doa.subspace.observation import Observation

# Noise narrower than this many independent snapshots cannot be told from a few tones.
FEWEST_INDEPENDENT = 8.0
# The colour of the noise is judged on this sample, which gives its kurtosis to a few percent.
_PROBED_CHANNELS = 4
_PROBED_SNAPSHOTS = 4096


def beam_deviance(odds: Real, others: Real) -> Real:
    """The log-likelihood ratio in one snapshot, for a beam with `odds` times the power of each of its `others`."""
    odds = np.maximum(odds, 1)
    return np.asarray((others + 1) * np.log1p((odds - 1) / (others + 1)) - np.log(odds))


@bundle
class Detector:
    array: ArrayModel
    observation: Observation
    false_alarm: float

    def snapshots_needed(self, beam_ratio: Real, dimensions: Real) -> Real:
        """How many independent snapshots make this ratio rarer in noise than the false-alarm rate.

        The tail in one direction is exp(−K·deviance), Chernoff's bound for a beta variable. The array says how
        many chances a search gives noise to cross the threshold.
        """
        dimensions = np.maximum(dimensions, 2)
        ratio = np.clip(beam_ratio, 1, dimensions * (1 - 1e-12))
        deviance = beam_deviance(ratio * (dimensions - 1) / (dimensions - ratio), dimensions - 1)
        threshold = np.log(self.array.search_cells / self.false_alarm)
        return np.asarray(threshold / np.maximum(deviance, 1e-30) + 0.5 / (dimensions - 1))

    def is_clear(self, windows: Integers, needed: Real) -> Mask:
        """Whether the beams pass whatever the colour of the noise."""
        available = np.minimum(self.observation.degrees_of_freedom[windows, None], FEWEST_INDEPENDENT)
        return np.asarray(needed <= available)

    def passes(self, windows: Integers, needed: Real, signal: Complex, trust: Mask | bool = False) -> Mask:
        """Whether each beam passes. The noise is examined only where its colour would decide.

        `signal` spans what is not noise. `trust` marks windows that need no such look.
        """
        passes = needed <= self.observation.degrees_of_freedom[windows, None]
        doubtful = (passes & ~self.is_clear(windows, needed)).any(axis=1) & np.logical_not(trust)
        if doubtful.any() and self.observation.probe:
            independent = self._independent_snapshots(self.observation.probe, windows[doubtful], signal[doubtful])
            passes[doubtful] &= needed[doubtful] <= np.maximum(independent, FEWEST_INDEPENDENT)[:, None]
        return np.asarray(passes)

    def passes_any(self, windows: Integers, wavevectors: Real) -> Mask:
        """Whether the beam toward any of (windows, directions, axes) passes, each taken alone."""
        covariance, live = self.observation.covariance.select(windows), self.observation.live[windows]
        beams = self.array.response(np.nan_to_num(wavevectors)) * live[:, None]
        ratio = real_diagonal(covariance.beams(beams)) / row_sums(covariance.diagonal)[:, None]
        needed = self.snapshots_needed(ratio, live.sum(axis=1, keepdims=True))
        return np.asarray(self.passes(windows, needed, beams).any(axis=1))

    def _independent_snapshots(self, probe: Probe, windows: Integers, signal: Complex) -> Real:
        """Filtered or bursty noise has fewer. They are counted in what the signal leaves."""
        basis = orthonormal(signal)
        shares = np.empty(len(windows))
        for length in np.unique(probe.lengths[windows]):
            group = np.flatnonzero(probe.lengths[windows] == length)
            for rows, snapshots in probe.select(windows[group]).snapshots(min(length, _PROBED_SNAPSHOTS)):
                noise = _noise_beside(basis[group[rows]], snapshots)
                shares[group[rows]] = filled_share(noise) * filled_share(np.fft.fft(noise, axis=1))
        return np.asarray(shares * self.observation.with_noise_error(probe.window_rows[windows]))


def _noise_beside(basis: Complex, snapshots: Complex) -> Complex:
    """What the rows of `basis` leave of a few channels: (windows, snapshots, channels)."""
    count, elements = basis.shape[1:]
    channels = evenly_picked(elements, _PROBED_CHANNELS)
    noise: Complex = snapshots[..., channels] - snapshots @ basis.conj().mT @ basis[..., channels]
    if elements - count > 1:
        # The strongest part of the rest may be a further emitter, whose spectrum is not the noise's.
        noise = noise @ np.linalg.eigh(noise.conj().mT @ noise)[1][..., :-1]
    return noise


def filled_share(noise: Complex) -> Real:
    """The share of axis 1 that Gaussian noise fills, from its kurtosis."""
    power = squared_magnitude(noise)
    filled = 2 * (power.mean(axis=1) ** 2).sum(axis=1) + 1e-300
    return np.asarray(np.minimum(filled / ((power**2).mean(axis=1).sum(axis=1) + 1e-300), 1))
