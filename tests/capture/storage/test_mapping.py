import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli.capture.storage.mapping import gather_runs
from rpidoa_cli.errors import RpidoaError

SIZE = 2_300_000


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    contents = {folder / name: np.random.default_rng(seed).bytes(SIZE) for seed, name in enumerate("ab")}
    for path, content in contents.items():
        path.write_bytes(content)
    return contents


@settings(max_examples=60)
@given(
    runs=st.lists(st.tuples(st.integers(0, 1), st.integers(0, 200_000)), min_size=1, max_size=6),
    length=st.sampled_from([1, 4095, 65_535, 65_536, 69_631, 100_000, 2_100_000]),
)
def test_each_run_has_the_bytes_of_its_file(files, runs, length):
    paths, positions = [list(files)[number] for number, _ in runs], [position for _, position in runs]
    buffer, offsets = gather_runs(paths, positions, length)
    for path, position, offset in zip(paths, positions, offsets, strict=True):
        assert buffer[offset : offset + length].tobytes() == files[path][position : position + length]


def test_runs_hold_no_file_open_and_go_with_their_buffer(files):
    path = next(iter(files))
    descriptors = len(os.listdir("/proc/self/fd"))
    buffer, _ = gather_runs([path] * 100, [0] * 100, 70_000)
    assert len(os.listdir("/proc/self/fd")) <= descriptors and str(path) in Path("/proc/self/maps").read_text()
    del buffer
    assert str(path) not in Path("/proc/self/maps").read_text()


@pytest.mark.parametrize("length", [100, 100_000])
def test_a_file_that_has_shrunk_is_refused(files, length):
    with pytest.raises(RpidoaError, match="ended earlier"):
        gather_runs(list(files), [0, SIZE + 1 - length], length)


def test_thousands_of_runs_do_not_use_up_the_maps_of_the_process(files):
    path = next(iter(files))
    buffer, offsets = gather_runs([path] * 1000, range(1000), 70_000)
    assert str(path) not in Path("/proc/self/maps").read_text()
    assert buffer[offsets].tobytes() == files[path][:1000]
