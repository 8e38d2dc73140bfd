import hashlib
import json
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
import textbook as tb
from capture_files import DATATYPES, FREQUENCY_HZ, HALF_WAVE_M, line, quantised, write_collection, write_pair

from rpidoa_cli import open_capture

SAMPLES = tb.scene(4, 2048, 25, 10)
EXPECTED = [tb.root_music(tb.covariance(window))[0] for window in np.split(SAMPLES, 2)]
RIGHT = pytest.approx(EXPECTED, abs=0.02)


def tuned(**fields):
    return [{"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, **{f"spatial:{k}": v for k, v in fields.items()}}]


def edit(path, change):
    document = json.loads(Path(path).read_text())
    change(document)
    Path(path).write_text(json.dumps(document))


@pytest.mark.parametrize("datatype", DATATYPES)
@pytest.mark.parametrize("channels", [2, 5, 40])
def test_every_datatype_reads_as_in_the_sigmf_library(estimate, datatype, channels):
    samples = tb.scene(channels, 1024, 25, 20)
    quantised(samples, datatype).tofile("c.sigmf-data")
    library = sigmf.SigMFFile(
        data_file="c.sigmf-data", global_info={"core:datatype": datatype, "core:num_channels": channels}
    )
    library.add_capture(0)
    library.tofile("c")
    assert open_capture("c.sigmf-meta").read() == pytest.approx(library.read_samples(), abs=2e-6)
    assert estimate("c").angles == pytest.approx(tb.root_music(tb.covariance(samples)), abs=0.02)


@pytest.mark.parametrize("name", ["b", "b.sigmf", "b.sigmf-meta", "b.sigmf-data"])
def test_a_pair_by_any_name(estimate, name):
    write_pair("a [red] é/v1.2 b", SAMPLES)
    result = estimate(f"a [red] é/v1.2 {name}")
    assert result.angles == RIGHT
    assert result.err.count("assuming 0.5 wavelengths") == 1


def test_upper_case_suffixes(estimate):
    write_pair("c", SAMPLES)
    for suffix in ("sigmf-meta", "sigmf-data"):
        Path(f"c.{suffix}").rename(f"C.{suffix.upper()}")
    assert estimate("C.SIGMF-DATA").angles == RIGHT


def pack(name, files, folder="rec/"):
    if name.endswith("zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, folder + Path(file).name)
    else:
        with tarfile.open(name, {"gz": "w:gz", "xz": "w:xz"}.get(name[-2:], "w")) as archive:
            for file in files:
                archive.add(file, folder + Path(file).name)
    return name


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
@pytest.mark.parametrize("order", [1, -1])
def test_archives_in_any_order(estimate, suffix, order):
    write_pair("src/c", SAMPLES)
    write_collection("kraken/k", SAMPLES)
    Path("src/._c.sigmf-meta").write_bytes(b"\0\5\26\7")
    for source in ("src", "kraken"):
        name = pack(f"{source}.sigmf{suffix}", sorted(Path(source).iterdir())[::order], "./" if order < 0 else "rec/")
        assert estimate(name).angles == RIGHT
        assert estimate(name, "--hop", 512).angles[::2] == RIGHT


def test_the_librarys_own_archive(estimate):
    sigmf.fromfile(str(write_pair("c", SAMPLES))).tofile("library", toarchive=True)
    assert estimate("library.sigmf", "--verify").angles == RIGHT


def test_separate_recordings_in_one_archive(estimate):
    write_pair("src/a", tb.scene(4, 1024, -50, 10))
    write_pair("src/b", SAMPLES)
    pack("two.sigmf", Path("src").iterdir())
    estimate("two.sigmf").refused(1, "two.sigmf", "--dataset", "rec/a", "rec/b")
    assert estimate("two.sigmf", "--dataset", "b").angles == RIGHT


@pytest.mark.parametrize(
    "entry", [lambda n: {"name": n}, lambda n: [n, "0" * 128], lambda n: {"name": f"old/{n}.sigmf-meta"}]
)
def test_collections(estimate, entry):
    write_collection("k", SAMPLES, entry)
    for name in ("k", "k.sigmf-collection", "k_ch2.sigmf-meta"):
        assert estimate(name).angles == RIGHT


def test_a_collection_with_geometry_order_and_phase_offsets(estimate):
    offsets = np.array([0, 40, -110, 170])
    samples = tb.scene(4, 2048, 25, 30, spacing=0.4) * np.exp(1j * np.radians(offsets))
    path = write_collection(
        "k",
        samples,
        fields={"spatial:element_geometry": line(4, (1, 0, 0), 0.8 * HALF_WAVE_M)},
        captures=lambda channel: tuned(phase_offset=int(offsets[channel]), aperture_azimuth=300),
    )
    edit(path, lambda document: document["collection"]["core:streams"].reverse())
    (source,) = estimate(path).records[0]["sources"]
    assert (source["angle_deg"], source["azimuth_deg"]) == pytest.approx((25, 5), abs=0.05)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda: edit("k_ch1.sigmf-meta", lambda d: d["global"].update({"core:sample_rate": 2e6})), "sample rate"),
        (lambda: write_pair("k_ch1", SAMPLES[:, :1], "ci16_le"), "datatype"),
        (lambda: write_pair("k_ch1", SAMPLES[:-3, :1]), "length"),
        (lambda: edit("k_ch1.sigmf-meta", lambda d: d["captures"][0].update({"core:frequency": 1e9})), "frequency"),
        (
            lambda: edit(
                "k_ch1.sigmf-meta", lambda d: d["captures"][0].update({"core:datetime": "2026-01-01T00:00:09Z"})
            ),
            "start time",
        ),
        (lambda: Path("k_ch1.sigmf-data").unlink(), "missing"),
    ],
)
def test_streams_that_disagree(estimate, change, word):
    write_collection("k", SAMPLES, captures=lambda _: [tuned()[0] | {"core:datetime": "2026-01-01T00:00:00Z"}])
    change()
    estimate("k").refused(1, "k", word)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_as_editors_save_it(estimate, encoding):
    write_pair("c", SAMPLES, "ci16_le")
    text = '{\r\n"global": {"core:datatype": "ci16", "core:num_channels": 4.0, "core:author": "Zoë"}}\r\n'
    Path("c.sigmf-meta").write_bytes(text.encode(encoding))
    result = estimate("c")
    assert result.angles == RIGHT
    assert result.records[0]["time_s"] is None


def test_headers_trailers_and_offset(estimate):
    captures = [
        {"core:sample_start": 500, "core:header_bytes": 7},
        {"core:sample_start": 1200, "core:header_bytes": 13},
    ]
    write_pair(
        "c", SAMPLES, header={"core:dataset": "c.dat", "core:trailing_bytes": 50, "core:offset": 500}, captures=captures
    )
    Path("c.sigmf-data").unlink()
    Path("c.dat").write_bytes(b"h" * 7 + SAMPLES[:700].tobytes() + b"h" * 13 + SAMPLES[700:].tobytes() + b"t" * 50)
    assert np.array_equal(open_capture("c").read(), SAMPLES)
    assert estimate(".", "--datatype", "cf32_le").angles == RIGHT


def test_segments(estimate):
    parts = [tb.scene(4, 1500, 30, 30, spacing=spacing) for spacing in (0.5, 0.25, 0.25, 0.25)]
    parts[2] = tb.scene(4, 1500, 0, 30)
    common = {"core:frequency": FREQUENCY_HZ / 2, "spatial:element_geometry": line(4)}
    captures = [
        common | {"core:sample_start": 0, "core:frequency": FREQUENCY_HZ, "core:datetime": "2016-12-31T23:59:59.9995Z"},
        common | {"core:sample_start": 700, "core:frequency": FREQUENCY_HZ},
        common | {"core:sample_start": 1500},
        common | {"core:sample_start": 3000, "spatial:calibration": {"caltype": "xcorr"}},
        common | {"core:sample_start": 4500},
        common | {"core:sample_start": 5000, "core:global_index": 1_005_000},
        common | {"core:sample_start": 99_999},
    ]
    write_pair("c", np.vstack(parts), captures=captures)
    result = estimate("c")
    assert [(r["start_sample"], r["snapshots"]) for r in result.records] == [
        (0, 1024),
        (1024, 476),
        (1500, 1024),
        (2524, 476),
        (4500, 500),
        (5000, 1000),
    ]
    assert result.angles == pytest.approx([30] * 6, abs=0.1)
    assert (result.records[-1]["time_s"], result.records[1]["datetime"]) == (1.005, "2017-01-01T00:00:00.000524Z")
    assert estimate("c", "--start", "1.0055s").records[0]["start_sample"] == 5500


@pytest.mark.parametrize(("axis", "roll"), [((0, -1, 0), 0), ((0, 1, 0), 0), ((0, 1, 0), 180), ((0.6, -0.8, 0), 0)])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 3, 0, 2]])
def test_azimuth_from_path_lengths(estimate, axis, roll, order):
    geometry = [line(4, axis)[at] for at in order]
    points = np.array([entry["point"] for entry in geometry]) * [1, np.cos(np.radians(roll)), 1]
    toward = np.array([np.cos(np.radians(-20)), -np.sin(np.radians(-20)), 0])
    samples = 30 * tb.scene(1, 1024) * np.exp(1j * np.pi * points @ toward / HALF_WAVE_M) + tb.scene(4, 1024, seed=1)
    write_pair("c", samples, captures=tuned(element_geometry=geometry, aperture_azimuth=10, aperture_rotation=roll))
    for flags in ([], ["--channels", "3-0"]):
        assert estimate("c", *flags).records[0]["sources"][0]["azimuth_deg"] == pytest.approx(350, abs=0.1)


@pytest.mark.parametrize("points", [[(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)], [(0, -y, 0) for y in (0, 1, 2, 4)]])
def test_other_shapes_need_no_flag(estimate, points):
    toward = np.array([np.cos(np.radians(25)), -np.sin(np.radians(25)), 0])
    places = 0.6 * HALF_WAVE_M * np.array(points)
    samples = 30 * tb.scene(1, 1024) * np.exp(1j * np.pi * places @ toward / HALF_WAVE_M) + tb.scene(4, 1024, seed=1)
    write_pair("c", samples, captures=tuned(element_geometry=[{"point": place} for place in places.tolist()]))
    assert estimate("c").angles == pytest.approx([25], abs=0.2)
    estimate("c", "--spacing", 0.5).refused(2, "contradicts its positions")


def test_a_cut_off_file_is_read_up_to_the_cut(estimate):
    write_pair("c", np.vstack([SAMPLES, SAMPLES]))
    whole = Path(pack("a.sigmf", ["c.sigmf-meta", "c.sigmf-data"])).read_bytes()
    Path("a.sigmf").write_bytes(whole[: whole.index(SAMPLES.tobytes()) + SAMPLES.nbytes + 5])
    Path("c.sigmf-data").write_bytes(SAMPLES.tobytes() + b"12345")
    for name in ("c", "a.sigmf"):
        result = estimate(name)
        assert result.angles == RIGHT
        assert "cut off" in result.err


def test_the_hash_is_checked_only_on_request(estimate):
    write_pair("good", SAMPLES, header={"core:sha512": hashlib.sha512(SAMPLES.tobytes()).hexdigest().upper()})
    write_pair("bad", SAMPLES, header={"core:sha512": "0" * 128})
    assert estimate("good", "--verify").angles == estimate("bad").angles == RIGHT
    estimate("bad", "--verify").refused(1, "bad", "hash")


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ({"core:datatype": "rf32_le"}, "real-valued"),
        ({"core:datatype": "cf16_le"}, "unknown datatype"),
        ({"core:datatype": "cf64_le"}, "32-bit floats"),
        ({"core:num_channels": 1}, "single channel"),
        ({"core:num_channels": 10**9}, "limit"),
        ({"core:num_channels": "four"}, "core:num_channels"),
        ({"core:sample_rate": -1}, "core:sample_rate"),
        ({"core:dataset": "../secret.dat"}, "outside"),
        ({"core:dataset": "/etc/hostname"}, "outside"),
        ({"core:dataset": "link.dat"}, "outside"),
        ({"core:dataset": "gone.dat"}, "missing"),
    ],
)
def test_broken_metadata(estimate, header, word):
    write_pair("in/c", SAMPLES, header=header)
    shutil.copy("in/c.sigmf-data", "secret.dat")
    Path("in/link.dat").symlink_to("../secret.dat")
    estimate("in/c.sigmf-meta").refused(1, "in/c.sigmf-meta", word)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("", "empty"),
        ("{", "not valid JSON"),
        ("[]", "object"),
        ("[" * 10**5, "limit"),
        ('{"a":' * 99 + "1" + "}" * 99, "limit"),
        ('{"a":1,"a":2}', "two different"),
    ],
    ids=range(6),
)
def test_broken_json(estimate, text, word):
    write_pair("c", SAMPLES).write_text(text)
    estimate("c").refused(1, word)


def test_oversized_metadata_is_not_read(estimate):
    with open(write_pair("c", SAMPLES), "r+b") as file:
        file.truncate(1 << 33)
    estimate("c").refused(1, "limit")


def test_other_writers_metadata_is_understood(estimate):
    for path in tb.shared("format-examples").glob("*/*.sigmf-meta"):
        shutil.copy(path, "c.sigmf-meta")
        edit("c.sigmf-meta", lambda d: d["global"].update({"core:num_channels": 4, "core:datatype": "cf32_le"}))
        SAMPLES.tofile("c.sigmf-data")
        assert estimate("c").angles == RIGHT
