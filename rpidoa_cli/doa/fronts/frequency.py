"""Each window's own test of the plain model: where in the band is each source, and does the array delay it?

A beam's *lag image* is how each element correlates with the beam's output one snapshot before. Along the beam it
gives the lag-one autocorrelation, and so the signal's centre and spread. Along the beam's derivatives it gives the
*squint*: delays across the array make the direction seem to move with the frequency. Captures from the paper's model
have no delays, whatever their sample rate says, so these are measured and never assumed.
"""

import math

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.bundles import bundle, keyword_bundle
from rpidoa_cli.doa.columns import selected
from rpidoa_cli.doa.linalg import inner, inverse, product, row_sums, squared_magnitude, squared_norm, unit_rows
from rpidoa_cli.doa.noise import noise_power, phase_variance
from rpidoa_cli.doa.problem import Problem
from rpidoa_cli.doa.spectral.probe import BEAM_RAMP_SHARE

FEWEST_SNAPSHOTS = 16
# A plain window fails each of the tests here once in so many times. That is 5 deviations.
_CHANCE = 3e-7
_SURPRISE, _DEVIATIONS = -math.log(_CHANCE), 5.0
# An error of this many deviations of the direction adds 3% to it.
_NEGLIGIBLE = 0.25
# The plain model leaves the squint's share of a source unexplained. Focusing pays from this share of the source's
# power, or of the noise's.
_MOST_SQUINT_SHARE, _MOST_SQUINT_OVER_NOISE = 0.02, 0.05
# The lag of a flat spectrum shows this share of a squint's power, and that of a narrow one all of it.
_FLAT_EFFICIENCY = 3 / math.pi**2
_FLAT_SPREAD = 12**-0.5
# Noise passes this multiple of its power, over so many bins, about once in a million times.
_SMOOTHED_BINS, _OCCUPIED = 8, 4.0


@keyword_bundle
class Beams:
    """The same number in each window. The first two axes are the windows and the beams."""

    responses: Complex  # of unit length
    taps: Complex  # Each passes its own response and nulls the others.
    lagged: Complex  # the lag image of each tap
    power: Real  # of its output
    noise: Real  # (windows, 1): the power in each element
    phase: Real  # the RMS over the array of a source's phases at a scale of 1, or the most that it may be


@bundle
class Frequencies:
    cycles: Real  # (windows, beams): what to steer at
    is_wide: Mask  # (windows,), like the next two
    is_delayed: Mask
    is_uncorrected: Mask  # A frequency and a sample rate would have changed a bearing.


class _Lags:
    """What the lag images say. Frequencies are the probe's own, and each array is (windows, beams)."""

    def __init__(self, problem: Problem, beams: Beams) -> None:
        probe, aperture = problem.observation.probe, problem.aperture
        assert probe
        self.snapshots = problem.observation.snapshots[:, None]
        self.floor = beams.noise * squared_norm(beams.taps)
        signal = np.maximum(beams.power - self.floor, 1e-3 * self.floor)
        self.beam_snr, self.snr = signal / self.floor, signal / beams.noise / aperture.elements
        self.lag = np.vecdot(beams.taps, beams.lagged) / signal
        self.innovation = np.clip(1 - squared_magnitude(self.lag * signal / beams.power), 1 / self.snapshots, 1)
        # The two ends of a window are missing from its lag, so it cannot show a narrower spread than this.
        self.spread = np.sqrt(2 * np.maximum(1 - np.abs(self.lag), 0) + 2 / self.snapshots) / (2 * np.pi)
        # The squint is the RMS phase over the array that the whole band would add.
        self.squint = beams.phase * (problem.tuning.per_cycle or 0) * probe.width[:, None]
        self.deviation = np.sqrt(phase_variance(self.snr, self.snapshots, aperture.elements) / aperture.elements)

        # In white noise, the squared lag times the snapshots is exponentially distributed.
        self.is_coloured = (1 - self.innovation) * self.snapshots > _SURPRISE
        # So is the part along each derivative, over its variance, where the array has no delays.
        rest = beams.lagged - product(inner(beams.taps, beams.lagged).mT, beams.responses)
        along = squared_norm((rest * beams.responses.conj()) @ aperture.unit_offsets.T)
        self.surprise = along * self.snapshots / (beams.noise * beams.power * self.innovation)
        efficiency = 1 - (1 - _FLAT_EFFICIENCY) * self.innovation
        self.squint_share = along / (signal * beams.power * self.innovation * efficiency)
        self.is_delayed = self.surprise > _SURPRISE + 3 * (aperture.axes - 1)
        if problem.tuning.per_cycle:
            # Two emitters in one beam and on different frequencies move the direction too, by more than a delay can.
            self.is_delayed &= (
                self.squint_share < (3 * self.squint) ** 2 * self.innovation / (2 * np.pi) ** 2 / efficiency
            )

    def in_deviations(self, cycles: Real | float) -> Real:
        """How far the direction is off, if it is steered at a frequency that is off by so much."""
        return np.asarray(self.squint * cycles / self.deviation)

    def scatter(self, spread: Real) -> Real:
        """Of a window's mean frequency, from the signal's own randomness and from noise."""
        of_signal = spread**2 / np.maximum(self.snapshots * np.minimum(spread / _FLAT_SPREAD, 1), 1)
        of_noise = (1 / self.beam_snr**2 + 80 * spread**2 / self.beam_snr) / (80 * self.snapshots)
        return np.asarray(np.sqrt(of_signal + of_noise))


def beams_in_subspace(basis: Complex, powers: Complex, lagged: Complex, beams: Beams) -> Beams:
    """The `beams`' responses as they lie in an orthonormal `basis`, whose products and lag images are known."""
    mixture = unit_rows(inner(basis, beams.responses).mT)
    taps = product(inverse(inner(mixture, mixture)).mT, mixture)
    return Beams(
        responses=product(mixture, basis),
        taps=product(taps, basis),
        lagged=product(taps, lagged),
        power=np.vecdot(taps, product(taps, powers.mT)).real,
        noise=beams.noise,
        phase=beams.phase,
    )


def with_lag_images(problem: Problem, vectors: Complex, lagged: Complex) -> Complex:
    """Those that the kernel has not left take one more walk."""
    if len(windows := np.flatnonzero(np.isnan(lagged[:, 0, 0]))):
        assert problem.observation.probe
        lagged = lagged.copy()
        lagged[windows] = problem.observation.probe.select(windows).lag_images(vectors[windows])
    return lagged


def are_spread(
    problem: Problem, vectors: Complex, values: Real, lagged: Complex, least: Real | float = _MOST_SQUINT_SHARE
) -> Mask:
    """Whether the delays put at `least` this share of a source beside one of its eigenvectors: (windows, elements)."""
    trace, aperture = row_sums(problem.observation.covariance.diagonal), problem.aperture
    if not np.any(may_spread := (aperture.most_rms_phase * (problem.tuning.per_cycle or 0) / 2) ** 2 > least):
        return np.zeros(len(values), bool)
    beams = Beams(
        responses=vectors[:, None],
        taps=vectors[:, None],
        lagged=with_lag_images(problem, vectors[:, None], lagged[:, None]),
        power=values[:, None],
        noise=noise_power(trace - values, trace, aperture.elements - 1)[:, None],
        phase=np.full((len(values), 1), aperture.most_rms_phase),
    )
    lags = _Lags(problem, beams)
    return np.asarray(may_spread & lags.is_delayed[:, 0] & (lags.squint_share[:, 0] > least))


def measure_frequencies(problem: Problem, beams: Beams) -> Frequencies:
    probe, usual, lags = problem.observation.probe, problem.tuning.cycles[:, None], _Lags(problem, beams)
    assert probe
    centre, width = probe.centre[:, None], probe.width[:, None]
    by_lag = centre + width * np.angle(lags.lag) / (2 * np.pi)
    is_shifted = lags.is_coloured & (np.abs(by_lag - usual) > _DEVIATIONS * width * lags.scatter(lags.spread))
    never = np.zeros(len(usual), bool)
    if not problem.tuning.per_cycle:
        is_uncorrected = is_shifted | (lags.is_delayed & (lags.squint_share > 1e-3))
        return Frequencies(usual + 0 * by_lag, never, never, is_uncorrected.any(axis=1))

    # The lag's phase is the mean of a sine of the frequency, which differs if the spectrum is lopsided.
    doubt = lags.spread * (2 * np.pi * lags.spread) ** 2 / 6 + lags.scatter(0 * lags.spread)
    doubt += np.where(is_shifted, 0, np.abs(by_lag - usual) / width)
    is_open = (lags.is_coloured & (lags.in_deviations(doubt) > _NEGLIGIBLE)) | (lags.is_delayed & ~lags.is_coloured)

    # The taper of a spectrum hides a little of the mean frequency that the covariance sees. Focusing needs no mean.
    of_taper = 0.3 * BEAM_RAMP_SHARE * lags.innovation / (lags.snapshots * lags.spread)
    needs_focus = is_open & (lags.squint_share * of_taper > (_NEGLIGIBLE * lags.deviation) ** 2)
    needs_focus |= lags.squint_share > np.minimum(_MOST_SQUINT_SHARE, _MOST_SQUINT_OVER_NOISE / lags.snr)
    is_wide = (lags.is_delayed & needs_focus).any(axis=1) & problem.may_focus

    cycles = np.where(is_shifted & (lags.in_deviations(0.5) > _NEGLIGIBLE / 2), by_lag, usual)
    if len(windows := np.flatnonzero(is_open.any(axis=1) & ~is_wide)):
        cycles[windows] = _by_spectrum(problem.select(windows), selected(beams, windows))
    return Frequencies(np.where(is_wide[:, None], by_lag, cycles), is_wide, lags.is_delayed.any(axis=1), never)


def _by_spectrum(problem: Problem, beams: Beams) -> Real:
    """The cycles to steer at, where the lag is not exact enough. Only the occupied bins count, and not their noise."""
    probe, usual, lags = problem.observation.probe, problem.tuning.cycles[:, None], _Lags(problem, beams)
    assert probe
    power, frequencies = probe.beam_spectra(beams.taps)
    is_used, frequencies = ~np.isnan(frequencies)[:, None], np.nan_to_num(frequencies)[:, None]
    excess = (power - lags.floor[..., None]) * is_used
    smoothed = np.add.reduceat(excess, np.arange(0, excess.shape[2], _SMOOTHED_BINS), axis=2) / _SMOOTHED_BINS
    is_loud = (smoothed > (_OCCUPIED - 1) * lags.floor[..., None]).repeat(_SMOOTHED_BINS, axis=2)[
        ..., : excess.shape[2]
    ]
    # A weak, wide signal shows in no single bin.
    shares = excess * (is_loud | (np.vecdot(excess, is_loud) < excess.sum(axis=2) / 2)[..., None])
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    mean = np.vecdot(shares, frequencies)
    spread = np.sqrt(np.clip(np.vecdot(shares, frequencies**2) - mean**2, 0, 0.25))

    # The covariance has no taper, and the lag tells what that does to the mean. But the lag has all of the noise.
    change = (lags.lag - np.vecdot(shares, np.exp(2j * np.pi * frequencies))) * np.exp(-2j * np.pi * mean)
    of_taper, of_noise = 0.3 * BEAM_RAMP_SHARE * spread, 1 / (80 * lags.beam_snr**2)
    mean = np.clip(np.nan_to_num(mean + change.imag / (2 * np.pi) * of_taper / (of_taper + of_noise)), -0.5, 0.5)
    cycles, scatter = probe.centre[:, None] + probe.width[:, None] * mean, lags.scatter(spread)

    # With delays, the array sees this window's own mean frequency, however little that is off. A narrow signal cannot
    # show them, and every real one has them.
    shown = lags.in_deviations(spread) ** 2 / 2 * np.minimum((2 * np.pi * spread) ** 2 / lags.innovation, 1)
    cannot_show = (shown < 4 * _SURPRISE) & (lags.in_deviations(scatter) > 2 * _NEGLIGIBLE) & lags.is_coloured
    is_shifted = np.abs(cycles - usual) > _DEVIATIONS * probe.width[:, None] * scatter
    return np.where(is_shifted | lags.is_delayed | cannot_show | (spread * lags.snapshots < 3), cycles, usual)
