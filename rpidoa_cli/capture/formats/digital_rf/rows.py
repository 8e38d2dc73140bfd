"""The samples of a channel folder as one run of bytes."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.array_types import Integers
from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.arrays.hdf5_arrays import open_file
from rpidoa_cli.capture.formats.digital_rf.properties import reading_part
from rpidoa_cli.capture.storage.byte_runs import Buffer, FileBytes, cut_short

NOT_CONTIGUOUS = -1


@bundle
class Rows:
    """Byte 0 stands for the epoch, so a sample's place follows from its index. Only what was written can be read.

    The arrays have an entry for each unbroken run of each file. A day has many files, and objects would weigh more.
    """

    folder: Path
    row_bytes: int
    names: NDArray[np.bytes_]  # of the files
    firsts: Integers  # the index of each run's first sample
    places: Integers  # rows of: its length, its file's number, its row there, and its byte there or NOT_CONTIGUOUS
    sequential = False

    @property
    def size(self) -> int:
        return (int(self.firsts[-1]) + int(self.places[-1, 0])) * self.row_bytes

    def read(self, offset: int, length: int) -> Buffer:
        piece = self._from_one_run(offset, length)
        if len(piece) == length:
            return piece
        buffer, done = np.empty(length, np.uint8), len(piece)
        buffer[:done] = piece
        while done < length:
            piece = self._from_one_run(offset + done, length - done)
            buffer[done : done + len(piece)] = piece
            done += len(piece)
        return buffer

    def _from_one_run(self, offset: int, length: int) -> Buffer:
        """As much of it as the run at `offset` has."""
        run = np.searchsorted(self.firsts, offset // self.row_bytes, side="right") - 1
        run_rows, number, row, position = self.places[run].tolist()
        skipped = offset // self.row_bytes - int(self.firsts[run])
        count = min(length // self.row_bytes, run_rows - skipped)
        path = self.folder / os.fsdecode(self.names[number])
        with reading_part(path):
            if position != NOT_CONTIGUOUS:
                run_bytes = FileBytes(path, position, run_rows * self.row_bytes)
                return run_bytes.read(skipped * self.row_bytes, count * self.row_bytes)
            with open_file(path) as file:
                piece: Buffer = file["rf_data"][row + skipped : row + skipped + count].reshape(-1).view(np.uint8)
            if len(piece) != count * self.row_bytes:
                raise cut_short()
            return piece
