"""Where the snapshots of a batch of windows come from, when a covariance or a probe needs them again."""

from collections.abc import Iterator
from typing import Protocol

from rpidoa_cli.array_types import Integers
from rpidoa_cli.doa.kernel.block import Block


class SnapshotSource(Protocol):
    """A batch is larger than memory should hold, so it comes in blocks that may be read anew each time."""

    @property
    def holds_windows(self) -> bool:
        """Whether a block has all of its windows' snapshots. If not, the batch is one window."""

    def blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        """All snapshots of these ascending windows. Each block comes with the part of `windows` that it is of."""

    def first_blocks(self, windows: Integers) -> Iterator[tuple[slice, Block]]:
        """The same, but only the first block of each window."""
