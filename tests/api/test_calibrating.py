from pathlib import Path

import numpy as np
import pytest
import textbook as tb

from rpidoa_cli import RpidoaError, calibrate, estimate, open_capture

GAINS = np.array([1, 0.5, 2, 1.2, 0.8]) * np.exp(1j * np.radians([0, 100, -45, 170, -120]))


def received(angle_deg, seed):
    return (tb.scene(5, 4096, angle_deg, 30, seed) * GAINS).astype(np.complex64)


def test_it_finds_the_gains_and_writes_the_commands_file(cli):
    np.save("a.npy", received(-20, 1))
    np.save("b.npy", received(35, 2))
    calibration = calibrate([Path("a.npy"), open_capture("b.npy")], angle_deg=[-20, 35], output="api.json")
    assert calibration.gains == pytest.approx(np.abs(GAINS), rel=0.005)
    assert calibration.phases_deg == pytest.approx(np.angle(GAINS, deg=True), abs=0.2)
    assert cli("calibrate", "a.npy", "b.npy", "--angle", -20, "--angle", 35, "-o", "cli.json").status == 0
    assert Path("api.json").read_text() == Path("cli.json").read_text()
    for given in (calibration, "api.json"):
        assert tb.angles(estimate(received(60, 3), window="all", calibration=given))[0] == pytest.approx([60], abs=0.05)


def test_it_refuses_what_the_command_refuses(cli):
    np.save("a.npy", received(0, 1))
    Path("old.json").write_text("old")
    for references, options, words in [
        ("a.npy", {"angle_deg": [0, 1]}, "2 angles"),
        ([], {"angle_deg": []}, "no reference"),
        ("a.npy", {"angle_deg": 120}, "angle"),
        (tb.scene(5, 4096), {"angle_deg": 0}, "no single clear emitter"),
        ("a.npy", {"angle_deg": 0, "output": "old.json"}, "exists"),
        ("a.npy", {"angle_deg": 0, "output": "a.npy", "force": True}, "input"),
    ]:
        with pytest.raises(RpidoaError, match=words):
            calibrate(references, **options)
    assert Path("old.json").read_text() == "old"
