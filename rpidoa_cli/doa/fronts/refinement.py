"""Lets the data choose the model, window by window: the plain one, and a richer one where that explains more."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.fronts.frequency import FEWEST_SNAPSHOTS, BeamsOf, Heard, Listener, are_spread
from rpidoa_cli.doa.fronts.report import judge, record
from rpidoa_cli.doa.fronts.rows import eigenvector_rows, held, spectrum_chunks
from rpidoa_cli.doa.fronts.separation import Separation
from rpidoa_cli.doa.fronts.setting import Arrivals, Setting, phase_variance, selected
from rpidoa_cli.doa.fronts.sphere import Verdict, seem_curved
from rpidoa_cli.doa.fronts.starts import STRONG_SNR
from rpidoa_cli.doa.linalg import real_diagonal, row_maxima, row_sums
from rpidoa_cli.doa.noise import noise_edge, noise_power
from rpidoa_cli.doa.subspace.eigen import Subspace

# Directions within so many deviations of each other are those of one emitter.
_ALIKE_DEVIATIONS = 7.0
# From this fit on, the plane wave is near enough to the sphere to start from.
_STARTING_FIT = 0.8
_FEW_SUSPECTS, _FEW_SNAPSHOTS = 4, 1 << 15
# An eigenvalue this far above the edge of the loudest channel's noise is an emitter's, whatever the beams say.
_CLEAR_OF_NOISE = 1.5
# Focused sources may leave this much more of the power than the plain model's do, since the taper differs.
_MOST_EXTRA_NOISE = 1.15


class Refinement:
    """`order` is how many vectors of each window's `subspace` are signal."""

    def __init__(self, setting: Setting, bearings: Bearings, subspace: Subspace, order: Integers) -> None:
        self._setting, self._bearings, self._subspace, self._order = setting, bearings, subspace, order
        self._counts = row_sums(~np.isnan(bearings.fit)).astype(int)
        self._is_wide = subspace.diverted | bool(setting.options.wideband)
        self._is_done = np.zeros(len(order), bool)

    def run(self) -> Bearings:
        setting = self._setting
        if setting.may_curve and len(suspects := self._curved_suspects()):
            # An array that is not calibrated makes every window a suspect, and one of them then speaks for its like.
            example = suspects[len(suspects) // 2]
            if len(suspects) > _FEW_SUSPECTS and not self._try_spheres(np.array([example])):
                suspects = suspects[
                    ~(self._are_alike(suspects, self._directions(example)) & self._fit_alike(suspects, example))
                ]
            if len(suspects := suspects[~(self._is_done | self._is_wide)[suspects]]):
                self._try_spheres(suspects)
        if setting.may_shift:
            counts = self._counts * ~(self._is_done | self._is_wide)
            for count in range(1, counts.max() + 1):
                if len(windows := np.flatnonzero(counts == count)):
                    self._steer(windows, count)
        if setting.may_focus and self._is_wide.any():
            self._focus(np.flatnonzero(self._is_wide & (row_sums(setting.observation.live) > setting.aperture.axes)))
        return self._bearings

    def _noise(self, windows: Integers) -> Real:
        observation, order = self._setting.observation, np.maximum(self._order[windows], 1)
        values, trace = self._subspace.values[windows], row_sums(observation.covariance.diagonal)[windows]
        explained = row_sums(values * (np.arange(values.shape[1]) < order[:, None]))
        return noise_power(trace - explained, trace, row_sums(observation.live)[windows] - order)

    def _leading_snr(self, windows: Integers) -> Real:
        excess = self._subspace.values[windows, 0] / self._noise(windows) - 1
        return np.asarray(np.maximum(excess, 1e-3) / self._setting.aperture.elements)

    def _curved_suspects(self) -> Integers:
        setting, bearings, observation = self._setting, self._bearings, self._setting.observation
        is_suspect = bearings.poor_fit | (self._counts > 0) & bool(setting.options.near_field)
        if self._counts.any():
            usual = bearings.wavevector / bearings.scale[..., None]
            is_suspect |= seem_curved(setting.aperture, bearings.gains, usual, bearings.error_terms[..., 0]).any(axis=1)
        # A strong curve spreads an emitter over so many beams that none stands out.
        if len(missed := np.flatnonzero((self._order > self._counts) & self._subspace.converged)):
            diagonal = observation.covariance.diagonal[missed]
            edge = row_maxima(diagonal) * noise_edge(diagonal.shape[1], observation.snapshots[missed])
            is_suspect[missed] |= self._subspace.values[missed, self._counts[missed]] > _CLEAR_OF_NOISE * edge
        if not setting.options.near_field:
            is_suspect &= observation.snapshots >= FEWEST_SNAPSHOTS
        return np.flatnonzero(is_suspect & ~self._is_wide)

    def _directions(self, window: int) -> Real:
        return np.asarray(self._bearings.wavevector[window, : self._counts[window]].copy())

    def _are_alike(self, windows: Integers, wavevectors: Real | None) -> Mask:
        """Whether they have just these sources."""
        if wavevectors is None or not 0 < (count := len(wavevectors)) <= self._bearings.fit.shape[1]:
            return np.zeros(len(windows), bool)
        rows = slice(None) if len(windows) == len(self._counts) else windows
        apart = (self._bearings.wavevector[rows, :count] - wavevectors) ** 2
        is_far = ~(apart < _ALIKE_DEVIATIONS**2 * real_diagonal(self._bearings.variance[rows, :count]))
        return np.asarray((row_sums(is_far.reshape(len(windows), -1)) == 0) & (self._counts[rows] == count))

    def _unproven(self, windows: Integers, rows: Integers, is_plain: Callable[[int], bool]) -> Mask:
        """Those that are unlike an earlier example, and unlike one of their own that `is_plain`."""
        examples, windows = self._setting.examples, windows[rows]
        is_left = ~self._are_alike(windows, examples.plain_wavevectors)
        # A false alarm is like no other window, and must not take the place of a useful example.
        left = np.flatnonzero(is_left)
        is_costly = (
            len(left) > _FEW_SUSPECTS or self._setting.observation.snapshots[windows[left]].sum() > _FEW_SNAPSHOTS
        )
        if is_costly and is_plain(rows[example := left[len(left) // 2]]):
            examples.plain_wavevectors = self._directions(windows[example])
            is_left &= ~self._are_alike(windows, examples.plain_wavevectors)
            # Where power iteration has seen each signal fill the band, the direction need not be the same.
            is_left &= np.isnan(self._subspace.lags[windows])
        return is_left

    def _fit_alike(self, windows: Integers, example: int) -> Mask:
        misfit = 1 - self._bearings.fit[:, 0]
        return np.asarray(np.abs(misfit[windows] - misfit[example]) < misfit[example] / 4)

    def _listener(self, windows: Integers, snr: Real, phases: Real, lags: Complex, beams_of: BeamsOf) -> Listener:
        """`phases` are each source's RMS over the array, at a scale of 1."""
        setting, elements = self._setting, self._setting.aperture.elements
        variance = phase_variance(snr, setting.observation.snapshots[windows, None], elements)
        heard = Heard(
            windows=windows,
            noise=self._noise(windows),
            snr=snr,
            lever=phases * (setting.tuning.per_cycle or 0),
            deviation=np.sqrt(variance / elements),
            lags=lags,
        )
        return Listener(setting, heard, beams_of)

    def _listen(self, listener: Listener, windows: Integers) -> Real:
        """Gives the scales, and marks the windows that are wide."""
        setting, examples = self._setting, self._setting.examples
        if setting.tuning.per_cycle is None and not examples.has_told_uncorrected:
            is_new = ~self._are_alike(windows, examples.plain_wavevectors)
            if len(rows := np.flatnonzero(is_new & (setting.observation.snapshots[windows] >= FEWEST_SNAPSHOTS))):
                if listener.needs_no_tuning(example := rows[len(rows) // 2]):
                    examples.plain_wavevectors = self._directions(windows[example])
                else:
                    examples.has_told_uncorrected = self._bearings.is_uncorrected[windows[example]] = True
        found = listener.listen(partial(self._unproven, windows))
        self._is_wide[windows] |= found.is_wide
        return self._setting.tuning.scale(found.cycles)

    def _lags(self, windows: Integers, count: int) -> Complex:
        return self._subspace.lags[windows, None] if count == 1 else np.full((len(windows), count), np.nan, complex)

    def _steer(self, windows: Integers, count: int) -> None:
        """The plain model's sources, each at its own frequency."""
        setting, bearings = self._setting, self._bearings
        wavevectors = bearings.wavevector[windows, :count]

        def beams_of(rows: Integers) -> Complex:
            if count == 1 and not setting.options.decorrelates:
                return np.asarray(self._subspace.vectors[windows[rows], :1])
            return np.asarray(setting.array.response(wavevectors[rows]) * setting.observation.live[windows[rows], None])

        phases = setting.aperture.rms_phases(wavevectors) / bearings.scale[windows, :count]
        if setting.array.lattice and setting.aperture.has_wide_steps:
            # The emitter may be at an alias, whose delays are longer.
            phases[:] = setting.aperture.most_rms_phase
        snr = np.fmax(bearings.snr[windows, :count], 1e-6)
        listener = self._listener(windows, snr, phases, self._lags(windows, count), beams_of)
        bearings.scale[windows, :count] = self._listen(listener, windows)

    def _narrow_arrivals(self, windows: Integers) -> list[Arrivals]:
        setting, bearings, subspace = self._setting, self._bearings, self._subspace
        scale, snapshots = setting.tuning.plain_scale, setting.observation.degrees_of_freedom
        found = []
        if len(lone := windows[self._order[windows] <= 1]):
            snr = self._leading_snr(lone)[:, None]
            starts = np.pad(bearings.wavevector[lone, :1] / scale[lone, None, None], ((0, 0), (0, 0), (0, 1)))
            starts[~(bearings.fit[lone, 0] > _STARTING_FIT)] = np.nan
            arrivals = Arrivals(
                windows=lone,
                vectors=subspace.vectors[lone, :1] * setting.observation.live[lone, None],
                scale=scale[lone, None],
                snr=snr,
                variance=phase_variance(snr, snapshots[lone, None], setting.aperture.elements),
                fronts=starts,
                is_unaliased=np.zeros(snr.shape, bool),
                is_settled=subspace.converged[lone],
            )
            found.append(arrivals)
        # The eigenvectors of a wide source are no fronts of their own.
        if len(several := windows[self._order[windows] > 1]):
            self._is_wide[several] = are_spread(setting, several, subspace.vectors[several, 0])
            several = several[~self._is_wide[several]]
        for order in np.unique(self._order[several]):
            some = several[self._order[several] == order]
            rows = eigenvector_rows(
                subspace.vectors[some, :order],
                subspace.values[some, :order],
                self._noise(some),
                scale[some],
                snapshots[some],
            )
            found += Separation(setting, some, held(rows), self._order[some]).run(None, self._leading_snr(some))
        return found

    def _try_spheres(self, windows: Integers) -> bool:
        """Gives whether any of them came near to needing a richer model."""
        setting, came_near = self._setting, False
        for arrivals in self._narrow_arrivals(windows):
            if setting.may_shift:
                phases = np.full(arrivals.snr.shape, setting.aperture.most_rms_phase)
                lags = self._lags(arrivals.windows, arrivals.snr.shape[1])
                listener = self._listener(
                    arrivals.windows, arrivals.snr, phases, lags, partial(arrivals.vectors.take, axis=0)
                )
                scale = self._listen(listener, arrivals.windows)
                arrivals = replace(arrivals, scale=scale, fronts=arrivals.fronts * (arrivals.scale / scale)[..., None])
            is_narrow = ~self._is_wide[arrivals.windows]
            if is_narrow.any():
                arrivals = selected(arrivals, is_narrow)
                verdict = judge(setting, arrivals)
                came_near |= bool(verdict.might_be_near.any())
                is_better = row_sums(verdict.fit) > row_sums(np.nan_to_num(self._bearings.fit[arrivals.windows])) - 0.1
                self._record(arrivals, verdict, verdict.is_near.any(axis=1) & is_better, is_wide=False)
        return came_near or bool(self._is_wide[windows].any())

    def _focus(self, windows: Integers) -> None:
        is_guided = (self._order[windows] > 0) | self._subspace.diverted[windows]
        is_strong = is_guided & (self._leading_snr(windows) > STRONG_SNR)
        for kind, has_guides in ((is_strong, True), (is_guided & ~is_strong, True), (~is_guided, False)):
            if kind.any():
                self._focus_alike(windows[kind], has_guides=has_guides)
        if self._setting.options.wideband:
            self._bearings.clear(windows[~self._is_done[windows]])

    def _focus_alike(self, windows: Integers, *, has_guides: bool) -> None:
        setting, most = self._setting, self._setting.options.most_sources(self._setting.aperture.elements)
        for some, pieces in spectrum_chunks(setting, windows):
            room = np.minimum(most, setting.observation.live[some].sum(axis=1) - 1)
            guides = self._subspace.vectors[some, 0] if has_guides else None
            for arrivals in Separation(setting, some, pieces, room).run(guides, self._leading_snr(some)):
                # The subspace parts close emitters better, and where it has, it leaves less.
                done, diagonal = arrivals.windows, setting.observation.covariance.diagonal
                plain_share = self._noise(done) / diagonal[done].mean(axis=1)
                leaves_less = 1 / (1 + row_sums(arrivals.snr)) < _MOST_EXTRA_NOISE * plain_share
                is_kept = (leaves_less & arrivals.is_settled) | self._bearings.poor_fit[done] | (self._counts[done] < 2)
                self._record(arrivals, judge(setting, arrivals), is_kept | bool(setting.options.wideband), is_wide=True)

    def _record(self, arrivals: Arrivals, verdict: Verdict, is_kept: Mask, *, is_wide: bool) -> None:
        if is_kept.any():
            self._bearings = self._bearings.widened(arrivals.scale.shape[1])
            record(
                self._setting, self._bearings, selected(arrivals, is_kept), selected(verdict, is_kept), is_wide=is_wide
            )
            self._is_done[arrivals.windows[is_kept]] = True
