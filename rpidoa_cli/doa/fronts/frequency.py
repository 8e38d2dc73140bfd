"""The frequency that each source is steered at, and whether it is so wide that it must be focused.

The cheapest evidence that suffices is taken: what power iteration left, one window that stands for its like, a few
snapshots of each window, and only then all of them.
"""

from collections.abc import Callable

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import bundle, keyword_bundle
from rpidoa_cli.doa.fronts.beam_spectra import (
    RUN_SNAPSHOTS,
    RUNS,
    BeamSpectra,
    measure_spectra,
    sampled_lags,
    unit_rows,
    unmixing,
)
from rpidoa_cli.doa.fronts.setting import Setting, selected
from rpidoa_cli.doa.linalg import squared_magnitude, squared_norm

FEWEST_SNAPSHOTS = 16
_SIGNIFICANT = 5.0  # deviations
# An error of this many deviations of the direction adds 3% to it.
_NEGLIGIBLE = 0.25
# Focusing pays from this share of a source's power in its further eigenvectors, or this share of the noise.
_MOST_SMEAR, _MOST_SMEAR_OVER_NOISE = 0.02, 0.05
# The mean frequency of a signal this broad cannot be had as the covariance weighs it, which matters from this squint.
_BROAD_CYCLES, _BROAD_SQUINT = 0.1, 25.0
# A squint of this many deviations is far from noise, and a larger one may be counted as another source.
_CLEAR_SQUINT = 12.0
_FEW_BINS = 3.0
_WHITE_SPREAD = 12**-0.5
_SHORTEST_LOOK = 128

BeamsOf = Callable[[Integers], Complex]
Unproven = Callable[[Integers, Callable[[int], bool]], Mask]
"""Given some rows and a test of one row: which of them have no example that passes it, with their directions?"""


@keyword_bundle
class Heard:
    """Some windows with the same number of sources. The first two axes are those, but for `noise`."""

    windows: Integers
    noise: Real  # the power per element
    snr: Real
    lever: Real  # the RMS phase across the array that a cycle adds; 0 if that is unknown
    deviation: Real  # of a direction, as such a phase
    lags: Complex  # as power iteration left them

    def squint(self, spread: Real | float) -> Real:
        """In deviations of the direction."""
        return np.asarray(self.lever * spread / self.deviation)


@bundle
class Frequencies:
    cycles: Real  # (windows, sources)
    is_wide: Mask  # (windows,)


class Listener:
    """`beams_of` gives the responses for some of the `heard` rows, so that those of plain windows are never made."""

    def __init__(self, setting: Setting, heard: Heard, beams_of: BeamsOf) -> None:
        self._setting, self._heard, self._beams_of = setting, heard, beams_of
        self._count = heard.snr.shape[1]
        self._usual = setting.tuning.cycles[heard.windows, None]
        self._snapshots = setting.observation.snapshots[heard.windows, None]
        self._found = Frequencies(self._usual.repeat(self._count, axis=1), np.zeros(len(heard.windows), bool))

    def listen(self, unproven: Unproven) -> Frequencies:
        heard, setting = self._heard, self._setting
        is_open = (heard.squint(0.5) > _NEGLIGIBLE / 2).any(axis=1) & (self._snapshots[:, 0] >= FEWEST_SNAPSHOTS)
        if is_open.any() and setting.tuning.first_cycles is None:
            has_lag = ~np.isnan(heard.lags[:, 0])
            is_coloured = squared_magnitude(heard.lags[:, 0]) * self._snapshots[:, 0] > _SIGNIFICANT**2 / 2
            if len(rows := np.flatnonzero(is_open & ~is_coloured)):
                is_open[rows] = unproven(rows, self.is_paper_signal)
            if len(rows := np.flatnonzero(is_open & is_coloured)):
                is_open[rows] = ~self._settle(rows, heard.lags[rows], self._snapshots[rows], is_whole=True)
            if len(rows := np.flatnonzero(is_open & ~has_lag & (self._snapshots[:, 0] >= 2 * RUNS * RUN_SNAPSHOTS))):
                is_open[rows] = ~self._settle_by_runs(rows)
        if len(rows := np.flatnonzero(is_open)):
            self._measure(rows)
        return self._found

    def _spectra(self, rows: Integers, head: int | None = None) -> BeamSpectra:
        heard = self._heard
        return measure_spectra(
            self._setting, heard.windows[rows], unit_rows(self._beams_of(rows)), heard.noise[rows], head
        )

    def is_paper_signal(self, row: int) -> bool:
        """Whether it fills the band and shows no delays, so that the tuner's frequency is the right one."""
        rows, snapshots = np.array([row]), float(self._snapshots[row, 0])
        heard = selected(self._heard, rows)
        needed = snapshots * (_CLEAR_SQUINT / (heard.squint(_WHITE_SPREAD).min() + 1e-9)) ** 2
        # Delays and a shift that both hide in a look of this length are negligible together in the whole window.
        enough = _SIGNIFICANT**2 * snapshots**0.5 / _NEGLIGIBLE
        assert self._setting.observation.probe
        at_hand = min(snapshots, self._setting.observation.probe.lengths[heard.windows[0]])
        head = int(min(max(needed, _SHORTEST_LOOK), enough, at_hand))
        # The mean of a short look is rough, but a signal that fills the band has no room to be far from the centre.
        spectra = self._spectra(rows, head)
        is_there = spectra.power > heard.snr * heard.noise[:, None] * self._setting.aperture.elements / 2
        is_white = (spectra.spread > 0.85 * _WHITE_SPREAD) & ~self._is_shifted(
            rows, spectra.cycles, spectra.spread, head
        )
        return bool((is_there & is_white & (spectra.deviations < _SIGNIFICANT)).all())

    def needs_no_tuning(self, row: int) -> bool:
        """Whether knowing the frequency and the sample rate would change nothing."""
        rows = np.array([row])
        spectra = self._spectra(rows, 1 << 12)
        is_shifted = self._is_shifted(rows, spectra.cycles, spectra.spread, np.minimum(self._snapshots[rows], 1 << 12))
        return not (is_shifted | ((spectra.deviations > _SIGNIFICANT) & (spectra.smear > 1e-3))).any()

    def _scatter(self, rows: Integers, spread: Real, snapshots: Real | int) -> Real:
        """Of the mean frequency of so many snapshots, from the signal's own randomness and from noise."""
        beam_snr = self._heard.snr[rows] * self._setting.aperture.elements
        of_signal = spread**2 / np.maximum(snapshots * np.minimum(spread / _WHITE_SPREAD, 1), 1)
        return np.asarray(np.sqrt(of_signal + (1 / beam_snr**2 + 80 * spread**2 / beam_snr) / (80 * snapshots)))

    def _is_shifted(self, rows: Integers, cycles: Real, spread: Real, snapshots: Real | int) -> Mask:
        return np.asarray(np.abs(cycles - self._usual[rows]) > _SIGNIFICANT * self._scatter(rows, spread, snapshots))

    def _settle_by_runs(self, rows: Integers) -> Mask:
        heard, taps = selected(self._heard, rows), unmixing(unit_rows(self._beams_of(rows)))
        lags, powers = sampled_lags(self._setting, heard.windows, taps)
        # The runs may have missed a burst.
        expected = heard.noise[:, None] * (heard.snr * self._setting.aperture.elements + squared_norm(taps))
        lags[powers < expected / 16] = 0
        return self._settle(rows, lags, np.full((len(rows), 1), RUNS * (RUN_SNAPSHOTS - 1)), is_whole=False)

    def _settle(self, rows: Integers, lags: Complex, snapshots: Real, *, is_whole: bool) -> Mask:
        """The phase of the lag is the mean frequency of a narrow signal. Gives where that is near enough."""
        heard = selected(self._heard, rows)
        size = np.abs(lags) * (1 + 1 / (heard.snr * self._setting.aperture.elements))
        cycles, spread = np.angle(lags) / (2 * np.pi), np.sqrt(2 * np.maximum(1 - size, 0)) / (2 * np.pi)
        scatter, is_shifted = self._scatter(rows, spread, snapshots), self._is_shifted(rows, cycles, spread, snapshots)
        # The phase is the mean of a sine of the frequency, which differs if the spectrum is lopsided.
        error = spread * (2 * np.pi * spread) ** 2 / 6 + (
            self._scatter(rows, 0 * spread, snapshots) if is_whole else scatter
        )
        error = np.where(is_shifted, error, error + np.abs(cycles - self._usual[rows]))
        is_near_enough = (size > 0.3) & (heard.squint(error) < _NEGLIGIBLE)
        is_narrow = ~self._matters(heard, (heard.lever * spread) ** 2, spread)
        self._found.cycles[rows] = np.where(is_shifted, cycles, self._usual[rows])
        return np.asarray((is_near_enough & is_narrow).all(axis=1))

    def _matters(self, heard: Heard, smear: Real, spread: Real) -> Mask:
        squint = np.sqrt(smear) / heard.deviation
        matters = (smear > _MOST_SMEAR) | (smear * heard.snr > _MOST_SMEAR_OVER_NOISE)
        matters |= (spread > _BROAD_CYCLES) & (squint > _BROAD_SQUINT)
        return np.asarray(matters | ((squint > _CLEAR_SQUINT) & (self._count > 1)))

    def _measure(self, rows: Integers) -> None:
        heard, spectra, tuning = selected(self._heard, rows), self._spectra(rows), self._setting.tuning
        snapshots = self._snapshots[rows]
        if tuning.first_cycles is not None:
            # A band's bins stand for all the snapshots that were transformed.
            assert self._setting.observation.probe
            snapshots = snapshots / (tuning.bin_cycles * self._setting.observation.probe.lengths[heard.windows, None])
        # With true delays the array sees this window's own mean frequency, however little that is off.
        is_delayed = spectra.deviations > np.maximum(np.minimum(heard.squint(spectra.spread) / 2, _SIGNIFICANT), 2.5)
        is_own = is_delayed & (heard.squint(spectra.spread) > _SIGNIFICANT)
        # So narrow a signal cannot show delays, and every real one has them.
        is_own |= spectra.spread * snapshots < _FEW_BINS
        is_own |= self._is_shifted(rows, spectra.cycles, spectra.spread, snapshots)
        self._found.cycles[rows] = np.where(is_own, spectra.cycles, self._usual[rows])
        is_wide = _are_delayed(spectra, heard.lever) & self._matters(heard, spectra.smear, spectra.spread)
        self._found.is_wide[rows] = is_wide.any(axis=1) & self._setting.may_focus


def _are_delayed(spectra: BeamSpectra, lever: Real | float) -> Mask:
    """Two emitters in one beam and on different frequencies move the direction too, and by more than a delay can."""
    return np.asarray((spectra.deviations > _SIGNIFICANT) & (spectra.smear < (3 * lever * spectra.spread) ** 2))


def are_spread(setting: Setting, windows: Integers, vectors: Complex) -> Mask:
    """Whether each of these strong vectors is only one slice of a wide source."""
    lever = setting.aperture.most_rms_phase * (setting.tuning.per_cycle or 0)
    if not setting.may_focus or lever / 2 < _MOST_SMEAR**0.5:
        return np.zeros(len(windows), bool)
    spectra = measure_spectra(setting, windows, vectors[:, None], np.zeros(len(windows)), 4 * _SHORTEST_LOOK)
    return np.asarray((_are_delayed(spectra, lever) & (spectra.smear > _MOST_SMEAR / 10))[:, 0])
