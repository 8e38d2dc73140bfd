"""Finds sources one after another, and after each new one fits them all again: RELAX (Li and Stoica, 1996)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.fronts.aperture import turns
from rpidoa_cli.doa.fronts.beam_spectra import unit_rows
from rpidoa_cli.doa.fronts.focusing import Beams, Focused, amplitudes
from rpidoa_cli.doa.fronts.rows import Pieces
from rpidoa_cli.doa.fronts.setting import Arrivals, Setting, selected
from rpidoa_cli.doa.fronts.sphere import Waves, fit_waves
from rpidoa_cli.doa.fronts.starts import next_front
from rpidoa_cli.doa.linalg import inner, real_diagonal, row_sums, squared_magnitude, squared_norm
from rpidoa_cli.doa.quality.detection import Detector

# Rounds on spectra cost a pass over the samples, and those on eigenvectors next to nothing.
_MOST_WIDE_ROUNDS, _MOST_NARROW_ROUNDS = 12, 60
# A front that moved by more than this RMS phase was not focused on. What is left may be this share of a deviation.
_FOCUSED_PHASE, _LEFT_SHARE = 0.15, 0.1
# The search over curvatures gives noise more chances than the detector knows of.
_SEARCH_MARGIN = 1.25
# A ghost has a stronger source's waveform, or lies in its beam and 20 dB below it, or fits no wave.
_GHOST_COHERENCE, _GHOST_LIKENESS, _GHOST_POWER, _GHOST_FIT = 0.5, 0.02, 0.01, 0.3


@keyword_bundle
class _State(Arrivals):
    """`windows` are rows of the chunk here."""

    fades: Mask
    is_real: Mask  # (windows,): every source stands out of the noise, and none is a ghost

    @property
    def waves(self) -> Waves:
        return Waves(self.fronts, self.fades, self.snr)


class Separation:
    """Of a chunk of `windows`, each of which may have up to `most` sources."""

    def __init__(self, setting: Setting, windows: Integers, pieces: Pieces, most: Integers) -> None:
        self._setting, self._windows, self._pieces, self._most = setting, windows, pieces, most
        self._live = setting.observation.live[windows]
        self._detector = Detector(setting.array, setting.observation, setting.options.false_alarm)
        self._is_wide = False

    def run(self, guides: Complex | None, snr: Real) -> Iterator[Arrivals]:
        """`guides` point roughly at the strongest source, which has about this `snr`."""
        state: _State | None = None
        rows = np.arange(len(self._windows))
        for count in range(1, int(self._most.max()) + 1):
            begun = self._with_another(state, rows, guides if state is None else None, snr[rows])
            trial = begun and self._settled(begun)
            kept = trial.windows[trial.is_real] if trial else rows[:0]
            if state and len(kept) < len(rows):
                yield self._finished(selected(state, ~np.isin(rows, kept)))
            if not (trial and len(kept)):
                return
            goes_on = trial.is_real & (self._most[trial.windows] > count)
            if (trial.is_real & ~goes_on).any():
                yield self._finished(selected(trial, trial.is_real & ~goes_on))
            if not goes_on.any():
                return
            state, rows = selected(trial, goes_on), trial.windows[goes_on]

    def _finished(self, state: _State) -> Arrivals:
        return replace(state, windows=self._windows[state.windows])

    def _with_another(self, state: _State | None, rows: Integers, guides: Complex | None, snr: Real) -> _State | None:
        piece = max(self._pieces(rows), key=lambda piece: piece.power.sum() / piece.counts.sum())
        self._is_wide = piece.step > 0
        live = self._live[rows]
        beams = Beams(piece, *amplitudes(self._setting, state.waves, state.scale, live)) if state else None
        if not (start := next_front(self._setting, piece, live, beams, guides, snr)):
            return None
        state, rows = state and selected(state, start.promising), rows[start.promising]

        def joined(name: str, column: Real) -> Real:
            return np.concatenate([getattr(state, name), column[:, None]], axis=1) if state else column[:, None]

        scale = joined("scale", start.scale)
        return _State(
            windows=rows,
            vectors=np.zeros((*scale.shape, self._live.shape[1]), complex),
            scale=scale,
            snr=np.zeros(scale.shape),
            variance=np.zeros(scale.shape),
            fronts=joined("fronts", start.waves.fronts),
            fades=joined("fades", start.waves.fades),
            is_unaliased=joined("is_unaliased", start.is_unaliased),
            is_settled=np.zeros(len(rows), bool),
            is_real=np.ones(len(rows), bool),
        )

    def _settled(self, state: _State) -> _State:
        rows = np.arange(len(state.windows))
        for done in range(_MOST_WIDE_ROUNDS if self._is_wide else _MOST_NARROW_ROUNDS):
            new = self._round(selected(state, rows))
            for name, column in vars(new).items():
                getattr(state, name)[rows] = column
            # A first round may fail a real source, while the others are still pulled toward it.
            rows = rows[~new.is_settled & (new.is_real | (done == 0 and new.scale.shape[1] > 1))]
            if not len(rows):
                break
        return state

    def _round(self, state: _State) -> _State:
        setting, live = self._setting, self._live[state.windows]
        leads, sizes = amplitudes(setting, state.waves, state.scale, live)
        sums = (Focused.of(Beams(piece, leads, sizes), live) for piece in self._pieces(state.windows))
        focused = sum(sums, next(sums))
        noise, power = focused.noise(live)[:, None], real_diagonal(focused.coherence) + 1e-300
        signal = np.maximum(focused.weighted_signal, 1e-3 * power * state.scale)
        scale = np.where(focused.weighted_signal > 0, focused.weighted_scale / signal, state.scale)
        scale = np.clip(
            scale, np.minimum(state.scale, 1) / 100, np.maximum(state.scale, 1) + (setting.tuning.per_cycle or 0)
        )
        vectors = (sizes + focused.weighted_images / signal[..., None]) * turns(scale[..., None] * leads)
        variance = noise * focused.squared_weights / (2 * signal**2 * focused.independent[:, None])

        shape = scale.shape
        flat = (
            each.reshape(scale.size, *each.shape[2:])
            for each in (vectors, live[:, None].repeat(shape[1], axis=1), scale, variance, state.fronts)
        )
        waves = fit_waves(setting, *flat, curved=setting.may_curve)
        fronts, fades, fit = waves.fronts.reshape(*shape, -1), waves.fades.reshape(shape), waves.fit.reshape(shape)
        # The images' own noise adds to their power.
        whole = np.maximum(squared_norm(vectors) / row_sums(live)[:, None] - 2 * variance, 1)
        snr = np.maximum(focused.signal, 1e-3 * power) * whole / noise

        beams = unit_rows(vectors)
        likeness = squared_magnitude(inner(beams, beams)) * (1 - np.eye(shape[1]))
        moved = scale * (setting.aperture.leads(fronts)[0] - leads).std(axis=2)
        # Each round leaves this share of its step, through the sources' pull on each other and the band's width.
        pull = np.minimum(
            4 * np.sqrt(likeness.max(axis=2)) + self._is_wide * 0.1 * (setting.tuning.per_cycle or 0) / scale, 3
        )
        is_settled = (moved < _FOCUSED_PHASE) & (moved * pull < _LEFT_SHARE * np.sqrt(variance / live.shape[1]) + 1e-7)
        if shape[1] > 1:
            is_settled &= (fades == state.fades) | (np.abs(fronts[..., -1]) * setting.aperture.radius < 1e-3)
        new = replace(
            state,
            vectors=vectors,
            scale=scale,
            snr=snr,
            variance=variance,
            fronts=fronts,
            fades=fades,
            is_settled=is_settled.all(axis=1),
        )
        return replace(new, is_real=self._are_real(new, focused, likeness, fit * (1 + 2 * variance)))

    def _are_real(self, state: _State, focused: Focused, likeness: Real, fit: Real) -> Mask:
        options, live, count = self._setting.options, self._live[state.windows], state.snr.shape[1]
        if not options.detect and (options.sources or count == 1):
            return np.ones(len(live), bool)
        power, free = real_diagonal(focused.coherence), np.maximum(row_sums(live) - count, 1)[:, None]
        floor, counts = focused.floor[:, None], focused.counts[:, None]
        beam = power * counts / focused.noise_gain + floor
        ratio = beam * (free + 1) / (beam + focused.left[:, None] + free * floor)
        windows = self._windows[state.windows]
        needed = self._detector.snapshots_needed(ratio, free + 1) * _SEARCH_MARGIN
        needed *= (self._setting.observation.degrees_of_freedom[windows] / focused.independent)[:, None]
        is_real = self._detector.passes(windows, needed, state.vectors, state.snr.min(axis=1) > 100)
        if count > 1:
            is_weaker = state.snr[:, :, None] < state.snr[:, None, :]
            is_copy = squared_magnitude(focused.coherence) > _GHOST_COHERENCE * power[:, :, None] * power[:, None, :]
            is_faint = state.snr[:, :, None] < _GHOST_POWER * state.snr[:, None, :]
            is_real &= ~((is_weaker & is_copy) | (is_faint & (likeness > _GHOST_LIKENESS))).any(axis=2) & (
                fit > _GHOST_FIT
            )
        if not options.sources:
            is_real &= state.snr > state.snr.max(axis=1, keepdims=True) * 10 ** (-options.dynamic_range_db / 10)
        return np.asarray(is_real.all(axis=1))
