"""The blocks of a unit on their way to the covariance: read, checked, repaired and cut to the band."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from rpidoa_cli.array_types import Complex, Mask, Real
from rpidoa_cli.capture.storage.datatypes import full_scale
from rpidoa_cli.doa.kernel.block import Block, Sums, Wanted
from rpidoa_cli.doa.kernel.loader import active
from rpidoa_cli.pipeline.condition import band
from rpidoa_cli.pipeline.condition.health import clipped_windows
from rpidoa_cli.pipeline.condition.repair import Repair
from rpidoa_cli.pipeline.plan.unit import Unit

Walk = Callable[[Block, Wanted], Sums]
"""Makes the sums of a block. It may do more with the samples on the way."""


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What is known of some consecutive pieces. Each array has a first axis of windows."""

    length: int  # as read
    raw_sums: Sums  # of the repaired samples
    sums: Sums  # of the same, or with a band of its bins
    independent: Real  # snapshots, if the noise is white
    clipped: Mask
    leaked_power: Real | float = 0.0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            length=self.length + other.length,
            raw_sums=self.raw_sums + other.raw_sums,
            sums=self.sums + other.sums,
            independent=self.independent + other.independent,
            clipped=self.clipped | other.clipped,
            leaked_power=self.leaked_power + other.leaked_power,
        )


class Pieces:
    """A unit that is held has one piece. A long window has many, and each walk reads them again."""

    def __init__(self, unit: Unit, walk: Walk | None) -> None:
        """`walk` is used if the samples as read are those that the covariance is of."""
        context = unit.context
        self._unit, self._context = unit, context
        self._outer = context.forms_matrices(unit.length)
        is_plain = context.band is None and context.holds(unit.length)
        self._walk = walk if walk and is_plain else active().sum_windows
        self.repair = Repair(unit.windows, context.elements, context.remove_dc)
        self.bins: band.Bins | None = None
        if context.band == "auto" and not context.holds(unit.length):
            powers = (band.bin_power(spectrum) for spectrum, _ in self._spectra())
            self.bins = band.strongest_bins(sum(powers, next(powers)), context.elements)

    def __iter__(self) -> Iterator[Block]:
        return (block for block, _ in self.with_totals())

    def with_totals(self) -> Iterator[tuple[Block, Totals]]:
        if self._context.band is None:
            return self._repaired(self._outer)
        return (self._cut_to_band(spectrum, totals) for spectrum, totals in self._spectra())

    def _repaired(self, outer: bool) -> Iterator[tuple[Block, Totals]]:
        wanted = Wanted(outer=outer, clipping=True, full_scale=full_scale(self._context.samples.datatype))
        for raw in self._unit.blocks():
            sums = self._walk(raw, wanted)
            clipped = clipped_windows(raw, sums)
            block, sums = self.repair(raw, sums)
            yield block, Totals(length=raw.length, raw_sums=sums, sums=sums, independent=sums.count, clipped=clipped)

    def _spectra(self) -> Iterator[tuple[Complex, Totals]]:
        length = 0
        for block, totals in self._repaired(outer=False):
            # A last, shorter piece is padded, so that its bins are those of the others.
            length = length or block.length
            yield band.transform(block.values(), length, self._context.remove_dc), totals

    def _cut_to_band(self, spectrum: Complex, totals: Totals) -> tuple[Block, Totals]:
        wanted = self._context.band
        if self.bins is None and isinstance(wanted, tuple):
            self.bins = band.fixed_bins(wanted, len(spectrum), totals.length)
        elif self.bins is None:
            self.bins = band.strongest_bins(band.bin_power(spectrum), self._context.elements)
        block = Block.of(band.cut(spectrum, self.bins))
        sums = active().sum_windows(block, Wanted(outer=self._outer))
        sums.count = self.bins.count.astype(float)
        share = totals.raw_sums.count / self.bins.length * band.independent_share(totals.length)
        leaked = 0.0 if wanted == "auto" else band.leaked_power(band.bin_power(spectrum), self.bins)
        return block, replace(totals, sums=sums, independent=self.bins.count * share, leaked_power=leaked)
