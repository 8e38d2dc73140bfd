"""Faults of the receiver that show in the samples: clipping, and dead or loud channels."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real

_DEAD_SHARE = 0.01  # of the median channel's power
_LOUD_RATIO = 30.0
_CLIPPED_SHARE = 2e-4  # of the values, at an integer type's limits
_PROBED_VALUES = 512
_PROBED_RUNS = (8, 32)
_FEWEST_LEVELS = 50
_CHECKED_SNAPSHOTS = 1100
_SMALLEST_PILE = 10  # of those snapshots


def live_channels(power: Real) -> Mask:
    """(windows, elements), from each channel's power."""
    live = power > _DEAD_SHARE * power.max(axis=1, keepdims=True)
    if not live.all():
        live = power > _DEAD_SHARE * np.sort(power, axis=1)[:, power.shape[1] // 2, None]
    return np.asarray(live)


def loud_channels(power: Real) -> Mask:
    """(elements,). Such a channel's own noise takes the place of the emitter."""
    return np.asarray(power > _LOUD_RATIO * np.sort(power)[len(power) // 2])


def clipped_windows(block: Complex, full_scale: float | None, peak: Real | None = None) -> Mask:
    """`full_scale` is the limit of an integer type. With each window's `peak`, those below it need no count."""
    floats = block.view(block.real.dtype)
    clipped = np.zeros(len(block), bool)
    if full_scale:
        for window in range(len(block)) if peak is None else np.flatnonzero(peak >= full_scale).tolist():
            # A capture scaled to its peak touches the limit once or twice without clipping.
            at_limit = np.count_nonzero(np.abs(floats[window]) >= full_scale)
            clipped[window] = at_limit >= max(3, _CLIPPED_SHARE * floats[window].size)
    for window in np.flatnonzero(_may_pile_up(floats) & ~clipped).tolist():
        clipped[window] = _piles_up(block[window, :: 1 + block.shape[1] // _CHECKED_SNAPSHOTS])
    return clipped


def _may_pile_up(floats: Real) -> Mask:
    """Whether the extreme of a few runs of snapshots occurs twice, among values that are finely stepped."""
    windows, snapshots, width = floats.shape
    runs = min(max(width // 2, _PROBED_RUNS[0]), _PROBED_RUNS[1], snapshots)
    spread = floats[:, : snapshots - snapshots % runs].reshape(windows, runs, -1)
    sizes = np.abs(spread[..., : max(width, _PROBED_VALUES // runs)]).reshape(windows, -1)
    highest = np.arange(windows), sizes.argmax(axis=1)
    peak, sizes[highest] = sizes[highest], 0
    repeats: Mask = (sizes.max(axis=1) == peak) & (peak > 0)
    if repeats.any():
        steps = np.diff(np.sort(sizes[repeats], axis=1), axis=1)
        repeats[repeats] = np.where(steps > 0, steps, np.inf).min(axis=1) < peak[repeats] / _FEWEST_LEVELS
    return repeats


def _piles_up(snapshots: Complex) -> bool:
    """A limit that the type does not tell, as of a 12-bit converter, shows as a pile of equal extremes."""
    sizes = np.abs(snapshots.view(snapshots.real.dtype))
    peak = sizes.max()
    at_peak = sizes == peak
    if np.count_nonzero(at_peak.any(axis=1)) < _SMALLEST_PILE:
        return False
    # Two's complement puts the other limit one step nearer, so the crest is counted below that.
    crest = np.count_nonzero((sizes > 0.96 * peak) & (sizes < 0.99 * peak))
    # A noiseless tone repeats its extremes too, but keeps its modulus.
    modulus = np.abs(snapshots)
    return bool(np.count_nonzero(at_peak) > crest and modulus.min() < 0.9 * modulus.max())
