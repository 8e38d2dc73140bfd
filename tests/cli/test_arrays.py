"""--array and its kin, through the commands."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sky
import textbook as tb
from capture_files import write_collection
from sigmf import sigmffile

import rpidoa_cli

CIRCLE, TRUTH = sky.circle(5, 0.4), (130, 30)
METRE = ["--frequency", sky.METRE_HZ]


def direction(result):
    (source,) = result.records[0]["sources"]
    return source["angle_deg"], source["elevation_deg"]


@pytest.mark.parametrize(
    ("points", "flags", "truth"),
    [
        (CIRCLE, ["circle", "--radius", 0.4], TRUTH),
        (CIRCLE, ["Circle", "--radius", "40cm", *METRE], TRUTH),
        (CIRCLE, ["circle", "--spacing", 0.8 * np.sin(np.pi / 5)], TRUTH),
        (sky.circle(8, 0.6), ["circle", "--radius", 0.6, "--channels", "7,0,1,2,4,5"], TRUTH),
        (sky.panel(3, 5), ["3x5"], (-20, 35)),
        (sky.panel(4, 2, 0.3), ["4X2", "--spacing", 0.3, "--channels", "1-7"], (50, -15)),
    ],
)
def test_the_named_shapes(estimate, points, flags, truth):
    np.save("c.npy", sky.scene(points, 1024, truth, 20))
    assert direction(estimate("c.npy", "--array", *flags)) == pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize("flags", [[], ["--array", "line", "--spacing", 0.5], ["--method", "esprit"]])
def test_a_line_with_an_element_left_out(estimate, flags):
    np.save("c.npy", tb.scene(8, 1024, 25, 20))
    assert estimate("c.npy", "--channels", "0-2,4-7", *flags).angles == pytest.approx([25], abs=0.1)
    assert estimate("c.npy", "--channels", "7-4,2-0", *flags).angles == pytest.approx([-25], abs=0.1)


def rows(pattern, header="", scale=1, decimal="."):
    lines = [
        pattern.format(n=n, x=f"{x:.4f}", y=f"{y:.4f}", e=f"{-y:.4f}") for n, (x, y, _) in enumerate(scale * CIRCLE)
    ]
    return header + "\n".join(lines).replace(".", decimal) + "\n"


FILES = {
    "plain": rows("{x},{y}").encode(),
    "blanks": rows("  {x}   {y} 0", "# x y z\n").encode(),
    "spreadsheet": rows(
        "Ant {n};{x};{y};0\r", "Survey of 3 May, 2024\r\n\r\nName;X (m);Y (m);Z (m)\r\n", decimal=","
    ).encode("utf-16"),
    "quoted": rows('"{x}","{y}"', decimal=";").replace(";", ",").encode("utf-8-sig"),
    "names last": rows("{x}\t{y}\tMästare{n}").encode("cp1252"),
    "numbered": rows("{n},{x},{y},0").encode(),
    "other order": rows("{y} {n} {x}", "y id x\n").encode(),
    "millimetres, and says so": rows("{x} {y}", "x [mm] y [mm]\n", 1000).encode(),
    "channels out of order": ("channel,x,y\n" + "".join(rows("{n},{x},{y}").splitlines(True)[::-1])).encode(),
    "east and north": rows("{e},{x},100", "East,North,Up\n").encode(),
    "JSON rows": json.dumps(CIRCLE.tolist()).encode(),
    "JSON objects": json.dumps({"antennas": [{"name": "a", "x": x, "y": y} for x, y, _ in CIRCLE]}).encode("utf-16"),
    "JSON columns": json.dumps({"x": CIRCLE[:, 0].tolist(), "y": CIRCLE[:, 1].tolist()}).encode(),
    "SigMF points": json.dumps([{"point": point} for point in CIRCLE.tolist()]).encode(),
}


@pytest.mark.parametrize("form", FILES)
def test_positions_as_people_save_them(estimate, form):
    np.save("c.npy", sky.scene(CIRCLE, 1024, TRUTH, 20))
    Path("p.txt").write_bytes(FILES[form])
    result = estimate("c.npy", "--array", "p.txt", *METRE)
    assert direction(result) == pytest.approx(TRUTH, abs=0.3)
    assert ("azimuth_deg" in result.out) == (form == "east and north")


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (rows("{x},{y}") + "3,3\n", METRE, ["5 channels", "6 positions"]),
        ("0,0\n1,0\n0,1\n1,0\n2,2\n", METRE, ["p.csv", "channels 1 and 3", "same place"]),
        (rows("{x},{y}"), [], ["--frequency"]),
        (rows("{x},{y}", scale=1000), METRE, ["p.csv", "millimetres"]),
        (rows("{n},{x},{y}"), METRE, ["p.csv", "header"]),
        (rows("{x},{y}", "lat,lon\n"), METRE, ["p.csv", "lat"]),
        (rows("{x},{y}").replace("0.4000", "?"), METRE, ["p.csv"]),
        (rows("{x},{y}", decimal=","), METRE, ["p.csv", "4 columns"]),
        ("[[1, 2], [3]]", METRE, ["p.csv", "row 2"]),
        ("", METRE, ["p.csv"]),
    ],
)
def test_bad_positions(estimate, text, flags, words):
    np.save("c.npy", sky.scene(CIRCLE, 1024, TRUTH, 20))
    Path("p.csv").write_text(text)
    result = estimate("c.npy", "--array", "p.csv", *flags)
    assert result.status in (1, 2)
    result.refused(result.status, *words)


def test_a_circular_krakensdr_needs_no_flag(cli):
    points = sky.circle(5, 0.25)
    geometry = {"spatial:element_geometry": [{"point": point} for point in points.round(5).tolist()]}
    capture = {"core:sample_start": 0, "core:frequency": 433.92e6, "spatial:aperture_azimuth": 70}
    samples = sky.scene(points * 433.92e6 / tb.LIGHT_M_S, 4096, (130, 0), 20)
    write_collection("k/k", samples, fields=geometry, captures=lambda _: [capture], datatype="cu8")
    with tarfile.open("k.sigmf", "w") as archive:
        archive.add("k")
    for flags, expected_deg in (([], 200), (["--heading", -10], 120)):
        windows = cli("estimate", "k.sigmf", "--json", *flags).json["captures"][0]["windows"]
        assert [window["sources"][0]["azimuth_deg"] for window in windows] == pytest.approx([expected_deg] * 4, abs=0.2)


@pytest.mark.parametrize("name", ["s.sigmf", "s.h5"])
@pytest.mark.parametrize(("array", "points"), [("circle", sky.circle(6, 0.5)), ("2x3", sky.panel(2, 3))])
def test_a_simulated_capture_keeps_its_array(cli, estimate, name, array, points):
    flags = ["--array", array, "--elements", 6, "--angle", -40, "--elevation", 20, "--snr", 30, "--heading", 10]
    assert cli("simulate", name, *flags).status == 0
    vector = np.linalg.eigh(tb.covariance(rpidoa_cli.open_capture(name).read()))[1][:, -1]
    assert abs(vector.conj() @ sky.responses(points, (-40, 20))[0]) ** 2 == pytest.approx(6, rel=1e-4)
    assert direction(estimate(name)) == pytest.approx((-40, 20), abs=0.2)
    assert estimate(name).records[0]["sources"][0]["azimuth_deg"] == pytest.approx(330, abs=0.2)


def test_an_emitter_behind_is_one_emitter(cli):
    cli(
        "simulate",
        "s.sigmf-meta",
        "--array",
        "circle",
        "--elements",
        5,
        "--angle",
        180,
        "--snapshots",
        40960,
        "--seed",
        1,
    )
    result = cli("estimate", "s.sigmf-meta", "--json", "--plot", "s.png", "--annotate", "a.sigmf-meta")
    (capture,) = result.json["captures"]
    (source,), angles = (
        capture["summary"]["sources"],
        [window["sources"][0]["angle_deg"] for window in capture["windows"]],
    )
    assert min(angles) < 0 < max(angles) and abs(source["angle_deg"]) > 179.8
    assert source["spread_deg"] == pytest.approx(np.std(np.mod(angles, 360)), rel=1e-3)
    assert source["elevation_deg"] < 2 * source["elevation_error_deg"]
    marked = sigmffile.SigMFFile(metadata=Path("a.sigmf-meta").read_text())
    marked.validate()
    (note,) = (each for each in marked.get_annotations() if "core:generator" in each)
    assert abs(note["spatial:signal_bearing"]["azimuth"]) > 179.8


@pytest.mark.parametrize("name", ["5-circle", "8x8", "scattered"])
def test_the_bound(cli, name):
    np.savetxt("p.txt", sky.ARRAYS[name], header="x y z")
    flags = ["--angle", -30, "--elevation", 20, "--angle", 45, "--elevation", 50, "--snr", 5]
    found = cli("crlb", "--array", "p.txt", *METRE, *flags, "--json").json["rows"]
    expected = sky.bounds_deg(sky.ARRAYS[name], 1000, [(-30, 20), (45, 50)], 5)
    assert np.array([[row["stochastic_deg"], row["elevation_stochastic_deg"]] for row in found]) == pytest.approx(
        expected, rel=1e-3
    )


def test_the_accuracy_study(cli):
    flags = [
        "--array",
        "circle",
        "--elements",
        7,
        "--angle",
        180,
        "--elevation",
        40,
        "--trials",
        200,
        "--snapshots",
        200,
    ]
    done, skipped = cli("bench", "accuracy", *flags, "--method", "rpi-pr,esprit", "--json").json["rows"]
    assert done["rmse_deg"] == pytest.approx(done["crlb_deg"], rel=0.25) and "repeat" in skipped["skipped"]
    assert done["elevation_rmse_deg"] == pytest.approx(done["elevation_crlb_deg"], rel=0.25)


def test_info_gives_the_pattern(cli):
    """A line's beam is 0.886 λ/D wide, and its first sidelobe 13.26 dB down. A ring's is that of J₀: 7.9 dB."""
    np.save("c.npy", tb.scene(64, 256))
    line = cli("info", "c.npy", "--spacing", "40cm", *METRE, "--json", "--plot", "line.png").json
    assert line["beamwidth_deg"] == pytest.approx(np.degrees(0.886 / (64 * 0.4)), rel=0.01)
    assert (line["highest_sidelobe_db"], line["unambiguous_hz"]) == pytest.approx(
        (-13.26, sky.METRE_HZ / 0.8), rel=0.002
    )
    ring = cli("info", "c.npy", "--array", "circle", "--radius", 2, "--json", "--plot", "ring.svg").json
    assert (ring["array"], ring["highest_sidelobe_db"]) == ("circle", pytest.approx(-7.9, abs=0.05))
    assert ring["beamwidth_deg"] == pytest.approx(np.degrees(2 * 1.1264 / (2 * np.pi * 2)), rel=0.01)
    assert cli("info", "c.npy", "--array", "8x8", *METRE, "--json").json["unambiguous_hz"] == pytest.approx(
        sky.METRE_HZ, rel=1e-5
    )


@pytest.mark.parametrize("flags", [[], ["--spacing", 0.5], ["--spacing", 0.5, "--array", "line"]])
def test_a_dead_antenna_that_is_left_out_leaves_a_gap(estimate, flags):
    np.save("c.npy", tb.scene(8, 2048, [35], 10))
    assert estimate("c.npy", "--channels", "0,1,2,4,5,6,7", *flags).angles == pytest.approx([35, 35], abs=0.1)


def test_a_spare_input_that_is_left_out_leaves_none(estimate):
    np.save("c.npy", np.insert(tb.scene(7, 2048, [35], 10), 3, 0, axis=1))
    found = estimate("c.npy", "--channels", "0,1,2,4,5,6,7", "--spacing", 0.5)
    assert found.angles == pytest.approx([35, 35], abs=0.1)
