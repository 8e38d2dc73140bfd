"""What a channel, or its metadata, says about all its files."""

import contextlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rpidoa_cli.capture.arrays.hdf5_arrays import open_file
from rpidoa_cli.capture.storage.byte_runs import parsing, reading
from rpidoa_cli.errors import RpidoaError


@contextlib.contextmanager
def reading_part(path: Path) -> Iterator[None]:
    """Its errors say which of a recording's many files it is."""
    try:
        with parsing("Digital RF"), reading():
            yield
    except RpidoaError as error:
        raise type(error)(f"in {path.parent.name}/{path.name}, {error.cause}", error.remedy) from error


def read_properties(path: Path) -> tuple[Fraction, bool]:
    """The sample rate in Hz, and whether the writer was in continuous mode."""
    with reading_part(path), open_file(path) as file:
        if "sample_rate_numerator" in file.attrs:
            rate_hz = Fraction(_whole(file, "sample_rate_numerator"), _whole(file, "sample_rate_denominator"))
        else:
            rate_hz = Fraction(np.asarray(file.attrs["samples_per_second"], float).item())
        if not 1e-18 < rate_hz < 1e18:
            raise ValueError(f"a sample rate of {float(rate_hz):g} Hz")
        return rate_hz, "is_continuous" in file.attrs and bool(_whole(file, "is_continuous"))


def _whole(file: Any, name: str) -> int:
    return int(np.asarray(file.attrs[name]).item())
