import h5py
import numpy as np
import pytest
import textbook as tb
from capture_files import pairs

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(4, 600, 25, 20)


def append(*arrays, cut=0):
    with open("c.npy", "wb") as file:
        for array in arrays:
            np.save(file, array)
        file.truncate(file.tell() - cut)


@pytest.mark.parametrize(
    "form", [np.copy, np.transpose, lambda part: part.T.copy(), pairs, lambda part: part[None]], ids=range(5)
)
def test_appended_buffers_are_one_capture(form):
    append(*map(form, np.split(SAMPLES, [200, 400, 597])))
    assert np.array_equal(open_capture("c.npy").read(), SAMPLES)


@pytest.mark.parametrize("vectors", [SAMPLES, SAMPLES.T], ids=["snapshots", "channels"])
def test_appended_vectors_are_a_matrix(vectors):
    append(*vectors)
    assert np.array_equal(open_capture("c.npy").read(), SAMPLES)


@pytest.mark.parametrize(
    ("others", "cut", "snapshots", "words"),
    [
        ([1e6, SAMPLES[:, :3]], 0, 600, "differs: 2"),
        ([SAMPLES], 100 * 32, 1100, "cut off"),
        ([SAMPLES], SAMPLES.nbytes + 100, 600, "last 28 bytes"),
    ],
)
def test_what_is_left_out_of_an_appended_file_is_said(estimate, others, cut, snapshots, words):
    append(SAMPLES, *others, cut=cut)
    result = estimate("c.npy", "--window", "all")
    assert result.records[0]["snapshots"] == snapshots and words in result.err


def test_two_datasets_of_two_columns():
    with h5py.File("c.h5", "w") as file:
        file["ch0"], file["ch1"] = pairs(SAMPLES[:, 0]), pairs(SAMPLES[:, 1])
        file["a"] = file["I"] = SAMPLES[:, :2].real
        file["b"] = file["Q"] = SAMPLES[:, :2].imag
    for options in ({"dataset": "ch0,ch1"}, {"dataset": "I,Q"}, {"dataset": "a,b", "channel_axis": 1}):
        assert np.array_equal(open_capture("c.h5", **options).read(), SAMPLES[:, :2])


def test_the_appended_vectors_of_a_stacked_file_are_one_channel():
    for channel in range(4):
        with open(f"ch{channel}.npy", "wb") as file:
            for buffer in np.split(SAMPLES[:, channel], [256, 512]):
                np.save(file, buffer)
    assert np.array_equal(open_capture([f"ch{channel}.npy" for channel in range(4)]).read(), SAMPLES)
