"""The bytes of a pipe, kept until the reader has passed them."""

import contextlib
import weakref
from pathlib import Path

import numpy as np

from rpidoa_cli.capture.model import UNBOUNDED
from rpidoa_cli.capture.storage.byte_runs import Buffer, reading
from rpidoa_cli.errors import RpidoaError

# The largest pipe that Linux gives a user by default.
_PIPE_BYTES = 1 << 20


class PipeBytes:
    """Standard input or a named pipe. Its size is known only once it has ended."""

    sequential = True

    def __init__(self, path: Path | None = None) -> None:
        self._file = open(path or 0, "rb", buffering=0, closefd=path is not None)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = UNBOUNDED
        self._kept, self._kept_offset = bytearray(), 0
        with contextlib.suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(self._file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def wait(self, offset: int, length: int) -> int:
        """Block until those bytes are here or the stream ends. Gives how many from `offset` on are here."""
        if offset < self._kept_offset:
            raise RpidoaError("a pipe cannot be read twice", "Use a shorter --window, or save the samples to a file")
        while True:
            passed = min(offset - self._kept_offset, len(self._kept))
            del self._kept[:passed]
            self._kept_offset += passed
            if self.size != UNBOUNDED or (self._kept_offset == offset and len(self._kept) >= length):
                return len(self._kept)
            arrived = self._receive()
            self._kept += arrived
            if not arrived:
                self.size = self._kept_offset + len(self._kept)

    def _receive(self) -> bytes:
        """Block until more is here. Gives nothing at the end."""
        with reading():
            return self._file.read(4 * _PIPE_BYTES)

    def read(self, offset: int, length: int) -> Buffer:
        return np.frombuffer(self._kept[: min(length, self.wait(offset, length))], np.uint8)
