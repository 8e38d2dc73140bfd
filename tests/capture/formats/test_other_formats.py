import struct
import subprocess
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import textbook as tb
from capture_files import heimdall_frame, pairs, quantised, wav_bytes

from rpidoa_cli import open_capture

SAMPLES = tb.scene(4, 2048, 25, 10)
RIGHT = pytest.approx([tb.root_music(tb.covariance(window))[0] for window in np.split(SAMPLES, 2)], abs=0.02)


def compound(values, names):
    return np.ascontiguousarray(values).view([(name, values.dtype) for name in names])[..., 0]


FORMS = {
    "complex64": lambda s: {"iq": s},
    "big-endian": lambda s: {"iq": s.astype(">c16")},
    "integer pairs": lambda s: {"iq": quantised(s, "ci16_be")},
    "unsigned pairs": lambda s: {"iq": quantised(s, "cu8")},
    "r i": lambda s: {"iq": compound(quantised(s, "ci16_le"), "ri")},
    "i r": lambda s: {"iq": compound(pairs(s)[..., ::-1], "ir")},
    "real imag": lambda s: {"iq": compound(pairs(s), ["real", "imag"])},
    "Real Imaginary": lambda s: {"iq": compound(pairs(s), ["Real", "Imaginary"])},
    "I and Q": lambda s: {"I": s.real, "Q": s.imag},
    "suffixes": lambda s: {"signals_i": s.real, "signals_q": s.imag},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("storage", [{}, {"chunks": True, "compression": "gzip"}], ids=str)
def test_hdf5(estimate, form, transposed, storage):
    with h5py.File("c.dat", "w") as file:
        file.attrs["Sample_Rate"] = "2 MHz"
        file["run/fc"] = 433e6
        file["run/positions"] = np.ones((4, 2))
        for name, values in FORMS[form](SAMPLES.T if transposed else SAMPLES).items():
            file.create_dataset(f"run/rx/{name}", data=values, **storage)
    result = estimate("c.dat")
    assert result.angles == RIGHT
    assert (result.records[1]["time_s"], result.records[1]["frequency_hz"]) == (1024 / 2e6, 433e6)
    assert result.err.count("shorter axis") == result.err.count("reading the dataset") == 1


def test_hdf5_with_chunks_longer_than_a_batch(tmp_path, monkeypatch):
    monkeypatch.setattr("rpidoa_cli.capture.arrays.hdf5_arrays._KEPT_ROW_BYTES", 1)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("iq", data=SAMPLES.T, chunks=(1, 700), compression="gzip")
    capture = open_capture(tmp_path / "c.h5")
    for start, count in ((0, 10), (650, 1000), (1400, 648)):
        assert np.array_equal(capture.read(start, count), SAMPLES[start : start + count])


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_itu_sm2117(estimate, datatype):
    values = compound(compound(quantised(SAMPLES, datatype), ["Real", "Imag"]), [f"Channel_{n}" for n in range(4)])
    with h5py.File("c.h5", "w") as file:
        file["IQ"] = values
        file["IQ"].attrs.update({"Sampling frequency (Hz)": 1e6, "RF carrier frequency (Hz)": 0.0})
    result = estimate("c.h5")
    assert result.angles == RIGHT
    assert (result.records[1]["time_s"], result.records[1]["frequency_hz"]) == (0.001024, None)


def test_choosing_among_datasets(estimate):
    np.savez("c.npz", first=SAMPLES[:, ::-1], second=SAMPLES, **{f"ch{n}": SAMPLES[:, n] for n in range(4)})
    estimate("c.npz").refused(1, "first (2048, 4)", "second", "--dataset")
    estimate("c.npz", "--dataset", "third").refused(2, "third", "second")
    assert (
        estimate("c.npz", "--dataset", "second").angles
        == estimate("c.npz", "--dataset", "ch0,ch1,ch2,ch3").angles
        == RIGHT
    )


def test_hdf5_follows_nothing_into_other_files(estimate):
    SAMPLES.tofile("secret.bin")
    with h5py.File("other.h5", "w") as file:
        file["iq"] = SAMPLES
    with h5py.File("link.h5", "w") as file:
        file["iq"] = h5py.ExternalLink("other.h5", "iq")
    with h5py.File("external.h5", "w") as file:
        file.create_dataset("iq", SAMPLES.shape, SAMPLES.dtype, external=[("secret.bin", 0, SAMPLES.nbytes)])
    estimate("link.h5").refused(1, "no array")
    estimate("external.h5").refused(1, "other files")


@pytest.mark.parametrize("form", ["complex64", "big-endian", "integer pairs", "r i"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transposed", [False, True])
def test_numpy(estimate, form, order, transposed):
    values = np.asarray(FORMS[form](SAMPLES.T if transposed else SAMPLES)["iq"], order=order)
    np.save("c.npy", values)
    np.savez("plain.npz", x=values, fs=1e6, note="text")
    np.savez_compressed("packed.npz", x=values, fs=1e6)
    assert estimate("c.npy").angles == RIGHT
    for name in ("plain.npz", "packed.npz"):
        result = estimate(name)
        assert (result.angles, result.records[1]["time_s"]) == (RIGHT, 0.001024)


@pytest.mark.parametrize("form", ["complex64", "big-endian", "integer pairs", "I and Q"])
@pytest.mark.parametrize("compressed", [False, True])
def test_mat_v5(estimate, form, compressed):
    scipy.io.savemat(
        "C.MAT", {"name": "text", "cfg": {"a": 1}, **FORMS[form](SAMPLES.T), "Fs": 1e6}, do_compression=compressed
    )
    result = estimate("C.MAT")
    assert (result.angles, result.records[1]["time_s"]) == (RIGHT, 0.001024)


def test_mat_v73_has_matlabs_axes(estimate):
    with h5py.File("c.mat", "w", userblock_size=512) as file:
        file["x"] = compound(pairs(SAMPLES.T), ["real", "imag"])
        file["fs"] = [[1e6]]
    with open("c.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    result = estimate("c.mat", "--channel-axis", 1)
    assert (result.angles, result.records[1]["time_s"]) == (RIGHT, 0.001024)


def test_matlabs_own_files_agree():
    folder = tb.shared("format-examples/matlab")
    (expected,) = (value for name, value in scipy.io.loadmat(folder / "v6_complex.mat").items() if name[0] != "_")
    for version in ("v6", "v7", "v7.3"):
        assert np.array_equal(open_capture(folder / f"{version}_complex.mat", channel_axis=1).read(), expected)


def test_a_huge_variable_is_refused_unread(estimate):
    scipy.io.savemat("c.mat", {"x": SAMPLES})
    Path("c.mat").write_bytes(
        Path("c.mat").read_bytes().replace(struct.pack("<ii", 2048, 4), struct.pack("<ii", 1 << 30, 4))
    )
    estimate("c.mat").refused(1, "limit", "-v7.3")


def test_too_many_members(estimate):
    with zipfile.ZipFile("c.npz", "w") as archive:
        for number in range(50_001):
            archive.writestr(f"{number}.npy", b"")
    estimate("c.npz").refused(1, "limit")


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le", "ci32_le", "cf32_le"])
def test_wav(estimate, datatype):
    scipy.io.wavfile.write("c.wav", 1_000_000, quantised(SAMPLES, datatype).reshape(2048, 8))
    result = estimate("c.wav")
    assert (result.angles, result.records[1]["time_s"]) == (RIGHT, 0.001024)


@pytest.mark.parametrize("rf64", [False, True])
def test_24_bit_wav_with_a_frequency(estimate, rf64):
    payload = quantised(SAMPLES, "ci32_le").view("u1").reshape(-1, 4)[:, 1:].tobytes()
    Path("c.wav").write_bytes(
        wav_bytes(payload, 8, 24, rf64, b"auxi" + struct.pack("<I32xI", 36, 145_000_000)) + b"LIST\0\0\0\0"
    )
    result = estimate("c.wav")
    assert (result.angles, result.records[0]["frequency_hz"]) == (RIGHT, 145e6)


@pytest.mark.parametrize("spare", [0, 262_144])
def test_heimdall(estimate, spare):
    other = tb.scene(4, 3000, -60, 20)
    frames = [
        heimdall_frame(other, 0, frame_type=3),
        heimdall_frame(other[:0], 1, frame_type=1),
        heimdall_frame(other, 2, synchronised=0),
        heimdall_frame(SAMPLES[:512], 3),
        heimdall_frame(SAMPLES[512:1024], 4),
        heimdall_frame(other, 5, noise_source=1),
        heimdall_frame(SAMPLES[1024:], 6),
    ]
    Path("c.iqf").write_bytes(b"".join(frame + bytes(spare) for frame in frames))
    result = estimate("c.iqf")
    assert (result.angles, result.records[0]["frequency_hz"]) == (RIGHT, 433e6)
    assert "skipping 4 frames" in result.err


def test_raw_files(estimate):
    quantised(SAMPLES, "ci16_le").tofile("interleaved.bin")
    SAMPLES.T.tofile("planar.bin")
    for channel in range(4):
        Path(f"ch{channel}.cfile").write_bytes(SAMPLES[:, channel].tobytes() + bytes(8 * channel))
    stacked = ["--stack", *(f"ch{channel}.cfile" for channel in range(4)), "--datatype", "cf32_le"]
    assert estimate("interleaved.bin", "--datatype", "ci16", "--elements", 4).angles == RIGHT
    assert estimate("planar.bin", "--datatype", "cf32_le", "--elements", 4, "--channel-axis", 0).angles == RIGHT
    assert estimate(*stacked).angles == estimate(*stacked, "--elements", 4).angles == RIGHT
    estimate("planar.bin").refused(1, "planar.bin", "unknown", "--datatype")
    estimate("planar.bin", "--datatype", "cf32_le").refused(2, "--elements")
    Path("ch1.cfile").write_bytes(bytes(800))
    estimate(*stacked).refused(1, "length")


@pytest.mark.parametrize(
    ("values", "word"),
    [
        (SAMPLES.real, "real-valued"),
        (SAMPLES[:, 0], "single channel"),
        (SAMPLES[:4], "--channel-axis"),
        (SAMPLES.reshape(8, -1, 4), "shape"),
        (SAMPLES[:0], "no array"),
        (np.array([{}, {}]), "no array"),
    ],
)
def test_arrays_that_cannot_be_used(estimate, values, word):
    np.save("c.npy", values)
    estimate("c.npy").refused(1, "c.npy", word)


def test_a_cut_off_npy(estimate):
    np.save("c.npy", np.vstack([SAMPLES, SAMPLES]))
    Path("c.npy").write_bytes(Path("c.npy").read_bytes()[: 128 + SAMPLES.nbytes + 3])
    result = estimate("c.npy")
    assert (result.angles, "cut off" in result.err) == (RIGHT, True)


@pytest.mark.parametrize(
    "flags", [[], ["--hop", "300"], ["--hop", "1500"], ["--window", "all"], ["--start", "100", "--count", "1200"]]
)
def test_a_pipe_gives_what_the_file_gives(estimate, flags):
    Path("c.bin").write_bytes(SAMPLES.tobytes() + b"cut")
    flags = [*flags, "--datatype", "cf32_le", "--elements", "4"]
    piped = subprocess.run(
        [tb.RPIDOA, "estimate", "-", "--format", "jsonl", *flags], input=Path("c.bin").read_bytes(), capture_output=True
    )
    assert piped.stdout.decode() == estimate("c.bin", *flags).out.replace("c.bin", "-")


def test_a_glob_that_misorders_the_channels_is_pointed_out(estimate):
    names = [f"ant{channel}.cfile" for channel in range(11)]
    for name, samples in zip(names, tb.scene(11, 1024, 25, 10).T, strict=True):
        samples.tofile(name)
    for order, warns in ((names, False), (sorted(names), True)):
        assert ("alphabetical" in estimate("--stack", *order, "--datatype", "cf32_le").err) == warns
