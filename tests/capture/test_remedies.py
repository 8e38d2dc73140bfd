"""No hint leads nowhere: each flag that a message names is tried on the file that it was said about."""

import bz2
import gzip
import json
import lzma
import pickle
import re
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import textbook as tb
from capture_files import meta_sink_header, pairs, quantised, wav_bytes, write_collection, write_digital_rf, write_pair

SAMPLES = tb.scene(4, 256, 25, 30)
OTHER = tb.scene(4, 256, -40, 30)
RAW = "--datatype cf32_le --elements 4"
BODY, PLANAR = SAMPLES.tobytes(), SAMPLES.T.tobytes()
VECTORS = dict(zip("abcd", SAMPLES.T, strict=True))


def put(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content)


def raw(content=BODY, name="c.bin"):
    return lambda: put(name, content)


def npy(*arrays):
    def write():
        with open("c.npy", "wb") as file:
            for values in arrays:
                np.save(file, values)

    return write


def npz(**variables):
    return lambda: np.savez("c.npz", **variables)


def each_antenna(write):
    return lambda: [write(f"ch{at}", SAMPLES[:, [at]]) for at in range(4)]


def stacked(suffix=""):
    return "--stack " + " ".join(f"ch{at}{suffix}" for at in range(4))


def archive(**recordings):
    def write():
        with tarfile.open("c.sigmf", "w") as file:
            for name, samples in recordings.items():
                meta = write_pair(name.replace("_", "/"), samples)
                file.add(meta)
                file.add(meta.with_suffix(".sigmf-data"))

    return write


def collection(first_capture):
    return lambda: write_collection("k", SAMPLES, captures=lambda at: [{"core:sample_start": 0, **first_capture(at)}])


def hdf5(samples, **attributes):
    def write():
        with h5py.File("c.h5", "w") as file:
            file.create_dataset("iq", data=samples).attrs.update(attributes)

    return write


def channel_folders(**channels):
    return lambda: [write_digital_rf(f"top/{name}", values.reshape(256, -1)) for name, values in channels.items()]


def odd_channel_folder(**options):
    return lambda: [channel_folders(**VECTORS)(), write_digital_rf("top/e", OTHER[:, :1], **options)]


def damaged_metadata():
    write_digital_rf("ch", SAMPLES, tunings={0: 1e9})
    put("ch/metadata/dmd_properties.h5", b"cut")


K_STACKED = "--stack k_ch0 k_ch1 k_ch2 k_ch3"
SQUARE = tb.scene(8, 8, 25, 50)
LONG = np.tile(SAMPLES, (400, 1))
# What is written, the call, the words of its message, and the call that follows them.
CASES = [
    (raw(), "c.bin", RAW, f"c.bin {RAW}"),
    (raw(quantised(SAMPLES, "cu8").tobytes()), "c.bin", "--datatype", "c.bin --datatype cu8 --elements 4"),
    (raw(name="in/c.bin"), "in", RAW, f"in {RAW}"),
    (raw(name="c.sigmf-data"), "c.sigmf-data", RAW, f"c.sigmf-data {RAW}"),
    (raw(), "c.bin --elements 4", RAW, f"c.bin {RAW}"),
    (raw(), "c.bin --datatype cf32_le", "with --elements", f"c.bin {RAW}"),
    (raw(), "c.bin --datatype cf32_le --elements 1", "with --elements", f"c.bin {RAW}"),
    (raw(), "c.bin --datatype cf32_le --elements 100001", "--elements", f"c.bin {RAW}"),
    (raw(), "c.bin --datatype complex64 --elements 4", "such as cf32_le", f"c.bin {RAW}"),
    (raw(), f"c.bin {RAW} --iq-order iqq", "Give iq", f"c.bin {RAW} --iq-order iq"),
    (raw(bytes(9) + BODY), f"c.bin {RAW} --header-bytes 9000", "header alone", f"c.bin {RAW} --header-bytes 9"),
    (raw(bytes(9) + PLANAR), f"c.bin {RAW} --block all", "--header-bytes", f"c.bin {RAW} --block all --header-bytes 9"),
    (raw(PLANAR), f"c.bin {RAW} --block 2048", "--block all", f"c.bin {RAW} --block all"),
    (raw(PLANAR), f"c.bin {RAW} --channel-axis 2", "Leave out --channel-axis", f"c.bin {RAW} --block 256"),
    (raw(PLANAR), f"c.bin {RAW} --channel-axis 0 --block 256", "one of them", f"c.bin {RAW} --channel-axis 0"),
    (
        each_antenna(lambda name, one: one.tofile(name)),
        "ch0 --datatype cf32_le --elements 1",
        "--stack",
        f"{stacked()} --datatype cf32_le --elements 1",
    ),
    (each_antenna(np.save), "ch0.npy", "--stack", stacked(".npy")),
    (each_antenna(write_pair), "ch0", "--stack", stacked()),
    (each_antenna(write_digital_rf), "ch0", "--stack", stacked()),
    (
        each_antenna(lambda name, one: scipy.io.savemat(f"{name}.mat", {"x": one})),
        "ch0.mat",
        "--stack",
        stacked(".mat"),
    ),
    (each_antenna(lambda name, one: np.savetxt(name, pairs(one[:, 0]))), "ch0", "--stack", stacked()),
    (each_antenna(lambda name, one: put(name, meta_sink_header(one, 0) + one.tobytes())), "ch0", "--stack", stacked()),
    (npy(tb.steering(16, 25)), "c.npy", "--channel-axis 1", "c.npy --channel-axis 1"),
    (npy(tb.steering(16, 25).T), "c.npy", "--channel-axis 0", "c.npy --channel-axis 0"),
    (npy(tb.scene(16, 4, 25, 40)), "c.npy", "--channel-axis overrides", "c.npy --channel-axis 1"),
    (npy(LONG), "c.npy --channel-axis 0", "--channel-axis 1", "c.npy --channel-axis 1"),
    (npy(SAMPLES), "c.npy --channel-axis 2", "--channel-axis 0 or 1", "c.npy --channel-axis 1"),
    (npy(SAMPLES.reshape(8, 32, 4)), "c.npy", "--channel-axis, from 0 to 2", "c.npy --channel-axis 2"),
    (npy(SAMPLES.reshape(8, 32, 4)), "c.npy --channel-axis 3", "from 0 to 2", "c.npy --channel-axis 2"),
    (npy(*SQUARE), "c.npy", "--channel-axis 0 or 1", "c.npy --channel-axis 1"),
    (npy(*SQUARE[:4]), "c.npy", "--channel-axis overrides", "c.npy --channel-axis 1"),
    (lambda: np.savetxt("c.txt", SAMPLES.T), "c.txt", "--channel-axis 0", "c.txt --channel-axis 0"),
    (npz(x=SAMPLES, y=OTHER), "c.npz", "--dataset NAME", "c.npz --dataset x"),
    (npz(**VECTORS), "c.npz", "--dataset A,B,C", "c.npz --dataset a,b,c,d"),
    (npz(**VECTORS), "c.npz --dataset a", "--dataset A,B,C", "c.npz --dataset a,b,c,d"),
    (npz(**VECTORS), "c.npz --dataset x", "each channel, as A,B,C", "c.npz --dataset a,b,c,d"),
    (npz(fs=1e6, x=SAMPLES), "c.npz --dataset y", "one of: x (256, 4).", "c.npz --dataset x"),
    (npz(u=SAMPLES.real, v=SAMPLES.imag), "c.npz --dataset x", "an I and a Q", "c.npz --dataset u,v"),
    (
        npz(u=SAMPLES.real[:, :2], v=SAMPLES.imag[:, :2]),
        "c.npz --dataset u,v",
        "--channel-axis 1",
        "c.npz --dataset u,v --channel-axis 1",
    ),
    (lambda: scipy.io.savemat("c.mat", {"s": {"x": SAMPLES, "y": OTHER}}), "c.mat", "s/x", "c.mat --dataset s/x"),
    (hdf5(SAMPLES, spectral_inversion_flag=1), "c.h5", "--no-conjugate", "c.h5 --no-conjugate"),
    (hdf5(tb.scene(4, 256, 25, 30, spacing=0.3), spacing=0.3), "c.h5", "give --spacing", "c.h5 --spacing 0.3"),
    (archive(x=SAMPLES, a_x=OTHER), "c.sigmf", "--dataset: a/x, x", "c.sigmf --dataset x"),
    (archive(x=SAMPLES, y=OTHER), "c.sigmf --dataset z", "--dataset: x, y", "c.sigmf --dataset x"),
    (
        archive(**{f"ch{at}": SAMPLES[:, [at]] for at in range(4)}),
        "c.sigmf",
        "unpack the archive and name them with --stack",
        stacked(),
    ),
    (lambda: write_pair("c", SAMPLES, header={"core:sha512": "0" * 128}), "c --verify", "leave out --verify", "c"),
    (collection(lambda at: {"core:datetime": f"2026-01-01T00:00:0{at}Z"}), "k", "--stack", K_STACKED),
    (collection(lambda at: {"core:global_index": 1000 * at}), "k", "--stack", K_STACKED),
    (channel_folders(x=SAMPLES, y=OTHER), "top", "--dataset among x,y", "top --dataset x"),
    (channel_folders(**VECTORS), "top --dataset e", "one or more of: a,b,c,d", "top --dataset a,b,c,d"),
    (channel_folders(**VECTORS), "top/a", "the folder that holds them all", "top"),
    (
        channel_folders(left=SAMPLES[:, 0], centre=SAMPLES[:, 1], right=SAMPLES[:, 2]),
        "top",
        "--dataset overrides",
        "top --dataset left,centre,right",
    ),
    (odd_channel_folder(rate_hz=5000), "top", "--dataset among", "top --dataset a,b,c,d"),
    (damaged_metadata, "ch", "give --frequency", f"ch --frequency 2.4G --spacing {tb.LIGHT_M_S / 4.8e9}m"),
]


@pytest.mark.parametrize(("write", "call", "words", "remedied"), CASES, ids=[f"{case[1]}: {case[2]}" for case in CASES])
def test_the_remedy_gives_the_right_bearing(estimate, write, call, words, remedied):
    write()
    assert words in estimate(*call.split(), "--window", "all").err
    assert estimate(*remedied.split(), "--window", "all").angles == pytest.approx([25], abs=0.5)


@pytest.mark.parametrize(
    "write",
    [
        lambda: np.save("c.npy", SAMPLES[:16, 0]),
        lambda: np.save("c.npy", LONG[:2000, :1]),
    ],
    ids=["vector", "column"],
)
def test_a_lone_channel_is_not_told_of_flags_that_cannot_help(estimate, write):
    write()
    assert estimate("c.npy").err.endswith("Name a file for each antenna with --stack.\n")


def test_a_stereo_wav_is_told_only_of_stack_and_real(estimate):
    put("c.npy", wav_bytes(quantised(SAMPLES[:, :1], "ci16_le").tobytes(), 2, 16))
    assert re.findall(r"--[a-z-]+", estimate("c.npy").err) == ["--stack", "--real", "--speed"]


HEADERS = {
    "PNG": b"\x89PNG\r\n\x1a\n",
    "PDF": b"%PDF-1.7\n",
    "7z": b"7z\xbc\xaf\x27\x1c\0\4",
    "Parquet": b"PAR1\x15\x04",
    "TDMS": b"TDSm\x0e\0\0\0",
    "pcap": b"\xd4\xc3\xb2\xa1\2\0\4\0",
    "X-Midas BLUE": b"BLUEEEEIEEEI",
    "gzip": gzip.compress(BODY),
    "xz": lzma.compress(BODY),
    "bzip2": bz2.compress(BODY),
}
NOT_RAW = [
    *((word, header + BODY * (len(header) < 100)) for word, header in HEADERS.items()),
    *(("pickle", pickle.dumps(value, protocol)) for protocol in range(6) for value in (SAMPLES, {"x": SAMPLES}, [1j])),
    ("text", b"Dear reader,\nthere is no digit here.\n"),
    ("text", "測定の記録です。\n".encode("shift_jis") * 50),
    ("text", "Dear reader".encode("utf-16")),
    ("text", json.dumps({"global": {}}).encode()),
]


@pytest.mark.parametrize(("word", "content"), NOT_RAW, ids=[word for word, _ in NOT_RAW])
def test_what_is_not_raw_is_named_and_never_told_of_datatype(estimate, word, content):
    for name, flags in [
        ("in/c.bin", []),
        ("in/c.bin", ["--elements", 4]),
        ("in/c.bin", ["--header-bytes", 8]),
        ("c.mat", []),
    ]:
        put(name, content)
        result = estimate(name, *flags)
        result.refused(1, name, word)
        assert "--datatype" not in result.err
    assert "--datatype" not in estimate("in").err + estimate("in/c.bin", "--datatype", "cu8").err


@pytest.mark.parametrize("word", HEADERS)
def test_a_header_that_the_user_skips_is_skipped(estimate, word):
    put("c.bin", HEADERS[word] + BODY)
    result = estimate("c.bin", *RAW.split(), "--header-bytes", len(HEADERS[word]))
    assert result.angles == pytest.approx([25], abs=0.2) and word not in result.err


def test_raw_samples_that_begin_like_something_else_are_read_with_a_warning(estimate):
    put("c.bin", b"fLaC" + quantised(SAMPLES, "ci8").tobytes()[4:])
    result = estimate("c.bin", "--datatype", "ci8", "--elements", 4)
    assert result.angles == pytest.approx([25], abs=1) and "audio" in result.err


def test_a_table_under_the_name_of_a_mat_file_opens_once_renamed(estimate):
    np.savetxt("c.mat", pairs(SAMPLES).reshape(256, 8))
    estimate("c.mat").refused(1, "rename a table of samples to .txt")
    assert estimate(shutil.move("c.mat", "c.txt")).angles == pytest.approx([25], abs=0.2)
