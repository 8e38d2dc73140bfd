"""The signs of clipping. Counting in every window would cost a walk, so a cheap look decides which to count in."""

import numpy as np

from rpidoa_cli.array_types import Integers, Mask, Real

# A window is probed in a run of snapshots for each element, within these limits, with this many values in all.
_PROBED_VALUES = 512
_FEWEST_RUNS = 8
_MOST_RUNS = 32
# Among fewer levels than this, equal extremes are common without any clipping.
FEWEST_LEVELS = 50
# Noise that is not clipped hardly ever gives this many equal extremes.
SMALLEST_PILE = 10


def count_at_limit(floats: Real, full_scale: float) -> Integers:
    """How many values of each window of (windows, snapshots, 2·elements) are that large."""
    counts = np.zeros(len(floats), np.int64)
    peaks = np.maximum(floats.max(axis=(1, 2)), -floats.min(axis=(1, 2)))
    for window in np.flatnonzero(peaks >= full_scale).tolist():
        counts[window] = np.count_nonzero(np.abs(floats[window]) >= full_scale)
    return counts


def probed_sizes(floats: Real) -> Real:
    """The sizes of the values in a few runs that are spread over each window: (windows, values)."""
    windows, snapshots, width = floats.shape
    runs = min(max(width // 2, _FEWEST_RUNS), _MOST_RUNS, snapshots)
    spread = floats[:, : snapshots - snapshots % runs].reshape(windows, runs, -1)
    return np.asarray(np.abs(spread[..., : max(width, _PROBED_VALUES // runs)]).reshape(windows, -1))


def may_pile_up(floats: Real, level: float) -> Mask:
    """Whether the probe's extreme occurs twice, and the window's makes a pile. `level` is an integer's step, or 0."""
    sizes = probed_sizes(floats)
    highest = np.arange(len(sizes)), sizes.argmax(axis=1)
    peak = sizes[highest]
    sizes[highest] = 0
    piles: Mask = (sizes.max(axis=1) == peak) & (peak > 0)
    if piles.any():
        sizes = np.abs(floats[piles])
        peak = sizes.max(axis=(1, 2))
        ties = (sizes == peak[:, None, None]).sum(axis=(1, 2))
        piles[piles] = (ties >= SMALLEST_PILE) & (peak > FEWEST_LEVELS * level)
    return piles
