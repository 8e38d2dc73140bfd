from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import textbook as tb
from capture_files import pairs, quantised
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(4, 1200, 25, 20)
RIGHT = pytest.approx([25], abs=0.1)
RAW = ["--datatype", "cf32_le", "--elements", 4, "--window", "all"]


@settings(max_examples=80)
@given(
    block=st.sampled_from([1, 4, 12, 300, "all"]),
    order=st.sampled_from(["iq", "qi", "iiqq", "qqii", "iiiiqqqq"]),
    datatype=st.sampled_from(["ci16_le", "ci16_be", "cu8", "cf32_le", "cf64_le"]),
    header_bytes=st.integers(0, 9),
    start=st.integers(0, 1199),
    count=st.integers(1, 1200),
)
def test_any_raw_layout_gives_the_samples_of_the_plain_one(block, order, datatype, header_bytes, start, count):
    values = quantised(SAMPLES, datatype)
    values.tofile("plain.bin")
    size, run = len(SAMPLES) if block == "all" else block, len(order) // 2
    stream = [
        values[at, channel]
        for first in range(0, 1200, size)
        for channel in range(4)
        for at in range(first, first + size)
    ]
    parts = np.array(stream, values.dtype).reshape(-1, run, 2)[..., :: 1 if order[0] == "i" else -1]
    Path("c.bin").write_bytes(bytes(header_bytes) + parts.transpose(0, 2, 1).tobytes())
    found = open_capture("c.bin", datatype=datatype, elements=4, block=block, iq_order=order, header_bytes=header_bytes)
    assert np.array_equal(
        found.read(start, count), open_capture("plain.bin", datatype=datatype, elements=4).read(start, count)
    )


def test_the_two_lanes_of_a_ti_radar(estimate):
    # Each chirp has one receiver after another, as two I values and then their two Q values (TI's SWRA581).
    quantised(SAMPLES, "ci16_le").reshape(-1, 50, 2, 4, 2).transpose(0, 3, 1, 4, 2).tofile("c.bin")
    flags = ["--datatype", "ci16_le", "--elements", 4, "--iq-order", "IIQQ", "--window", "all"]
    assert estimate("c.bin", *flags, "--block", 100).angles == RIGHT
    assert "no whole block" in estimate("c.bin", *flags, "--block", 500).err


@pytest.mark.parametrize(
    "flags",
    [["--block", 0], ["--iq-order", "iqq"], ["--iq-order", ""], ["--header-bytes", -1], ["--header-bytes", 10**6]],
)
def test_wrong_descriptions_are_refused(estimate, flags):
    SAMPLES.tofile("c.bin")
    estimate("c.bin", *RAW, *flags).refused(2, flags[0])


def test_an_inverted_spectrum(estimate):
    mirrored = (tb.scene(4, 1200) + tb.tone(4, 1200, 25, 0.2, 20)).conj()
    with h5py.File("c.h5", "w") as file:
        file["iq"] = mirrored
        file["iq"].attrs["Spectral inversion flag"] = 1
    mirrored.tofile("c.bin")
    band = ["--sample-rate", 10, "--band", "1:3"]
    assert estimate("c.bin", *RAW, "--conjugate", *band).angles == RIGHT
    assert estimate("c.h5", "--window", "all", *band).angles == RIGHT
    assert estimate("c.h5", "--window", "all", "--no-conjugate").angles == pytest.approx([-25], abs=0.1)


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("form", ["npy", "fortran", "pairs", "mat", "h5"])
def test_any_axis_of_a_cube(axis, form):
    cube = np.moveaxis(SAMPLES.reshape(6, 20, 10, 4), -1, axis)
    name = {"mat": "c.mat", "h5": "c.h5"}.get(form, "c.npy")
    if form == "mat":
        scipy.io.savemat(name, {"x": cube})
    elif form == "h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("x", data=cube, compression="gzip")
    else:
        np.save(name, {"npy": cube.copy(), "fortran": np.asfortranarray(cube), "pairs": pairs(cube)}[form])
    capture = open_capture(name, channel_axis=axis)
    assert np.array_equal(capture.read(), SAMPLES) and np.array_equal(capture.read(333, 400), SAMPLES[333:733])


def test_a_cube_must_be_told_its_axis(estimate):
    np.save("c.npy", SAMPLES.reshape(12, 100, 4))
    estimate("c.npy").refused(1, "--channel-axis", "0 to 2")
    estimate("c.npy", "--channel-axis", 3).refused(2, "no axis 3")
    assert estimate("c.npy", "--channel-axis", 2, "--window", "all").angles == RIGHT
