"""The datasets of an HDF5 file as stored arrays. Importing this loads h5py."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.capture.arrays.stored_arrays import Contiguous, Store, slab_index
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import FileBytes, parsing
from rpidoa_cli.capture.storage.shrinking import watch_size
from rpidoa_cli.errors import RpidoaError

# A row of chunks above this size spans several batches, so it is kept between them.
_KEPT_ROW_BYTES = 4 << 20
# The library's own limit, which ends a cycle too.
_MOST_SOFT_LINKS = 16


def open_file(path: Path) -> Any:
    # The library takes what is cut off after the opening for zeros.
    watch_size(path, path.stat().st_size)
    return h5py.File(path, "r", locking=False)


def find_dataset(file: Any, name: str) -> Any:
    """The dataset of that name, or None. The library would follow links into other files as well as soft ones."""
    item, steps, soft_links = file, name.split("/"), 0
    while steps:
        step = steps.pop(0)
        if step in ("", "."):
            continue
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif isinstance(link, h5py.SoftLink) and soft_links < _MOST_SOFT_LINKS:
            item = file if link.path.startswith("/") else item
            steps, soft_links = link.path.split("/") + steps, soft_links + 1
        else:
            return None
    return item if isinstance(item, h5py.Dataset) else None


def dataset_store(path: Path, dataset: Any) -> Store:
    elsewhere = bool(dataset.external or dataset.is_virtual)
    offset = None if elsewhere or not dataset.id.get_storage_size() else dataset.id.get_offset()
    if offset is not None and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype):
        return Contiguous(FileBytes.whole(path), offset, dataset.shape or (1,), dataset.dtype)
    return _Dataset(path, dataset.name, dataset.shape or (1,), dataset.dtype, dataset.chunks, elsewhere)


class _Dataset:
    """A dataset that only the library can read: chunked, compressed or compact."""

    def __init__(
        self,
        path: Path,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        chunks: tuple[int, ...] | None,
        elsewhere: bool,
    ) -> None:
        self._path, self._name, self._chunks, self._elsewhere = path, name, chunks, elsewhere
        self.shape, self.dtype = shape, dtype
        self.sequential = False
        self._kept: tuple[int, NDArray[Any]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": None}

    def along(self, axis: int, notes: list[str]) -> Store:
        self._check_local()
        if self._chunks:
            row_bytes = math.prod(self.shape) // self.shape[axis] * self._chunks[axis] * self.dtype.itemsize
            limits.check_loaded_size(row_bytes, "Give it chunks that are short in time, with h5repack")
            self.sequential = row_bytes > _KEPT_ROW_BYTES
        return self

    def _check_local(self) -> None:
        if self._elsewhere:
            raise RpidoaError(
                f"the dataset {self._name} keeps its values in other files, which are not followed",
                "Name the file that holds the samples, or read them with h5py and save them anew",
            )

    def slab(self, axis: int, start: int, count: int) -> NDArray[Any]:
        if not (self.sequential and self._chunks):
            return self._read(axis, start, count)
        length = self._chunks[axis]
        pieces = []
        for first in range(start - start % length, start + count, length):
            if self._kept is None or self._kept[0] != first:
                self._kept = first, self._read(axis, first, length)
            within = max(start - first, 0)
            pieces.append(self._kept[1][slab_index(axis, within, start + count - first - within)])
        return np.concatenate(pieces, axis=axis)

    def _read(self, axis: int, start: int, count: int) -> NDArray[Any]:
        self._check_local()
        with parsing("HDF5"), open_file(self._path) as file:
            dataset = file[self._name]
            return np.atleast_1d(dataset[slab_index(axis, start, count) if dataset.shape else ()])
