"""The files in version_2/ were written or read by release 0.1.0 at commit 018712f. They are never made again."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import textbook as tb

from rpidoa_cli import estimate as estimate_array
from rpidoa_cli import open_capture
from rpidoa_cli.capture.calibration_file import read_calibration

FILES = Path(__file__).parent / "version_2"
# The receiver that the references were made with.
CABLES_DEG, SWINGS_DEG, DELAYS_SAMPLES = np.array([0, 40, -70, 100]), np.array([0, 20, -15, 25]), (0, 3, 0, -2)
# A better estimator may move a result this far. The scene's cells are 4 kHz by 256 snapshots.
LEEWAY = {"_deg": 0.1, "_deg_s": 10, "_hz": 8e3, "_db": 1, "_s": 1e-3, "_sample": 1e3, "snapshots": 1e3, "": 0.05}


@pytest.mark.parametrize("name", ["delays.json", "variation.json"])
def test_a_calibration_opens_whole(name):
    written = json.loads((FILES / name).read_text())
    del written["references"]
    assert written["schema"] == 2
    assert json.loads(json.dumps(read_calibration(FILES / name).document())) == written


def test_its_delays_line_the_channels_up():
    channels = tb.scene(4, 4096, -35, 20).T * np.exp(1j * np.radians(CABLES_DEG))[:, None]
    late = np.stack([np.roll(channel, delay) for channel, delay in zip(channels, DELAYS_SAMPLES, strict=True)], axis=1)
    (window,) = estimate_array(late, calibration=FILES / "delays.json", spacing=0.5, window="all")
    assert window.sources[0].angle_deg == pytest.approx(-35, abs=0.1) and window.sources[0].fit > 0.999


@pytest.mark.parametrize("angle_deg", [-30, 10, 50])
def test_its_gains_follow_the_angle_between_the_references(angle_deg):
    phases_deg = CABLES_DEG + SWINGS_DEG * np.sin(np.radians(2 * angle_deg))
    samples = tb.scene(4, 1024, angle_deg, 30) * np.exp(1j * np.radians(phases_deg))
    (window,) = estimate_array(samples, calibration=FILES / "variation.json", spacing=0.5)
    assert window.sources[0].angle_deg == pytest.approx(angle_deg, abs=0.15)


@pytest.mark.parametrize("name", ["circle.h5", "circle.sigmf-meta"])
def test_a_capture_of_a_circle_opens_whole(estimate, name):
    capture = open_capture(FILES / name, verify=True)
    values = np.fromfile(FILES / "circle.sigmf-data", np.int8).reshape(256, 5, 2) / 128
    assert np.array_equal(capture.read(), values @ [1, 1j])
    assert (capture.sample_rate_hz, capture.frequency_hz) == (1e6, 2.4e9)
    assert (capture.true_angles_deg, capture.true_elevations_deg) == ((120,), (25,))
    (source,) = estimate(FILES / name).records[0]["sources"]
    found_deg = [source[key] for key in ("angle_deg", "elevation_deg", "azimuth_deg")]
    assert found_deg == pytest.approx([120, 25, 150], abs=0.2)


def assert_still_has(old, new, key=""):
    """Fields may be added. Those that were there keep their types, and their values within the leeway."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_still_has(value, new[name], name)
    elif isinstance(old, list):
        for one, other in zip(old, new, strict=True):
            assert_still_has(one, other, key)
    elif isinstance(old, int | float):
        leeway = next(leeway for ending, leeway in LEEWAY.items() if key.endswith(ending))
        assert type(new) is type(old) and new == pytest.approx(old, abs=leeway), key
    else:
        assert new == old, key


def csv_records(text):
    def parsed(cell):
        return json.loads(cell) if cell.lstrip("-")[:1].isdigit() else cell

    return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(text.splitlines())]


def test_its_scene_still_scans_to_its_results(cli):
    assert cli("simulate", "band.sigmf", "--scene", FILES / "scene.json").status == 0
    document = cli("scan", "band.sigmf", "--json").json
    assert [each["angle_deg"] for each in document["captures"][0]["emitters"]] == pytest.approx([-35, 20], abs=0.1)
    assert_still_has(json.loads((FILES / "scan.json").read_text()), document)

    records = list(map(json.loads, (FILES / "scan.jsonl").read_text().splitlines()))
    assert_still_has(records, cli("scan", "band.sigmf", "--format", "jsonl").records)

    old, new = (FILES / "scan.csv").read_text(), cli("scan", "band.sigmf", "--format", "csv").out
    assert new.startswith(old.partition("\n")[0])
    assert_still_has(csv_records(old), csv_records(new))
