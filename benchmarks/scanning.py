"""`rpidoa scan` on a crowded band, at ten times the length too, and on noise alone."""

import json
from pathlib import Path

from benchmarks.harness import (
    GIB,
    RPIDOA,
    Pair,
    best_seconds,
    empty,
    make_pair,
    peak_megabytes,
    run,
    table,
)

_SCENE = Path(__file__).parent.parent / "sample_data" / "crowded.json"
_NOISE_SNAPSHOTS = 100_000_000


def scan(capture: Path) -> list[object]:
    return [RPIDOA, "scan", capture, "--format", "jsonl"]


def crowded(folder: Path, elements: int, cf32_bytes: int) -> Pair:
    """The example scene over and over, with its link held still."""
    scene = json.loads(_SCENE.read_text())
    for emitter in scene["emitters"]:
        emitter.pop("end_angle", None)
    (path := folder / "scene.json").write_text(json.dumps(scene))
    return make_pair(folder, "crowded", elements, "--scene", path, cf32_bytes=cf32_bytes)


def scanning(folder: Path) -> None:
    rows = []
    for elements in (8, 64):
        empty(folder)
        pair = crowded(folder, elements, GIB)
        row = [elements, f"{len(run(*scan(pair.meta)).splitlines()):,}"]
        for cf32_bytes in (GIB, 10 * GIB):
            pair = pair if cf32_bytes == GIB else crowded(folder, elements, cf32_bytes)
            row += [
                f"{best_seconds({'': scan(pair.meta)}, 2)['']:.1f} s",
                f"{peak_megabytes(scan(pair.meta)):.0f} MB",
            ]
        rows.append(row)
    table("Scans", ["N", "transmissions", "1 GiB, whole run", "memory", "10 GiB", "memory"], rows)

    rows = []
    for elements in (5, 8):
        empty(folder)
        flags = (
            "--elements",
            elements,
            "--snapshots",
            _NOISE_SNAPSHOTS,
            "--noise-only",
            "--gain-error",
            3,
            "--seed",
            1,
        )
        run(RPIDOA, "simulate", folder / "noise.sigmf-meta", *flags, "--sample-rate", "20M", "--datatype", "ci16_le")
        rows.append([elements, len(run(*scan(folder / "noise.sigmf-meta")).splitlines())])
    table(f"Noise alone, {_NOISE_SNAPSHOTS:,} snapshots with gains within ±3 dB", ["N", "transmissions"], rows)
