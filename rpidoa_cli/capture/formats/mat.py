"""MAT v5, which MATLAB writes with -v6 and -v7, and MAT v4. A variable is loaded whole.

scipy reads v4. The tags of v5 are read here, after MathWorks' "MAT-File Format": scipy's listing omits whether a
variable is complex and what a struct holds, and a bad tag crashes its reader.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.capture.arrays.stored_arrays import Loaded, Store
from rpidoa_cli.capture.formats.variables.attributes import nearest_scalars
from rpidoa_cli.capture.formats.variables.choice import holds_samples
from rpidoa_cli.capture.formats.variables.recording import from_variables
from rpidoa_cli.capture.model import OpenOptions, Recording
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import parsing

_CELL, _STRUCT = 1, 2
_CLASS_TYPES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_BLOCK_BYTES = 1 << 20
# No list of dimensions, name or list of field names is longer.
_LONGEST_LABEL_BYTES = 1 << 20
_SAVE_AS_HDF5 = "Save it with -v7.3, which is streamed"


def open_mat(path: Path, options: OpenOptions) -> Recording:
    # Structs and cells beside the samples hold settings and logs, which must not stand in their way.
    stores = _stores(path, levels=0)
    if not holds_samples(stores, options):
        stores = _stores(path, levels=limits.METADATA_DEPTH)
    return from_variables("MAT v5", stores, partial(nearest_scalars, stores), options)


def _stores(path: Path, levels: int) -> dict[str, Store]:
    """The numeric arrays, down to this many levels inside structs and cells."""
    stores: dict[str, Store] = {}
    with parsing("MAT"):
        for count, (name, store) in enumerate(_variables(path.absolute(), levels), start=1):
            limits.check_members(count)
            if store:
                stores.setdefault(name, store)
    return stores


def open_mat4(path: Path, options: OpenOptions) -> Recording:
    from scipy.io import loadmat

    limits.check_loaded_size(path.stat().st_size, _SAVE_AS_HDF5)
    with parsing("MAT"), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        variables = loadmat(path, appendmat=False)
    stores: dict[str, Store] = {
        name: Loaded(partial(np.asarray, values), values.shape, values.dtype)
        for name, values in variables.items()
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiuc"
    }
    return from_variables("MAT v4", stores, partial(nearest_scalars, stores), options)


class _Header(NamedTuple):
    array_class: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str


class _Variable:
    """The bytes of one variable, from its first element on, whether or not they are compressed."""

    def __init__(self, file: BinaryIO, offset: int) -> None:
        file.seek(126)
        self.order = "<" if file.read(2) == b"IM" else ">"
        file.seek(offset)
        kind, size = struct.unpack(self.order + "II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"a variable of type {kind}")
        self.offset, self.end, self.position = offset, offset + 8 + size, 0
        self._file, self._pending = file, b""
        self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self._inflater:
            self.take(8)

    def _blocks(self, length: int) -> Iterator[bytes]:
        while length > 0:
            wanted = min(length, _BLOCK_BYTES)
            raw = self._pending or self._file.read(min(wanted, self.end - self._file.tell()))
            block = self._inflater.decompress(raw, wanted) if self._inflater else raw
            if not raw and not block:
                raise ValueError("it is cut off")
            self._pending = self._inflater.unconsumed_tail if self._inflater else b""
            self.position, length = self.position + len(block), length - len(block)
            yield block

    def take(self, length: int) -> bytearray:
        data = bytearray()
        for block in self._blocks(length):
            data += block
        return data

    def skip_to(self, position: int) -> None:
        for _ in self._blocks(position - self.position):
            pass

    def element(self, most_bytes: int = _LONGEST_LABEL_BYTES) -> tuple[int, bytearray]:
        """The next element's type and contents."""
        tag = self.take(8)
        kind, size = struct.unpack(self.order + "II", tag)
        if kind >> 16:
            # Up to four bytes share the tag's eight.
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        if size > most_bytes:
            raise ValueError("an element is larger than its variable")
        contents = self.take(size)
        self.take(-size % 8)
        return kind, contents

    def header(self) -> _Header | None:
        """None for text, objects and sparse matrices, which hold no samples."""
        (flags,) = struct.unpack_from(self.order + "I", self.element()[1])
        array_class = flags & 0xFF
        if array_class not in (_CELL, _STRUCT, *_CLASS_TYPES):
            return None
        shape = tuple(np.frombuffer(self.element()[1], self.order + "u4").tolist())
        return _Header(array_class, bool(flags & _COMPLEX_FLAG), shape or (1,), self.element()[1].decode("latin-1"))

    def field_names(self) -> list[str]:
        (width,) = struct.unpack_from(self.order + "I", self.element()[1])
        names = self.element()[1]
        return [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width or 1)]


def _variables(path: Path, levels: int) -> Iterator[tuple[str, Store | None]]:
    with open(path, "rb") as file:
        offset, size = 128, path.stat().st_size
        while offset + 8 <= size:
            variable = _Variable(file, offset)
            yield from _arrays(path, variable, "", levels)
            offset = variable.end


def _arrays(path: Path, variable: _Variable, name: str, levels: int) -> Iterator[tuple[str, Store | None]]:
    """The array that begins here and those inside it, named as in HDF5. All but the numeric ones come with None."""
    position, header = variable.position, variable.header()
    if header and header.array_class in _CLASS_TYPES:
        real_type = _CLASS_TYPES[header.array_class]
        dtype = np.dtype(("c8" if real_type == "f4" else "c16") if header.is_complex else real_type)
        yield (
            name or header.name,
            _MatArray(partial(_load, path, variable.offset, position, dtype), header.shape, dtype),
        )
        return
    yield name, None
    if header is None or not levels:
        return
    name, count = name or header.name, math.prod(header.shape)
    fields = [f"/{field}" for field in variable.field_names()] if header.array_class == _STRUCT else [""]
    is_numbered = header.array_class == _CELL or count > 1
    end = variable.position
    for number in range(1, count + 1) if fields else ():
        for field in fields:
            variable.skip_to(end)
            _, size = struct.unpack(variable.order + "II", variable.take(8))
            end = variable.position + size
            member = f"{name}/{number}{field}" if is_numbered else name + field
            yield from _arrays(path, variable, member, levels - 1) if size else [(member, None)]


class _MatArray(Loaded):
    def along(self, axis: int, notes: list[str]) -> Store:
        limits.check_loaded_size(math.prod(self.shape) * self.dtype.itemsize, _SAVE_AS_HDF5)
        return self


def _load(path: Path, offset: int, position: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    with parsing("MAT"), open(path, "rb") as file, np.errstate(all="ignore"):
        variable = _Variable(file, offset)
        variable.skip_to(position)
        header = variable.header()
        assert header
        values = np.empty(math.prod(header.shape), dtype)
        # MATLAB stores the values in any type that holds them, with all real parts before all imaginary ones.
        for part in (values.real, values.imag) if header.is_complex else (values,):
            kind, contents = variable.element(8 * len(values))
            stored = np.frombuffer(contents, variable.order + _STORED_TYPES[kind])
            if len(stored) != len(values):
                raise ValueError("the values do not match their shape")
            part[:] = stored
        return values.reshape(header.shape, order="F")
