"""Circles and panels beside a line of as many elements, and one estimate on a circle beside doa_py's MUSIC."""

import json
from pathlib import Path

import numpy as np
from doa_py.algorithm import music
from doa_py.arrays import UniformCircularArray

from benchmarks.harness import WINDOW, both, empty, estimate, make_pair, peak_megabytes, run, streaming_seconds, table
from benchmarks.peers import best_call_seconds

_DIRECTION = ("--angle", 50.4, "--elevation", 20.3)
_CIRCLE = ("--array", "circle", "--radius", 0.4)
_COMPARED_WINDOWS = 100
_GRID_DEG = np.stack(np.meshgrid(np.arange(-179.0, 181), np.arange(91.0))).reshape(2, -1)


def arrays(folder: Path) -> None:
    rows = []
    for name, elements, flags in (
        ("5-circle", 5, _CIRCLE),
        ("8×8", 64, ("--array", "8x8")),
        ("32×32", 1024, ("--array", "32x32")),
    ):
        empty(folder)
        line, other = make_pair(folder, "line", elements), make_pair(folder, "other", elements, *flags, *_DIRECTION)
        took = streaming_seconds({"line": both(line), name: both(other)})
        rows.append([name, *(f"{took[each] * 1e3:.0f} ms" for each in took), f"{took[name] / took['line']:.2f}×"])
    table("Other arrays, against a line of as many elements", ["array", "line", "its time", "ratio"], rows)

    empty(folder)
    panel = make_pair(folder, "panel", 10_000, "--array", "100x100", *_DIRECTION)
    table("A panel of 100×100", ["peak memory"], [[f"{peak_megabytes(estimate(panel.meta)):.0f} MB"]])
    _beside_doa_py(folder)


def _doa_py_deg(window: np.ndarray) -> np.ndarray:
    """It takes light to travel at 3e8 m/s, and has the opposite sign."""
    spectrum = music(window.T.conj(), 1, UniformCircularArray(window.shape[1], 0.4), 3e8, _GRID_DEG)
    return _GRID_DEG[:, spectrum.argmax()]


def _beside_doa_py(folder: Path) -> None:
    empty(folder)
    pair = make_pair(folder, "circle", 5, *_CIRCLE, *_DIRECTION, "--snr", 10)
    windows = np.array(pair.samples()[: _COMPARED_WINDOWS * WINDOW]).reshape(_COMPARED_WINDOWS, WINDOW, -1)
    records = run(*estimate(pair.meta, "--count", _COMPARED_WINDOWS * WINDOW)).splitlines()
    sources = [json.loads(record)["sources"][0] for record in records]
    ours_s = streaming_seconds({"ours": both(pair)})["ours"] / (pair.snapshots // WINDOW - 1)
    results = {
        "rpi-pr": (ours_s, [(source["angle_deg"], source["elevation_deg"]) for source in sources]),
        "doa_py's MUSIC": (best_call_seconds(lambda: _doa_py_deg(windows[0])), list(map(_doa_py_deg, windows))),
    }
    rows = []
    for name, (seconds, found_deg) in results.items():
        rmse_deg = np.sqrt(np.mean((np.array(found_deg) - _DIRECTION[1::2]) ** 2, axis=0))
        rows.append([name, f"{seconds * 1e3:.3g} ms", f"{seconds / ours_s:,.0f}×", *(f"{e:.3f}°" for e in rmse_deg)])
    headings = ["method", "per estimate", "ratio", "RMSE of azimuth", "of elevation"]
    table("A 5-circle at 10 dB; doa_py searches a grid of 1° by 1°", headings, rows)
