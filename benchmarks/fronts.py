"""Off-centre, near and wide emitters beside the plain case, and one wide estimate beside doa_py's."""

import json
from pathlib import Path

import numpy as np
from doa_py.algorithm import imusic
from doa_py.arrays import UniformLinearArray

from benchmarks.harness import (
    WIDE_ANGLE_DEG,
    WIDE_SCENE,
    WIDE_SIGNAL,
    WINDOW,
    Pair,
    both,
    empty,
    estimate,
    make_pair,
    peak_megabytes,
    run,
    streaming_seconds,
    table,
)
from benchmarks.peers import best_call_seconds

_COMPARED_WINDOWS = 20
_GRID_DEG = np.arange(-90, 90, 0.1)


def fronts(folder: Path) -> None:
    rows = []
    for elements in (64, 1024):
        empty(folder)
        scenes = {
            "plain": (),
            "off-centre": ("--bandwidth", "1M", "--offset", "15M", "--true-delays"),
            "near": ("--bandwidth", "200k", "--offset", "1M", "--range", elements / 2),
            "wide": (*WIDE_SIGNAL, "--true-delays"),
            "wide and near": (*WIDE_SIGNAL, "--range", elements / 2),
        }
        pairs = {name: make_pair(folder, name, elements, *WIDE_SCENE, *flags) for name, flags in scenes.items()}
        runs = {name: both(pair) for name, pair in pairs.items()}
        took = streaming_seconds(runs)
        ratios = [f"{took[name] / took['plain']:.2f}×" for name in ("off-centre", "near")]
        ratios.append(f"{took['wide and near'] / took['wide']:.2f}×")
        memory = f"{peak_megabytes(estimate(pairs['wide and near'].meta)):.0f} MB"
        rows.append([elements, *ratios, memory])
        if elements == 64:
            _beside_doa_py(pairs["wide"], took["wide"])
    table("Richer models", ["N", "off-centre ÷ plain", "near ÷ plain", "wide and near ÷ wide", "its memory"], rows)


def _doa_py_deg(window: np.ndarray) -> float:
    """It knows no carrier and no negative frequencies, so its array adds the one and it gets the rest of the band.

    It takes light to travel at 3e8 m/s, and has the opposite sign.
    """

    class OnCarrier(UniformLinearArray):
        def steering_vector(self, fre, angle_incidence, unit="deg"):
            return super().steering_vector(2.4e9 + fre, angle_incidence, unit)

    array = OnCarrier(window.shape[1], 3e8 / 2.4e9 / 2)
    return -float(_GRID_DEG[imusic(window.T, 1, array, 50e6, _GRID_DEG, 8, f_min=0, f_max=18e6).argmax()])


def _beside_doa_py(pair: Pair, streaming_s: float) -> None:
    windows = np.array(pair.samples()[: _COMPARED_WINDOWS * WINDOW]).reshape(_COMPARED_WINDOWS, WINDOW, -1)
    records = run(*estimate(pair.meta, "--count", _COMPARED_WINDOWS * WINDOW)).splitlines()
    ours_s = streaming_s / (pair.snapshots // WINDOW - 1)
    results = {
        "rpi-pr": (ours_s, [json.loads(record)["sources"][0]["angle_deg"] for record in records]),
        "doa_py's incoherent MUSIC": (
            best_call_seconds(lambda: _doa_py_deg(windows[0])),
            list(map(_doa_py_deg, windows)),
        ),
    }
    rows = [
        [
            name,
            f"{seconds * 1e3:.3g} ms",
            f"{seconds / ours_s:,.0f}×",
            f"{np.sqrt(np.mean((np.array(found) - WIDE_ANGLE_DEG) ** 2)):.4f}°",
        ]
        for name, (seconds, found) in results.items()
    ]
    table("20 MHz on 64 elements; doa_py searches a grid of 0.1°", ["method", "per estimate", "ratio", "RMSE"], rows)
