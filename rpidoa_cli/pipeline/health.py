"""Faults of the receiver that show in the samples: clipping and dead channels."""

import numpy as np

from rpidoa_cli.arrays import Complex, Mask, Real

_DEAD_SHARE = 0.01  # of the median channel's power
_CLIPPED_SHARE = 2e-4  # of the values, at an integer type's limits
_PILE_SHARE = 0.005  # of the probed values, at the same extreme
_PROBED_VALUES = 512
_PROBED_RUNS = 8


def live_channels(power: Real) -> Mask:
    """(windows, elements), from each channel's power."""
    live = power > _DEAD_SHARE * power.max(axis=1, keepdims=True)
    if not live.all():
        live = power > _DEAD_SHARE * np.sort(power, axis=1)[:, power.shape[1] // 2, None]
    return np.asarray(live)


def clipped_windows(block: Complex, full_scale: float | None) -> Mask:
    floats = block.view(block.real.dtype)
    clipped = _piled_up(floats)
    if full_scale:
        values = floats.reshape(len(block), -1)
        touching = np.flatnonzero(np.maximum(values.max(axis=1), -values.min(axis=1)) >= full_scale)
        # A capture scaled to its peak touches the limit once or twice without clipping.
        at_limit = np.count_nonzero(np.abs(values[touching]) >= full_scale, axis=1)
        clipped[touching] |= at_limit >= max(3, _CLIPPED_SHARE * values.shape[1])
    return clipped


def _piled_up(floats: Real) -> Mask:
    """A limit that the type does not tell, as of a 12-bit converter, shows as a pile of equal extremes."""
    windows, snapshots, width = floats.shape
    runs = min(_PROBED_RUNS, snapshots)
    spread = floats[:, : snapshots - snapshots % runs].reshape(windows, runs, -1)
    sizes = np.abs(spread[..., : max(width, _PROBED_VALUES // runs)]).reshape(windows, -1)
    highest = np.arange(windows), sizes.argmax(axis=1)
    peak, sizes[highest] = sizes[highest], 0
    piled: Mask = (sizes.max(axis=1) == peak) & (peak > 0)
    if piled.any():
        shares = sizes[piled] / peak[piled, None]
        pile = 1 + (shares == 1).sum(axis=1)
        # Coarse steps and noiseless tones repeat their extremes too. Clipping leaves a thin, even slope below its
        # pile. That slope is sought below the other rail, which two's complement puts one step nearer.
        slope, crest = (((shares > low) & (shares < 0.99)).sum(axis=1) for low in (0.85, 0.96))
        piled[piled] = (pile >= max(4, _PILE_SHARE * sizes.shape[1])) & (slope > 0) & (pile > 2 * crest)
        piled[piled] &= _is_finely_spaced(sizes[piled], peak[piled])
    return piled


def _is_finely_spaced(sizes: Real, peak: Real) -> Mask:
    steps = np.diff(np.sort(sizes, axis=1), axis=1)
    return np.asarray(np.where(steps > 0, steps, np.inf).min(axis=1) < peak / 50)
