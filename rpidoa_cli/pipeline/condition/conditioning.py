"""From a unit's samples to an observation: repair, DC, band and calibration."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.doa.kernel.block import Block, Sums
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance, SnapshotCovariance
from rpidoa_cli.doa.subspace.observation import Observation, Probe
from rpidoa_cli.pipeline.condition.band import Bins
from rpidoa_cli.pipeline.condition.health import live_channels, loud_channels
from rpidoa_cli.pipeline.condition.pieces import Pieces, Totals, Walk
from rpidoa_cli.pipeline.condition.repair import Repair
from rpidoa_cli.pipeline.plan.unit import FEWEST_SNAPSHOTS_FOR_DC, Unit


@dataclass(frozen=True, kw_only=True)
class Conditioned:
    observation: Observation
    length: int  # of a window, as read
    snapshots: Integers  # those of each window that were used
    flags: dict[str, Mask]
    repaired: Mask  # the windows whose samples changed after they were walked
    bins: Bins | None
    leaked_share: Real  # of the band's power
    loud_channels: Integers


def condition(unit: Unit, walk: Walk | None = None) -> Conditioned:
    """`walk` lets the caller do work of its own on each window while that is fetched for the sums."""
    context, pieces = unit.context, Pieces(unit, walk)
    remaining = pieces.with_totals()
    first_block, totals = next(remaining)
    for _, more in remaining:
        totals += more

    # A band's mean went with the transform.
    mean = totals.sums.mean if context.remove_dc and context.band is None else None
    covariance = _covariance(first_block if context.holds(unit.length) else pieces, totals.sums, mean)
    live, loud = _channel_health(covariance.diagonal, totals.independent)
    if context.weights is not None:
        covariance = covariance.scaled(context.weights)
    lengths = np.full(unit.windows, first_block.length) if pieces.bins is None else pieces.bins.count
    window_rows = np.full(unit.windows, float(totals.length)) if pieces.bins is None else totals.sums.count
    probe = Probe(first_block, lengths, window_rows, mean, context.weights)
    return Conditioned(
        observation=Observation(covariance, np.maximum(totals.independent, 1.0), mean is not None, live, probe),
        length=totals.length,
        snapshots=totals.raw_sums.count.astype(np.int64),
        flags=_flags(totals, pieces.repair, live),
        repaired=pieces.repair.changed,
        bins=pieces.bins,
        leaked_share=totals.leaked_power / totals.sums.power.sum(axis=1),
        loud_channels=loud,
    )


def _covariance(source: Block | Iterable[Block], sums: Sums, mean: Complex | None) -> Covariance:
    count = np.maximum(sums.count, 1)
    if sums.outer is not None:
        return DenseCovariance.from_sums(sums.outer, count, mean)
    power = sums.mean_power if mean is None else np.maximum(sums.mean_power - squared_magnitude(mean), 0)
    return SnapshotCovariance(source, count, mean, power)


def _channel_health(power: Real, independent: Real) -> tuple[Mask, Integers]:
    """Which channels of each window are live, and the channels that are loud over all of them."""
    # In a few snapshots, a channel may be weak by chance or by fading. Then only an empty one is dead.
    is_short = independent < FEWEST_SNAPSHOTS_FOR_DC
    live = np.where(is_short[:, None], power > 0, live_channels(power))
    live &= np.isfinite(power).all(axis=1, keepdims=True)
    return live, np.flatnonzero(loud_channels(power[live.all(axis=1) & ~is_short].sum(axis=0)))


def _flags(totals: Totals, repair: Repair, live: Mask) -> dict[str, Mask]:
    sums, silent = totals.raw_sums, ~live.any(axis=1)
    dc_power = squared_magnitude(sums.mean + repair.offset).sum(axis=1)
    other_power = (sums.mean_power - squared_magnitude(sums.mean)).sum(axis=1)
    has_mean = totals.length >= FEWEST_SNAPSHOTS_FOR_DC
    return {
        "non_finite": repair.non_finite,
        # A last window of one snapshot is all mean, which says nothing about the receiver.
        "silent": silent & (sums.count > 0) & (has_mean | (dc_power == 0)),
        "clipped": totals.clipped,
        "dead_channel": ~live.all(axis=1) & ~silent,
        "dc_dominant": (dc_power > other_power) & (dc_power > 0) & has_mean,
    }
