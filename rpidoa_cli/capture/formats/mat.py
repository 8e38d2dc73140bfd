"""MAT v5, which MATLAB writes with -v6 and -v7. scipy loads a variable whole."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.capture.formats.variables import from_variables, scalar_variables
from rpidoa_cli.capture.model import OpenOptions, Recording
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import parsing
from rpidoa_cli.capture.storage.stored_arrays import Loaded, Store

_CLASS_TYPES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STORED_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_BLOCK_BYTES = 1 << 20
_HEADER_BYTES = 1024


def open_mat(path: Path, options: OpenOptions) -> Recording:
    with parsing("MAT"):
        stores = dict(_numeric_variables(path.absolute()))
    return from_variables("MAT v5", stores, lambda name: scalar_variables(stores), options)


class _Variable:
    """The tags of one variable. scipy's listing omits whether it is complex, and a bad tag crashes its reader."""

    def __init__(self, file: BinaryIO, offset: int) -> None:
        file.seek(126)
        self._order = "<" if file.read(2) == b"IM" else ">"
        file.seek(offset)
        kind, size = struct.unpack(self._order + "II", file.read(8))
        self.end = offset + 8 + size
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"a variable of type {kind}")
        self._file, self._pending = file, b""
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater:
            self._take(8)

    def _take(self, length: int) -> bytes:
        """The next bytes, of which only the last block is kept."""
        data = b""
        while length:
            wanted = min(length, _BLOCK_BYTES)
            raw = self._pending or self._file.read(min(max(wanted, 1), self.end - self._file.tell()))
            block = self._inflater.decompress(raw, wanted) if self._inflater else raw
            if not raw and not block:
                raise ValueError("it is cut off")
            self._pending = self._inflater.unconsumed_tail if self._inflater else b""
            data, length = data[-_HEADER_BYTES:] + block, length - len(block)
        return data

    def element(self, most_bytes: int = _HEADER_BYTES) -> tuple[int, int, bytes]:
        """The next element's type, size and contents."""
        tag = self._take(8)
        kind, size = struct.unpack(self._order + "II", tag)
        if kind >> 16:
            return kind & 0xFFFF, kind >> 16, tag[4 : 4 + (kind >> 16)]
        if size > most_bytes:
            raise ValueError("an element is larger than its variable")
        return kind, size, self._take(size + -size % 8)[:size]

    def header(self) -> tuple[str, tuple[int, ...], str, bool] | None:
        """The name, shape, type and complexity of a numeric array; None for anything else."""
        (flags,) = struct.unpack_from(self._order + "I", self.element()[2])
        if flags & 0xFF not in _CLASS_TYPES:
            return None
        shape = tuple(np.frombuffer(self.element()[2], self._order + "u4").tolist())
        return (
            self.element()[2].decode("latin-1"),
            shape,
            _CLASS_TYPES[flags & 0xFF],
            bool(flags & _COMPLEX_FLAG),
        )


def _numeric_variables(path: Path) -> Iterator[tuple[str, Store]]:
    with open(path, "rb") as file:
        offset, size, names = 128, path.stat().st_size, set()
        for count in range(1, limits.MEMBERS + 2):
            if offset + 8 > size:
                return
            limits.check_members(count)
            variable = _Variable(file, offset)
            if (header := variable.header()) and header[0] not in names:
                name, shape, real_type, is_complex = header
                dtype = np.dtype(("c8" if real_type == "f4" else "c16") if is_complex else real_type)
                names.add(name)
                yield name, _MatArray(partial(_load, path, offset, dtype), shape or (1,), dtype)
            offset = variable.end


class _MatArray(Loaded):
    def along(self, axis: int, notes: list[str]) -> Store:
        limits.check_loaded_size(math.prod(self.shape) * self.dtype.itemsize, "Save it with -v7.3, which is streamed")
        return self


def _load(path: Path, offset: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    from scipy.io import loadmat

    with parsing("MAT"), open(path, "rb") as file, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        variable = _Variable(file, offset)
        header = variable.header()
        assert header
        name, shape, _, is_complex = header
        for _part in range(1 + is_complex):
            kind, size, _ = variable.element(8 * math.prod(shape))
            if size != _STORED_BYTES.get(kind, -1) * math.prod(shape):
                raise ValueError("the values do not match their shape")
        file.seek(0)
        return np.asarray(loadmat(file, variable_names=[name])[name], dtype).reshape(shape)
