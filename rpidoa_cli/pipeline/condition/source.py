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
        # Most windows are not looked at again, but the last part is at hand. A stream could not give it again.
        totals = [part.first_walk(walk, spread)[1] for part in self.parts[:-1]]
        self._kept, last_totals = self.parts[-1].first_walk(walk, spread)
        self.totals = Totals.joined([*totals, last_totals])
        self.first_length = self._kept.length

    def blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        if self.holds_windows:
            return self.first_blocks(windows)
        return ((slice(0, 1), block) for block in self.parts[0])

    def first_blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        ends = np.searchsorted(windows, self._bounds).tolist()
        for number, part in enumerate(self.parts):
            rows = slice(ends[number], ends[number + 1])
            if rows.start < rows.stop:
                block = self._kept if part is self.parts[-1] else next(iter(part))
                yield rows, block.select(windows[rows] - self._bounds[number])
