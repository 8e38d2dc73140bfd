"""The layouts that several formats share: interleaved, channel after channel, side by side, and end to end."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.bundles import bundle, by_value
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.capture.storage.byte_runs import Bytes, FileBytes
from rpidoa_cli.capture.storage.datatypes import datatype_name
from rpidoa_cli.capture.storage.mapping import gather_runs
from rpidoa_cli.snapshots import Snapshots, transpose_into

# Each part holds its file open while it is read, and a process may have only about a thousand open.
_OPEN_PARTS = 32


@by_value
@bundle
class Interleaved:
    """All channels of one instant side by side, I before Q, from byte `offset` on."""

    source: Bytes
    component: np.dtype[Any]
    channels: int
    snapshots: int
    offset: int = 0

    @property
    def datatype(self) -> str:
        return datatype_name(self.component)

    @property
    def sequential(self) -> bool:
        return self.source.sequential

    @property
    def is_mapped(self) -> bool:
        return isinstance(self.source, FileBytes)

    @property
    def snapshot_bytes(self) -> int:
        return 2 * self.channels * self.component.itemsize

    def read(self, start: int, count: int) -> Snapshots:
        size = self.snapshot_bytes
        raw = self.source.read(self.offset + start * size, count * size)
        whole = len(raw) // size
        return Snapshots(raw[: whole * size], self.component, self.channels, whole)


@by_value
@bundle
class Planar:
    """Each channel in a run of its own, which begins at that byte of that plain file."""

    paths: tuple[Path, ...]
    positions: tuple[int, ...]
    component: np.dtype[Any]
    snapshots: int
    sequential = False
    is_mapped = True

    @property
    def channels(self) -> int:
        return len(self.paths)

    @property
    def datatype(self) -> str:
        return datatype_name(self.component)

    def read(self, start: int, count: int) -> Snapshots:
        size = 2 * self.component.itemsize
        data, offsets = gather_runs(self.paths, [first + start * size for first in self.positions], count * size)
        return Snapshots(data, self.component, self.channels, count, offsets)


def side_by_side(parts: Sequence[Samples]) -> Samples:
    """The channels of several sources of one datatype, as long as the shortest."""
    paths: list[Path] = []
    positions: list[int] = []
    for part in parts:
        if not (isinstance(part, Interleaved) and part.channels == 1 and part.is_mapped):
            return _SideBySide(parts)
        assert isinstance(part.source, FileBytes)
        paths.append(part.source.path)
        positions.append(part.source.start + part.offset)
        component = part.component
    return Planar(tuple(paths), tuple(positions), component, min(part.snapshots for part in parts))


def whole_snapshots(size_bytes: int, snapshot_bytes: int, notes: list[str]) -> int:
    snapshots, spare = divmod(max(size_bytes, 0), snapshot_bytes)
    if spare:
        notes.append(
            f"the data is cut off in the middle of a sample: read {snapshots:,} whole snapshots and left "
            f"the last {spare} bytes. If it is complete, check its datatype and channel count"
        )
    return snapshots


class _Combined:
    def __init__(self, parts: Sequence[Samples]) -> None:
        self._parts = parts
        self.datatype = parts[0].datatype
        self.is_mapped = False
        self.sequential = any(part.sequential for part in parts)


class _SideBySide(_Combined):
    """For sources that cannot be read in place."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        super().__init__(parts)
        self.channels = sum(part.channels for part in parts)
        self.snapshots = min(part.snapshots for part in parts)

    def read(self, start: int, count: int) -> Snapshots:
        result = np.empty((count, self.channels), np.complex128 if "f64" in self.datatype else np.complex64)
        left = 0
        for first in range(0, len(self._parts), _OPEN_PARTS):
            sources = [part.read(start, count).decoded().T for part in self._parts[first : first + _OPEN_PARTS]]
            right = left + sum(map(len, sources))
            transpose_into(result[:, left:right], sources)
            left = right
        return Snapshots.of(result)


class Excerpt(_Combined):
    """Some consecutive snapshots of a source."""

    def __init__(self, whole: Samples, first: int, count: int) -> None:
        super().__init__([whole])
        self._first, self.snapshots, self.channels = first, count, whole.channels

    @classmethod
    def of(cls, whole: Samples, first: int, count: int) -> Samples:
        """A plain layout stays one, so that it is still read in place."""
        if isinstance(whole, Interleaved):
            return replace(whole, offset=whole.offset + first * whole.snapshot_bytes, snapshots=count)
        return cls(whole, first, count)

    def read(self, start: int, count: int) -> Snapshots:
        return self._parts[0].read(self._first + start, count)


class EndToEnd(_Combined):
    """The snapshots of several sources, one after another."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        super().__init__(parts)
        self.channels = parts[0].channels
        self.is_mapped = all(part.is_mapped for part in parts)
        *self._starts, self.snapshots = accumulate((part.snapshots for part in parts), initial=0)

    def read(self, start: int, count: int) -> Snapshots:
        pieces: list[Complex] = []
        while count:
            index = bisect_right(self._starts, start) - 1
            within = start - self._starts[index]
            piece = self._parts[index].read(within, min(count, self._parts[index].snapshots - within))
            if piece.count == count and not pieces:
                return piece
            # A mapped piece holds its file open, so only the first few are kept as they are.
            pieces.append(piece.decoded() if len(pieces) < _OPEN_PARTS else piece.decoded().copy())
            start, count = start + piece.count, count - piece.count
        return Snapshots.of(np.concatenate(pieces))


def whole_blocks(snapshots: int, block: int, notes: list[str]) -> int:
    if snapshots % block:
        notes.append(f"its last {snapshots % block:,} snapshots are no whole block of {block:,}, and are left out")
    return snapshots - snapshots % block
