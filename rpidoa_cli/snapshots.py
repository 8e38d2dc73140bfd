"""A run of snapshots as a file stores them. `capture` hands these to `doa`, whose kernel reads them in place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.array_types import Complex, Integers

# A tile of this size stays in the cache while it is transposed.
_TILE_BYTES = 2 << 20
_TILE_CHANNELS = 32
# Transposing has a cost for each channel, so a run is not transposed in more pieces than this.
_TRANSPOSED_PIECES = 16


@dataclass(eq=False)
class Snapshots:
    """`count` snapshots of `channels`, I before Q, each of the type `component`.

    They are interleaved in `data`, unless `channel_offsets` gives the byte at which each channel's own run begins.
    """

    data: NDArray[np.uint8]
    component: np.dtype[Any]
    channels: int
    count: int
    channel_offsets: Integers | None = None
    _decoded: Complex | None = field(default=None, init=False, repr=False)
    _asked_for: int = field(default=0, init=False, repr=False)

    @classmethod
    def of(cls, values: Complex) -> "Snapshots":
        """From a complex array of (snapshots, channels)."""
        values = np.ascontiguousarray(values)
        return cls(values.reshape(-1).view(np.uint8), values.real.dtype, values.shape[1], len(values))

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    @property
    def decoded_type(self) -> np.dtype[Any]:
        return np.dtype(np.complex128 if _is_precise(self.component) else np.complex64)

    @property
    def _sample_type(self) -> np.dtype[Any]:
        """I and Q as one item, for moving them. numpy moves integers quicker than plain bytes."""
        return np.dtype(f"u{self.sample_bytes}" if self.sample_bytes <= 8 else f"V{self.sample_bytes}")

    def take(self, channels: Sequence[int]) -> "Snapshots":
        """These channels, in this order."""
        if self.channel_offsets is not None:
            return replace(self, channels=len(channels), channel_offsets=self.channel_offsets[list(channels)])
        samples = self.data.view(self._sample_type).reshape(self.count, self.channels)
        return replace(self, channels=len(channels), data=samples.take(channels, axis=1).reshape(-1).view(np.uint8))

    def decoded(self) -> Complex:
        """All of them, as a C-ordered (snapshots, channels) array. It is kept, and may be read-only."""
        if self._decoded is None:
            self._decoded = self._decode(0, self.count)
        return self._decoded

    def windows(self, starts: Integers, length: int) -> Complex:
        """(windows, length, channels) from ascending `starts`. It copies and decodes as little as it can."""
        first, span = int(starts[0]), int(starts[-1] - starts[0]) + length
        if self._decoded is None and self._is_worth_keeping(len(starts) * length):
            self.decoded()
        if self._decoded is not None:
            values = self._decoded[first : first + span]
        elif span <= 2 * len(starts) * length:
            values = self._decode(first, span)
        else:
            return np.stack([self._decode(start, length) for start in starts.tolist()])
        snapshot_stride = self.channels * values.itemsize
        shape = (span - length + 1, length, self.channels)
        every = np.ndarray(shape, values.dtype, values.data, 0, (snapshot_stride, snapshot_stride, values.itemsize))
        hop = int(starts[1] - starts[0]) if len(starts) > 1 else 1
        is_even = len(starts) <= 2 or (np.diff(starts) == hop).all()
        return every[::hop] if is_even else every[starts - first]

    def _is_worth_keeping(self, wanted: int) -> bool:
        """A piece decodes into the cache, and all of them into fresh memory, which takes about three times as long."""
        self._asked_for += wanted
        if self.channel_offsets is not None:
            return _TRANSPOSED_PIECES * self._asked_for >= self.count
        return bool(self.component == np.float32) or self._asked_for > 3 * self.count

    def _decode(self, start: int, count: int) -> Complex:
        if self.channel_offsets is None:
            return decode(self.data.view(self.component).reshape(self.count, self.channels, 2)[start : start + count])
        sample, firsts = self._sample_type, self.channel_offsets + start * self.sample_bytes
        gaps = set(np.diff(firsts).tolist())
        if len(gaps) == 1:
            rows = [
                np.ndarray((self.channels, count), sample, self.data.data, firsts[0], (gaps.pop(), sample.itemsize))
            ]
        else:
            rows = [np.ndarray((1, count), sample, self.data.data, first) for first in firsts.tolist()]
        return decode(transposed(rows).view(self.component).reshape(count, self.channels, 2))


def _is_precise(component: np.dtype[Any]) -> bool:
    return component.kind == "f" and component.itemsize > 4


def decode(pairs: NDArray[Any]) -> Complex:
    """(..., 2) components to complex, without a copy where they are native floats already.

    Integers are scaled as the sigmf library does: full scale is 1, and unsigned types lose their middle.
    """
    stored = pairs.dtype
    precise = _is_precise(stored)
    if stored.kind == "f":
        floats = np.require(pairs, np.float64 if precise else np.float32, ["C", "A"])
    else:
        floats = np.multiply(pairs, 2.0 ** (1 - 8 * stored.itemsize), dtype=np.float32, order="C", casting="unsafe")
    if stored.kind == "u":
        floats -= 1
    return floats.view(np.complex128 if precise else np.complex64)[..., 0]


def transposed(groups: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The rows of some (channels, snapshots) arrays as the columns of one C-ordered array."""
    rows = [group[top : top + _TILE_CHANNELS] for group in groups for top in range(0, len(group), _TILE_CHANNELS)]
    result = np.empty((rows[0].shape[1], sum(map(len, rows))), rows[0].dtype)
    step, left = max(1, _TILE_CHANNELS // len(rows[0])), 0
    for first in range(0, len(rows), step):
        sources = rows[first : first + step]
        right = left + sum(map(len, sources))
        transpose_into(result[:, left:right], sources)
        left = right
    return result


def transpose_into(target: NDArray[Any], sources: Sequence[NDArray[Any]]) -> None:
    """Puts the rows of `sources` into the columns of `target`, through a tile that stays in the cache."""
    snapshots, channels = target.shape
    width = max(1, min(snapshots, _TILE_BYTES // (channels * target.itemsize)))
    # Rows a power of two apart would evict each other from the cache, so each spans an odd number of cache lines.
    per_line = max(1, 64 // target.itemsize)
    lines = math.ceil(width / per_line)
    tile = np.empty((channels, (lines + 1 - lines % 2) * per_line), target.dtype)
    for left in range(0, snapshots, width):
        rows = tile[:, : min(width, snapshots - left)]
        np.concatenate([source[:, left : left + width] for source in sources], out=rows)
        target[left : left + width] = rows.T
