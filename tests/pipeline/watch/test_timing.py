import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import textbook as tb

import rpidoa_cli
from rpidoa_cli.doa.delays import Allowance, measure_delays

GAINS = np.array([1, 0.8j, -1.2, 0.7 - 0.6j])


def received(lags, angle_deg=25, snr_db=10, band=(0, 0.2), snapshots=8192, seed=0):
    signal = tb.emitter(len(lags), snapshots, angle_deg, snr_db, *band, seed)
    return tb.delayed(signal, lags) + tb.scene(len(lags), snapshots, seed=seed)


def named(text):
    found = re.findall(r"channel (\d+) is ([\d.]+) samples (late|early)", text)
    return {int(channel): float(samples) * (1 if way == "late" else -1) for channel, samples, way in found}


def flagged(samples, **keywords):
    return ["channel_delay" in window.flags for window in rpidoa_cli.estimate(samples, spacing=0.5, **keywords)]


@pytest.mark.parametrize("command", ["estimate", "info"])
@pytest.mark.parametrize(
    ("lags", "band", "snapshots"),
    [
        ([0, 0, 1, 1], (0.08, 0.12), 8192),
        ([0, 0.25], (0, 0.4), 4096),
        ([0, 0.25, 0.5, 0.75], (0, 0.4), 4096),
        ([-3, 0, 0, 0, 0], (-0.1, 0.1), 2048),
        ([0, 137, 412, 951], (-0.4, 0.4), 8192),
        ([0, 9000, 0, -4100], (0.1, 0.2), 65536),
        ([0] * 37 + [2] + [0] * 26, (0, 0.3), 8192),
    ],
)
def test_delays_are_named(cli, command, lags, band, snapshots):
    np.save("late.npy", received(lags, band=band, snapshots=snapshots))
    result = cli(command, "late.npy", "--json")
    assert named(result.err) == pytest.approx({at: lag for at, lag in enumerate(lags) if lag}, abs=0.15)
    assert result.err.count("rpidoa calibrate") == 1 and "dead_channel" not in result.err
    if command == "estimate":
        assert all("channel_delay" in record["flags"] for record in result.json["captures"][0]["windows"])


@pytest.mark.parametrize("lags", [[0, 0, 0, -40], [0, 1, 0, 0], [0, 2], [0, 500, 900, 1500]])
@pytest.mark.parametrize(("before", "after"), [(8, 8), (37, 4), (3, 60)])
def test_a_slip_is_flagged_from_where_it_begins(cli, lags, before, after):
    good = received([0] * len(lags), snr_db=20, snapshots=1024 * before)
    samples = np.concatenate([good, received(lags, snr_db=20, snapshots=1024 * after, seed=1)])
    assert flagged(samples) == [False] * before + [True] * after
    assert flagged(samples, window="all") == [True]
    np.save("slip.npy", samples)
    assert "channel_delay" in cli("info", "slip.npy").err


@pytest.mark.parametrize("band", [(-0.5, 0.5), (-0.4, 0.4), (0.1, 0.3)])
def test_every_fraction_is_measured(band):
    lags = np.arange(40) * 0.087
    allowed = Allowance(np.zeros((40, 1)), 0.05)
    assert measure_delays(received(lags, band=band), allowed, 0).samples == pytest.approx(lags, abs=0.04)


def test_a_slip_that_is_mended_is_flagged_while_it_lasts():
    parts = [received([0, 0, 3 * (at == 1), 0], snapshots=20 * 1024, seed=at) for at in range(3)]
    assert flagged(np.concatenate(parts)) == [False] * 20 + [True] * 20 + [False] * 20


def test_a_slip_in_a_pipe():
    samples = np.concatenate([received([0] * 4, snapshots=300 * 1024), received([0, 0, 2, 0], snapshots=99_000)])
    command = [tb.RPIDOA, "estimate", "-", "--datatype", "cf32_le", "--elements", "4", "--format", "jsonl"]
    result = subprocess.run(command, input=samples.tobytes(), capture_output=True, check=True)
    assert ["channel_delay" in json.loads(line)["flags"] for line in result.stdout.splitlines()] == [False] * 300 + [
        True
    ] * 97


def test_the_time_across_a_large_array_is_no_fault():
    rate_hz, frequency_hz = 50e6, 1e9
    lags = -np.arange(64) / 2 * np.sin(np.radians(70)) * rate_hz / frequency_hz
    samples = received(lags, 70, band=(-0.4, 0.4), snapshots=2048)
    assert not any(flagged(samples, sample_rate_hz=rate_hz, frequency_hz=frequency_hz))
    assert all(flagged(samples, sample_rate_hz=rate_hz / 10, frequency_hz=frequency_hz))


@pytest.mark.parametrize("lags", [[0, 3, -2.4, 17], [0, 0.3, 0.1, -0.45], [0, 1, 1, -2], [0, 137.5, -412, 2951]])
@pytest.mark.parametrize("band", [(0, 0.2), (-0.45, -0.35)])
def test_a_calibration_removes_them(cli, estimate, lags, band):
    np.save("reference.npy", received(lags, -10, 20, (-0.4, 0.4), 16384) * GAINS)
    np.save("target.npy", received(lags, band=band, snapshots=16384, seed=1) * GAINS)
    made = cli("calibrate", "reference.npy", "--angle", -10, "-o", "cal.json", "--json").json
    assert made["delays_samples"] == pytest.approx(lags, abs=0.003) and made["schema"] == 1
    assert json.loads(Path("cal.json").read_text())["schema"] == 2
    (record,) = estimate("target.npy", "--calibration", "cal.json", "--window", "all").records
    assert record["sources"][0]["angle_deg"] == pytest.approx(25, abs=0.1) and record["flags"] == []

    np.load("target.npy").astype(np.complex64).tofile("target.bin")
    flags = ["--datatype", "cf32_le", "--elements", "4", "--calibration", "cal.json", "--format", "jsonl"]
    piped = subprocess.run(
        [tb.RPIDOA, "estimate", "-", *flags], input=Path("target.bin").read_bytes(), capture_output=True
    )
    angles = [json.loads(line)["sources"][0]["angle_deg"] for line in piped.stdout.splitlines()]
    assert angles == pytest.approx(cli("estimate", "target.bin", *flags).angles, abs=1e-4)


def test_references_from_different_runs_are_refused(cli):
    for name, lag in (("a", 3), ("b", 8)):
        np.save(f"{name}.npy", received([0, lag, 0, 0], 10 * lag))
    cli("calibrate", "a.npy", "b.npy", "--angle", 30, "--angle", 80, "-o", "c.json").refused(1, "b.npy", "delays")


def test_a_reference_that_slips_is_refused(cli):
    np.save("slip.npy", np.concatenate([received([0, 0, 0, lag]) for lag in (0, 40)]))
    cli("calibrate", "slip.npy", "--angle", 25, "-o", "c.json").refused(1, "slip.npy", "--start")
    assert cli("calibrate", "slip.npy", "--angle", 25, "-o", "c.json", "--start", 8192).status == 0
