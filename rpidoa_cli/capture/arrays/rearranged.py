"""Raw samples that come in blocks of one channel, or with I and Q in another order."""

import math
from typing import Any

import numpy as np

from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.arrays.real_values import with_zero_quadrature
from rpidoa_cli.capture.storage.byte_runs import Buffer, Bytes
from rpidoa_cli.capture.storage.datatypes import datatype_name
from rpidoa_cli.snapshots import Snapshots


def paired(groups: Buffer, value_bytes: int, order: str) -> Buffer:
    """Whole groups of values in that order, with each I before its Q."""
    runs = groups.view(f"u{value_bytes}").reshape(-1, 2, len(order) // 2)
    in_phase, quadrature = (0, 1) if order.startswith("i") else (1, 0)
    return np.stack([runs[:, in_phase], runs[:, quadrature]], axis=-1).reshape(-1).view(np.uint8)


@bundle
class Paired:
    """Values in runs of I and of Q, such as `iiqq`, seen with each I before its Q."""

    source: Bytes
    value_bytes: int
    order: str
    sequential = False

    @property
    def size(self) -> int:
        return self.source.size - self.source.size % (len(self.order) * self.value_bytes)

    def read(self, offset: int, length: int) -> Buffer:
        group_bytes = len(self.order) * self.value_bytes
        skew = offset % group_bytes
        raw = self.source.read(offset - skew, math.ceil((skew + length) / group_bytes) * group_bytes)
        return paired(raw, self.value_bytes, self.order)[skew : skew + length]


@bundle
class Blocked:
    """`block` samples of one channel, then as many of the next, and so on around."""

    source: Bytes
    component: np.dtype[Any]
    channels: int
    snapshots: int
    block: int
    is_real: bool = False
    sequential = False
    is_mapped = False

    @property
    def datatype(self) -> str:
        return datatype_name(self.component, real=self.is_real)

    def read(self, start: int, count: int) -> Snapshots:
        sample_bytes = self._sample_bytes
        by_channel = np.empty((self.channels, count * sample_bytes), np.uint8)
        done = 0
        while done < count:
            frame, within = divmod(start + done, self.block)
            frames = 0 if within else (count - done) // self.block
            taken = frames * self.block or min(self.block - within, count - done)
            target = by_channel[:, done * sample_bytes : (done + taken) * sample_bytes]
            if frames:
                self._copy_frames(frame, frames, target)
            else:
                self._copy_part(frame, within, target)
            done += taken
        if self.is_real:
            by_channel = with_zero_quadrature(by_channel.view(self.component)).reshape(self.channels, -1).view(np.uint8)
        offsets = by_channel.shape[1] * np.arange(self.channels, dtype=np.int64)
        return Snapshots(by_channel.reshape(-1), self.component, self.channels, count, offsets)

    @property
    def _sample_bytes(self) -> int:
        return (1 if self.is_real else 2) * self.component.itemsize

    @property
    def _block_bytes(self) -> int:
        return self.block * self._sample_bytes

    def _copy_frames(self, first: int, frames: int, target: Buffer) -> None:
        """A frame is a block of each channel."""
        raw = self.source.read(first * self.channels * self._block_bytes, target.size)
        target[:] = raw.reshape(frames, self.channels, -1).transpose(1, 0, 2).reshape(target.shape)

    def _copy_part(self, frame: int, within: int, target: Buffer) -> None:
        """A block may be far longer than a read, so only what is needed of each is taken."""
        for channel, row in enumerate(target):
            block_start = (frame * self.channels + channel) * self._block_bytes
            row[:] = self.source.read(block_start + within * self._sample_bytes, len(row))
