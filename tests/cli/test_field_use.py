"""Calibration, annotations and the plot."""

import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import sigmf
import textbook as tb
from capture_files import FREQUENCY_HZ, line, write_pair


def receiver(elements):
    rng = np.random.default_rng(5)
    return 10 ** (rng.uniform(-3, 3, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))


@pytest.mark.parametrize("elements", [16, 48])
@pytest.mark.parametrize("noise_has_gain", [True, False])
def test_one_reference_calibrates_another_direction(cli, estimate, elements, noise_has_gain):
    gains = receiver(elements)
    for name, angle in (("reference", 15), ("field", -42)):
        noise = tb.scene(elements, 4096, seed=angle + 100) * (gains if noise_has_gain else 1)
        write_pair(name, tb.scene(elements, 4096, angle, 10, noise=0) * gains + noise)
    report = cli("calibrate", "reference", "--angle", 15, "-o", "cal.json", "--json").json
    assert report == json.loads(Path("cal.json").read_text())
    assert report["gains"] * np.exp(1j * np.radians(report["phases_deg"])) == pytest.approx(gains / gains[0], rel=0.025)
    assert report["references"][0]["fit_before"] < 0.5 < 0.999 < report["references"][0]["fit_after"]
    for method in ("rpi-pr", "rpi-ri", "music"):
        assert estimate("field", "--calibration", "cal.json", "--method", method).angles == pytest.approx(
            [-42] * 4, abs=0.07 if method == "rpi-ri" else 0.05
        )
    assert estimate("field", "--calibration", "cal.json", "--channels", "11-2").angles == pytest.approx(
        [42] * 4, abs=0.1
    )
    assert "another frequency" in estimate("field", "--calibration", "cal.json", "--frequency", "2.3G").err
    write_pair("other", tb.scene(8, 1024))
    estimate("other", "--calibration", "cal.json").refused(1, "other", elements, "8 channels")


def test_a_calibration_of_schema_1_keeps_its_meaning(estimate):
    Path("cal.json").write_text(
        '{"schema": 1, "elements": 3, "frequency_hz": 2.4e9, "capture_channels": 3, "channels": [0, 1, 2],'
        ' "gains": [1.0, 2.0, 0.5], "phases_deg": [0.0, 90.0, -45.0], "references": []}'
    )
    write_pair("c", tb.scene(3, 1024, 20, noise=0) * [1, 2j, 0.5 * np.exp(-0.25j * np.pi)])
    assert estimate("c", "--calibration", "cal.json").angles == pytest.approx([20], abs=0.001)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{}",
        '{"schema": 2}',
        '{"schema": 1, "gains": [1, 0], "phases_deg": [0, 0]}',
        '{"schema": 1, "gains": [1, 1], "phases_deg": [0]}',
    ],
)
def test_broken_calibrations(estimate, text):
    Path("cal.json").write_text(text)
    estimate(write_pair("c", tb.scene(2, 100)), "--calibration", "cal.json").refused(1, "cal.json")


@pytest.mark.parametrize("elements", [2, 4, 48])
def test_a_reference_without_one_clear_emitter(cli, elements):
    scenes = [
        tb.scene(elements, 4096),
        tb.band_limited(tb.scene(elements, 1024), -0.25, 0.25),
        np.zeros((64, elements), complex),
    ]
    for samples in scenes + [tb.scene(elements, 4096, [-30, 30], 10)] * (elements > 2):
        write_pair("reference", samples * receiver(elements))
        cli("calibrate", "reference", "--angle", 0, "-o", "cal.json").refused(1, "reference", "clear emitter")
    cli("calibrate", "reference", "--angle", 0, "--angle", 5, "-o", "cal.json").refused(2, "--angle")
    assert not Path("cal.json").exists()


def test_a_bearing_for_each_annotation(estimate):
    samples = (
        tb.scene(8, 6000)
        + tb.tone(8, 6000, 20, 0.1, 10)
        + tb.tone(8, 6000, -35, -0.3, 25) * (np.arange(6000) < 4000)[:, None]
    )
    boxes = [
        {"core:sample_start": 100 + start, "core:sample_count": 3000, "core:label": label}
        | {"core:freq_lower_edge": FREQUENCY_HZ + offset - 2e4, "core:freq_upper_edge": FREQUENCY_HZ + offset + 2e4}
        for label, start, offset in (("weak", 0, 1e5), ("strong", 500, -3e5), ("elsewhere", 0, 5e6))
    ]
    captures = [{"core:sample_start": 100, "core:frequency": FREQUENCY_HZ}]
    write_pair(
        "c", samples, header={"core:offset": 100}, captures=captures, annotations=[{"core:sample_start": 4100}, *boxes]
    )
    result = estimate("c", "--annotations")
    assert [(r["label"], r["start_sample"], r["snapshots"]) for r in result.records] == [
        ("weak", 0, 3000),
        ("strong", 500, 3000),
        (None, 4000, 2000),
    ]
    assert result.angles == pytest.approx([20, -35, 20], abs=0.1)
    assert "outside the time or the band: 1" in result.err


def test_annotate_joins_windows_and_keeps_every_field(estimate):
    samples = np.vstack(
        [tb.scene(8, 3072, 20, 10), tb.scene(8, 1024), tb.scene(8, 2048, 20, 10), tb.scene(8, 1024, -50, 10)]
    )
    captures = [
        {"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "spatial:element_geometry": line(8, (0, 1, 0))}
    ]
    own = {"core:sample_start": 3500, "core:label": "mine"}
    original = json.loads(
        write_pair("c", samples, header={"core:author": "Zoë"}, captures=captures, annotations=[own]).read_text()
    )
    assert estimate("c", "--annotate", "out.sigmf-meta").status == 0
    document = json.loads(Path("out.sigmf-meta").read_text())
    sigmf.validate.validate(document)
    assert document["global"].items() >= original["global"].items() and document["captures"] == captures
    assert document["annotations"].pop(1) == own
    found = [
        (box["core:sample_start"], box["core:sample_count"], box["spatial:signal_azimuth"])
        for box in document["annotations"]
    ]
    assert np.array(found) == pytest.approx(np.array([(0, 3072, -20), (4096, 2048, -20), (6144, 1024, 50)]), abs=0.1)


@pytest.mark.parametrize("angles", [[], [-45]])
def test_the_plot(estimate, angles):
    write_pair("c", tb.scene(8, 30_000, angles, 20))
    assert estimate("c", "--plot", "p.png", "--window", 1 if angles else 1024).status == 0
    if angles:
        # The spectrum's curve reaches furthest right at the emitter: three quarters down the axes.
        blue = np.abs(matplotlib.image.imread("p.png")[:, 700:940, :3] - [0.12, 0.47, 0.71]).sum(axis=2) < 0.2
        rows, columns = np.nonzero(blue)
        assert (rows[columns.argmax()] - rows.min()) / np.ptp(rows) == pytest.approx(0.75, abs=0.04)
    else:
        assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_references_that_contradict_each_other(cli):
    for name, angle in (("a", 15), ("b", -30)):
        write_pair(name, tb.scene(8, 1024, angle, 10) * receiver(8))
    for angles, warns in (((15, -30), False), ((15, 15), True)):
        result = cli("calibrate", "a", "b", "--angle", angles[0], "--angle", angles[1], "-o", "cal.json", "--force")
        assert ("check each --angle" in result.err) == warns
