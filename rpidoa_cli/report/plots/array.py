"""`info --plot`: the array with its channel numbers, since a wrong order is the commonest mistake."""

from pathlib import Path
from typing import Any

import numpy as np

from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.report.plots.figure import figure
from rpidoa_cli.report.text import printable

# More numbers than this would cover each other.
_MOST_LABELS = 144


def plot_array(path: Path, info: dict[str, Any]) -> None:
    if not info["array"]:
        raise RpidoaError("its array is not known, so it cannot be drawn", "See the note above", info["path"])
    channels = info["channels"]
    x, y, z = np.array([[row[f"{axis}_wavelengths"] for axis in "xyz"] for row in channels]).T
    is_dead = np.array([row["dead"] for row in channels])
    size = max(np.ptp(x), np.ptp(y), np.ptp(z))
    has_height = bool(np.ptp(z) > 0.02 * size)
    views = [("Seen from above", x, "ahead")] * bool(np.ptp(x) > 0.02 * size or not has_height)
    views += [("Seen from behind, looking ahead", z, "up")] * has_height
    with figure(path, 6 * len(views), 6) as drawing:
        drawing.suptitle(printable(f"{info['path'][-36:]}: {info['array']}, {len(channels)} elements"))
        for axes, (title, upward, name) in zip(drawing.subplots(1, len(views), squeeze=False)[0], views, strict=True):
            axes.scatter(-y[~is_dead], upward[~is_dead], s=min(60, 4000 / len(y)))
            if is_dead.any():
                axes.scatter(-y[is_dead], upward[is_dead], marker="x", color="tab:red", label="dead")
                axes.legend()
            for at in _labelled(len(channels), upward):
                label = {"xytext": (5, 5), "textcoords": "offset points", "fontsize": 11 if len(y) <= 16 else 8}
                axes.annotate(str(channels[at]["channel"]), (-y[at], upward[at]), **label)
            axes.set(title=title, xlabel="to the right (wavelengths)", ylabel=f"{name} (wavelengths)")
            axes.margins(0.1)
            axes.set_aspect("equal", adjustable="datalim")


def _labelled(count: int, upward: Any) -> list[int]:
    most = _MOST_LABELS if np.ptp(upward) else 24
    return (
        list(range(count)) if count <= most else sorted({*np.linspace(0, count - 1, 24).round().astype(int).tolist()})
    )
