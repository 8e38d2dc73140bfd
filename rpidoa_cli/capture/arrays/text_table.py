"""A table of numbers in a text file, as MATLAB, Octave, numpy and spreadsheets save one."""

import codecs
import contextlib
import csv
import io
import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from rpidoa_cli.array_types import Complex
from rpidoa_cli.bundles import bundle
from rpidoa_cli.capture.storage import limits
from rpidoa_cli.capture.storage.byte_runs import reading
from rpidoa_cli.errors import RpidoaError, excerpt

# A comma comes after these three, since beside any of them it is a decimal mark. A space stands for any blanks.
SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT_MARKS = ("#", "%", "//")
# A title, a description and a header take a few lines. A file with more before its numbers is no table.
_MOST_LINES_BEFORE = 100
_NUMBER = r"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan|inf)"
_OCTAVE_PAIR = re.compile(rf"\(({_NUMBER}),({_NUMBER})\)")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([-+]) +(?=[\d.])")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.nf])\*?i\b")
# Accountants' formats put a negative number in brackets. A complex one in brackets has a j.
_BRACKETED_REAL = re.compile(r"\(([\d.,]+)\)")
_SPREADSHEET_ERROR = re.compile(r"#(n/a|[a-z/0]+[!?])")
_GROUPED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})
_AS_PLAIN_NUMBERS = "Save every row with the same number of plain numbers, without separators for thousands"


@bundle
class Table:
    values: Complex  # (rows, columns)
    is_complex: bool  # whether any cell is written as a complex number
    header: list[str] | None  # in lower case, with a name for each column


def decoded_text(raw: bytes) -> str:
    """UTF-8, -16 or -32 with or without a mark. Any other encoding garbles only words, since its digits are ASCII."""
    return raw.decode(json.detect_encoding(raw), errors="replace")


def looks_like_text(head: bytes) -> bool:
    text = decoded_text(head[: len(head) // 4 * 4] or head)
    has_controls = re.search(r"[\x00-\x08\x0e-\x19\x1b-\x1f]", text)
    return not has_controls and bool(re.search(r"\d", text)) and text.count("\ufffd") < len(text) / 10


def has_only_characters(head: bytes) -> bool:
    """Also true of text without a digit, or in a legacy encoding. Faint unsigned samples have the code of DEL."""
    has_mark = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = decoded_text(head) if has_mark else head.decode("latin-1")
    return not re.search(r"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]", text) and ("\n" in text or " " in text or text.isascii())


def read_table(path: Path) -> Table:
    with reading():
        limits.check_text_size(path.stat().st_size)
        lines = text_lines(decoded_text(path.read_bytes()))
    before: list[str] = []
    before_number = 0
    for number, line in islice(lines, _MOST_LINES_BEFORE):
        if separator := _separator_of(line):
            break
        before.append(line)
        before_number = number
    else:
        raise RpidoaError(f"it is text with no row of numbers near its start{_first_word(before)}", _AS_PLAIN_NUMBERS)

    first = _cells(line, separator)
    # A first row with a damaged cell must not pass for a header, and be dropped without a word.
    above = _cells(before[-1], separator) if before and not is_comment(before[-1]) else []
    if len(above) == len(first) and any("." in cell and _are_numbers([cell]) for cell in above):
        _checked_row(above, len(first), before_number)
    rows, marks, is_complex = [_row(first)], _Marks(first), _has_imaginary_unit(first)
    for number, line in lines:
        if not is_comment(line):
            cells = _cells(line, separator)
            rows.append(_checked_row(cells, len(first), number))
            marks.add(cells)
            is_complex = is_complex or _has_imaginary_unit(cells)
    marks.check()
    header = split_cells(before[-1].lstrip("#%/ "), separator) if before else []
    return Table(np.array(rows), is_complex, header if len(header) == len(first) else None)


def _first_word(lines: list[str]) -> str:
    """For the message: what keeps the last of these lines from being numbers."""
    cells = max((_cells(lines[-1], separator) for separator in SEPARATORS), key=len) if lines else []
    return next((f"; one has {excerpt(cell)}" for cell in cells if not _are_numbers([cell])), "")


def text_lines(text: str) -> Iterator[tuple[int, str]]:
    """Those that hold more than separators, in lower case and with their numbers."""
    for number, line in enumerate(io.StringIO(text.translate(_LOOKALIKES).lower(), newline=None), start=1):
        if line.strip(' \t;,|"\n'):
            yield number, line.rstrip("\n")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line.lstrip())


def _separator_of(line: str) -> str | None:
    """The one that makes two or more numbers of this line."""
    for separator in SEPARATORS:
        cells = _cells(line, separator)
        if len(cells) > 1 and _are_numbers(cells):
            return separator
    return None


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    cells = line.split(separator)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(line: str, separator: str) -> list[str]:
    """In the spelling of Python's `complex`, but for a decimal comma."""
    if separator != ";":  # Beside a semicolon, the comma in (1,5) is a decimal mark.
        line = _OCTAVE_PAIR.sub(r"\1+\2j", line)
    line = _SPACED_SIGN.sub(r"\1", _BRACKETED_REAL.sub(r"-\1", line))
    return split_cells(_IMAGINARY_UNIT.sub("j", line).replace("+-", "-").replace("++", "+"), separator)


def _has_imaginary_unit(cells: list[str]) -> bool:
    return "j" in "".join(cells)


def _row(cells: list[str]) -> Complex:
    return np.array([complex(cell.replace(",", ".")) for cell in cells])


def _checked_row(cells: list[str], columns: int, line_number: int) -> Complex:
    if len(cells) != columns:
        cause = f"line {line_number:,} has {len(cells)} cells, and the first row of numbers has {columns}"
        raise RpidoaError(cause, _AS_PLAIN_NUMBERS)
    try:
        return _row(cells)
    except ValueError:
        culprit = next(cell for cell in cells if not _are_numbers([cell]))
        cause = f"line {line_number:,} has {excerpt(culprit)}, which is no number"
        raise RpidoaError(cause, _AS_PLAIN_NUMBERS) from None


def _are_numbers(cells: list[str]) -> bool:
    try:
        _row(cells)
    except ValueError:
        return False
    return True


class _Marks:
    """Notices whole numbers with a separator for thousands, which would pass for three decimals."""

    def __init__(self, cells: list[str]) -> None:
        self._grouped: str | None = None
        self._has_decimals = self._has_plain_hundreds = False
        self.add(cells)

    def add(self, cells: list[str]) -> None:
        for cell in () if self._has_decimals else cells:
            if _GROUPED_THOUSANDS.fullmatch(cell):
                self._grouped = cell
            elif "." in cell or "," in cell:
                self._has_decimals = True
            elif len(cell.lstrip("+-")) <= 3:
                self._has_plain_hundreds = True

    def check(self) -> None:
        if self._grouped and self._has_plain_hundreds and not self._has_decimals:
            raise RpidoaError(f"{excerpt(self._grouped)} could have decimals or thousands", _AS_PLAIN_NUMBERS)
