import h5py
import numpy as np
import pytest
import textbook as tb
from capture_files import pairs

from rpidoa_cli import open_capture

pytestmark = pytest.mark.usefixtures("cli")
SAMPLES = tb.scene(4, 1024, 25, 20)
OTHER = tb.scene(4, 1024, -40, 20)
RIGHT = pytest.approx([25], abs=0.2)


def write_linked(**storage):
    with h5py.File("other.h5", "w") as file:
        file["iq"] = OTHER
    with h5py.File("c.h5", "w") as file:
        file.create_dataset("runs/7/iq", data=SAMPLES, **storage).attrs["fs"] = 1e6
        links = {"latest": "/runs/7/iq", "runs/last": "7", "view/x": "/runs/last/iq", "dangling": "/gone"}
        links |= {"ping": "/pong", "pong": "/ping", "runs/7/up": "/runs", "sneaky": "/outside/iq"}
        for name, target in links.items():
            file[name] = h5py.SoftLink(target)
        file["view"].attrs["fc"] = 433e6
        file["twin"] = file["runs/7/iq"]
        file["outside"] = h5py.ExternalLink("other.h5", "/")


@pytest.mark.parametrize("dataset", [None, "latest", "/runs/last/iq", "view/x", "runs/7/up/7/iq", "twin"])
@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}])
def test_links_lead_to_the_one_dataset(dataset, storage):
    write_linked(**storage)
    capture = open_capture("c.h5", dataset=dataset)
    assert np.array_equal(capture.read(), SAMPLES) and capture.sample_rate_hz == 1e6
    assert capture.frequency_hz == (433e6 if dataset == "view/x" else None)


@pytest.mark.parametrize("dataset", ["dangling", "ping", "outside/iq", "sneaky", "latest/deeper", "runs/last"])
def test_links_that_lead_to_no_dataset_of_the_file(estimate, dataset):
    write_linked()
    estimate("c.h5", "--dataset", dataset).refused(2, "c.h5", "no dataset", "runs/7/iq")


def test_a_linked_i_finds_its_q(estimate):
    with h5py.File("c.h5", "w") as file:
        file["run/I"], file["run/Q"], file["last"] = SAMPLES.real, SAMPLES.imag, h5py.SoftLink("run")
    for dataset in ("last/I", "last/I,last/Q"):
        assert estimate("c.h5", "--dataset", dataset).angles == RIGHT


def save_as_octave(parent, **variables):
    """As Octave's add_hdf5_data does."""
    for name, value in variables.items():
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict):
            group["type"] = np.bytes_("scalar struct")
            save_as_octave(group.create_group("value"), **value)
        elif isinstance(value, list):
            group["type"], group["value/dims"] = np.bytes_("cell"), [len(value), 1]
            save_as_octave(group["value"], **{f"_{at}": cell for at, cell in enumerate(value)})
        elif np.iscomplexobj(value):
            group["type"] = np.bytes_("float complex matrix")
            group["value"] = value.T.copy().view([("real", "f4"), ("imag", "f4")])
        else:
            group["type"], group["value"] = np.bytes_("matrix" if np.ndim(value) else "scalar"), np.transpose(value)


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"x": SAMPLES}, {}),
        ({"x": SAMPLES}, {"channel_axis": 0}),
        ({"x": SAMPLES.T, "y": OTHER}, {"dataset": "x", "channel_axis": 0}),
        ({"value": SAMPLES, "log": {"x": OTHER}}, {}),
        ({"I": SAMPLES.real, "Q": SAMPLES.imag}, {}),
        ({"x": pairs(SAMPLES)}, {}),
        ({"run": {"iq": SAMPLES, "fs": 1e6}, "fs": 5.0}, {}),
        ({"run": {"iq": SAMPLES, "idle": OTHER}}, {"dataset": "run.iq"}),
        ({"c": [OTHER, SAMPLES]}, {"dataset": "c{2}"}),
    ],
)
def test_octave_variables(variables, options):
    with h5py.File("c.h5", "w") as file:
        save_as_octave(file, **{"fs": 1e6, "fc": 2.4e9} | variables)
    capture = open_capture("c.h5", **options)
    assert np.array_equal(capture.read(), SAMPLES) and (capture.sample_rate_hz, capture.frequency_hz) == (1e6, 2.4e9)


def test_an_octave_dataset_as_it_is_stored(estimate):
    with h5py.File("c.h5", "w") as file:
        save_as_octave(file, x=SAMPLES)
    for dataset, axis in (([], 0), (["--dataset", "x/value"], 0), (["--dataset", "x"], 1)):
        assert estimate("c.h5", *dataset, "--channel-axis", axis).angles == RIGHT
