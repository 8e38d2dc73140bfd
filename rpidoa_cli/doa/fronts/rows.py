"""What sources are parted in: the spectra of windows, or the eigenvectors of narrow signals."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.fronts.setting import Setting, selected
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.doa.linalg import squared_norm
from rpidoa_cli.doa.taper import independent_share, tukey

GROUP_BINS = 32
# So many samples are worked on at a time. Fewer would fit the caches, but the Python steps cost more than that gains.
_CHUNK_SAMPLES = 1 << 22
# A transform takes a delay for a turn of the window. With ramps this many times as long, the difference is −35 dB.
_RAMP_TRANSITS, _SHORTEST_RAMP = 4, 8


@keyword_bundle
class Rows:
    """Groups of rows, whose frequencies are a `step` of scale apart. Rows beyond the `counts` are zero."""

    values: Complex  # (windows, groups, rows, elements)
    scales: Real  # (windows, groups): of the first row
    step: float
    counts: Real  # (windows, groups): the snapshots' worth of power in each
    power: Real  # (windows, groups)
    floor: Real  # (windows,): noise that has been taken out of each element
    independent: Real  # (windows,): snapshots


Pieces = Callable[[Integers], Iterator[Rows]]
"""The rows of some of a chunk's windows. A long window comes piece by piece."""


def transit_snapshots(setting: Setting) -> float:
    """How long a wave may take to cross the array."""
    return setting.aperture.radius * (setting.tuning.per_cycle or 0) / math.pi


def held(rows: Rows) -> Pieces:
    return lambda some: iter([selected(rows, some)])


def eigenvector_rows(vectors: Complex, values: Real, noise: Real, scale: Real, snapshots: Real) -> Rows:
    """Their products with themselves sum to the covariance without its noise."""
    excess = np.maximum(values - noise[:, None], 1e-6 * noise[:, None]) / noise[:, None]
    return Rows(
        values=(vectors * np.sqrt(excess)[..., None])[:, None],
        scales=scale[:, None],
        step=0.0,
        counts=np.ones((len(scale), 1)),
        power=excess.sum(axis=1, keepdims=True),
        floor=np.ones(len(scale)),
        independent=snapshots,
    )


def spectrum_chunks(setting: Setting, windows: Integers) -> Iterator[tuple[Integers, Pieces]]:
    probe = setting.observation.probe
    assert probe
    if not probe.source.holds_windows:
        yield windows, partial(_long_window, setting, windows)
        return
    for rows, block in probe.blocks(windows):
        step = max(1, _CHUNK_SAMPLES // (block.length * block.elements))
        for first in range(0, len(block), step):
            some = windows[rows][first : first + step]
            yield some, held(_spectra(setting, some, block.select(slice(first, first + step))))


def _long_window(setting: Setting, windows: Integers, _: Integers) -> Iterator[Rows]:
    assert setting.observation.probe
    return (_spectra(setting, windows, block) for _, block in setting.observation.probe.blocks(windows))


def _spectra(setting: Setting, windows: Integers, block: Block) -> Rows:
    from scipy.fft import fft, next_fast_len  # several times as fast as numpy's in single precision

    observation, tuning, probe = setting.observation, setting.tuning, setting.observation.probe
    assert probe and tuning.per_cycle
    values = probe.conditioned(windows, block.values(), np.complex64)
    if not (live := observation.live[windows]).all():
        values *= live[:, None]
    worth = observation.degrees_of_freedom[windows] / probe.window_rows[windows]
    if tuning.first_cycles is None:
        ramp = max(min(round(_RAMP_TRANSITS * transit_snapshots(setting)) + _SHORTEST_RAMP, block.length // 4), 1)
        taper = tukey(block.length, ramp).astype(np.float32)
        values[:, :ramp] *= taper[:ramp, None]
        values[:, -ramp:] *= taper[-ramp:, None]
        # No group may reach across the edge of the band.
        length = 2 * GROUP_BINS * next_fast_len(math.ceil(block.length / (2 * GROUP_BINS)))
        values = fft(values, length, axis=1, overwrite_x=True)
        cycles, step = np.tile(np.fft.fftfreq(length)[::GROUP_BINS], (len(windows), 1)), 1 / length
        counts, independent = np.full(cycles.shape, float(GROUP_BINS)), worth * block.length * independent_share(taper)
    else:
        values = np.pad(values, ((0, 0), (0, -block.length % GROUP_BINS), (0, 0)))
        firsts, used, step = np.arange(0, block.length, GROUP_BINS), probe.lengths[windows], tuning.bin_cycles
        cycles = tuning.first_cycles[windows, None] + step * firsts
        counts, independent = np.clip(used[:, None] - firsts, 0, GROUP_BINS).astype(float), worth * used
    values = values.reshape(len(windows), -1, GROUP_BINS, block.elements)
    return Rows(
        values=values,
        scales=tuning.scale(cycles),
        step=step * tuning.per_cycle,
        counts=counts,
        power=squared_norm(values.reshape(*cycles.shape, -1)).astype(float),
        floor=np.zeros(len(windows)),
        independent=independent,
    )
