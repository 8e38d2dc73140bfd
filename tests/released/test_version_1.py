"""The files beside this one were written by the first release, commit def4e26. They are never made again."""

import csv
import json
import re
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CALIBRATED = ["target.h5", "--calibration", "calibration.json", "--window", 128]


@pytest.fixture(autouse=True)
def _beside_the_files(cli, monkeypatch):
    monkeypatch.chdir(HERE)


def assert_still_has(old, new):
    """Fields may be added. Those that were there keep their values, within a twentieth of this scene's bound."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_still_has(value, new[key])
    elif isinstance(old, list):
        for one, other in zip(old, new, strict=True):
            assert_still_has(one, other)
    else:
        assert new == (pytest.approx(old, abs=2e-3) if isinstance(old, float) else old)


def test_its_captures_and_its_calibration_open(estimate):
    assert estimate("pair.sigmf-meta", "--verify").angles == pytest.approx([20], abs=0.1)
    assert estimate("reference.sigmf", "--calibration", "calibration.json").angles == pytest.approx([10], abs=0.01)
    assert estimate(*CALIBRATED).angles == pytest.approx([-35, -35], abs=0.2)


def test_its_results_are_still_given(cli, estimate):
    assert_still_has(json.loads(Path("results.json").read_text()), cli("estimate", *CALIBRATED, "--json").json)
    records = list(map(json.loads, Path("results.jsonl").read_text().splitlines()))
    assert_still_has(records, estimate(*CALIBRATED).records)


def test_its_csv_columns_keep_their_places(cli):
    def cells(text):
        rows = csv.reader(text.splitlines())
        return [[float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in row[:18]] for row in rows]

    assert_still_has(cells(Path("results.csv").read_text()), cells(cli("estimate", *CALIBRATED, "--format", "csv").out))


def test_the_same_seed_gives_the_same_samples(cli, tmp_path):
    flags = ["--elements", 4, "--snapshots", 256, "--snr", 25, "--angle", 20, "--seed", 3, "--datatype", "cu8"]
    assert cli("simulate", tmp_path / "pair.sigmf-meta", *flags).status == 0
    assert (tmp_path / "pair.sigmf-data").read_bytes() == Path("pair.sigmf-data").read_bytes()
