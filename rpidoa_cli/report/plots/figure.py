"""A matplotlib figure that is saved whole, without a display."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rpidoa_cli.errors import UsageError
from rpidoa_cli.files import whole_file

_FORMATS = ("png", "svg", "pdf")
_STYLE: Any = {
    "text.parse_math": False,  # A file name may hold dollar signs.
    "text.usetex": False,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.formatter.useoffset": False,
    "font.size": 11,
    "legend.fontsize": 9,
}


def plot_format(path: Path) -> str:
    if path.suffix.lower()[1:] not in _FORMATS:
        raise UsageError("its suffix names no plot format", "End it in .png, .svg or .pdf", str(path))
    return path.suffix.lower()[1:]


@contextlib.contextmanager
def figure(path: Path, width_in: float, height_in: float) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about letters of a file name that the font lacks
        drawing = Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")
        yield drawing
        with whole_file(path) as file:
            drawing.savefig(file, format=plot_format(path))
