"""A batch's columns as the records of docs/output.md. Every output format starts from these."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.pipeline.results import Batch, Sources, flag_names, model_names
from rpidoa_cli.report.text import encodable, timestamp, to_json

Record = dict[str, Any]
"""A missing number is None."""
Column = bytes | list[bytes]
"""The JSON text of each row's cell, or one text for all rows."""

_SOURCE_FIELDS = (
    "angle_deg",
    "error_deg",
    "crlb_deg",
    "snr_db",
    "fit",
    "elevation_deg",
    "elevation_error_deg",
    "azimuth_deg",
    "signal_hz",
)
CSV_WINDOW_COLUMNS = (
    "capture",
    "window",
    "start_sample",
    "snapshots",
    "time_s",
    "frequency_hz",
    "iterations",
    "flags",
)
CSV_SOURCE_COLUMNS = ("angle_deg", "crlb_deg", "snr_db", "fit", "azimuth_deg", "aliases_deg")
# Columns that the first release lacked come last, so that its own keep their places.
CSV_LATER_COLUMNS = (
    "error_deg",
    "elevation_deg",
    "elevation_error_deg",
    "alias_elevations_deg",
    "signal_hz",
    "range_m",
    "range_error_m",
)
CSV_COLUMNS = (
    *CSV_WINDOW_COLUMNS,
    *CSV_SOURCE_COLUMNS,
    "datetime",
    "label",
    "band_low_hz",
    "band_high_hz",
    *CSV_LATER_COLUMNS,
    "model",
)


def json_lines(capture: str, batch: Batch, labelled: bool) -> bytes:
    """A line of JSON for each window. It is put together from whole columns, as a dict per window is too slow."""
    windows = len(batch)
    fields: dict[str, Column] = {
        "capture": to_json(encodable(capture)),
        "window": _numbers(np.arange(batch.first_window, batch.first_window + windows)),
        "start_sample": _numbers(batch.start_sample),
        "snapshots": _numbers(batch.snapshots),
        "time_s": _numbers(batch.time_s),
        "frequency_hz": _numbers(batch.frequency_hz),
        "iterations": _numbers(batch.iterations),
        "flags": _names(batch.flags, flag_names),
        "model": _names(batch.model, model_names),
        "sources": _sources(batch.sources),
    }
    if batch.datetime_ns:
        fields["datetime"] = [to_json(timestamp(nanoseconds)) for nanoseconds in batch.datetime_ns]
    if batch.band_hz is not None:
        fields["band_hz"] = [to_json(edges) for edges in batch.band_hz.tolist()]
    if labelled:
        fields["label"] = to_json(batch.label and encodable(batch.label))
    return _rows([*_members(fields), b"}\n"], windows)


def records(capture: str, batch: Batch, labelled: bool) -> list[Record]:
    return [orjson.loads(line) for line in json_lines(capture, batch, labelled).splitlines()]


def source_lists(sources: Sources) -> list[list[Record]]:
    lists = _sources(sources)
    return list(map(orjson.loads, [lists] * len(sources.found) if isinstance(lists, bytes) else lists))


def _sources(sources: Sources) -> Column:
    found = sources.found
    windows = np.nonzero(found)[0]
    if not len(windows):
        return b"[]"
    columns = {name: getattr(sources, name) for name in _SOURCE_FIELDS}
    members = _members({name: _numbers(column[found]) for name, column in columns.items() if column is not None})
    if sources.range_m is not None and sources.range_error_m is not None:
        members.append(
            list(map(_range_members, sources.range_m[found].tolist(), sources.range_error_m[found].tolist()))
        )
    for name in ("aliases_deg", "alias_elevations_deg"):
        if (column := getattr(sources, name)) is not None:
            members.append([_list_member(name, values) for values in column[found].tolist()])
    # Each source is followed by a comma, or else by the end of its window's list and the start of the next.
    is_last = np.append(np.diff(windows) > 0, True)
    endings = _chosen([b"},", b"}]\n["], is_last.astype(int))
    lists = (b"[" + _rows([*members, endings], len(windows))).split(b"\n")[:-1]
    if len(lists) == len(found):
        return lists
    cells = np.full(len(found), b"[]", object)
    cells[windows[is_last]] = np.array(lists, object)
    return list(cells)


def _range_members(range_m: float, error_m: float) -> bytes:
    return b"" if math.isnan(range_m) else b',"range_m":%b,"range_error_m":%b' % (to_json(range_m), to_json(error_m))


def _list_member(name: str, candidates: list[float]) -> bytes:
    values = [value for value in candidates if not math.isnan(value)]
    return b',"%b":%b' % (name.encode(), to_json(values)) if values else b""


def _names(bits: Integers, names_of: Callable[[int], tuple[str, ...]]) -> Column:
    if _is_constant(bits):
        return to_json(names_of(int(bits[0])))
    distinct, choices = np.unique(bits, return_inverse=True)
    return _chosen([to_json(names_of(each)) for each in distinct.tolist()], choices)


def _chosen(texts: list[bytes], choices: Integers) -> Column:
    return texts[choices[0]] if _is_constant(choices) else [texts[choice] for choice in choices.tolist()]


def _numbers(column: Real | None) -> Column:
    if column is None:
        return b"null"
    if _is_constant(column):
        return to_json(column[0].item())
    return orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def _is_constant(column: Real) -> bool:
    return bool((column == column[0]).all())


def _members(fields: dict[str, Column]) -> list[Column]:
    """The text of a JSON object, up to its closing brace."""
    columns: list[Column] = []
    for name, column in fields.items():
        columns += [(b"," if columns else b"{") + to_json(name) + b":", column]
    return columns


def _rows(columns: list[Column], count: int) -> bytes:
    """The cells of the first row, then those of the second, and so on."""
    merged: list[Column] = []
    for column in columns:
        if merged and isinstance(column, bytes) and isinstance(merged[-1], bytes):
            merged[-1] += column
        else:
            merged.append(column)
    cells = [column if isinstance(column, bytes) else b"" for column in merged] * count
    for at, column in enumerate(merged):
        if isinstance(column, list):
            cells[at :: len(merged)] = column
    return b"".join(cells)


def csv_rows(record: Record) -> list[list[Any]]:
    """A row per source, or one with empty cells for a window without any."""
    before = [record[key] for key in CSV_WINDOW_COLUMNS]
    after = [record.get("datetime"), record.get("label"), *record.get("band_hz", (None, None))]
    return [
        [*before, *map(source.get, CSV_SOURCE_COLUMNS), *after, *map(source.get, CSV_LATER_COLUMNS), record["model"]]
        for source in record["sources"] or [{}]
    ]
