"""The conditioned snapshots of a unit, of which memory holds one part at a time."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Integers
from rpidoa_cli.doa.kernel.block import Block
from rpidoa_cli.pipeline.condition.pieces import Pieces, Totals, Walk
from rpidoa_cli.pipeline.plan.spreading import Spread
from rpidoa_cli.pipeline.plan.unit import Unit


class UnitSource:
    """A `SnapshotSource` that has made the first walk over its unit."""

    def __init__(self, unit: Unit, walk: Walk | None, spread: Spread) -> None:
        units = unit.parts()
        self.parts = [Pieces(part) for part in units]
        self._bounds = np.cumsum([0, *(part.windows for part in units)])
        self.holds_windows = unit.context.holds(unit.length)
        # Of a mapped file that takes several reads, nothing is kept: mapping a part again is cheap, and seldom needed.
        keep = (self.holds_windows and (len(units) == 1 or bool(unit.context.band))) or not unit.context.reads_cheaply
        self.totals = Totals.of_parts([part.first_walk(walk, spread, keep=keep) for part in self.parts])

    def blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        if self.holds_windows:
            return self.first_blocks(windows)
        return ((slice(0, 1), block) for block in self.parts[0])

    def first_blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        ends = np.searchsorted(windows, self._bounds).tolist()
        for number, part in enumerate(self.parts):
            rows = slice(ends[number], ends[number + 1])
            if rows.start < rows.stop:
                yield rows, part.first().select(windows[rows] - self._bounds[number])
