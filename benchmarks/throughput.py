"""Time and memory of `rpidoa estimate` on cached captures of 1 GiB."""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.harness import (
    GIB,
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
)

SAMPLE = Path(__file__).parent.parent / "sample_data" / "capture.sigmf"


def streaming(folder: Path) -> None:
    rows = []
    for elements in (8, 64, 1024):
        emitter = make_pair(folder, "emitter", elements)
        noise = make_pair(folder, "noise", elements, "--noise-only")
        integers = make_pair(folder, "integers", elements, "--datatype", "ci16_le")
        runs = {"emitter": both(emitter), "noise": both(noise), "ci16": both(integers)}
        took = streaming_seconds(runs, cat=["cat", emitter.data])
        own = took["emitter"]
        ratios = (own / took["cat"], took["noise"] / own, took["ci16"] / own)
        times = [f"{took['cat'] * 1e3:.0f} ms", f"{own * 1e3:.0f} ms", f"{GIB / own / 1e9:.1f}"]
        rows.append([elements, *times, *(f"{ratio:.2f}×" for ratio in ratios)])
    table("Streaming 1 GiB", ["N", "cat", "rpi-pr", "GB/s", "÷ cat", "noise ÷ emitter", "ci16 ÷ cf32"], rows)
    took = best_seconds({"numpy": [sys.executable, "-c", "import numpy"], "sample": [RPIDOA, "estimate", SAMPLE]}, 15)
    row = [f"{took['numpy'] * 1e3:.0f} ms", f"{took['sample'] * 1e3:.0f} ms", f"{took['sample'] / took['numpy']:.1f}×"]
    table("Start-up", ["import numpy", "whole run on the sample", "ratio"], [row])


def _other_formats(meta: Path, elements: int) -> dict[str, Path]:
    data = meta.with_suffix(".sigmf-data")
    samples = np.memmap(data, np.complex64, "r").reshape(-1, elements)
    suffixes = {"archive": ".sigmf", "HDF5": ".h5", ".npy": ".npy", "collection": ".sigmf-collection"}
    paths = {name: meta.with_suffix(suffix) for name, suffix in suffixes.items()}
    with tarfile.open(paths["archive"], "w") as archive:
        for member in (data, meta):
            archive.add(member, member.name)
    with h5py.File(paths["HDF5"], "w") as file:
        file["iq"] = samples
    np.save(paths[".npy"], samples)
    paths[".npy, channel after channel"] = meta.with_suffix(".planar.npy")
    np.save(paths[".npy, channel after channel"], np.ascontiguousarray(samples.T))
    names = [f"{meta.stem}-{channel}" for channel in range(elements)]
    for channel, name in enumerate(names):
        (meta.parent / f"{name}.sigmf-data").write_bytes(samples[:, channel].tobytes())
        (meta.parent / f"{name}.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')
    paths["collection"].write_text(json.dumps({"collection": {"core:streams": [{"name": name} for name in names]}}))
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
        three = make_pair(folder, "three", elements, "--angle", -20, "--angle", 10, "--angle", 14)
        calibration = folder / "calibration.json"
        run(RPIDOA, "calibrate", one.twin, "--angle", 50, "--channel-axis", 1, "-o", calibration, "--force")
        runs = {
            "--sources 3": both(three, "--sources", 3),
            "--sources auto": both(three, "--sources", "auto"),
            "--band": both(one, "--band", "100k:200k"),
            "--band auto": both(one, "--band", "auto"),
            "--calibration": both(one, "--calibration", calibration),
        }
        took = streaming_seconds({"default": both(one), **runs})
        ratios = [f"{took[name] / took['default']:.2f}×" for name in runs]
        rows.append([elements, f"{took['default'] * 1e3:.0f} ms", *ratios])
    table("Options, against the default", ["N", "default", *(f"`{name}`" for name in runs)], rows)


def memory(folder: Path) -> None:
    small, large = make_pair(folder, "small", 64, cf32_bytes=GIB // 10), make_pair(folder, "large", 64)
    rows = []
    for flags in (["--format", "jsonl"], ["--json"], ["--window", "all"], ["--plot", folder / "plot.png", "--force"]):
        peaks = (peak_megabytes([RPIDOA, "estimate", pair.meta, *flags]) for pair in (small, large))
        label = " ".join(flag for flag in flags if isinstance(flag, str) and flag != "--force")
        rows.append([64, f"`{label}`", *(f"{peak:.0f} MB" for peak in peaks)])
    small, large = make_pair(folder, "small", 10_000, cf32_bytes=GIB // 10), make_pair(folder, "large", 10_000)
    peaks = (peak_megabytes(estimate(pair.meta, "--window", 1000)) for pair in (small, large))
    rows.append(["10,000", "`--window 1000`", *(f"{peak:.0f} MB" for peak in peaks)])
    table("Peak resident memory", ["N", "flags", "0.1 GiB", "1 GiB"], rows)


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
