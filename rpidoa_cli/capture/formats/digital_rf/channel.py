"""One channel folder: which samples it has, and where they are."""

import os
from array import array
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpidoa_cli.bundles import bundle, by_value
from rpidoa_cli.capture.arrays.hdf5_arrays import dataset_store, find_dataset, open_file
from rpidoa_cli.capture.arrays.stored_arrays import Contiguous, Store, component_of, is_i_then_q, is_real
from rpidoa_cli.capture.formats.digital_rf import tree
from rpidoa_cli.capture.formats.digital_rf.fill import written_rows
from rpidoa_cli.capture.formats.digital_rf.properties import read_properties, reading_part
from rpidoa_cli.capture.formats.digital_rf.rows import NOT_CONTIGUOUS, Rows
from rpidoa_cli.capture.model import check_kind
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY
from rpidoa_cli.errors import RpidoaError


@by_value
@bundle
class Channel:
    rows: Rows
    rate_hz: Fraction
    component: np.dtype[Any]
    subchannels: int
    spans: list[range]  # the indices of its samples, which count from the epoch


class _Run(NamedTuple):
    first: int  # the index of its first sample
    rows: range


def open_channel(folder: Path, notes: list[str], *, real: bool) -> Channel:
    rate_hz, is_continuous = read_properties(folder / tree.PROPERTIES)
    catalogue = _Catalogue(folder, has_fill=is_continuous, real=real)
    damaged, last_error = 0, None
    for name in tree.timed_files(folder):
        try:
            store, runs = _read_index(folder / name, notes)
        except RpidoaError as error:
            damaged, last_error = damaged + 1, error
        else:
            with reading_part(folder / name):
                catalogue.add(name, store, runs)
    if catalogue.layout is None or not catalogue.spans:
        raise last_error or RpidoaError(f"the channel folder {folder.name} holds no samples", RECOPY)
    if last_error:
        notes.append(f"files of {folder.name} left out as gaps: {damaged:,}; {last_error.cause}")
    dtype, subchannels = catalogue.layout
    return Channel(catalogue.rows(), rate_hz, component_of(dtype), subchannels, catalogue.spans)


def _read_index(path: Path, notes: list[str]) -> tuple[Store, list[_Run]]:
    with reading_part(path), open_file(path) as file:
        data, index = find_dataset(file, "rf_data"), find_dataset(file, "rf_data_index")
        if data is None or index is None or data.ndim != 2 or not data.shape[1]:
            raise ValueError("it lacks the matrix rf_data, or rf_data_index")
        limits.check_stretches(index.size // 2)
        entries = dataset_store(path, index).along(0, notes).slab(0, 0, len(index)).astype(np.int64)
        firsts, starts = entries.T.tolist()
        ends = [*starts[1:], len(data)]
        if entries.min() < 0 or any(start > end for start, end in zip(starts, ends, strict=True)):
            raise ValueError("its index does not fit its samples")
        runs = [_Run(first, range(start, end)) for first, start, end in zip(firsts, starts, ends, strict=True)]
        return dataset_store(path, data).along(0, notes), [run for run in runs if run.rows]


class _Catalogue:
    """Gathers the runs of one file after another."""

    def __init__(self, folder: Path, *, has_fill: bool, real: bool) -> None:
        self._folder, self._has_fill, self._real = folder, has_fill, real
        self._names: list[bytes] = []
        self._firsts, self._places = array("q"), array("q")
        self._end = self._row_bytes = 0
        self.layout: tuple[np.dtype[Any], int] | None = None
        self.spans: list[range] = []

    def add(self, name: str, store: Store, runs: list[_Run]) -> None:
        self._check_layout(store)
        for first, rows in runs:
            if first < self._end:
                raise RpidoaError("its samples overlap earlier ones", "Keep each recording in a folder of its own")
            position = store.offset + rows.start * self._row_bytes if isinstance(store, Contiguous) else NOT_CONTIGUOUS
            self._firsts.append(first)
            self._places.extend([len(rows), len(self._names), rows.start, position])
            self._end = first + len(rows)
            for written in written_rows(store, rows) if self._has_fill else [rows]:
                self._add_span(first + written.start - rows.start, first + written.stop - rows.start)
        self._names.append(os.fsencode(name))

    def _check_layout(self, store: Store) -> None:
        if not is_i_then_q(store.dtype):
            raise ValueError(f"samples of the type {store.dtype}")
        what = f"{component_of(store.dtype).name} in Digital RF"
        check_kind(what, is_real=is_real(store.dtype), wants_real=self._real)
        if self.layout not in (None, (store.dtype, store.shape[1])):
            raise RpidoaError("its type or its subchannels differ from the files before", RECOPY)
        limits.check_channels(store.shape[1])
        self.layout, self._row_bytes = (store.dtype, store.shape[1]), store.shape[1] * store.dtype.itemsize

    def _add_span(self, start: int, stop: int) -> None:
        if self.spans and self.spans[-1].stop == start:
            start = self.spans.pop().start
        self.spans.append(range(start, stop))
        limits.check_stretches(len(self.spans))

    def rows(self) -> Rows:
        firsts, places = np.array(self._firsts), np.array(self._places).reshape(-1, 4)
        return Rows(self._folder, self._row_bytes, np.array(self._names), firsts, places)
