"""Time and memory of `rpidoa estimate` on cached captures of 1 GiB."""

import shutil
import sys
import tarfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.harness import (
    GIB,
    RELEASE,
    RELEASED,
    RPIDOA,
    WINDOW,
    best_seconds,
    both,
    empty,
    estimate,
    make_pair,
    peak_megabytes,
    run,
    streaming_seconds,
    table,
    within,
)

SAMPLE = Path(__file__).parent.parent / "sample_data" / "capture.sigmf"


def start_up(folder: Path) -> None:
    commands = {"import numpy": [sys.executable, "-c", "import numpy"]}
    commands |= {"estimate": [RPIDOA, "estimate", SAMPLE], RELEASE: within(RELEASED, RPIDOA, "estimate", SAMPLE)}
    took = best_seconds(commands | {"scan": [RPIDOA, "scan", SAMPLE]}, 30)
    cells = [f"{seconds * 1e3:.0f} ms, {seconds / took['import numpy']:.2f}×" for seconds in took.values()]
    table("A whole run on the sample", list(took), [cells])


def _other_formats(meta: Path, elements: int) -> dict[str, Path]:
    data = meta.with_suffix(".sigmf-data")
    samples = np.memmap(data, np.complex64, "r").reshape(-1, elements)
    paths = {"archive": meta.with_suffix(".sigmf"), "HDF5": meta.with_suffix(".h5"), ".npy": meta.with_suffix(".npy")}
    with tarfile.open(paths["archive"], "w") as archive:
        for member in (data, meta):
            archive.add(member, member.name)
    with h5py.File(paths["HDF5"], "w") as file:
        file["iq"] = samples
    np.save(paths[".npy"], samples)
    return paths


def formats(folder: Path) -> None:
    rows = []
    for elements in (8, 64):
        empty(folder)
        pair = make_pair(folder, "capture", elements)
        whole, twins = _other_formats(pair.meta, elements), _other_formats(pair.twin, elements)
        runs = {name: (estimate(whole[name]), estimate(twins[name])) for name in whole}
        took = streaming_seconds({"pair": both(pair), **runs})
        rows.append([elements, f"{took['pair'] * 1e3:.0f} ms", *(f"{took[name] / took['pair']:.2f}×" for name in runs)])
    table("Formats, against the SigMF pair", ["N", "pair", *runs], rows)


def options(folder: Path) -> None:
    rows = []
    for elements in (64, 1024):
        one = make_pair(folder, "one", elements)
        calibration = folder / "calibration.json"
        run(RPIDOA, "calibrate", one.twin, "--angle", 50, "--channel-axis", 1, "-o", calibration, "--force")
        runs = {
            "--method rpi-ri": both(one, "--method", "rpi-ri"),
            "--band auto": both(one, "--band", "auto"),
            "--calibration": both(one, "--calibration", calibration),
        }
        took = streaming_seconds({"default": both(one), **runs})
        ratios = [f"{took[name] / took['default']:.2f}×" for name in runs]
        rows.append([elements, f"{took['default'] * 1e3:.0f} ms", *ratios])
    table("Options, against the default", ["N", "default", *(f"`{name}`" for name in runs)], rows)


def memory(folder: Path) -> None:
    plot = ["--plot", folder / "plot.png", "--force"]
    cases = {
        64: [["--format", "jsonl"], ["--json"], ["--window", "all"], plot],
        10_000: [["--window", "1000"], ["--window", "1000", "--subarray", "7000"]],
    }
    rows = []
    for elements, calls in cases.items():
        small, large = make_pair(folder, "small", elements, cf32_bytes=GIB // 10), make_pair(folder, "large", elements)
        for flags in calls:
            peaks = [f"{peak_megabytes([RPIDOA, 'estimate', pair.meta, *flags]):.0f} MB" for pair in (small, large)]
            before = peak_megabytes(within(RELEASED, RPIDOA, "estimate", large.meta, *flags))
            label = " ".join(flag for flag in flags if isinstance(flag, str) and flag != "--force")
            rows.append([f"{elements:,}", f"`{label}`", *peaks, f"{before:.0f} MB"])
    table("Peak resident memory", ["N", "flags", "0.1 GiB", "1 GiB", f"{RELEASE}, 1 GiB"], rows)


def batch(folder: Path) -> None:
    first = folder / "first.sigmf"
    run(RPIDOA, "simulate", first, "--elements", 4, "--snapshots", 2 * WINDOW, "--seed", 1)
    rows = []
    for count in (1000, 10_000):
        campaign = folder / str(count)
        campaign.mkdir()
        for number in range(count):
            shutil.copy(first, campaign / f"{number}.sigmf")
        command = [RPIDOA, "estimate", campaign, "--json"]
        took = best_seconds({"batch": command}, 2)["batch"]
        rows.append([f"{count:,}", f"{took / count * 1e3:.1f} ms", f"{peak_megabytes(command):.0f} MB"])
    table("Captures of 4 × 2,048 in one call", ["captures", "each, with start-up", "peak memory"], rows)
