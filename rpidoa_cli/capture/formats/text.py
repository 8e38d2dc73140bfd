"""A text matrix with a row per snapshot: complex cells, I and Q in columns of their own, or real channels."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rpidoa_cli.array_types import Complex, Real
from rpidoa_cli.capture.arrays.stored_arrays import Loaded
from rpidoa_cli.capture.arrays.text_table import Table, read_table
from rpidoa_cli.capture.formats.variables.recording import from_variables
from rpidoa_cli.capture.model import REAL_FLAGS, OpenOptions, Recording, complex_valued
from rpidoa_cli.errors import RpidoaError

SUFFIXES = (".csv", ".tsv", ".txt")
_IN_PHASE_WORDS, _QUADRATURE_WORDS = {"i", "re", "real"}, {"q", "im", "imag", "imaginary"}
_COUNTER_WORDS = {"t", "time", "timestamp", "index", "sample", "unnamed"}
# Random values rise through this many rows about once in 20,000,000,000,000 columns.
_FEWEST_RISING_ROWS = 16


def open_text(path: Path, options: OpenOptions) -> Recording:
    notes: list[str] = []
    table = _without_counters(_without_numbered_header(read_table(path)), options.real, notes)
    table = _in_numbered_order(table, options.real, notes)
    values = table.values if table.is_complex else _real(table) if options.real else _paired(table, notes)
    if options.channel_axis is None and 1 < len(values) < values.shape[1]:
        notes.append(f"taking its {len(values)} rows as snapshots; if they are the channels, give --channel-axis 0")
    store = Loaded(partial(np.asarray, values), values.shape, values.dtype)
    axis = 1 if options.channel_axis is None else options.channel_axis
    recording = from_variables("text", {"": store}, lambda name: [], replace(options, channel_axis=axis, dataset=None))
    return replace(recording, pairs_are_guessed=not (table.is_complex or options.real), notes=notes + recording.notes)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name))


def _without_numbered_header(table: Table) -> Table:
    """pandas names the columns 0, 1, 2 and so on, and spreadsheets count from 1."""
    first = table.values[0]
    is_header = len(table.values) > 1 and len(first) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    return replace(table, values=table.values[1:]) if is_header else table


def _without_counters(table: Table, real: bool, notes: list[str]) -> Table:
    """Leading columns that number the rows or give their time."""
    values, header = table.values, table.header
    while values.shape[1] > (1 if real else 2):
        column = values[:, 0]
        is_named = header is not None and (not header[0] or bool(_words(header[0]) & _COUNTER_WORDS))
        rises = not column.imag.any() and (np.diff(column.real) > 0).all()
        # A slow signal may rise for long too, but then the I and Q columns come out even with it.
        is_spare = real or table.is_complex or values.shape[1] % 2 == 1
        if not (rises and (is_named or (is_spare and len(column) >= _FEWEST_RISING_ROWS))):
            break
        notes.append("leaving out a leading column that counts the rows or their time")
        values, header = values[:, 1:], header and header[1:]
    return Table(values, table.is_complex, header)


def _in_numbered_order(table: Table, real: bool, notes: list[str]) -> Table:
    """Where the header numbers the channels, that is their order."""
    found = [re.search(r"\d{1,9}", name) for name in table.header or []]
    numbers = [int(match[0]) for match in found if match]
    is_told_apart = real or table.is_complex or any(_words(name) & _QUADRATURE_WORDS for name in table.header or [])
    if not (table.header and is_told_apart) or len(numbers) < len(found) or numbers == sorted(numbers):
        return table
    notes.append("taking the channels in the order of the numbers in the header")
    order = np.argsort(numbers, kind="stable")
    return Table(table.values[:, order], table.is_complex, [table.header[at] for at in order])


def _named_pairs(names: list[str]) -> tuple[list[int], list[int]]:
    """The columns of I and those of Q; none unless the header names as many of each."""
    in_phase = [at for at, name in enumerate(names) if _words(name) & _IN_PHASE_WORDS]
    quadrature = [at for at, name in enumerate(names) if _words(name) & _QUADRATURE_WORDS]
    are_pairs = len(in_phase) == len(quadrature) and not set(in_phase) & set(quadrature)
    return (in_phase, quadrature) if are_pairs else ([], [])


def _real(table: Table) -> Real:
    if any(_named_pairs(table.header or [])):
        raise complex_valued("its header names columns of I and Q")
    return table.values.real.copy()


def _paired(table: Table, notes: list[str]) -> Complex:
    """The header says which columns are I and which Q. Without one, they alternate."""
    values, names = table.values.real, table.header or []
    in_phase, quadrature = _named_pairs(names)
    if not in_phase:
        if values.shape[1] % 2:
            cause = f"its {values.shape[1]} columns of real numbers are no pairs of I and Q"
            remedy = "Save complex cells, or an I and a Q column for each antenna and no others"
            raise RpidoaError(cause, f"{remedy}; or, if each column is a channel, give {REAL_FLAGS}")
        notes.append(f"taking its {values.shape[1]} columns as I and Q pairs, one pair for each antenna")
        in_phase, quadrature = list(range(0, values.shape[1], 2)), list(range(1, values.shape[1], 2))
    elif others := [name for at, name in enumerate(names) if at not in in_phase + quadrature]:
        notes.append(f"leaving out the columns that are neither I nor Q: {', '.join(others)[:200]}")
    samples = values[:, in_phase].astype(np.complex128)
    samples.imag = values[:, quadrature]
    return samples
