"""Single snapshots that stand far above their neighbours, as sparks and motors make them."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.kernel.block import Block, Sums
from rpidoa_cli.doa.linalg import orthonormal, squared_magnitude, squared_norm

# Gaussian values pass six deviations in one of 30,000 default windows. Impulses that matter lie beyond that.
_PEAK_DEVIATIONS = 6.0
# The level around a snapshot is the median power of runs this long. What fills most of a run is a burst.
_RUN_SNAPSHOTS = 32
# A Gaussian signal's power passes this multiple of its median in one snapshot of a million.
_ABOVE_LEVEL = 20.0
# With this share of a window's power, impulses rival an emitter at the level of the noise.
_IMPULSIVE_SHARE = 0.25
# A window whose first or last snapshots are this far above the level begins or ends in a burst.
_EDGE_ABOVE_LEVEL = 4.0
# Single precision leaves about this share of a strong emitter's power when it is taken out.
_ROUNDING_SHARE = 1e-5
# Windows are looked at in groups of about this many samples, which stay in the cache.
_GROUP_SAMPLES = 1 << 18


def impulse_power_share(block: Block, sums: Sums) -> Real:
    """For each window, the share of its power that impulses hold. `sums` must have looked for the crest."""
    shares = np.zeros(len(block))
    suspects = np.flatnonzero(sums.crest > (_PEAK_DEVIATIONS if block.length >= 2 * _RUN_SNAPSHOTS else np.inf))
    for group in _groups(suspects, block):
        power = squared_norm(_centred(block.select(group).values()))
        level = _level(power)
        is_struck = power > _ABOVE_LEVEL * level
        for edge, run in ((np.s_[:2], np.s_[:_RUN_SNAPSHOTS]), (np.s_[-2:], np.s_[-_RUN_SNAPSHOTS:])):
            is_struck[:, run] &= ~(power[:, edge] > _EDGE_ABOVE_LEVEL * level[:, edge]).any(axis=1, keepdims=True)
        shares[group] = (power * is_struck).sum(axis=1) / power.sum(axis=1)
    return shares


def is_impulsive(share: Real) -> Mask:
    return np.asarray(share >= _IMPULSIVE_SHARE)


def struck_snapshots(block: Block) -> Mask:
    """(windows, snapshots). It also finds the impulses that only a strong emitter keeps from standing out."""
    struck = np.zeros((len(block), block.length), bool)
    for group in _groups(np.arange(len(block) if block.length >= 2 * _RUN_SNAPSHOTS else 0), block):
        values = _centred(block.select(group).values())
        power = squared_norm(values)
        level = _level(power)
        struck[group] = power > _ABOVE_LEVEL * level
        beam = _strongest_direction(values[:, : 8 * _RUN_SNAPSHOTS], np.maximum(power, level))
        rest = power - squared_magnitude(values @ beam.conj().mT)[..., 0]
        struck[group] |= rest > _ABOVE_LEVEL * np.maximum(_level(rest), _ROUNDING_SHARE * level)
    return struck


def _groups(windows: Real, block: Block) -> list[Real]:
    size = max(1, _GROUP_SAMPLES // (block.length * block.elements))
    return [windows[first : first + size] for first in range(0, len(windows), size)]


def _centred(values: Complex) -> Complex:
    """Impulses would pull a mean, so the offset is the median of a few snapshots' means."""
    runs = values[:, : values.shape[1] // 8 * 8].reshape(len(values), 8, -1, values.shape[2])
    means = np.full(runs.shape[2], 1 / runs.shape[2], values.dtype) @ runs
    offset = np.sort(means.view(means.real.dtype), axis=1)[:, 4:5].copy().view(values.dtype)
    return np.asarray(values - np.nan_to_num(offset))


def _level(power: Real) -> Real:
    """For each snapshot, the highest median among its run and the two beside that."""
    windows, length = power.shape
    runs = length // _RUN_SNAPSHOTS
    medians = np.sort(power[:, : runs * _RUN_SNAPSHOTS].reshape(windows, runs, -1))[..., _RUN_SNAPSHOTS // 2]
    # A window need not be whole runs, so the last one is counted from its end.
    last = np.sort(power[:, -_RUN_SNAPSHOTS:])[:, _RUN_SNAPSHOTS // 2, None]
    padded = np.concatenate([medians[:, :1], medians, last, last], axis=1)
    highest = np.fmax(np.fmax(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    return np.asarray(highest.repeat(_RUN_SNAPSHOTS, axis=1)[:, :length])


def _strongest_direction(values: Complex, power: Real) -> Complex:
    """A unit vector for each window, to which no snapshot adds more than an ordinary one."""
    values = np.nan_to_num(values / np.sqrt(power[:, : values.shape[1], None]))
    beam = values[:, :1] + values[:, -1:]
    for _ in range(4):
        beam = orthonormal((values @ beam.conj().mT).conj().mT @ values).astype(values.dtype)
    return beam
