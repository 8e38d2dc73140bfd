"""Makes captures, times commands side by side, and prints Markdown tables."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

RPIDOA = str(Path(sys.executable).with_name("rpidoa"))
GIB = 1 << 30
WINDOW = 1024
ROUNDS = int(os.environ.get("ROUNDS", 7))
# Longer captures repeat this much of simulated samples, which is far more than any cache holds.
_DISTINCT_BYTES = 128 << 20
WIDE_ANGLE_DEG = 50.04
WIDE_SCENE = ("--sample-rate", "50M", "--angle", WIDE_ANGLE_DEG)
WIDE_SIGNAL = ("--bandwidth", "20M", "--offset", "8M")

Command = Sequence[object]

Environment = dict[str, str]

# `make bench` builds the last release there. It runs on the same Python and libraries.
RELEASE = "018712f"
RELEASED = {"PYTHONPATH": str(Path(__file__).parent.parent / "build" / RELEASE)}


def run(*command: object) -> bytes:
    return subprocess.run([str(part) for part in command], check=True, capture_output=True).stdout


def estimate(capture: Path, *flags: object) -> list[object]:
    return [RPIDOA, "estimate", capture, "--format", "jsonl", *flags]


def within(environment: Environment, *command: object) -> list[object]:
    return ["env", *(f"{name}={value}" for name, value in environment.items()), *command]


@dataclass(frozen=True)
class Pair:
    """A SigMF pair, and a twin of one window that costs the same to start."""

    meta: Path
    twin: Path
    elements: int
    snapshots: int

    @property
    def data(self) -> Path:
        return self.meta.with_suffix(".sigmf-data")

    def samples(self) -> np.ndarray:
        return np.memmap(self.data, np.complex64, "r").reshape(-1, self.elements)


def make_pair(folder: Path, name: str, elements: int, *flags: object, cf32_bytes: int = GIB) -> Pair:
    meta, twin = folder / f"{name}.sigmf-meta", folder / f"{name}-twin.sigmf-meta"
    distinct = max(1, min(cf32_bytes, _DISTINCT_BYTES) // (8 * elements * WINDOW)) * WINDOW
    repeats = max(1, round(cf32_bytes / (8 * elements * distinct)))
    for path, snapshots in ((meta, distinct), (twin, WINDOW)):
        run(RPIDOA, "simulate", path, "--elements", elements, "--snapshots", snapshots, "--seed", 1, "--force", *flags)
    pair = Pair(meta, twin, elements, distinct * repeats)
    once = pair.data.read_bytes()
    with open(pair.data, "ab") as file:
        for _ in range(repeats - 1):
            file.write(once)
    return pair


def empty(folder: Path) -> None:
    shutil.rmtree(folder)
    folder.mkdir()


def best_seconds(commands: dict[str, Command], rounds: int = ROUNDS) -> dict[str, float]:
    """The commands take turns, so that a busy moment of the machine hits all alike."""
    os.sync()
    best = dict.fromkeys(commands, np.inf)
    for _ in range(rounds):
        for name, command in commands.items():
            began = time.perf_counter()
            subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def side_by_side(
    runs: dict[str, tuple[Command, Command]], environments: dict[str, Environment], yardstick: Command = ("true",)
) -> tuple[dict[str, dict[str, float]], float]:
    """In each environment, each run's best time less that of its one-window twin; and the yardstick's best time."""
    calls = json.dumps([[list(map(str, command[1:])) for command in pair] for pair in runs.values()]).encode()
    stopwatch = [sys.executable, "-P", Path(__file__).with_name("stopwatch.py")]
    best = {name: np.full((len(runs), 2), np.inf) for name in environments}
    yardstick_s = np.inf
    for _ in range(ROUNDS):
        yardstick_s = min(yardstick_s, best_seconds({"": yardstick}, 2)[""])
        for name, environment in environments.items():
            command = list(map(str, within(environment, *stopwatch)))
            printed = subprocess.run(command, input=calls, check=True, capture_output=True).stdout
            best[name] = np.minimum(best[name], json.loads(printed))
    return {name: dict(zip(runs, times[:, 0] - times[:, 1], strict=True)) for name, times in best.items()}, yardstick_s


def streaming_seconds(runs: dict[str, tuple[Command, Command]]) -> dict[str, float]:
    return side_by_side(runs, {"": {}})[0][""]


def both(pair: Pair, *flags: object) -> tuple[Command, Command]:
    return estimate(pair.meta, *flags), estimate(pair.twin, *flags)


def peak_megabytes(command: Command) -> float:
    """A child starts with its parent's peak, so a small process in between does the measuring."""
    script = (
        "import resource, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stderr=s.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(run(sys.executable, "-c", script, *command)) * 1024 / 1e6


def table(title: str, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
