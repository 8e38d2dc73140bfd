"""Holds each function of every kernel that this machine has, the twin included, to plain double-precision numpy."""

import mmap

import numpy as np
import pytest
import textbook as tb
from hypothesis import given, settings
from hypothesis import strategies as st
from stored import LAYOUTS, SEEDS, close, stored, three_windows

from rpidoa_cli.doa.kernel import loader
from rpidoa_cli.doa.kernel.block import Block, SampleCovariance, Wanted
from rpidoa_cli.doa.kernel.interface import Polish
from rpidoa_cli.doa.kernel.iteration import Iteration, Pause
from rpidoa_cli.doa.kernel.twin.kernel import TWIN
from rpidoa_cli.snapshots import Snapshots

pytestmark = pytest.mark.usefixtures("kernel")


@settings(max_examples=120)
@given(outer=st.booleans(), **LAYOUTS)
def test_the_sums(outer, **layout):
    block, windows = three_windows(**layout)
    sums = loader.active().sum_windows(block, Wanted(outer=outer, clipping=True))
    assert np.abs(sums.total - windows.sum(axis=1)).max() <= 1e-6 * np.abs(windows).sum(axis=1).max()
    assert close(sums.power, (np.abs(windows) ** 2).sum(axis=1))
    leading = np.ascontiguousarray(windows[..., :8])
    height = np.abs(leading.view(float)).max(axis=(1, 2)) - np.abs(leading.view(float).mean(axis=1)).max(axis=1)
    assert block.length < 7 or close(sums.crest, height / np.sqrt(leading.var(axis=1).max(axis=1) / 2), 1e-4)
    assert close(sums.outer, windows.mT @ windows.conj()) if outer else sums.outer is None


@settings(max_examples=120)
@given(width=st.integers(1, 5), support=st.slices(140), **LAYOUTS)
def test_the_products(width, support, **layout):
    block, windows = three_windows(**layout)
    vectors = tb.gaussian(np.random.default_rng(0), 3, width, block.elements).astype(complex)
    vectors[:, 1:, support] = 0
    outputs = vectors.conj() @ windows.mT
    assert close(loader.active().beamform(block, vectors), outputs, 1e-5)
    assert close(loader.active().multiply(block, vectors), outputs.conj() @ windows, 1e-5)


@settings(max_examples=80)
@given(rail=st.sampled_from([1, 0.8, 0.3]), outer=st.booleans(), **LAYOUTS)
def test_the_signs_of_clipping(rail, outer, elements, length, hop, component, planar, skew, seed):
    samples = tb.scene(elements, hop + length, seed=seed)
    limit = rail * np.abs(samples.view(np.float32)).max()
    samples = np.clip(samples.view(np.float32), -limit, limit).view(np.complex64)
    snapshots, values = stored(samples, component, planar, skew, rail if seed % 2 else 1)
    block = Block(snapshots, np.array([0, hop]), length)
    full_scale = None if component == "f4" else 1 - 2.0 ** (1 - 8 * np.dtype(component).itemsize)
    wanted = Wanted(outer=outer, clipping=True, full_scale=full_scale)
    sums = loader.active().sum_windows(block, wanted)
    sizes = [np.abs(values[start : start + length].view(float)) for start in block.starts]
    assert sums.at_limit.tolist() == [np.count_nonzero(each >= (full_scale or np.inf)) for each in sizes]
    assert sums.may_pile.tolist() == TWIN.sum_windows(block, wanted).may_pile.tolist()


@settings(max_examples=60)
@given(elements=st.integers(6, 90), width=st.integers(1, 4), weighted=st.booleans(), planar=st.booleans(), seed=SEEDS)
def test_each_iteration_finds_the_eigenvectors_of_lapack(elements, width, weighted, planar, seed):
    rng = np.random.default_rng(seed)
    samples = tb.scene(elements, 1200, [-50, -15, 20, 55][:width], [20, 17, 14, 11][:width], seed) + 1
    snapshots, values = stored(samples, "i2" if seed % 2 else "f4", planar, seed % 5)
    block, windows = Block(snapshots, np.array([0, 600]), 600), values.reshape(2, 600, -1)
    weights = np.exp(0.2 * tb.gaussian(rng, elements).astype(complex)) if weighted else None
    matrices = np.array([tb.covariance(window * (1 if weights is None else weights)) for window in windows])
    trace, (eigenvalues, eigenvectors) = np.trace(matrices, axis1=1, axis2=2).real, np.linalg.eigh(matrices)
    kernel, covariance = loader.active(), SampleCovariance(block, np.full(2, 600.0), windows.mean(axis=1), weights)
    start = np.linalg.qr(tb.gaussian(rng, 2, elements, width).astype(complex))[0].mT
    if width == 1:
        start = np.tile(1j * np.eye(elements)[seed % elements], (2, 1, 1))
    for run in (
        lambda state: kernel.sum_and_iterate(block, Wanted(), weights, True, state, Pause(3, 1.0), 200),
        lambda state: [kernel.iterate_snapshots(covariance, trace, state, limit) for limit in (1, 2, 200)],
        lambda state: kernel.iterate_matrices(matrices, trace, state, 200),
    ):
        state = Iteration.begin(start, np.full(2, 599), 1e-5, remembered=2)
        state.warms_up[0] = width > 1
        run(state)
        assert (state.settled == width).all() and (state.iterations < 200).all()
        assert close(state.history[1, 0], start[1])
        assert state.values == pytest.approx(eigenvalues[:, ::-1][:, :width], rel=1e-4)
        assert np.abs(np.vecdot(state.vectors, eigenvectors.mT[:, ::-1][:, :width])) == pytest.approx(1, abs=1e-6)


@given(elements=st.integers(3, 40), count=st.integers(2, 3), rank=st.integers(0, 3), seed=SEEDS)
def test_rows_become_orthonormal_whatever_their_rank(elements, count, rank, seed):
    rng = np.random.default_rng(seed)
    rows = tb.gaussian(rng, 2, count, rank).astype(complex) @ tb.gaussian(rng, 2, rank, elements)
    found = loader.active().orthonormal(rows)
    assert found @ found.conj().mT == pytest.approx(np.broadcast_to(np.eye(count), (2, count, count)), abs=1e-12)
    assert np.tril(rows @ found.conj().mT) @ found == pytest.approx(rows, abs=1e-10)


@given(elements=st.integers(2, 30), seed=SEEDS)
def test_a_polished_root_is_one_of_numpys(elements, seed):
    vector = tb.scene(elements, 1, 20, 10, seed)[0].astype(complex)
    vector /= np.linalg.norm(vector)
    coefficients = elements * np.eye(2 * elements - 1)[elements - 1] - np.correlate(vector, vector, "full")
    polish = Polish(2 / elements, 1e-4 / elements, 30 / elements, 40)
    seeds = np.array([[np.pi * np.sin(np.radians(20))]])
    (root,) = loader.active().polish_roots(coefficients[None, elements - 1 :], seeds, None, polish)[0]
    assert np.abs(np.roots(coefficients) - np.exp(1j * root)).min() < 1e-7


@pytest.mark.parametrize("elements", [1, 3, 5, 9, 33])
@pytest.mark.parametrize("planar", [False, True])
def test_nothing_is_read_past_the_end_of_a_mapping(tmp_path, elements, planar):
    samples = tb.scene(elements, 37)
    data = (samples.T if planar else samples).tobytes()
    size = -(-len(data) // mmap.PAGESIZE) * mmap.PAGESIZE
    with open(tmp_path / "pages", "w+b") as file:
        file.write(data.rjust(size) + bytes(mmap.PAGESIZE))
        file.flush()
        pages = mmap.mmap(file.fileno(), 0)
        file.truncate(size)  # Touching the page after the samples is now a bus error.
    offsets = np.arange(elements) * 37 * 8 if planar else None
    snapshots = Snapshots(
        np.frombuffer(pages, np.uint8, len(data), size - len(data)), np.dtype("f4"), elements, 37, offsets
    )
    for outer in (False, True):
        sums = loader.active().sum_windows(Block(snapshots, np.array([0]), 37), Wanted(outer=outer, clipping=True))
        assert sums.total[0] == pytest.approx(samples.sum(axis=0), abs=1e-4)


def textbook_lag_images(windows, vectors, mean):
    centred = windows - mean[:, None]
    return np.einsum("wkn,wkm,wvm->wvn", centred[:, 1:], centred[:, :-1].conj(), vectors)


@settings(max_examples=60)
@given(count=st.integers(1, 3), has_mean=st.booleans(), **LAYOUTS)
def test_the_lag_images(count, has_mean, **layout):
    block, windows = three_windows(**layout)
    rng = np.random.default_rng(layout["seed"])
    vectors, mean = tb.gaussian(rng, 3, count, block.elements).astype(complex), windows.mean(axis=1) * has_mean
    found = loader.active().lag_images(block, vectors, mean if has_mean else None)
    size = np.abs(windows).max() ** 2 * block.length * block.elements**0.5
    assert np.abs(found - textbook_lag_images(windows, vectors, mean)).max() < 1e-5 * size


@pytest.mark.parametrize(("elements", "outer"), [(5, True), (8, True), (20, True), (40, False)])
@pytest.mark.parametrize("width", [1, 2])
def test_the_first_walk_leaves_the_lag_images_of_its_vectors(kernel, elements, outer, width):
    if kernel == "numpy":
        pytest.skip("the twin leaves them to a walk of their own")
    tones = [tb.tone(elements, 2000, 20, 0.1, 20), tb.tone(elements, 2000, -40, -0.3, 10)]
    windows = (sum(tones[:width]) + tb.scene(elements, 2000) + 3).astype(np.complex64).reshape(2, 1000, elements)
    weights = np.exp(1j * np.arange(elements)) * np.linspace(1, 2, elements)
    iteration = Iteration.begin(np.tile(np.eye(elements)[:width], (2, 1, 1)), np.full(2, 1000), None)
    loader.active().sum_and_iterate(Block.of(windows), Wanted(outer=outer), weights, True, iteration, Pause(4, 1), 50)
    weighted = windows * weights
    assert close(iteration.lagged, textbook_lag_images(weighted, iteration.vectors, weighted.mean(axis=1)) / 999, 1e-3)
