import numpy as np
import pytest
import scipy.io
import scipy.sparse
import textbook as tb

from rpidoa_cli import RpidoaError, open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(3, 101, 25, 20)
CLUTTER = {"note": "text", "empty": np.zeros((0, 0)), "sparse": scipy.sparse.eye(3), "none": {}}


def cell(*items):
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("variables", "dataset"),
    [
        ({"run": {**CLUTTER, "iq": SAMPLES, "fs": 1e6, "fc": 2.4e9}}, None),
        ({"fs": 1e6, "run": {"fc": 2.4e9, "a": {"iq": SAMPLES}, "b": {"iq": 2 * SAMPLES, "fc": 1.0}}}, "run.a.iq"),
        ({"fs": 1e6, "fc": 2.4e9, "c": cell("text", SAMPLES.T)}, None),
        ({"fs": 1e6, "fc": 2.4e9, "c": cell(*SAMPLES.T)}, "c{1},c{2},c{3}"),
        ({"run": {"I": SAMPLES.real, "Q": SAMPLES.imag, "fs": 1e6, "fc": 2.4e9}}, None),
    ],
    ids=["struct", "nested", "cell", "cell of channels", "I and Q"],
)
def test_samples_inside_structs_and_cells(variables, dataset, compressed):
    scipy.io.savemat("c.mat", variables, do_compression=compressed)
    capture = open_capture("c.mat", dataset=dataset)
    assert np.array_equal(capture.read(), SAMPLES) and (capture.sample_rate_hz, capture.frequency_hz) == (1e6, 2.4e9)


def test_an_array_of_structs_lists_names_that_work():
    runs = np.array([(SAMPLES, 1e6), (2 * SAMPLES, 2e6)], [("iq", object), ("fs", object)])
    scipy.io.savemat("c.mat", {"runs": runs})
    with pytest.raises(RpidoaError, match="runs/2/iq"):
        open_capture("c.mat")
    for name in ("runs/2/iq", "runs(2).iq"):
        capture = open_capture("c.mat", dataset=name)
        assert np.array_equal(capture.read(), 2 * SAMPLES) and capture.sample_rate_hz == 2e6


@pytest.mark.parametrize("dataset", [None, "iq"])
@pytest.mark.parametrize("beside", ["matrix", "long log"])
def test_a_variable_of_samples_opens_whatever_structs_and_cells_hold(beside, dataset):
    other = {"weights": SAMPLES[:16]} if beside == "matrix" else cell(*[1.0] * 50_001)
    scipy.io.savemat("c.mat", {"other": other, "iq": SAMPLES})
    assert np.array_equal(open_capture("c.mat", dataset=dataset).read(), SAMPLES)


def test_vectors_open_as_a_snapshot_or_a_stack_beside_a_struct():
    for at in range(2):
        scipy.io.savemat(f"{at}.mat", {"iq": SAMPLES[:, at], "setup": {"weights": SAMPLES[:16]}})
    assert np.array_equal(open_capture("0.mat", channel_axis=1).read(), SAMPLES[None, :, 0])
    assert np.array_equal(open_capture(["0.mat", "1.mat"]).read(), SAMPLES[:, :2])


def test_a_struct_is_searched_beside_a_vector_or_when_named():
    scipy.io.savemat("c.mat", {"weights": SAMPLES[0], "run": {"iq": SAMPLES}})
    assert np.array_equal(open_capture("c.mat").read(), SAMPLES)
    scipy.io.savemat("c.mat", {"iq": 2 * SAMPLES, "run": {"iq": SAMPLES}})
    assert np.array_equal(open_capture("c.mat", dataset="run.iq").read(), SAMPLES)


def test_version_4():
    scipy.io.savemat("c.mat", {"note": "text", "iq": SAMPLES.astype(complex), "fs": 1e6}, format="4")
    capture = open_capture("c.mat")
    assert np.array_equal(capture.read(), SAMPLES) and capture.sample_rate_hz == 1e6
