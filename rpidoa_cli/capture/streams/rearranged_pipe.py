"""A pipe whose samples come in blocks of one channel, or with I and Q in another order."""

from pathlib import Path

import numpy as np

from rpidoa_cli.capture.arrays.rearranged import paired
from rpidoa_cli.capture.streams.pipe import PipeBytes


class RearrangedPipe(PipeBytes):
    """Seen as plainly interleaved. A pipe cannot go back, so each frame is put in order once it is whole.

    A frame is a block of each channel.
    """

    def __init__(
        self,
        path: Path | None,
        *,
        header_bytes: int,
        value_bytes: int,
        sample_bytes: int,
        iq_order: str,
        channels: int,
        block: int,
    ) -> None:
        super().__init__(path)
        self._header_left, self._value_bytes, self._iq_order = header_bytes, value_bytes, iq_order
        self._sample_bytes, self._channels, self.block = sample_bytes, channels, block
        self._unpaired, self._unframed = bytearray(), bytearray()
        self.received_bytes = 0  # after the header

    def _receive(self) -> bytes:
        while arrived := super()._receive():
            body = arrived[self._header_left :]
            self._header_left -= len(arrived) - len(body)
            self.received_bytes += len(body)
            if frames := self._interleaved(self._paired(body)):
                return frames
        return b""

    def _paired(self, arrived: bytes) -> bytes:
        if self._iq_order == "iq":
            return arrived
        groups = _take_whole(self._unpaired, arrived, len(self._iq_order) * self._value_bytes)
        return paired(np.frombuffer(groups, np.uint8), self._value_bytes, self._iq_order).tobytes()

    def _interleaved(self, arrived: bytes) -> bytes:
        frames = _take_whole(self._unframed, arrived, self._channels * self.block * self._sample_bytes)
        blocks = np.frombuffer(frames, f"V{self._sample_bytes}").reshape(-1, self._channels, self.block)
        return np.ascontiguousarray(blocks.transpose(0, 2, 1)).tobytes()


def _take_whole(waiting: bytearray, arrived: bytes, unit_bytes: int) -> bytearray:
    """The whole units that are there now. The rest is left waiting."""
    waiting += arrived
    whole = waiting[: len(waiting) - len(waiting) % unit_bytes]
    del waiting[: len(whole)]
    return whole
