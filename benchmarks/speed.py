"""Each way of the data beside `cat` and the last release, and how long the workers hold Python's lock."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import (
    GIB,
    RELEASE,
    RELEASED,
    WIDE_SCENE,
    WIDE_SIGNAL,
    Command,
    Pair,
    both,
    empty,
    make_pair,
    side_by_side,
    table,
)
from benchmarks.scanning import crowded, scan

_WIDE = (*WIDE_SCENE, *WIDE_SIGNAL, "--true-delays")
_SIZES = {"plain": (5, 8, 64, 100, 1024), "wideband": (64, 1024), "`--band`": (8, 64), "`scan`": (8, 64)}
_PROFILED_RUNS, _SAMPLES_PER_SECOND = 20, 300


def _cases(folder: Path, sizes: dict[str, tuple[int, ...]]) -> Iterator[tuple[str, Pair, tuple[Command, Command]]]:
    for name in sizes:
        for elements in sizes[name]:
            empty(folder)
            if name == "`scan`":
                pair = crowded(folder, elements, GIB)
                yield name, pair, (scan(pair.meta), scan(pair.twin))
            else:
                pair = make_pair(folder, "capture", elements, *_WIDE * (name == "wideband"))
                yield name, pair, both(pair, *["--band", "100k:200k"] * (name == "`--band`"))


def speed(folder: Path) -> None:
    rows = []
    for name, pair, commands in _cases(folder, _SIZES):
        columns, cat_s = side_by_side({"": commands}, {"rpidoa": {}, RELEASE: RELEASED}, ["cat", pair.data])
        cells = [f"{took[''] * 1e3:.0f} ms, {took[''] / cat_s:.1f}×" for took in columns.values()]
        rows.append([name, pair.elements, f"{cat_s * 1e3:.0f} ms", *cells])
    table("Streaming time, and its ratio to cat", ["case", "N", "cat", "rpidoa", RELEASE], rows)


def _worker_seconds(folder: Path, commands: tuple[Command, Command], *flags: str) -> tuple[float, float]:
    """py-spy's samples in the worker and in the main thread, over their rate."""
    calls = [[[*map(str, command[1:]), "--workers", "1"] for command in commands]] * _PROFILED_RUNS
    profile, stopwatch = folder / "profile.txt", Path(__file__).with_name("stopwatch.py")
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--format", "raw", "--output", profile, *flags]
    command = [*spy, "--rate", _SAMPLES_PER_SECOND, "--", sys.executable, "-P", stopwatch]
    # Its status is not looked at, since it may fail to wait for a child that has ended.
    subprocess.run(list(map(str, command)), input=json.dumps(calls).encode(), capture_output=True, check=False)
    stacks = [line.rsplit(" ", 1) for line in profile.read_text().splitlines()]
    profile.unlink()
    in_worker = sum(int(count) for stack, count in stacks if "_worker (" in stack and "run_units" in stack)
    in_main = sum(int(count) for stack, count in stacks if "execute (" in stack and "run_units" not in stack)
    return in_worker / _SAMPLES_PER_SECOND, in_main / _SAMPLES_PER_SECOND


def lock(folder: Path) -> None:
    rows = []
    for name, pair, commands in _cases(folder, dict.fromkeys(_SIZES, (8, 64)) | {"wideband": (64,)}):
        (held_s, by_main_s), (busy_s, _) = (_worker_seconds(folder, commands, *flags) for flags in (["--gil"], []))
        rows.append([name, pair.elements, f"{held_s / busy_s:.0%}", f"{by_main_s / busy_s:.0%}"])
    table(
        "Python's lock, as a share of the worker's time",
        ["case", "N", "held by the worker", "by the main thread"],
        rows,
    )
