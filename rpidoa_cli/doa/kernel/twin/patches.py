"""The filter bank's fold, and the strongest components of each patch."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Real
from rpidoa_cli.doa.kernel.patches import FOLDED_TAPS, PATCH_BINS, PATCH_CELLS, PATCH_FRAMES, Components
from rpidoa_cli.doa.linalg import squared_magnitude, squared_norm


def fold(samples: Complex, taps: Real, gains: Real) -> Complex:
    rows = samples.reshape(-1, taps.shape[1], samples.shape[1])
    frames, weights = len(rows) - FOLDED_TAPS + 1, (taps[..., None] * gains).astype(np.float32)
    folded = rows[:frames] * weights[0]
    for tap in range(1, FOLDED_TAPS):
        folded += rows[tap : tap + frames] * weights[tap]
    return np.asarray(folded)


def find_components(spectra: Complex, starts: Integers, steps: int) -> Components:
    frames, bins, elements = spectra.shape
    found = Components.blank(frames // PATCH_FRAMES, bins, len(starts), elements)
    shape = found.rest.shape[:2]
    cells = spectra.reshape(shape[0], PATCH_FRAMES, shape[1], PATCH_BINS, elements).transpose(0, 2, 3, 1, 4)
    cells = cells.copy().reshape(*shape, PATCH_CELLS, elements)
    times = np.arange(PATCH_FRAMES) + 0.5
    for at, start in enumerate(starts):
        waveform = cells[..., start]
        for step in range(steps + 1):
            waveform = waveform / np.sqrt(squared_norm(waveform) + np.float32(1e-37))[..., None]
            vector = (waveform.conj()[..., None, :] @ cells)[..., 0, :]
            if step < steps:
                waveform = (cells @ vector.conj()[..., None])[..., 0]
        cells -= waveform[..., None] * vector[..., None, :]
        by_bin = waveform.reshape(*shape, PATCH_BINS, PATCH_FRAMES)
        power, lag = squared_magnitude(by_bin), np.vecdot(by_bin[..., :-1], by_bin[..., 1:]).sum(axis=2)
        moments = [
            power.sum(axis=2) @ times,
            power.sum(axis=2) @ times**2,
            power[:, :, 1].sum(axis=2),
            lag.real,
            lag.imag,
        ]
        found.vectors[:, :, at], found.moments[:, :, at] = vector, np.stack(moments, axis=-1)
    left = squared_norm(cells).reshape(*shape, PATCH_BINS, 4, -1).sum(axis=4)
    found.rest[:] = np.concatenate([left.sum(axis=3), left.sum(axis=2)], axis=2)
    return found
