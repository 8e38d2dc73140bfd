"""Faults of the receiver that show in the samples: clipping, and dead or loud channels."""

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.doa.kernel.block import Block, Sums
from rpidoa_cli.doa.kernel.twin.clipping import FEWEST_LEVELS, SMALLEST_PILE, probed_sizes
from rpidoa_cli.doa.linalg import row_sums
from rpidoa_cli.doa.noise import LOUD_RATIO

# The gains of a measured array lay within 10 dB of each other. Dead is 20 dB below the median.
_DEAD_SHARE = 0.01
# Gaussian values pass 3.7 deviations this often, so a gain that leaves less headroom counts as clipping.
_CLIPPED_SHARE = 2e-4
# A capture scaled to its peak touches the limit once or twice without clipping.
_FEWEST_AT_LIMIT = 3
# A pile is looked for in about one default window's worth of snapshots.
_CHECKED_SNAPSHOTS = 1100


def live_channels(power: Real) -> Mask:
    """(windows, elements), from each channel's power."""
    # The median is at most twice the mean, which is quicker to find.
    live = power > _DEAD_SHARE * row_sums(power)[:, None] * (2 / power.shape[1])
    if not live.all():
        live = power > _DEAD_SHARE * np.sort(power, axis=1)[:, power.shape[1] // 2, None]
    return np.asarray(live)


def loud_channels(power: Real) -> Mask:
    """(elements,). Left alone, such a channel's own noise would take the place of the emitter."""
    return np.asarray(power > LOUD_RATIO * np.sort(power)[len(power) // 2])


def clipped_windows(block: Block, sums: Sums) -> Mask:
    """`sums` must have looked for clipping in this block."""
    values_per_window = 2 * block.elements * block.length
    clipped: Mask = sums.at_limit >= max(_FEWEST_AT_LIMIT, _CLIPPED_SHARE * values_per_window)
    suspects = np.flatnonzero(sums.may_pile & ~clipped)
    if len(suspects):
        values = block.select(suspects).values()
        for at in np.flatnonzero(_is_finely_stepped(values)).tolist():
            clipped[suspects[at]] = _piles_up(values[at, :: 1 + block.length // _CHECKED_SNAPSHOTS])
    return clipped


def _is_finely_stepped(values: Complex) -> Mask:
    sizes = np.sort(probed_sizes(values.view(values.real.dtype)), axis=1)
    steps = np.diff(sizes, axis=1)
    return np.asarray(np.where(steps > 0, steps, np.inf).min(axis=1) < sizes[:, -1] / FEWEST_LEVELS)


def _piles_up(snapshots: Complex) -> bool:
    """A limit that the type does not tell, as of a 12-bit converter, shows as a pile of equal extremes."""
    sizes = np.abs(snapshots.view(snapshots.real.dtype))
    peak = sizes.max()
    at_peak = sizes == peak
    if np.count_nonzero(at_peak.any(axis=1)) < SMALLEST_PILE:
        return False
    # Two's complement puts the other limit one step nearer, so the crest is counted below that.
    crest = np.count_nonzero((sizes > 0.96 * peak) & (sizes < 0.99 * peak))
    # A noiseless tone repeats its extremes too, but keeps its modulus.
    modulus = np.abs(snapshots)
    return bool(np.count_nonzero(at_peak) > crest and modulus.min() < 0.9 * modulus.max())
