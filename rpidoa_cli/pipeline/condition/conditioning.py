"""From a unit's samples to an observation: repair, DC, band and calibration."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rpidoa_cli.array_types import Complex, Integers, Mask, Real
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.doa.estimator import head_start_metric
from rpidoa_cli.doa.linalg import squared_magnitude
from rpidoa_cli.doa.subspace.covariance import Covariance, DenseCovariance, SnapshotCovariance
from rpidoa_cli.doa.subspace.observation import Observation, Probe
from rpidoa_cli.doa.subspace.sums import Sums, Wanted
from rpidoa_cli.pipeline.condition import band
from rpidoa_cli.pipeline.condition.health import clipped_windows, live_channels, loud_channels
from rpidoa_cli.pipeline.condition.repair import Repair
from rpidoa_cli.pipeline.plan.unit import FEWEST_SNAPSHOTS_FOR_DC, Unit


@dataclass(frozen=True)
class Conditioned:
    observation: Observation
    length: int  # of a window, as read
    snapshots: Integers  # those of each window that were used
    flags: dict[str, Mask]
    bins: band.Bins | None
    leaked_share: Real  # of the band's power
    loud_channels: Integers


@dataclass(frozen=True)
class _Piece:
    raw: Complex
    raw_sums: Sums
    block: Complex  # repaired and, with a band, its bins
    sums: Sums
    independent: Real
    leaked_power: Real | float = 0.0


class _Pieces:
    """The blocks of a unit on their way to the covariance. Each walk reads them again."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._context = unit, unit.context
        context = self._context
        metric = head_start_metric(context.estimator, context.weights, context.elements)
        self.full_scale = full_scale(context.samples.datatype)
        self._wanted = Wanted(
            outer=context.forms_matrices(unit.length),
            peak=self.full_scale is not None,
            head_start_metric=metric if context.holds(unit.length) else None,
            remove_mean=context.remove_dc,
        )
        self.repair = Repair(unit.windows, unit.context.elements, unit.context.remove_dc)
        self.bins: band.Bins | None = None
        if self._context.band == "auto" and not self._context.holds(unit.length):
            powers = (band.bin_power(spectrum) for _, _, spectrum in self._spectra())
            self.bins = band.strongest_bins(sum(powers, next(powers)), self._context.elements)

    def _spectra(self) -> Iterator[tuple[Complex, Sums, Complex]]:
        length = 0
        for raw in self._unit.blocks():
            length = length or raw.shape[1]
            block, sums = self.repair(raw, Wanted(peak=self._wanted.peak))
            yield raw, sums, band.transform(block, length, self._context.remove_dc)

    def pieces(self) -> Iterator[_Piece]:
        wanted = self._context.band
        if wanted is None:
            for raw in self._unit.blocks():
                block, sums = self.repair(raw, self._wanted)
                yield _Piece(raw, sums, block, sums, sums.count)
            return
        for raw, raw_sums, spectrum in self._spectra():
            if self.bins is None and wanted == "auto":
                self.bins = band.strongest_bins(band.bin_power(spectrum), raw.shape[2])
            elif self.bins is None and wanted != "auto":
                self.bins = band.fixed_bins(wanted, len(raw), raw.shape[1])
            assert self.bins
            block = band.cut(spectrum, self.bins)
            sums = Sums.of(block, Wanted(outer=self._wanted.outer))
            sums.count = self.bins.count.astype(float)
            share = raw_sums.count / self.bins.length * band.independent_share(raw.shape[1])
            leaked = 0.0 if wanted == "auto" else band.leaked_power(band.bin_power(spectrum), self.bins)
            yield _Piece(raw, raw_sums, block, sums, self.bins.count * share, leaked)

    def __iter__(self) -> Iterator[Complex]:
        return (piece.block for piece in self.pieces())


def condition(unit: Unit) -> Conditioned:
    context, source = unit.context, _Pieces(unit)
    pieces = source.pieces()
    first = next(pieces)
    raw_sums, sums, independent, length = first.raw_sums, first.sums, first.independent, first.raw.shape[1]
    clipped = clipped_windows(first.raw, source.full_scale, first.raw_sums.peak)
    leaked_power = first.leaked_power
    for piece in pieces:
        leaked_power = leaked_power + piece.leaked_power
        raw_sums, sums, independent = (
            raw_sums + piece.raw_sums,
            sums + piece.sums,
            independent + piece.independent,
        )
        length += piece.raw.shape[1]
        clipped |= clipped_windows(piece.raw, source.full_scale, piece.raw_sums.peak)

    # A band's mean went with the transform.
    mean = sums.mean if context.remove_dc and context.band is None else None
    blocks = [first.block] if context.holds(unit.length) else source
    covariance = _covariance(blocks, sums, mean)
    usable = np.isfinite(covariance.diagonal).all(axis=1, keepdims=True)
    # In a few snapshots, a channel may be weak by chance or by fading. Then only an empty one is dead.
    few = (independent < FEWEST_SNAPSHOTS_FOR_DC)[:, None]
    live = np.where(few, covariance.diagonal > 0, live_channels(covariance.diagonal)) & usable
    silent = ~live.any(axis=1)
    loud = np.flatnonzero(loud_channels(covariance.diagonal[live.all(axis=1) & ~few[:, 0]].sum(axis=0)))
    if context.weights is not None:
        covariance = covariance.scaled(context.weights)
    lengths = np.full(unit.windows, first.block.shape[1]) if source.bins is None else source.bins.count
    window_rows = np.full(unit.windows, float(length)) if source.bins is None else sums.count
    probe = Probe(first.block, lengths, window_rows, mean, context.weights)
    observation = Observation(covariance, np.maximum(independent, 1.0), mean is not None, live, probe)

    dc_power = squared_magnitude(raw_sums.mean + source.repair.offset).sum(axis=1)
    other_power = (raw_sums.mean_power - squared_magnitude(raw_sums.mean)).sum(axis=1)
    has_mean = length >= FEWEST_SNAPSHOTS_FOR_DC
    flags = {
        "non_finite": source.repair.non_finite,
        # A last window of one snapshot is all mean, which says nothing about the receiver.
        "silent": silent & (raw_sums.count > 0) & (has_mean | (dc_power == 0)),
        "clipped": clipped,
        "dead_channel": ~live.all(axis=1) & ~silent,
        "dc_dominant": (dc_power > other_power) & (dc_power > 0) & has_mean,
    }
    leaked_share = leaked_power / sums.power.sum(axis=1)
    return Conditioned(observation, length, raw_sums.count.astype(np.int64), flags, source.bins, leaked_share, loud)


def _covariance(blocks: Iterable[Complex], sums: Sums, mean: Complex | None) -> Covariance:
    count = np.maximum(sums.count, 1)
    if sums.outer is not None:
        return DenseCovariance.from_sums(sums.outer, count, mean)
    power = sums.mean_power if mean is None else np.maximum(sums.mean_power - squared_magnitude(mean), 0)
    return SnapshotCovariance(blocks, count, mean, power, sums.head_start)
