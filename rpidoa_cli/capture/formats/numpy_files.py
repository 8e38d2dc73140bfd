"""NumPy's .npy and .npz. Only the header is parsed; nothing is unpickled."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpidoa_cli.capture.formats.variables import from_variables, scalar_variables
from rpidoa_cli.capture.model import OpenOptions, Recording
from rpidoa_cli.capture.storage.byte_runs import Bytes, FileBytes, parsing
from rpidoa_cli.capture.storage.containers import Archive
from rpidoa_cli.capture.storage.stored_arrays import Contiguous, Reversed, Store

# numpy refuses a header of more than 10,000 bytes, and a few more come before it.
_LONGEST_HEADER_BYTES = 10_100


def open_npy(path: Path, options: OpenOptions) -> Recording:
    stores = {"": _store(FileBytes.whole(path))}
    return from_variables("NumPy", stores, lambda name: [], replace(options, dataset=None))


def open_npz(archive: Archive, options: OpenOptions) -> Recording:
    stores = {name[:-4]: _store(source) for name, source in archive.members.items() if name.endswith(".npy")}
    return from_variables("NumPy archive", stores, lambda name: scalar_variables(stores), options)


def _store(source: Bytes) -> Store:
    with parsing("NumPy"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about headers from Python 2
        header = io.BytesIO(source.read(0, min(source.size, _LONGEST_HEADER_BYTES)).tobytes())
        if np.lib.format.read_magic(header) == (1, 0):
            shape, column_major, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, column_major, dtype = np.lib.format.read_array_header_2_0(header)
        if min(shape, default=0) < 0:
            raise ValueError("a negative length")
    if column_major:
        return Reversed(Contiguous(source, header.tell(), shape[::-1] or (1,), dtype))
    return Contiguous(source, header.tell(), shape or (1,), dtype)
