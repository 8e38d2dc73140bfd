"""The blocks of some windows on their way to the covariance: read, checked, repaired and cut to the band."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.doa.linalg import row_sums
from rpidoa_cli.doa.taper import independent_share
from rpidoa_cli.pipeline.condition import band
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
    leaked_power: Real | float = 0.0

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

    @classmethod
    def joined(cls, parts: Sequence["Totals"]) -> "Totals":
        """Those of consecutive windows. Only windows without a band come in several parts."""
        if len(parts) == 1:
            return parts[0]
        sums, clipped = Sums.joined([part.sums for part in parts]), np.concatenate([part.clipped for part in parts])
        return cls(
            length=parts[0].length,
            raw_sums=sums,
            sums=sums,
            independent=sums.count,
            clipped=clipped,
            impulse_power=np.concatenate([part.impulse_power for part in parts]),
        )


class Pieces:
    """Windows that memory holds together are one piece. A long window is many, and each walk reads them again."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._context = unit, unit.context
        self._outer = unit.context.forms_matrices(unit.length)
        self.repair = Repair(unit.windows, unit.context.elements, unit.context.remove_dc, unit.context.blank)
        self.bins: band.Bins | None = None
        self.first_length = 0
        self._kept: Block | None = None
        self.ends: list[
            tuple[int, Snapshots]
        ] = []  # Of a stream: the first and the last piece as read, with their starts.

    def first_walk(self, walk: Walk | None, spread: Spread, *, keep: bool) -> Totals:
        """`walk` is used if one piece is all, and needs no filter. With `keep`, the first piece stays in memory."""
        context, is_held = self._context, self._context.holds(self._unit.length)
        if context.band is None:
            pieces = self._repaired(walk if walk and is_held else active().sum_windows, self._outer, spread)
        else:
            if context.band == "auto" and not is_held:
                powers = (band.bin_power(spectrum) for spectrum, _ in self._spectra())
                self.bins = band.strongest_bins(sum(powers, next(powers)), context.elements, context.is_real)
            pieces = (self._cut_to_band(spectrum, totals) for spectrum, totals in self._spectra())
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
            if self.bins:
                spectrum = band.transform(block.values(), self.bins.length, self._context.remove_dc)
                block = Block.of(band.cut(spectrum, self.bins))
            yield block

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
            )

        return map(mend, spread(check, self._blocks()))

    def _blocks(self) -> Iterator[Block]:
        start = self._unit.start
        for block in self._unit.blocks():
            if self._context.samples.sequential:
                self.ends[1:] = [(start, block.snapshots)]
            start += block.length
            yield block

    def _spectra(self) -> Iterator[tuple[Complex, Totals]]:
        length = 0
        for block, totals in self._repaired(active().sum_windows, outer=False):
            # A last, shorter piece is padded, so that its bins are those of the others.
            length = length or block.length
            yield band.transform(block.values(), length, self._context.remove_dc), totals

    def _cut_to_band(self, spectrum: Complex, totals: Totals) -> tuple[Block, Totals]:
        wanted = self._context.band
        if self.bins is None and isinstance(wanted, tuple):
            self.bins = band.fixed_bins(wanted, len(spectrum), totals.length)
        elif self.bins is None:
            self.bins = band.strongest_bins(band.bin_power(spectrum), self._context.elements, self._context.is_real)
        block = Block.of(band.cut(spectrum, self.bins))
        sums = active().sum_windows(block, Wanted(outer=self._outer))
        sums.count = self.bins.count.astype(float)
        share = totals.raw_sums.count / self.bins.length * independent_share(band.taper_of(totals.length))
        leaked = 0.0 if wanted == "auto" else band.leaked_power(band.bin_power(spectrum), self.bins)
        return block, replace(totals, sums=sums, independent=self.bins.count * share, leaked_power=leaked)
