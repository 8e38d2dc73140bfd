import csv
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import textbook as tb
from capture_files import write_pair

import rpidoa_cli

SAMPLES = np.vstack([tb.scene(8, 2048, 25, 10), tb.scene(8, 1100)])


@pytest.fixture(autouse=True)
def capture(cli):
    write_pair("c", SAMPLES)


def test_the_formats_hold_the_same_records(cli, estimate):
    records = estimate("c").records
    assert list(records[0]) == [
        "capture",
        "window",
        "start_sample",
        "snapshots",
        "time_s",
        "frequency_hz",
        "iterations",
        "flags",
        "model",
        "sources",
    ]
    assert list(records[0]["sources"][0]) == ["angle_deg", "error_deg", "crlb_deg", "snr_db", "fit", "signal_hz"]
    assert [(len(record["sources"]), record["flags"]) for record in records] == [
        (1, []),
        (1, []),
        (0, []),
        (0, ["short"]),
    ]
    found = [record["sources"][0]["angle_deg"] for record in records[:2]]
    group = {
        "angle_deg": pytest.approx(np.mean(found)),
        "error_deg": pytest.approx(records[0]["sources"][0]["crlb_deg"] / 2**0.5, rel=0.5),
        "spread_deg": pytest.approx(np.std(found), abs=1e-5),
        "windows": 2,
    }
    summary = {"windows": 4, "detected": 2, "sources": [group]}
    assert cli("estimate", "c", "--json").json == {
        "schema": 1,
        "captures": [
            {
                "path": "c",
                "method": "rpi-pr",
                "elements": 8,
                "spacing_wavelengths": 0.5,
                "windows": records,
                "summary": summary,
            }
        ],
    }
    assert cli("estimate", "c", "-o", "out.CSV").out == ""
    rows = list(csv.DictReader(io.StringIO(Path("out.CSV").read_text())))
    assert [row["angle_deg"] for row in rows] == [*map(str, found), "", ""]
    assert f"{found[0]:.4f}" in cli("estimate", "c").out


def test_the_api_gives_what_the_command_gives(estimate):
    records = estimate("c", "--method", "ESPRIT", "--hop", 700, "--channels", "7-0", "--spacing", "6cm").records
    for capture in ("c", Path("c.sigmf-meta"), rpidoa_cli.open_capture("c"), SAMPLES):
        found = rpidoa_cli.estimate(
            capture,
            method="esprit",
            hop=700,
            channels=range(7, -1, -1),
            spacing="6cm",
            frequency_hz=2.4e9,
            sample_rate_hz=1e6,
        )
        for window, record in zip(found, records, strict=True):
            assert (window.time_s, window.iterations) == (record["time_s"], None)
            for source, fields in zip(window.sources, record["sources"], strict=True):
                assert {name: getattr(source, name) for name in fields} == fields
    with pytest.raises(rpidoa_cli.RpidoaError, match="real-valued"):
        rpidoa_cli.estimate(SAMPLES.real)


def test_selecting_samples_and_channels(estimate):
    records = estimate("c", "--start", "0.5ms", "--count", "1k", "--window", 500).records
    assert [(record["start_sample"], record["time_s"]) for record in records] == [(500, 0.0005), (1000, 0.001)]
    assert estimate("c", "--channels", "7-0").angles == pytest.approx([-25, -25], abs=0.1)
    (source,) = estimate("c", "--channels", "0,2,4,6").records[0]["sources"]
    assert source["angle_deg"] == pytest.approx(25, abs=0.1) and source["aliases_deg"] == pytest.approx(
        [-35.3], abs=0.2
    )


@pytest.mark.parametrize("frequency", ["2.4GHz", "2.4g", "2400 MHz", "2.4e9"])
@pytest.mark.parametrize("spacing", ["62.4568mm", "6.24568CM", "0.0624568m"])
def test_quantities(cli, frequency, spacing):
    (capture,) = cli("estimate", "c", "--json", "--frequency", frequency, "--spacing", spacing).json["captures"]
    assert capture["spacing_wavelengths"] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--method", "fft"], "rpi-pr"),
        (["--window", 0], "--window"),
        (["--window", 5000], "--window all"),
        (["--start", 5000], "outside"),
        (["--start", "1s"], "--sample-rate"),
        (["--channels", "0,8"], "channel 8"),
        (["--channels", "1"], "at least 2"),
        (["--spacing", "6cm"], "--frequency"),
        (["--spacing", "-1"], "--spacing"),
        (["--sources", 8], "--sources 7"),
        (["--sources", 4, "--subarray", 4], "subarray"),
        (["--subarray", 9], "--subarray"),
        (["--band", "1k:2k"], "--sample-rate"),
        (["--band", "auto"], "--sample-rate"),
        (["--band", "2k:1k"], "--band"),
        (["--band", "400k:600k", "--sample-rate", "1M"], "outside"),
        (["--tolerance", "nan"], "--tolerance"),
        (["--false-alarm", 1], "--false-alarm"),
        (["--workers", 0], "--workers"),
        (["--plot", "p.gif"], ".png"),
        (["--annotate", "a.sigmf-meta"], "SigMF"),
        (["--no-such-flag"], "no-such"),
    ],
)
def test_wrong_calls(estimate, flags, word):
    np.save("c.npy", SAMPLES)
    estimate("c.npy", *flags).refused(2, word)


def test_missing_and_empty_files(estimate):
    Path("empty.h5").touch()
    estimate("gone.sigmf").refused(1, "gone.sigmf", "no such file")
    estimate("empty.h5").refused(1, "empty.h5", "empty")


def test_files_are_replaced_only_with_force_and_inputs_never(cli):
    Path("out.json").write_text("old")
    cli("estimate", "c", "-o", "out.json").refused(1, "--force")
    cli("estimate", "gone.h5", "-o", "out.json", "--force").refused(1, "gone.h5")
    assert Path("out.json").read_text() == "old"
    cli("estimate", "c", "-o", "c.sigmf-data", "--json", "--force").refused(2, "input")
    cli("estimate", "c", "--annotate", "c.sigmf-meta", "--force").refused(2, "input")
    cli("estimate", "c", "-o", "no/out.json").refused(1, "folder")
    assert cli("estimate", "c", "-o", "out.json", "--force").status == 0
    assert json.loads(Path("out.json").read_text())["schema"] == 1


def test_each_hint_comes_once(estimate):
    samples = tb.scene(8, 5000, 25, 10) + 9
    samples[:, 2], samples[::1000] = 0, np.nan
    write_pair("faulty", samples)
    hints = estimate("faulty", "--spacing", 1).err.splitlines()
    assert [line.split(": ")[2][:11] for line in hints] == [
        "non_finite",
        "dead_channe",
        "dc_dominant",
        "the spacing",
        "short",
    ]
    assert "channel 2" in hints[1]


def test_text_stays_text(cli):
    label = "=cmd()[bold]\x1b[2J\x9b$\\frac$ :smile:"
    name = "@[red]\x1b]0;$\\x$\udcff"
    write_pair(name, SAMPLES, annotations=[{"core:sample_start": 0, "core:label": label}])
    for output in ("table", "json", "jsonl", "csv"):
        result = cli(
            "estimate", f"{name}.sigmf-meta", "--annotations", "--format", output, "--plot", "p.png", "--force"
        )
        assert result.status == 0 and "[bold]" in result.out and "[red]" in result.out and ":smile:" in result.out
        assert not {"\x1b", "\x9b"} & set(result.out + result.err)
    (row,) = csv.DictReader(io.StringIO(result.out))
    assert row["capture"].startswith("'@") and row["label"].startswith("'=")
    assert cli("estimate", name, "--annotations", "--json").json["captures"][0]["windows"][0]["label"] == label


def test_the_summary_groups_by_emitter(cli):
    write_pair("turns", np.vstack([tb.scene(8, 3072, angle, 10, seed) for seed, angle in enumerate((-30, 40, -30))]))
    write_pair("close", tb.scene(64, 4096, [10, 10.8], 10))
    captures = cli("estimate", "turns", "close", "--sources", "auto", "--json").json["captures"]
    groups = [(group["angle_deg"], group["windows"]) for capture in captures for group in capture["summary"]["sources"]]
    assert np.array(groups) == pytest.approx(np.array([(-30, 6), (40, 3), (10, 4), (10.8, 4)]), abs=0.05)


def test_the_table_is_short_and_shows_the_truth(cli):
    cli("simulate", "s.sigmf", "--elements", 8, "--snapshots", "100k", "--angle", -12.5)
    out = cli("estimate", "s.sigmf").out
    assert len(out.splitlines()) < 35 and "-12.5000" in out and "error" in out


@pytest.mark.parametrize("flags", [["--json"], ["--window", "all"]])
def test_memory_does_not_grow_with_the_capture(cli, monkeypatch, flags):
    monkeypatch.setattr("rpidoa_cli.pipeline.plan.unit.BATCH_BYTES", 1 << 20)
    peaks = []
    for repeats in (1, 100, 1000):
        write_pair("long", np.tile(SAMPLES[:2048], (repeats, 1)), "ci8")
        tracemalloc.start()
        assert cli("estimate", "long", *flags, "-o", "out.json", "--force", "--workers", 1).status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_info(cli):
    samples = tb.scene(4, 4096) * [1, 0, 2, 1] + [0, 0, 0, 3]
    samples[:, 2] = np.clip(samples[:, 2].real, -2, 2) + 1j * np.clip(samples[:, 2].imag, -2, 2)
    samples[7, 0] = np.nan
    write_pair("faulty", samples)
    info = cli("info", "faulty", "--json").json
    assert (info["elements"], info["snapshots"], info["datatype"], info["frequency_hz"]) == (4, 4096, "cf32_le", 2.4e9)
    first, dead, clipped, offset = info["channels"]
    assert (first["power_db"], first["non_finite"], first["dead"]) == (pytest.approx(0, abs=0.2), 1, False)
    assert (dead["dead"], dead["power_db"]) == (True, None)
    assert clipped["clipped_fraction"] == pytest.approx(0.157, abs=0.015)  # erfc(1)
    assert (offset["dc_db"], offset["clipped_fraction"]) == (pytest.approx(9.54, abs=0.1), 0)
    assert "dead" in cli("info", "faulty").out
