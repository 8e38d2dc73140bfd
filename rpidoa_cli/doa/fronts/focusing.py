"""Steers each row at its own frequency toward some fronts, and measures what each source's response then is.

For one source that is a step of power iteration on the focused covariance, from a start that is nearly exact. Among
several, each waveform is found with nulls on the others, and what all of them leave is correlated with it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.fronts.aperture import turns
from rpidoa_cli.doa.fronts.rows import Rows
from rpidoa_cli.doa.fronts.setting import Setting
from rpidoa_cli.doa.fronts.sphere import Waves
from rpidoa_cli.doa.linalg import inner, real_diagonal, row_sums, squared_magnitude, squared_norm
from rpidoa_cli.doa.noise import noise_power

# A group counts from this many deviations of its noise, and every group counts a little, for a signal that none shows.
_GATE_DEVIATIONS, _LEAST_GATE = 2.0, 0.05
# Sources that coincide at some frequency would make its nulls infinitely deep.
_LOADING = 1e-5
# Rows in which the nulls raise the noise this far above the usual say nothing of either source.
_MOST_NOISE_GAIN = 5.0


def amplitudes(setting: Setting, waves: Waves, scale: Real, live: Mask) -> tuple[Real, Complex]:
    """Each element's lead and its amplitude, for (windows, sources) waves."""
    leads, distances = setting.aperture.leads(waves.fronts)
    sizes = np.where(waves.fades[..., None], 1 / distances, 1) * live[:, None]
    gains = setting.gains(waves.fronts, scale)
    return leads, sizes if gains is None else sizes * gains


class Beams:
    """The response at a row is that at its group's first row, times what the rows between them add."""

    def __init__(self, rows: Rows, leads: Real, sizes: Complex) -> None:
        self.rows, self.sizes = rows, sizes.astype(np.complex64)
        within = rows.step * np.arange(rows.values.shape[2])
        self._coarse = turns(-rows.scales[:, None, :, None] * leads[:, :, None])
        self._fine = turns(-within[:, None] * leads[:, :, None])
        self._count, self._turned = leads.shape[1], (-1, rows.values)
        taps = (self._coarse * self.sizes.conj()[:, :, None])[..., None]
        self.outputs = np.stack([(self._values(at) @ taps[:, at])[..., 0] for at in range(self._count)], axis=-1)
        norms = squared_norm(sizes)[:, None, None]
        if self._count == 1:
            self.noise_gain, self.waveforms = 1 / norms, self.outputs / norms.astype(np.float32)
            self._amounts = self.waveforms
            return
        gram = np.zeros((*self.outputs.shape, self._count), complex)
        gram[..., range(self._count), range(self._count)] = norms * (1 + _LOADING * (rows.step > 0) + 1e-9)
        for first, second in combinations(range(self._count), 2):
            coarse, fine = self._crossed(first, second)
            gram[..., first, second] = (coarse * self.sizes[:, first, None].conj()) @ fine.mT
            gram[..., second, first] = gram[..., first, second].conj()
        unmix = np.linalg.inv(gram)
        gains = real_diagonal(unmix)
        is_parted = (gains < _MOST_NOISE_GAIN * np.median(gains, axis=(1, 2), keepdims=True)).all(axis=3, keepdims=True)
        self._amounts = (unmix @ self.outputs[..., None])[..., 0].astype(self.outputs.dtype)
        self.noise_gain, self.waveforms = gains * is_parted, self._amounts * is_parted

    def _values(self, source: int) -> Complex:
        if self._turned[0] != source:
            self._turned = source, self.rows.values * self._fine[:, source, None]
        return self._turned[1]

    def _crossed(self, source: int, other: int) -> tuple[Complex, Complex]:
        """The other's response, focused toward this source."""
        coarse = self._coarse[:, source] * self._coarse[:, other].conj() * self.sizes[:, other, None]
        return coarse, self._fine[:, source] * self._fine[:, other].conj()

    def left(self) -> Real:
        """The power that the sources leave in each group."""
        explained = (self.outputs.conj() * self._amounts).real.sum(axis=(2, 3), dtype=float)
        return np.asarray(np.maximum(self.rows.power - explained, 1e-7 * self.rows.power))

    def images(self, source: int) -> Complex:
        """For each group, how the focused remainder correlates with this source's waveform."""
        waveform = self.waveforms[..., source].conj()
        images = (waveform[:, :, None] @ self._values(source))[:, :, 0] * self._coarse[:, source]
        images -= squared_norm(waveform)[..., None] * self.sizes[:, source, None]
        for other in set(range(self._count)) - {source}:
            coarse, fine = self._crossed(source, other)
            images -= coarse * ((waveform * self.waveforms[..., other]) @ fine)
        return np.asarray(images)

    def remainder(self, groups: Integers) -> Complex:
        """Some (windows, groups) without the sources: (windows, groups, rows, elements)."""
        windows = np.arange(len(groups))[:, None]
        values = self.rows.values[windows, groups]
        for at in range(self._count):
            coarse = self._coarse[windows, at, groups].conj() * self.sizes[:, at, None]
            values -= self._amounts[windows, groups, :, at, None] * coarse[:, :, None] * self._fine[:, at, None].conj()
        return np.asarray(values)


@dataclass
class Focused:
    """Sums over rows, with the windows and mostly the sources as their first axes. `weighted` favours the groups that
    tell most about the direction: those with signal, and those of high frequency."""

    images: Complex
    signal: Real
    weighted_images: Complex
    weighted_signal: Real
    weighted_scale: Real
    squared_weights: Real
    noise_gain: Real
    coherence: Complex  # (windows, sources, sources), of the waveforms
    left: Real
    total: Real
    counts: Real
    independent: Real
    floor: Real  # times the counts

    @classmethod
    def of(cls, beams: Beams, live: Mask) -> "Focused":
        rows, (windows, groups, length, count) = beams.rows, beams.waveforms.shape
        left, free = beams.left(), np.maximum(row_sums(live) - count, 1)[:, None]
        powers = squared_magnitude(beams.waveforms).astype(float)
        power = powers.sum(axis=2) + 1e-300
        gain = beams.noise_gain.mean(axis=2) * rows.counts[..., None]
        signal = power - gain * (left / free / np.maximum(rows.counts, 1))[..., None]
        scales = rows.scales[..., None] + rows.step * (np.arange(length) @ powers) / power
        share = np.maximum(signal.sum(axis=1, keepdims=True) / power.sum(axis=1, keepdims=True), 1e-3)
        gate = signal / power - _GATE_DEVIATIONS / np.sqrt(length) * (1 - signal / power)
        weights = scales * (np.maximum(gate, 0) + _LEAST_GATE * share) if groups > 1 else np.ones(power.shape)
        both = np.stack([np.ones(weights.shape), weights], axis=1).astype(np.complex64)
        images = np.stack([both[..., at] @ beams.images(at) for at in reversed(range(count))][::-1], axis=2)
        waveforms = beams.waveforms.reshape(windows, -1, count).mT
        return cls(
            images=images[:, 0].astype(complex),
            signal=signal.sum(axis=1),
            weighted_images=images[:, 1].astype(complex),
            weighted_signal=(weights * signal).sum(axis=1),
            weighted_scale=(weights * signal * scales).sum(axis=1),
            squared_weights=(weights**2 * (power + gain * rows.floor[:, None, None])).sum(axis=1),
            noise_gain=gain.sum(axis=1),
            coherence=inner(waveforms, waveforms).astype(complex),
            left=left.sum(axis=1),
            total=rows.power.sum(axis=1),
            counts=rows.counts.sum(axis=1),
            independent=rows.independent,
            floor=rows.floor * rows.counts.sum(axis=1),
        )

    def __add__(self, other: "Focused") -> "Focused":
        return Focused(**{name: column + getattr(other, name) for name, column in vars(self).items()})

    def noise(self, live: Mask) -> Real:
        """The power per element, summed over the rows. What correlates with a source is that source's misfit."""
        misfit = row_sums(squared_norm(self.images) / (real_diagonal(self.coherence) + 1e-300))
        return np.asarray(
            self.floor + noise_power(self.left - misfit, self.total, row_sums(live) - self.signal.shape[1])
        )
