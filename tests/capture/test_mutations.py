"""Whatever is done to a file, the answer is a result or our own error."""

import json
import os
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import textbook as tb
from capture_files import heimdall_frame, line, meta_sink_header, quantised, wav_bytes, write_collection, write_pair

SAMPLES = tb.scene(3, 64, 25, 10)
ROUNDS = int(os.environ.get("RPIDOA_MUTATIONS", 40))
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2,
    1.5,
    1e-300,
    1e18,
    1e300,
    10**400,
    float("nan"),
    "",
    "x",
    "\0",
    "\ud800",
    "9999-12-31T23:59:60Z",
    [],
    [[]],
    [1, 2],
    {},
    {"point": 1},
]


def write_hdf5(name, **storage):
    with h5py.File(name, "w") as file:
        file.create_dataset("g/iq", data=SAMPLES, **storage).attrs["fs"] = 1e6


def write_appended(name):
    with open(name, "wb") as file:
        for part in np.split(SAMPLES, 4):
            np.save(file, part)


def write_archive(name, mode):
    write_pair("p", SAMPLES)
    with (
        zipfile.ZipFile(name, "w") if mode == "zip" else tarfile.open(name, mode, format=tarfile.GNU_FORMAT) as archive
    ):
        for member in ("p.sigmf-meta", "p.sigmf-data"):
            (archive.write if mode == "zip" else archive.add)(member)


WRITERS = {
    "c.npy": lambda name: np.save(name, SAMPLES),
    "c.npz": lambda name: np.savez(name, x=SAMPLES, fs=1e6),
    "packed.npz": lambda name: np.savez_compressed(name, x=SAMPLES.T.copy(), fs=1e6),
    "c.mat": lambda name: scipy.io.savemat(name, {"fs": 1e6, "x": SAMPLES}),
    "packed.mat": lambda name: scipy.io.savemat(name, {"fs": 1e6, "x": SAMPLES}, do_compression=True),
    "struct.mat": lambda name: scipy.io.savemat(name, {"run": {"fs": 1e6, "note": "text", "x": SAMPLES}}),
    "version4.mat": lambda name: scipy.io.savemat(name, {"fs": 1e6, "x": SAMPLES}, format="4"),
    "sink.bin": lambda name: Path(name).write_bytes(2 * (meta_sink_header(SAMPLES, 0, 1e9) + SAMPLES.tobytes())),
    "c.csv": lambda name: np.savetxt(name, SAMPLES, "%.3f", ","),
    "appended.npy": write_appended,
    "c.h5": write_hdf5,
    "packed.h5": lambda name: write_hdf5(name, compression="gzip"),
    "c.wav": lambda name: Path(name).write_bytes(wav_bytes(quantised(SAMPLES, "ci16_le").tobytes(), 6, 16, True)),
    "c.iqf": lambda name: Path(name).write_bytes(heimdall_frame(SAMPLES, 0) + heimdall_frame(SAMPLES, 1)),
    "c.sigmf": lambda name: write_archive(name, "w"),
    "c.sigmf.gz": lambda name: write_archive(name, "w:gz"),
    "c.sigmf.zip": lambda name: write_archive(name, "zip"),
}


def check(result, name):
    assert result.status == 0 or name in result.err
    assert result.status in (0, 1, 2)
    if result.out:
        assert result.json["schema"] == 1


@pytest.mark.parametrize("name", WRITERS)
def test_mutated_bytes(cli, name):
    WRITERS[name](name)
    original = Path(name).read_bytes()
    rng = np.random.default_rng(0)
    for _ in range(ROUNDS):
        mutant = bytearray(original[: rng.integers(len(original))] if rng.random() < 0.15 else original)
        reach = rng.choice([128, 300, len(mutant)])
        for at in rng.integers(-reach // 3, reach + 1, rng.integers(1, 5)) if mutant else ():
            mutant[at % len(mutant)] = rng.choice([0, 1, 127, 255, rng.integers(256)])
        Path(name).write_bytes(mutant)
        check(cli("estimate", name, "--json", "--count", 10_000), name)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("name", ["c.sigmf-meta", "k.sigmf-collection", "k_ch1.sigmf-meta", "cal.json"])
def test_mutated_json(cli, name):
    capture = {
        "core:sample_start": 0,
        "core:frequency": 2.4e9,
        "core:global_index": 0,
        "core:header_bytes": 0,
        "core:datetime": "2026-01-01T00:00:00Z",
        "spatial:element_geometry": line(3),
        "spatial:phase_offset": 5,
        "spatial:aperture_azimuth": 5,
        "spatial:aperture_rotation": 0,
        "spatial:emitter_bearing": {"azimuth": 25},
    }
    captures = [capture, capture | {"core:sample_start": 32, "core:global_index": 40}]
    box = {
        "core:sample_start": 0,
        "core:sample_count": 30,
        "core:label": "a",
        "core:freq_lower_edge": 2.4e9,
        "core:freq_upper_edge": 2.4003e9,
    }
    header = {
        "core:offset": 0,
        "core:trailing_bytes": 0,
        "core:dataset": "c.sigmf-data",
        "core:sha512": "0" * 128,
        "core:extensions": [{"name": "x", "version": "1", "optional": False}],
        "rpidoa:true_angles_deg": [1],
    }
    write_pair("c", SAMPLES, header=header, captures=captures, annotations=[box])
    write_collection("k", SAMPLES, captures=lambda _: captures, annotations=[box])
    assert cli("calibrate", "c", "--angle", 25, "-o", "cal.json").status == 0
    target = "k" if name[0] == "k" else "c"
    calls = [
        ["estimate", target, "--json", "--calibration", "cal.json"],
        ["estimate", target, "--json", "--annotations", "--annotate", "out.sigmf-meta", "--force"],
        ["info", target, "--json"],
    ]
    original = Path(name).read_text()
    rng = np.random.default_rng(0)
    for number in range(3 * ROUNDS):
        document = json.loads(original)
        options = list(places(document))
        node, key = options[rng.integers(len(options))]
        node[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        Path(name).write_text(json.dumps(document))
        check(cli(*calls[0 if name == "cal.json" else number % 3]), target)
