"""Tables as bytes. Every cell is plain text, never markup."""

import io
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

from rpidoa_cli.report.text import printable

_ROWS_AT_ONCE = 200
_FOLDED_WIDTH = 8
_GAP = "   "
_WITHOUT_OUR_SIGNS = str.maketrans("", "", "°±λµ×")


def number(value: float | None, spec: str) -> str:
    return "" if value is None or not math.isfinite(value) else format(value, spec)


def angle(value: float | None, bound_deg: float | None = None) -> str:
    """With four decimals, or as many as the bound deserves."""
    decimals = 1 - math.floor(math.log10(bound_deg)) if bound_deg and math.isfinite(bound_deg) else 0
    return number(value, f"z.{min(max(decimals, 4), 8)}f")


def write_lines(file: BinaryIO, lines: Iterable[str]) -> None:
    file.write("".join(printable(line) + "\n" for line in lines).encode())


def write_table(
    file: BinaryIO, headings: Sequence[str], rows: Sequence[Sequence[Any]], text_columns: Sequence[str] = ()
) -> None:
    """Columns that are empty throughout are left out. Numbers go to the right, `text_columns` to the left."""
    cells = [[printable(str(value)) for value in row] for row in rows]
    widths = {at: max((_width(row[at]) for row in cells), default=0) for at in range(len(headings))}
    shown = {at: max(width, _width(headings[at])) for at, width in widths.items() if width}
    if not cells:
        return
    if file.isatty():
        _write_to_terminal(file, headings, cells, shown, text_columns)
        return

    def line(row: Sequence[str]) -> str:
        gaps = {at: " " * (width - _width(row[at])) for at, width in shown.items()}
        padded = (row[at] + gap if headings[at] in text_columns else gap + row[at] for at, gap in gaps.items())
        return _GAP.join(padded).rstrip()

    write_lines(file, [line(headings), "─" * _whole_width(shown), *map(line, cells)])


def _width(text: str) -> int:
    """In columns of a terminal. Rich takes long to import, so it is asked only about unusual letters."""
    if text.translate(_WITHOUT_OUR_SIGNS).isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _whole_width(widths: dict[int, int]) -> int:
    return sum(widths.values()) + len(_GAP) * (len(widths) - 1)


def _write_to_terminal(
    file: BinaryIO, headings: Sequence[str], cells: list[list[str]], shown: dict[int, int], text_columns: Sequence[str]
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # A narrow terminal gets narrow gaps and folded text, but never a number that is cut.
    room = os.get_terminal_size(file.fileno()).columns or 80
    least = sum(min(width, _FOLDED_WIDTH) if headings[at] in text_columns else width for at, width in shown.items())
    padding = int(_whole_width(shown) <= room)
    # A long table goes out in parts of equal layout, so that rich never holds all of it.
    for first in range(0, len(cells), _ROWS_AT_ONCE):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, padding), show_header=not first)
        for at, width in shown.items():
            if headings[at] in text_columns:
                table.add_column(headings[at], overflow="fold", width=width if len(cells) > _ROWS_AT_ONCE else None)
            else:
                table.add_column(headings[at], justify="right", overflow="fold", no_wrap=True, min_width=width)
        for row in cells[first : first + _ROWS_AT_ONCE]:
            table.add_row(*(row[at] for at in shown))
        text = io.StringIO()
        width = max(room, least + len(shown))
        Console(file=text, force_terminal=True, width=width, markup=False, emoji=False, highlight=False).print(table)
        file.write("".join(line.rstrip() + "\n" for line in text.getvalue().splitlines()).encode())
