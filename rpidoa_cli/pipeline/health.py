"""Faults of the receiver that show in the samples: clipping and dead channels."""

import numpy as np

from rpidoa_cli.arrays import Complex, Mask, Real

_DEAD_SHARE = 0.01  # of the median channel's power
_CLIPPED_SHARE = 2e-4  # of the values, at an integer type's limits
_PILE_SHARE = 0.005  # of the probed values, at the same extreme
_PROBED_VALUES = 512
_PROBED_SNAPSHOTS = 8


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
    rows = max(_PROBED_SNAPSHOTS, _PROBED_VALUES // floats.shape[2])
    sizes = np.abs(floats[:, :: (floats.shape[1] // rows - 1) | 1 if floats.shape[1] > rows else 1].copy())
    sizes = sizes.reshape(len(floats), -1)
    peak = sizes.max(axis=1, keepdims=True)
    at_peak = sizes == peak
    pile = at_peak.sum(axis=1, dtype=np.int32)
    piled: Mask = pile >= max(4, _PILE_SHARE * sizes.shape[1])
    if piled.any():
        # Coarse steps and noiseless tones repeat their extremes too, but repeat the next level as often.
        # That level is sought below the other rail, which two's complement puts one step nearer.
        below = np.where(sizes[piled] < peak[piled] * (1 - 1 / 100), sizes[piled], 0)
        next_level = below.max(axis=1, keepdims=True)
        is_near = next_level[:, 0] > peak[piled, 0] * (1 - 1 / 8)
        on_slope = (below > peak[piled] * (1 - 1 / 32)).sum(axis=1)
        piled[piled] = is_near & (pile[piled] > 3 * np.maximum((below == next_level).sum(axis=1), on_slope / 3))
    return piled
