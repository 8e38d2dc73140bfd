"""The layouts that several formats share: interleaved, side by side, and one after another."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.capture.storage.byte_runs import Bytes
from rpidoa_cli.capture.storage.datatypes import datatype_name, decode

_TILE_BYTES = 2 << 20
_TILE_CHANNELS = 32


@dataclass(frozen=True)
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
    def snapshot_bytes(self) -> int:
        return 2 * self.channels * self.component.itemsize

    def read(self, start: int, count: int) -> Complex:
        size = self.snapshot_bytes
        raw = self.source.read(self.offset + start * size, count * size)
        return decode(raw[: len(raw) // size * size].view(self.component).reshape(-1, self.channels, 2))


def whole_snapshots(size_bytes: int, snapshot_bytes: int, notes: list[str]) -> int:
    snapshots, spare = divmod(max(size_bytes, 0), snapshot_bytes)
    if spare:
        notes.append(
            f"the data is cut off in the middle of a sample: read {snapshots:,} whole snapshots and left "
            f"the last {spare} bytes. If it is complete, check its datatype and channel count"
        )
    return snapshots


def snapshot_major(by_channel: Complex) -> Complex:
    """(channels, snapshots) to C-ordered (snapshots, channels)."""
    result = np.empty(by_channel.shape[::-1], by_channel.dtype)
    for top in range(0, len(by_channel), _TILE_CHANNELS):
        _transpose_into(result[:, top : top + _TILE_CHANNELS], [by_channel[top : top + _TILE_CHANNELS]])
    return result


def _transpose_into(target: Complex, sources: Sequence[Complex]) -> None:
    """Puts the rows of `sources` into the columns of `target`, through a tile that stays in the cache."""
    snapshots, channels = target.shape
    width = min(snapshots, max(1, _TILE_BYTES // (channels * target.itemsize)))
    # Rows a power of two apart would evict each other from the cache, hence the odd number of cache lines.
    tile = np.empty((channels, (width | 15) + 9), target.dtype)
    for left in range(0, snapshots, width):
        rows = tile[:, : min(width, snapshots - left)]
        np.concatenate([source[:, left : left + width] for source in sources], out=rows)
        target[left : left + width] = rows.T


class _Combined:
    def __init__(self, parts: Sequence[Samples]) -> None:
        self._parts = parts
        self.datatype = parts[0].datatype
        self.sequential = any(part.sequential for part in parts)


class SideBySide(_Combined):
    """The channels of several sources, as long as the shortest."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        super().__init__(parts)
        self.channels = sum(part.channels for part in parts)
        self.snapshots = min(part.snapshots for part in parts)

    def read(self, start: int, count: int) -> Complex:
        result = np.empty((count, self.channels), np.complex128 if "f64" in self.datatype else np.complex64)
        left = 0
        # A few parts at a time, since each holds its file open.
        for first in range(0, len(self._parts), _TILE_CHANNELS):
            sources = [part.read(start, count).T for part in self._parts[first : first + _TILE_CHANNELS]]
            right = left + sum(map(len, sources))
            _transpose_into(result[:, left:right], sources)
            left = right
        return result


class EndToEnd(_Combined):
    """The snapshots of several sources, one after another."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        super().__init__(parts)
        self.channels = parts[0].channels
        *self._starts, self.snapshots = accumulate((part.snapshots for part in parts), initial=0)

    def read(self, start: int, count: int) -> Complex:
        pieces = []
        while count:
            index = bisect_right(self._starts, start) - 1
            within = start - self._starts[index]
            pieces.append(self._parts[index].read(within, min(count, self._parts[index].snapshots - within)))
            start, count = start + len(pieces[-1]), count - len(pieces[-1])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
