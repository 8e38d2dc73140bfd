"""A file of antenna positions for --array: a row of x, y and perhaps z for each channel, as CSV, text or JSON."""

import math
import re
from pathlib import Path
from typing import Any

from rpidoa_cli.bundles import bundle, by_value
from rpidoa_cli.capture.model import Point
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.json_text import Fields, parse_object, read_limited
from rpidoa_cli.errors import RpidoaError, excerpt

_AXES = {"x": "x", "y": "y", "z": "z", "east": "east", "easting": "east", "e": "east", "north": "north"}
_AXES |= {"northing": "north", "n": "north", "up": "z", "u": "z", "height": "z"}
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_OTHER_UNITS = {"lambda", "wavelengths", "λ", "deg", "degrees", "lat", "lon", "latitude", "longitude"}
_CHANNEL_WORDS = {"channel", "ch", "chan"}
_LISTS = ("positions_m", "positions", "points", "elements", "antennas", "spatial:element_geometry")
_REMEDY = "Give a row of x, y or x, y, z in metres for each channel, under a header that names them"


@by_value
@bundle
class Positions:
    points_m: tuple[Point, ...]  # x ahead, y left, z up
    faces_north: bool  # They were given as east, north and up.


def read_positions(path: Path) -> Positions:
    from rpidoa_cli.capture.arrays.text_table import decoded_text

    try:
        raw = read_limited(path)
        text = decoded_text(raw).lstrip("\ufeff \t\r\n")
        header, rows = (
            _json_table(parse_object(raw, "the positions", list_key="positions"))
            if text.startswith(("[", "{"))
            else _text_table(text)
        )
        limits.check_channels(len(rows), "Give a row for each channel")
        return _positions(header, rows)
    except RpidoaError as error:
        raise error.about(str(path)) from error


def _number(cell: object) -> float | None:
    try:
        value = float(re.sub(r"^\((.*)\)$", r"-\1", str(cell).strip()).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _text_table(text: str) -> tuple[list[str], list[list[Any]]]:
    """The rows are the lines from the first with two numbers on, and the header is the line before."""
    from rpidoa_cli.capture.arrays.text_table import SEPARATORS, is_comment, split_cells, text_lines

    lines = [line for _, line in text_lines(text)]
    for separator in SEPARATORS:
        table = [split_cells(line.lstrip("#%/ ") if is_comment(line) else line, separator) for line in lines]
        is_row = [
            not is_comment(line) and sum(_number(cell) is not None for cell in cells) > 1
            for line, cells in zip(lines, table, strict=True)
        ]
        if 2 * sum(is_row) < sum(not is_comment(line) for line in lines) - 4 or not any(is_row):
            continue
        width = len(table[len(is_row) - 1 - is_row[::-1].index(True)])
        # A title may hold numbers too, but seldom as many cells.
        first = next(at for at, cells in enumerate(table) if is_row[at] and (len(cells) == width or at > 3))
        header = table[first - 1] if first else []
        if separator == " ":
            header = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(header))
        if first and len(header) == width and any("." in cell and _number(cell) is not None for cell in header):
            first, header = first - 1, []
        rows = [cells for line, cells in zip(lines[first:], table[first:], strict=True) if not is_comment(line)]
        return header if len(header) == width else [], rows
    raise RpidoaError("it has no rows of coordinates", _REMEDY)


def _json_table(fields: Fields) -> tuple[list[str], list[list[Any]]]:
    lists = {key.lower(): value for key, value in fields.items() if isinstance(value, list)}
    if not (named := [lists[key] for key in _LISTS if key in lists]) and len(lists) > 1:
        if len(set(map(len, lists.values()))) > 1:
            raise RpidoaError("its lists differ in length", _REMEDY)
        return list(lists), [list(row) for row in zip(*lists.values(), strict=True)]
    document = next(iter(named or lists.values()), [])
    entries = [entry.get("point", entry) if isinstance(entry, dict) else entry for entry in document]
    if entries and all(isinstance(entry, dict) for entry in entries):
        entries = [{key.lower(): value for key, value in entry.items()} for entry in entries]
        return list(entries[0]), [[entry.get(key) for key in entries[0]] for entry in entries]
    if not (entries and all(isinstance(entry, list) for entry in entries)):
        raise RpidoaError("it holds no list of points", "Give a list with [x, y, z] in metres for each channel")
    return ["x", "y", "z"][: len(entries[0])] if len(entries[0]) <= 3 else [], entries


def _positions(header: list[str], rows: list[list[Any]]) -> Positions:
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise RpidoaError(f"its row {number} has {len(row)} cells, and the first has {len(rows[0])}", _REMEDY)
    words = [re.findall(r"[^\W\d_]+", name.lower()) for name in header]
    if others := {word for each in words for word in each} & _OTHER_UNITS:
        raise RpidoaError(f"its header has {excerpt(min(others))}, and positions must be lengths", _REMEDY)
    columns = _named_columns(words) or _unnamed_columns(rows)
    values: dict[str, list[float]] = {}
    for axis, at in columns.items():
        unit = next((_METRES[word] for word in (words[at] if words else []) if word in _METRES), 1.0)
        values[axis] = [unit * _coordinate(row[at], number) for number, row in enumerate(rows, start=1)]
    faces_north = "north" in values
    ahead, left = (values["north"], [-east for east in values["east"]]) if faces_north else (values["x"], values["y"])
    points = list(zip(ahead, left, values.get("z", [0.0] * len(rows)), strict=True))
    numbering = next((at for at, each in enumerate(words) if set(each) & _CHANNEL_WORDS), None)
    numbers = [] if numbering is None else [_number(row[numbering]) for row in rows]
    if numbers and None not in numbers:
        points = [point for _, point in sorted(zip(numbers, points, strict=True), key=lambda pair: pair[0] or 0)]
    return Positions(tuple(points), faces_north)


def _coordinate(cell: object, row: int) -> float:
    value = _number(cell)
    if value is None:
        raise RpidoaError(f"its row {row} has {excerpt(cell)}, which is no coordinate", _REMEDY)
    return value


def _named_columns(words: list[list[str]]) -> dict[str, int] | None:
    # A word that is spelled out wins over a letter, since `n` may also number the rows.
    named = [(len(word), _AXES[word], at) for at, each in enumerate(words) for word in each if word in _AXES]
    columns = {axis: at for _, axis, at in sorted(named)}
    for pair in (("east", "north"), ("x", "y")):
        if columns.keys() >= set(pair):
            return {axis: columns[axis] for axis in (*pair, "z") if axis in columns}
    return None


def _unnamed_columns(rows: list[list[Any]]) -> dict[str, int]:
    numeric = [at for at in range(len(rows[0])) if 2 * sum(_number(row[at]) is not None for row in rows) > len(rows)]
    first = [str(row[numeric[0]]).strip() for row in rows] if numeric else []
    counts_rows = any(first == [str(start + at) for at in range(len(rows))] for start in (0, 1))
    if counts_rows and len(numeric) == 3:
        raise RpidoaError(
            "its first column could be x, or could number the rows", "Add a header, such as x,y,z or id,x,y"
        )
    numeric = numeric[1:] if counts_rows and len(numeric) == 4 else numeric
    if len(numeric) not in (2, 3):
        raise RpidoaError(f"it has {len(numeric)} columns of numbers", _REMEDY)
    return dict(zip("xyz", numeric, strict=False))
