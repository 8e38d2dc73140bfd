"""`rpidoa scan` as a user calls it."""

import csv
import io
import json
import re
import subprocess
import threading
from pathlib import Path

import bands
import numpy as np
import pytest
import sigmf
import textbook as tb
from capture_files import write_pair

BURSTS = [
    bands.Burst(20, 0, 1 << 17, -5e6, 4e6, 10),
    *(bands.Burst(-31, at, 10_000, at * 50, 1e6, 15) for at in range(5000, 110_000, 25_000)),
]
SAMPLES = bands.scene(bands.line(8), 1 << 17, BURSTS)
TUNING = ["--frequency", "2.44G", "--sample-rate", "20M", "--spacing", 0.5]
RAW = ["--datatype", "cf32_le", "--elements", 8, *TUNING]


@pytest.fixture
def scan(cli):
    write_pair("c", SAMPLES)
    return lambda *flags: cli("scan", "c", *TUNING, *flags)


def test_the_formats_hold_the_same_records(scan):
    records, (document,) = scan("--format", "jsonl").records, scan("--json").json["captures"]
    assert document["transmissions"] == records and [each["transmission"] for each in records] == list(range(6))
    assert set(records[0]) >= {
        "capture",
        "emitter",
        "start_sample",
        "snapshots",
        "time_s",
        "duration_s",
        "low_hz",
        "high_hz",
        "angle_deg",
        "error_deg",
        "snr_db",
        "fit",
        "flags",
    }
    rows = list(csv.DictReader(io.StringIO(scan("--format", "csv").out)))
    assert [(float(row["angle_deg"]), float(row["low_hz"])) for row in rows] == [
        (each["angle_deg"], each["low_hz"]) for each in records
    ]
    link, hopper = sorted(document["emitters"], key=lambda each: each["transmissions"])
    assert (link["angle_deg"], link["low_hz"] / 1e6, link["high_hz"] / 1e6, link["duty"]) == pytest.approx(
        (20, 2433, 2437, 1), abs=0.05
    )
    assert (hopper["transmissions"], len(hopper["track"]), hopper["dwell_s"]) == pytest.approx((5, 5, 5e-4), rel=0.1)
    table = scan()
    assert "Emitters: 2. Transmissions: 6." in table.out and f"{link['angle_deg']:.3f}" in table.out and not table.err


def test_annotations_validate_and_the_plot_is_drawn(scan):
    assert scan("--annotate", "marked.sigmf-meta", "--plot", "p.png", "--heading", 100).status == 0
    document = json.loads(Path("marked.sigmf-meta").read_text())
    sigmf.validate.validate(document)
    assert [round(each["spatial:signal_azimuth"]) for each in document["annotations"]] == [20] + [-31] * 5
    assert document["annotations"][1]["core:freq_lower_edge"] == pytest.approx(2439.75e6, abs=5e4)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert {
        round(each["azimuth_deg"]) for each in scan("--json", "--heading", 100).json["captures"][0]["emitters"]
    } == {69, 120}
    scan("--plot", "p.png").refused(1, "--force")


def test_nothing_on_the_air_is_a_result(cli):
    np.save("n.npy", tb.scene(4, 3000))
    np.save("silent.npy", np.zeros((30_000, 4), np.complex64))
    assert "No transmission found" in cli("scan", "n.npy", "--plot", "p.svg").out
    assert cli("scan", "n.npy", "--json").json["captures"][0].items() >= {"transmissions": [], "emitters": []}.items()
    assert "silent" in cli("scan", "silent.npy").err


def test_without_a_sample_rate_there_are_cycles(cli):
    np.save("c.npy", SAMPLES)
    result = cli("scan", "c.npy", "--json", "--plot", "p.png")
    link = min(result.json["captures"][0]["emitters"], key=lambda each: each["transmissions"])
    assert (link["low_cycles"], link["high_cycles"]) == pytest.approx((-0.35, -0.15), abs=0.003)
    assert link["low_hz"] is link["first_s"] is None and result.err.count("--sample-rate") == 1


def test_a_retune_ends_a_transmission_and_keeps_its_emitter(cli):
    captures = [
        {"core:sample_start": 0, "core:frequency": 2.44e9},
        {"core:sample_start": 70_000, "core:frequency": 2.45e9},
    ]
    write_pair("r", SAMPLES, captures=captures)
    records = cli("scan", "r", "--sample-rate", "20M", "--spacing", 0.5, "--format", "jsonl", "--plot", "p.png").records
    link = [each for each in records if round(each["angle_deg"]) == 20]
    assert [(each["start_sample"], round(each["low_hz"] / 1e6)) for each in link] == [(0, 2433), (70_000, 2443)]
    assert link[0]["emitter"] == link[1]["emitter"]


@pytest.mark.parametrize("snapshots", [1 << 17, 3 * 8 * 4096 + 768, 3 * 8 * 4096 + 1100, 100_001])
def test_a_pipe_gives_what_the_file_does_while_it_is_open(cli, snapshots):
    SAMPLES[:snapshots].tofile("c.raw")
    flags = [*map(str, RAW), "--max-duration", "1ms", "--format", "jsonl"]
    expected = cli("scan", "c.raw", *flags).records
    with subprocess.Popen([tb.RPIDOA, "scan", "-", *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        feeder = threading.Thread(target=process.stdin.write, args=[SAMPLES[:snapshots].tobytes()])
        feeder.start()
        first = process.stdout.readline()
        feeder.join()
        process.stdin.close()
        lines = [first, *process.stdout]
    assert [json.loads(line) | {"capture": "c.raw"} for line in lines] == expected
    assert max(each["start_sample"] + each["snapshots"] for each in expected) == snapshots


def test_a_batch_goes_on_and_is_not_redone(cli):
    Path("in").mkdir()
    for name in ("a", "b"):
        np.save(f"in/{name}.npy", SAMPLES)
    np.save("in/short.npy", SAMPLES[:100])
    result = cli("scan", "in", *TUNING, "--output-dir", "out")
    assert (
        result.status == 1
        and len(re.findall(r"-3[01]\.\d\d (20|19)\.", result.out)) == 2
        and "shorter than" in result.err
    )
    assert [len(json.loads(path.read_text())["captures"][0]["emitters"]) for path in Path("out").iterdir()] == [2, 2]
    cli("estimate", "in", *TUNING, "--output-dir", "out")
    assert "skipping 2" in cli("scan", "in", *TUNING, "--output-dir", "out").err


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--resolution", "1"], 2, "out of range"),
        (["--resolution", "10M"], 2, "out of range"),
        (["--resolution", "2k"], 1, "coarser --resolution"),
        (["--max-duration", "0"], 2, "--max-duration"),
        (["--max-duration", "soon"], 2, "such as"),
        (["--min-snr", "nan"], 2, "--min-snr"),
        (["--band", "30M:40M"], 2, "outside the capture"),
    ],
)
def test_wrong_calls(scan, flags, status, words):
    scan(*flags).refused(status, words)


def test_the_example_scene(cli):
    assert cli("simulate", "band.sigmf", "--scene", tb.ROOT / "sample_data" / "crowded.json").status == 0
    found = sorted(each["angle_deg"] for each in cli("scan", "band.sigmf", "--json").json["captures"][0]["emitters"])
    assert found[:4] + found[5:] == pytest.approx([-55, -31, -8, 5, 48], abs=0.3) and 20 < found[4] < 25
