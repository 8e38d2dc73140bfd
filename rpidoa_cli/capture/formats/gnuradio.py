"""GNU Radio's File Meta Sink: segments of samples, each after a header, or with all headers in `NAME.hdr`."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rpidoa_cli.capture.arrays.layouts import EndToEnd
from rpidoa_cli.capture.arrays.real_values import interleaved_layout
from rpidoa_cli.capture.formats.signatures import META_SINK_FIXED_BYTES, PMT_DICTIONARIES, is_meta_sink
from rpidoa_cli.capture.model import Recording, Segment, check_kind
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import RECOPY, FileBytes, parsing
from rpidoa_cli.capture.storage.spaced import Spaced
from rpidoa_cli.errors import RpidoaError

# The tags of a serialised PMT, from GNU Radio's pmt_serial_tags.h. All numbers are big-endian.
_TRUE, _FALSE, _SYMBOL, _NULL, _TUPLE = 0, 1, 2, 6, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_LONGEST_HEADER_BYTES = 1 << 20
# By the numbers of gr_file_types. The sink's "long" differs between systems, and is left out.
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
# Time stamps before 2001 count from the start of the flow graph or of the radio, and are no dates.
_FIRST_DATE_S = 10**9


def open_meta_sink(path: Path, headers: Path | None, *, real: bool) -> Recording:
    notes: list[str] = []
    runs: list[Spaced] = []
    segments: list[Segment] = []
    with parsing("GNU Radio"), open(headers or path, "rb") as source:
        pieces = _pieces(FileBytes.whole(path), source, headers is not None, notes)
        first, first_data = next(pieces)
        component, channels = _layout(first, real)
        rate_hz, item_bytes, start = float(first["rx_rate"]), first["size"], 0
        segment = None
        for fields, data in chain([(first, first_data)], pieces):
            if any(fields[key] != first[key] for key in ("type", "size", "cplx", "rx_rate")):
                raise RpidoaError("its segments disagree on their type or sample rate", "Keep each run in its own file")
            segment = _segment(fields, first, start, data.size // item_bytes, segment)
            if segment.count:
                _add_piece(runs, data.part(0, segment.count * item_bytes))
                _add_segment(segments, segment)
                limits.check_stretches(max(len(runs), len(segments)))
                start += segment.count
    layout = interleaved_layout(real)
    parts = [layout(run.simplest(), component, channels, run.size // item_bytes) for run in runs]
    return Recording(
        format="GNU Radio File Meta Sink",
        samples=EndToEnd(parts or [layout(first_data, component, channels, 0)]),
        segments=tuple(segments),
        sample_rate_hz=rate_hz if 0 < rate_hz < 1e18 else None,
        is_real=real,
        files=(path, headers) if headers else (),
        notes=notes,
    )


def _add_piece(runs: list[Spaced], piece: FileBytes) -> None:
    if runs and (longer := runs[-1].continued_by(piece)):
        runs[-1] = longer
    else:
        runs.append(Spaced(piece))


def _add_segment(segments: list[Segment], segment: Segment) -> None:
    last = segments[-1] if segments else None
    if last and (segment.lost_before, segment.frequency_hz) == (last.lost_before, last.frequency_hz):
        segments[-1] = replace(last, count=last.count + segment.count)
    else:
        segments.append(segment)


def _layout(fields: dict[str, Any], real: bool) -> tuple[np.dtype[Any], int]:
    """An item is a vector of all channels."""
    component = np.dtype(_COMPONENTS[fields["type"]])
    check_kind(f"{component.name} in a File Meta Sink", is_real=not fields["cplx"], wants_real=real)
    channels, spare = divmod(fields["size"], (1 if real else 2) * component.itemsize)
    if spare or channels < 1:
        raise RpidoaError(f"its items of {fields['size']} bytes are no whole samples", RECOPY)
    limits.check_channels(channels)
    return component, channels


def _segment(
    fields: dict[str, Any], first: dict[str, Any], start: int, count: int, previous: Segment | None
) -> Segment:
    """The time stamps tell how many snapshots the receiver dropped."""
    (seconds, fraction), (first_seconds, first_fraction) = fields["rx_time"], first["rx_time"]
    elapsed_s = (seconds - first_seconds) + (fraction - first_fraction)
    lost = max(round(elapsed_s * first["rx_rate"]) - start, previous.lost_before if previous else 0)
    frequency_hz = fields.get("rx_freq")
    if not (isinstance(frequency_hz, int | float) and 0 < frequency_hz < 1e18):
        frequency_hz = previous.frequency_hz if previous else None
    datetime_ns = seconds * 10**9 + round(fraction * 1e9) if seconds >= _FIRST_DATE_S else None
    return Segment(start=start, count=count, lost_before=lost, frequency_hz=frequency_hz, datetime_ns=datetime_ns)


def _pieces(
    file: FileBytes, headers: BinaryIO, is_detached: bool, notes: list[str]
) -> Iterator[tuple[dict[str, Any], FileBytes]]:
    """Each segment's fields and samples."""
    header_at = data_at = 0
    while len(fixed := headers.read(META_SINK_FIXED_BYTES)) == META_SINK_FIXED_BYTES and is_meta_sink(fixed):
        fields = _dictionary(fixed)
        if not META_SINK_FIXED_BYTES <= fields["strt"] <= _LONGEST_HEADER_BYTES or fields["bytes"] < 0:
            raise ValueError("a header or a segment of an impossible length")
        fields = _dictionary(headers.read(fields["strt"] - META_SINK_FIXED_BYTES)) | fields
        header_at += fields["strt"]
        data_at = data_at if is_detached else header_at
        # The length is filled in when a segment ends, so a flow graph that was killed leaves 0 in its last header.
        is_unfinished = not fields["bytes"] and headers.read(4) not in PMT_DICTIONARIES
        data = file.part(data_at, file.size if is_unfinished else fields["bytes"])
        yield fields, data
        data_at += fields["bytes"] or data.size
        header_at = header_at if is_detached else min(data_at, file.size)
        headers.seek(header_at)
    if data_at != file.size:
        notes.append(f"the file is cut off or damaged at byte {min(data_at, file.size):,}; reading what comes before")


def _dictionary(raw: bytes) -> dict[str, Any]:
    """The entries up to the first whose value is of a kind that no field of ours has."""
    fields: dict[str, Any] = {}
    at = 0
    while raw[at : at + 4] in PMT_DICTIONARIES:
        key, at = _value(raw, at + 2)
        fields[key], at = _value(raw, at)
    return fields


def _value(raw: bytes, at: int) -> tuple[Any, int]:
    tag, at = raw[at], at + 1
    if tag in (_TRUE, _FALSE, _NULL):
        return tag == _TRUE, at
    if tag in _NUMBERS:
        return struct.unpack_from(_NUMBERS[tag], raw, at)[0], at + struct.calcsize(_NUMBERS[tag])
    if tag == _SYMBOL:
        end = at + 2 + struct.unpack_from(">H", raw, at)[0]
        return raw[at + 2 : end].decode("latin-1"), end
    if tag == _TUPLE and raw[at : at + 4] == b"\0\0\0\2":
        first, at = _value(raw, at + 4)
        second, at = _value(raw, at)
        return (first, second), at
    return None, len(raw)
