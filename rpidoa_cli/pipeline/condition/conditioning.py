"""From a unit's samples to an observation: repair, DC, band and calibration."""

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.doa.columns import joined
from rpidoa_cli.doa.kernel.block import Sums
from rpidoa_cli.doa.linalg import row_sums, squared_norm
from rpidoa_cli.doa.spectral.occupancy import Bins
from rpidoa_cli.doa.spectral.probe import BandProbe, Probe
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance, SnapshotCovariance
from rpidoa_cli.doa.subspace.observation import Observation
from rpidoa_cli.pipeline.condition.health import live_channels, loud_channels
from rpidoa_cli.pipeline.condition.impulses import is_impulsive
from rpidoa_cli.pipeline.condition.matrices import window_matrices
from rpidoa_cli.pipeline.condition.pieces import Totals, Walk
from rpidoa_cli.pipeline.condition.repair import Repair
from rpidoa_cli.pipeline.condition.source import UnitSource
from rpidoa_cli.pipeline.plan.spreading import Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import FEWEST_SNAPSHOTS_FOR_DC, Unit
from rpidoa_cli.snapshots import Snapshots

# A matrix of unknown origin is taken as nearly exact. Its noise then counts as misfit, which the error bar includes.
_UNKNOWN_SNAPSHOTS = 1e8


@keyword_bundle
class Conditioned:
    observation: Observation
    length: int  # of a window, as read
    snapshots: Integers  # those of each window that were used
    flags: dict[str, Mask]
    repaired: Mask  # the windows whose samples changed after they were walked
    bins: Bins | None
    leaked_share: Real  # of the band's power
    loud_channels: Integers
    removed_mean: Complex | None  # (windows, elements), as received, and only without a band
    kept: list[tuple[int, Snapshots]]  # what is left in memory of a stream, each with its start


def condition(unit: Unit, walk: Walk | None = None, spread: Spread = one_by_one) -> Conditioned:
    """`walk` lets the caller do work of its own on each window while that is fetched for the sums."""
    if unit.context.matrix_snapshots is not None:
        return _from_matrices(unit)
    context, source = unit.context, UnitSource(unit, walk, spread)
    totals, repairs = source.totals, [part.repair for part in source.parts]
    bins = joined([part.bins for part in source.parts if part.bins]) if context.band else None
    # A band's mean went with the transform.
    mean = totals.sums.mean if context.remove_dc and bins is None else None
    covariance = _covariance(source, totals.sums, mean)
    live, loud = _channel_health(covariance.diagonal, totals.independent)
    if context.weights is not None:
        covariance = covariance.scaled(context.weights)
    probe = Probe(
        source=source,
        windows=np.arange(unit.windows),
        lengths=np.full(unit.windows, source.parts[0].first_length),
        window_rows=np.full(unit.windows, float(totals.length)),
        centre=np.zeros(unit.windows),
        width=np.ones(unit.windows),
        mean=mean,
        calibration=None if context.weights is None else np.broadcast_to(context.weights, live.shape),
        has_all_blocks=source.holds_windows or not context.samples.sequential,
    )
    if bins:
        centre = (bins.first + (bins.count - 1 - bins.length) / 2) / bins.length
        of_band = {
            "lengths": bins.count,
            "window_rows": totals.sums.count,
            "centre": centre,
            "width": bins.count / bins.length,
        }
        probe = BandProbe(**vars(probe) | of_band, longest=source.parts[0].longest)
    offset = np.concatenate([repair.offset for repair in repairs])
    return Conditioned(
        observation=Observation(covariance, np.maximum(totals.independent, 1.0), mean is not None, live, probe),
        length=totals.length,
        snapshots=totals.raw_sums.count.astype(np.int64),
        flags=_flags(totals, repairs, offset, live),
        repaired=np.concatenate([repair.changed for repair in repairs]),
        bins=bins,
        leaked_share=totals.leaked_power / row_sums(totals.sums.power),
        loud_channels=loud,
        removed_mean=None if mean is None else mean + offset,
        kept=source.parts[0].ends,
    )


def _from_matrices(unit: Unit) -> Conditioned:
    context, matrices = unit.context, window_matrices(unit)
    is_broken = ~np.isfinite(matrices.sum(axis=(1, 2)))
    matrices[is_broken] = 0
    covariance: Covariance = DenseCovariance(
        matrices / np.maximum(np.abs(matrices).max(axis=(1, 2), keepdims=True), 1e-300)
    )
    snapshots = np.full(unit.windows, unit.length * (context.matrix_snapshots or 0))
    independent = np.where(snapshots > 0, snapshots, _UNKNOWN_SNAPSHOTS)
    live, loud = _channel_health(covariance.diagonal, independent)
    if context.weights is not None:
        covariance = covariance.scaled(context.weights)
    nothing = np.zeros(unit.windows, bool)
    flags = dict.fromkeys(("clipped", "impulsive", "dc_dominant"), nothing)
    return Conditioned(
        observation=Observation(covariance, independent, False, live, None),
        length=unit.length,
        snapshots=snapshots,
        flags=flags | {"non_finite": is_broken, "silent": ~live.any(axis=1) & ~is_broken},
        repaired=nothing,
        bins=None,
        leaked_share=np.zeros(unit.windows),
        loud_channels=loud,
        removed_mean=None,
        kept=[],
    )


def _covariance(source: UnitSource, sums: Sums, mean: Complex | None) -> Covariance:
    count = np.maximum(sums.count, 1)
    if sums.outer is not None:
        return DenseCovariance.from_sums(sums.outer, count, mean)
    return SnapshotCovariance(source, np.arange(len(count)), count, mean, sums.power_about(mean))


def _channel_health(power: Real, independent: Real) -> tuple[Mask, Integers]:
    """Which channels of each window are live, and the channels that are loud over all of them."""
    # In a few snapshots, a channel may be weak by chance or by fading. Then only an empty one is dead.
    is_short = independent < FEWEST_SNAPSHOTS_FOR_DC
    live = live_channels(power)
    if live.all() and not is_short.any():
        return live, np.flatnonzero(loud_channels(np.ones(len(power)) @ power))
    live = np.where(is_short[:, None], power > 0, live)
    live &= np.isfinite(power).all(axis=1, keepdims=True)
    return live, np.flatnonzero(loud_channels(power[live.all(axis=1) & ~is_short].sum(axis=0)))


def _flags(totals: Totals, repairs: list[Repair], offset: Complex, live: Mask) -> dict[str, Mask]:
    sums, silent = totals.raw_sums, row_sums(live) == 0
    mean = sums.mean
    dc_power = squared_norm(mean + offset)
    other_power = row_sums(sums.mean_power) - squared_norm(mean)
    has_mean = totals.length >= FEWEST_SNAPSHOTS_FOR_DC
    return {
        "non_finite": np.concatenate([repair.non_finite for repair in repairs]),
        # A last window of one snapshot is all mean, which says nothing about the receiver.
        "silent": silent & (sums.count > 0) & (has_mean | (dc_power == 0)),
        "clipped": totals.clipped,
        "impulsive": is_impulsive(totals.impulse_power / (other_power * sums.count)),
        "dc_dominant": (dc_power > other_power) & (dc_power > 0) & has_mean,
    }
