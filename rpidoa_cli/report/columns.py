"""Joins columns of text into rows with numpy, which makes no object for a cell and copies without Python's lock."""

from collections.abc import Sequence

import numpy as np
import orjson

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.bundles import bundle
from rpidoa_cli.report.text import to_json


@bundle
class Cells:
    """A piece of one text for each row."""

    text: bytes
    starts: Integers
    lengths: Integers


Column = bytes | Cells
"""One text for all rows, or a cell for each."""


def listed(texts: Sequence[bytes], choices: Integers | slice = slice(None)) -> Cells:
    lengths = np.fromiter(map(len, texts), int, len(texts))
    return Cells(b"".join(texts), (np.cumsum(lengths) - lengths)[choices], lengths[choices])


def json_numbers(values: Real | None) -> Column:
    if values is None:
        return b"null"
    if is_constant(values):
        return to_json(values[0].item())
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    # The brackets and the commas are what lies around the numbers.
    marks = np.concatenate([[0], np.flatnonzero(np.frombuffer(text, np.uint8) == ord(",")), [len(text) - 1]])
    starts = marks[:-1] + 1
    return Cells(text, starts, marks[1:] - starts)


def is_constant(values: Real) -> bool:
    return bool(values[0] == values[-1] and (values == values[0]).all())


def joined(columns: Sequence[Column], rows: int) -> Cells:
    """The cells of the first row, then those of the second, and so on. Each row is a cell of the result."""
    merged: list[Column] = []
    for column in columns:
        if merged and isinstance(column, bytes) and isinstance(merged[-1], bytes):
            merged[-1] += column
        else:
            merged.append(column)
    widths = [len(column) if isinstance(column, bytes) else column.lengths for column in merged]
    lengths = np.asarray(sum(widths, np.zeros(rows, int)))
    starts = places = np.cumsum(lengths) - lengths
    text = np.empty(lengths.sum(), np.uint8)
    for column, width, following in zip(merged, widths, [*merged[1:], b""], strict=True):
        if isinstance(column, bytes):
            _runs(text, len(column))[places] = np.void(column)
        else:
            _copy(column, text, places, slack=len(following) if isinstance(following, bytes) else 0)
        places = places + width
    return Cells(text.tobytes(), starts, lengths)


def _copy(cells: Cells, text: Integers, places: Integers, slack: int) -> None:
    """Cells of about one length are copied together, with up to `slack` bytes more, which the next column covers."""
    source, shortest, longest = cells.text + bytes(slack), int(cells.lengths.min()), int(cells.lengths.max())
    for length in range(longest, max(shortest, 1) - 1, -slack - 1):
        rows: Integers | slice = slice(None)
        if longest - shortest > slack:
            rows = np.flatnonzero((length - slack <= cells.lengths) & (cells.lengths <= length))
        _runs(text, length)[places[rows]] = _runs(source, length)[cells.starts[rows]]


def _runs(text: bytes | Integers, length: int) -> Integers:
    """A view whose item i is the `length` bytes from i on."""
    return np.ndarray(len(text) - length + 1, f"V{length}", text, strides=(1,))
