"""The plots of `crlb` and `bench`."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from rpidoa_cli.report.plots.figure import figure

Row = dict[str, Any]
_AXES = {"snr_db": "SNR per element (dB)", "elements": "Elements N", "snapshots": "Snapshots K"}
_NAMES = {
    "method": "{}",
    "init": "start: {}",
    "elements": "N = {}",
    "snapshots": "K = {}",
    "snr_db": "{:g} dB",
    "angle_deg": "{:g}°",
    "tolerance": "tolerance {:g}",
}
_MARKERS = "os+xD^v*Ph<"


def _distinct(rows: Sequence[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _describe(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(_NAMES[key].format(row[key]) for key in keys)


class _Sweep:
    """Puts the longest sweep on the x axis, what else varies in the legend, and the rest in the title."""

    def __init__(self, rows: Sequence[Row], with_axis: bool = True) -> None:
        self.rows = rows
        keys = [key for key in _NAMES if key in rows[0]]
        self.x = (
            max((key for key in _AXES if key in keys), key=lambda key: len(_distinct(rows, key))) if with_axis else ""
        )
        self.varying = [key for key in keys if key != self.x and (key == "method" or len(_distinct(rows, key)) > 1)]
        self.title = _describe(rows[0], [key for key in keys if key not in (self.x, *self.varying)])

    def draw(self, axes: Any, y: str, label: str = "", apart: str = "", **style: Any) -> None:
        """A curve for each combination of what varies, except the key `apart`."""
        keys = [key for key in self.varying if key != apart]
        curves: dict[str, dict[float, float]] = {}
        for row in self.rows:
            curves.setdefault(_describe(row, keys), {}).update({row[self.x]: row[y]} if row[y] else {})
        for number, ((name, points), marker) in enumerate(zip(curves.items(), cycle(_MARKERS), strict=False)):
            if points:
                look = {
                    "marker": marker,
                    "fillstyle": "none",
                    "color": f"C{number % 10}",
                    "linewidth": 1.2,
                } | style
                axes.plot(
                    *zip(*sorted(points.items()), strict=True),
                    label=", ".join(filter(None, (name, label))),
                    **look,
                )
        values = _distinct(self.rows, self.x)
        axes.set_xlabel(_AXES[self.x])
        if self.x != "snr_db" and max(values) >= 50 * min(values):
            axes.set_xscale("log")
            axes.set_xticks(values[:: -(-len(values) // 8)], map(str, values[:: -(-len(values) // 8)]))
            axes.set_xticks([], minor=True)


def _finish(axes: Any, label: str, title: str) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set(ylabel=label, title=title)
    if not axes.lines:
        axes.text(0.5, 0.5, "no finite value", transform=axes.transAxes, ha="center")
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(ncols=1 + len(axes.lines) // 12)


def plot_bounds(path: Path, rows: Sequence[Row]) -> None:
    sweep = _Sweep(rows)
    with figure(path, 7, 4.5) as drawing:
        axes = drawing.subplots()
        sweep.draw(axes, "deterministic_deg", "deterministic")
        sweep.draw(axes, "stochastic_deg", "stochastic", linestyle="--", marker=".")
        _finish(axes, "Bound on the RMSE (°)", sweep.title)


def plot_accuracy(path: Path, rows: Sequence[Row]) -> None:
    sweep = _Sweep(rows)
    with figure(path, 7, 4.5) as drawing:
        axes = drawing.subplots()
        sweep.draw(axes, "rmse_deg")
        sweep.draw(axes, "crlb_deg", "deterministic bound", apart="method", color="black", linestyle="--", marker="_")
        _finish(axes, "RMSE (°)", f"{sweep.title}, {max(_distinct(rows, 'trials'))} trials a point")


def plot_cost(path: Path, rows: Sequence[Row]) -> None:
    sweep = _Sweep(rows)
    with figure(path, 10.5, 4.5) as drawing:
        counted, timed = drawing.subplots(1, 2)
        sweep.draw(counted, "flops")
        sweep.draw(counted, "flops_paper", "paper's formula", linestyle=":", marker=".")
        _finish(counted, "FLOPs per estimate", sweep.title)
        sweep.draw(timed, "seconds")
        _finish(timed, "Time per estimate (s)", "One thread")


def plot_convergence(path: Path, rows: Sequence[Row]) -> None:
    sweep = _Sweep(rows, with_axis=False)
    longest = max(len(row["errors"]) for row in rows)
    with figure(path, 7, 4.5) as drawing:
        axes = drawing.subplots()
        for row, marker in zip(rows, cycle(_MARKERS), strict=False):
            name = f"{_describe(row, sweep.varying) or 'residual'}: {row['iterations']} iterations"
            errors = [max(error, 1e-16) for error in row["errors"]]
            spacing = None if len(errors) < 30 else 0.05
            axes.plot(
                range(1, len(errors) + 1),
                errors,
                marker=marker,
                markevery=spacing,
                fillstyle="none",
                label=name,
            )
        for count, tolerance in enumerate(_distinct(rows, "tolerance")):
            axes.axhline(tolerance, color="0.4", linestyle="--", linewidth=0.8, label=None if count else "tolerance")
        ticks = (
            [tick for tick in (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000) if tick <= longest]
            if longest > 20
            else range(1, longest + 1)
        )
        axes.set(xlabel="Iteration", xscale="log" if longest > 20 else "linear")
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        _finish(axes, "Relative residual ‖Rv − λv‖ / λ", sweep.title)
