"""The layouts that several formats share: interleaved, side by side, and one after another."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from rpidoa_cli.arrays import Complex
from rpidoa_cli.capture.datatypes import datatype_name, decode
from rpidoa_cli.capture.model import Samples
from rpidoa_cli.capture.storage import Bytes

_TILE_BYTES = 128 << 10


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
    """(channels, snapshots) to C-ordered (snapshots, channels), in tiles that stay in the cache."""
    channels, snapshots = by_channel.shape
    result = np.empty((snapshots, channels), by_channel.dtype)
    height = min(channels, 128)
    width = _TILE_BYTES // (height * by_channel.itemsize)
    for left in range(0, snapshots, width):
        for top in range(0, channels, height):
            result[left : left + width, top : top + height] = by_channel[top : top + height, left : left + width].T
    return result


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
        by_channel = np.empty((self.channels, count), np.complex128 if "f64" in self.datatype else np.complex64)
        row = 0
        for part in self._parts:
            by_channel[row : row + part.channels] = part.read(start, count).T
            row += part.channels
        return snapshot_major(by_channel)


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
