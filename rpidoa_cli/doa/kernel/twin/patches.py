"""The strongest components of each patch of a scan."""

from dataclasses import replace

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.spectra import PATCH_BINS, PATCH_CELLS, PATCH_FRAMES, Bank, Components, PatchPlan
from rpidoa_cli.doa.kernel.twin.channelizer import channelize
from rpidoa_cli.doa.kernel.twin.sums import sum_windows
from rpidoa_cli.doa.linalg import squared_magnitude, squared_norm


def find_patches(block: Block, bank: Bank, gains: Real, wanted: Wanted, plan: PatchPlan) -> tuple[Components, Sums]:
    found = Components.blank(len(block), bank.bins, len(plan.starts), block.elements)
    for column in range(len(block)):
        frames = bank.frames_of(block.select(slice(column, column + 1)))
        spectra = bank.centred(channelize(frames, replace(bank, leaks=None), range(bank.bins)).values * gains)
        _reduce(
            (plan.mixing.apply(spectra) if plan.mixing else spectra).astype(np.complex64),
            plan,
            Components(*(each[column] for each in vars(found).values())),
        )
    return found, sum_windows(block, wanted)


def _reduce(spectra: Complex, plan: PatchPlan, found: Components) -> None:
    """One column of (frames, bins, elements). Each component is sought in what those before it have left."""
    rows, elements = len(found.rest), spectra.shape[2]
    by_row = spectra.reshape(PATCH_FRAMES, rows, PATCH_BINS, elements).transpose(1, 2, 0, 3)
    cells, goes_on = by_row.copy().reshape(rows, PATCH_CELLS, elements), np.ones(rows, bool)
    times = np.arange(PATCH_FRAMES) + 0.5
    for at, start in enumerate(plan.starts):
        waveform = cells[..., start] * goes_on[:, None]
        for step in range(plan.steps + 1):
            waveform = waveform / np.sqrt(squared_norm(waveform) + np.float32(1e-37))[:, None]
            vector = (waveform.conj()[:, None] @ cells)[:, 0]
            if step < plan.steps:
                waveform = (cells @ vector.conj()[..., None])[..., 0]
        cells -= waveform[..., None] * vector[:, None]
        by_bin = waveform.reshape(rows, PATCH_BINS, PATCH_FRAMES)
        power, lag = squared_magnitude(by_bin), np.vecdot(by_bin[..., :-1], by_bin[..., 1:]).sum(axis=1)
        moments = [power.sum(axis=1) @ times, power.sum(axis=1) @ times**2, power[:, 1].sum(axis=1), lag.real, lag.imag]
        found.vectors[:, at], found.energy[:, at] = vector, squared_norm(vector)
        found.moments[:, at] = np.stack(moments, axis=-1)
        goes_on &= found.energy[:, at] > plan.least_odds[at] * squared_norm(cells.reshape(rows, -1))
    left = squared_norm(cells).reshape(rows, PATCH_BINS, 4, -1).sum(axis=3)
    found.rest[:] = np.concatenate([left.sum(axis=2), left.sum(axis=1)], axis=1)
