"""Draws the error against bandwidth and against range, beside the paper's plain model and the bound."""

import sys

import numpy as np
from matplotlib.figure import Figure

import rpidoa_cli

ELEMENTS, WINDOW, TRIALS, ANGLE_DEG = 1024, 1024, 60, 50.0
TUNING = {"frequency_hz": 2.4e9, "sample_rate_hz": 50e6}
MODELS = {"rpidoa": {}, "the paper's model": {"wideband": False, "near_field": False}}
BANDWIDTHS_HZ = np.geomspace(2e5, 4e7, 9)
RANGES_M = np.geomspace(128, 1e6, 9)


def errors(**scene: float) -> dict[str, float]:
    size = {"elements": ELEMENTS, "angle_deg": ANGLE_DEG}
    samples = rpidoa_cli.simulate(snapshots=TRIALS * WINDOW, seed=1, **size, **TUNING, **scene)
    (bound,) = rpidoa_cli.crlb(snapshots=WINDOW, frequency_hz=TUNING["frequency_hz"], range_m=scene["range_m"], **size)
    found = {"bound": bound.stochastic_deg, "range bound": bound.range_stochastic_m or np.nan}
    for name, keywords in MODELS.items():
        sources = [window.sources[0] for window in rpidoa_cli.estimate(samples, spacing=0.5, **TUNING, **keywords)]
        found[name] = float(np.sqrt(np.mean([(source.angle_deg - ANGLE_DEG) ** 2 for source in sources])))
        if not keywords:
            ranges_m = np.array([source.range_m for source in sources], float)
            found["range"] = float(np.sqrt(np.mean((ranges_m - scene["range_m"]) ** 2)))
    print(scene, {name: float(f"{value:.3g}") for name, value in found.items()}, flush=True)
    return found


figure = Figure(figsize=(12, 4), dpi=100, layout="constrained")
figure.suptitle(f"A line of {ELEMENTS:,} at 2.4 GHz and 50 MS/s; {ANGLE_DEG:g}°, 0 dB, {TRIALS} windows of {WINDOW:,}")
by_width, by_range, of_range = figure.subplots(1, 3)
wide = [errors(bandwidth_hz=width_hz, range_m=np.inf) for width_hz in BANDWIDTHS_HZ]
near = [errors(bandwidth_hz=1e6, range_m=range_m) for range_m in RANGES_M]
for axes, places, rows in ((by_width, BANDWIDTHS_HZ / 1e6, wide), (by_range, RANGES_M, near)):
    for name in MODELS:
        axes.loglog(places, [row[name] for row in rows], "o-", label=name)
    axes.loglog(places, [row["bound"] for row in rows], "k--", label="bound")
of_range.loglog(RANGES_M, [row["range"] for row in near], "o-", label="rpidoa")
of_range.loglog(RANGES_M, [row["range bound"] for row in near], "k--", label="bound")
by_width.set(xlabel="Bandwidth (MHz), far away", ylabel="RMSE of the angle (°)")
by_range.set(xlabel="Range (m), 1 MHz wide", ylabel="RMSE of the angle (°)")
of_range.set(xlabel="Range (m), 1 MHz wide", ylabel="RMSE of the range (m)")
for axes in figure.axes:
    axes.grid(alpha=0.3)
    axes.legend()
figure.savefig(sys.argv[1])
