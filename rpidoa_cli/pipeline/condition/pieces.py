"""The blocks of some windows on their way to the covariance: read, checked, repaired and cut to the band."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from rpidoa_cli.array_types import Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.doa.columns import joined
from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.kernel.spectra import Bank, Channelized
from rpidoa_cli.doa.linalg import row_sums
from rpidoa_cli.doa.spectral import occupancy
from rpidoa_cli.doa.spectral.channelizer import BAND_RAMP_SHARE, independent_share, window_bank
from rpidoa_cli.pipeline.condition.health import clipped_windows
from rpidoa_cli.pipeline.condition.impulses import impulse_power_share
from rpidoa_cli.pipeline.condition.repair import Repair
from rpidoa_cli.pipeline.plan.spreading import Spread, one_by_one
from rpidoa_cli.pipeline.plan.unit import Unit
from rpidoa_cli.snapshots import Snapshots

Walk = Callable[[Block, Wanted], Sums]
"""Makes the sums of a block. It may do more with the samples on the way."""


@keyword_bundle
class Totals:
    """What is known of some consecutive pieces. Each array has a first axis of windows."""

    length: int  # as read
    raw_sums: Sums  # of the repaired samples
    sums: Sums  # of the same, or with a band of its bins
    independent: Real  # snapshots, if the noise is white
    clipped: Mask
    impulse_power: Real  # the part of the summed power of the raw samples that impulses hold
    leaked_power: Real

    def __add__(self, other: "Totals") -> "Totals":
        raw_sums = self.raw_sums + other.raw_sums
        return Totals(
            length=self.length + other.length,
            raw_sums=raw_sums,
            sums=raw_sums if self.sums is self.raw_sums else self.sums + other.sums,
            impulse_power=self.impulse_power + other.impulse_power,
            independent=self.independent + other.independent,
            clipped=self.clipped | other.clipped,
            leaked_power=self.leaked_power + other.leaked_power,
        )

    @staticmethod
    def of_parts(parts: Sequence["Totals"]) -> "Totals":
        """Those of consecutive windows."""
        raw_sums = joined([part.raw_sums for part in parts])
        sums = raw_sums if parts[0].sums is parts[0].raw_sums else joined([part.sums for part in parts])
        return replace(joined(parts), raw_sums=raw_sums, sums=sums)


class Pieces:
    """Windows that memory holds together are one piece. A long window is many, and each walk reads them again."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._context = unit, unit.context
        self._outer = unit.context.forms_matrices(unit.length)
        self.repair = Repair(unit.windows, unit.context.elements, unit.context.remove_dc, unit.context.blank)
        self.bins: occupancy.Bins | None = None
        self.longest = 0  # the snapshots of the first piece, whose bins all pieces share
        self.first_length = 0
        self._kept: Block | None = None
        # Of a stream: the first and the last piece as read, with their starts.
        self.ends: list[tuple[int, Snapshots]] = []

    def first_walk(self, walk: Walk | None, spread: Spread, *, keep: bool) -> Totals:
        """`walk` is used if one piece is all, and needs no filter. With `keep`, the first piece stays in memory."""
        context, is_held = self._context, self._context.holds(self._unit.length)
        if context.band is None:
            pieces = self._repaired(walk if walk and is_held else active().sum_windows, self._outer, spread)
        else:
            if context.band == "auto" and not is_held:
                powers = (self._levelled_power(spectra) for spectra, _ in self._spectra())
                self.bins = occupancy.strongest_bins(sum(powers, next(powers)), context.elements, context.is_real)
            pieces = (self._cut_to_band(spectra, totals) for spectra, totals in self._spectra())
        self._kept, totals = next(pieces)
        self.first_length = self._kept.length
        if not keep:
            self._kept = None
        for more in map(itemgetter(1), pieces):
            totals += more
        return totals

    def first(self) -> Block:
        return next(iter(self)) if self._kept is None else self._kept

    def __iter__(self) -> Iterator[Block]:
        """The pieces again, after the first walk."""
        for number, raw in enumerate(self._unit.blocks()):
            block = self.repair.again(number, raw)
            yield self._band_of(self._channelized(block, None)) if self.bins else block

    def _repaired(self, walk: Walk, outer: bool, spread: Spread = one_by_one) -> Iterator[tuple[Block, Totals]]:
        wanted = Wanted(outer=outer, clipping=True, full_scale=full_scale(self._context.samples.datatype))

        def check(raw: Block) -> tuple[Block, Sums, Mask, Real]:
            # Another thread has its own floating-point settings.
            with np.errstate(all="ignore"):
                sums = walk(raw, wanted)
                impulse_share = np.zeros(len(raw)) if self._context.blank else impulse_power_share(raw, sums)
                return raw, sums, clipped_windows(raw, sums), impulse_share

        def mend(checked: tuple[Block, Sums, Mask, Real]) -> tuple[Block, Totals]:
            raw, sums, clipped, impulse_share = checked
            block, sums = self.repair(raw, sums)
            if impulse_share.any():
                impulse_share *= row_sums(sums.power_about(sums.mean)) * sums.count
            return block, Totals(
                length=raw.length,
                raw_sums=sums,
                sums=sums,
                independent=sums.count,
                clipped=clipped,
                impulse_power=impulse_share,
                leaked_power=np.zeros(len(raw)),
            )

        return map(mend, spread(check, self._blocks()))

    def _blocks(self) -> Iterator[Block]:
        start = self._unit.start
        for block in self._unit.blocks():
            if self._context.samples.sequential:
                self.ends[1:] = [(start, block.snapshots)]
            start += block.length
            yield block

    def _bank(self, length: int) -> Bank:
        return window_bank(length, BAND_RAMP_SHARE * length, self.longest, self._context.remove_dc)

    def _channelized(self, block: Block, wanted: Wanted | None) -> Channelized:
        """The band's bins where they are known, and else all."""
        self.longest = self.longest or block.length
        bank, band = self._bank(block.length), self._context.band
        if self.bins is None and isinstance(band, tuple):
            self.bins = occupancy.fixed_bins(band, len(block), bank.bins)
        kept = range(bank.bins)
        if self.bins and band != "auto":
            kept = kept[self.bins.first[0] :][: self.bins.count[0]]
        return active().channelize(block, bank, kept, wanted)

    def _spectra(self) -> Iterator[tuple[Channelized, Totals]]:
        walked: dict[Block, Channelized] = {}

        def walk(raw: Block, wanted: Wanted) -> Sums:
            walked[raw] = found = self._channelized(raw, wanted)
            assert found.sums
            return found.sums

        for block, totals in self._repaired(walk, outer=False):
            spectra = walked.get(block) or self._channelized(block, Wanted())
            walked.clear()
            yield spectra, totals

    def _levelled_power(self, spectra: Channelized) -> Real:
        assert spectra.power is not None
        noise = self._context.noise
        return spectra.power * noise.cells.gains(spectra.power.shape[1]) ** 2 if noise else spectra.power

    def _band_of(self, spectra: Channelized) -> Block:
        bins, noise = self.bins, self._context.noise
        assert bins
        values = occupancy.cut(spectra.values, bins) if self._context.band == "auto" else spectra.values
        if noise:
            values *= noise.cells.gains(bins.length).take(
                bins.first[:, None] + np.arange(values.shape[1]), mode="clip"
            )[..., None]
        return Block.of(values)

    def _cut_to_band(self, spectra: Channelized, totals: Totals) -> tuple[Block, Totals]:
        context = self._context
        self.bins = bins = self.bins or occupancy.strongest_bins(
            self._levelled_power(spectra), context.elements, context.is_real
        )
        block = self._band_of(spectra)
        sums = active().sum_windows(block, Wanted(outer=self._outer))
        sums.count = bins.count.astype(float)
        independent = bins.count * totals.raw_sums.count / bins.length * independent_share(self._bank(totals.length))
        totals = replace(totals, sums=sums, independent=independent)
        if spectra.power is None or context.band == "auto" or not context.has_own_band:
            return block, totals
        leaked_share = occupancy.leaked_share(spectra.power, bins, bins.length / (BAND_RAMP_SHARE * self.longest))
        return block, replace(totals, leaked_power=leaked_share * row_sums(sums.power))
