"""Holds each kernel's channelizer, and what it reduces its bins to, to plain double-precision numpy."""

import numpy as np
import pytest
import textbook as tb
from hypothesis import given, settings
from hypothesis import strategies as st
from stored import LAYOUTS, SEEDS, close, stored, three_windows

from rpidoa_cli.doa.kernel import loader
from rpidoa_cli.doa.kernel.block import Block, Wanted
from rpidoa_cli.doa.kernel.spectra import Bank, CellPlan, PatchPlan, transform_size
from rpidoa_cli.doa.spectral.channelizer import scan_bank, window_bank

pytestmark = pytest.mark.usefixtures("kernel")


def textbook_bins(frames, taps, bins):
    """Each bin as the sum that defines it."""
    return np.exp(-2j * np.pi * np.outer(np.arange(bins), np.arange(len(taps))) / bins) * taps @ frames


@settings(max_examples=150)
@given(bins=st.sampled_from([2, 4, 6, 10, 16, 30, 32, 64, 90, 150, 256, 400, 1024]), part=st.floats(0, 0.9), **LAYOUTS)
def test_each_bin_is_a_filter(bins, part, **layout):
    block, windows = three_windows(**layout)
    taps = np.random.default_rng(layout["seed"]).normal(size=block.length).astype(np.float32)
    wanted, expected = range(int(part * bins), bins - int(part * bins / 20)), textbook_bins(windows, taps, bins)
    found = loader.active().channelize(block, Bank(taps, bins, None), wanted, Wanted())
    assert np.abs(found.values - expected[:, wanted]).max() < 1e-5 * np.abs(expected).max()
    assert close(found.power, (np.abs(expected) ** 2).sum(axis=2), 1e-5)
    assert close(found.sums.total, windows.sum(axis=1), 1e-5)


@pytest.mark.parametrize("elements", [1, 3, 8, 13])
@pytest.mark.parametrize("length", [37, 1024, 3000])
def test_a_tone_is_in_its_bin_and_a_constant_in_none(elements, length):
    bank = window_bank(length, length / 8, length, True)
    samples = tb.tone(elements, length, 20, 7 / bank.bins, 0) + 5 * np.arange(1, elements + 1, dtype=np.float32)
    values = loader.active().channelize(Block.of(samples[None]), bank, range(bank.bins)).values[0]
    power = np.abs(values) ** 2
    assert (power.argmax(axis=0) == bank.bins // 2 + 7).all()
    assert power.mean(axis=0) == pytest.approx(1, rel=0.02)


def test_transform_sizes():
    from scipy.fft import next_fast_len

    assert all(transform_size(least) == 2 * next_fast_len((least + 1) // 2, real=True) for least in range(1, 400))


def cell_plan(rng, elements, count, cell_bins, steps=0, mixing=None):
    return CellPlan(
        cell_bins=cell_bins,
        gains=np.exp(2j * rng.random((2, elements))).astype(np.complex64),
        leads=rng.uniform(-40, 40, (2, count, elements)),
        sizes=rng.uniform(0.8, 1.2, (2, count, elements)).astype(np.complex64),
        first_scale=np.array([1.0, 0.3]),
        scale_step=1e-3,
        steps=steps,
        mixing=mixing,
    )


@settings(max_examples=40)
@given(elements=st.integers(4, 40), count=st.integers(1, 3), cell_bins=st.sampled_from([40, 64, 150]), seed=SEEDS)
def test_the_sums_of_a_cell_are_those_of_least_squares_in_each_bin(elements, count, cell_bins, seed):
    rng = np.random.default_rng(seed)
    plan, values = cell_plan(rng, elements, count, cell_bins), tb.gaussian(rng, 2, 2 * cell_bins - 9, elements)
    found = loader.active().reduce_cells(values, plan)
    for window, cell in np.ndindex(2, 2):
        images, sums, rests = 0, 0, []
        for at, row in enumerate(values[window, cell * cell_bins :][:cell_bins] * plan.gains[window]):
            scale = plan.first_scale[window] + plan.scale_step * (cell * cell_bins + at)
            steering = (plan.sizes[window] * np.exp(1j * scale * plan.leads[window])).T
            amounts = np.linalg.lstsq(steering, row)[0]
            rest, gain = row - steering @ amounts, np.diag(np.linalg.inv(steering.conj().T @ steering)).real
            share, power = 1 / gain / np.linalg.norm(steering, axis=0) ** 2, np.abs(amounts) ** 2
            images = images + (share * amounts.conj())[:, None] * rest * steering.T.conj()
            sums = sums + np.transpose([share * power, share * power * at, power / gain, share * gain])
            rests.append(np.linalg.norm(rest) ** 2)
        misfit = (np.abs(images / plan.sizes[window]) ** 2).sum(axis=1) / sums[:, 0]
        assert close(found.images[window, cell], images, 2e-3)
        assert found.sources[window, cell] == pytest.approx(np.column_stack([sums, misfit]), rel=3e-3)
        assert found.rest[window, cell, :2] == pytest.approx([sum(rests), sum(np.square(rests))], rel=1e-3)


@settings(max_examples=30)
@given(elements=st.integers(3, 40), is_loud=st.booleans(), seed=SEEDS)
def test_a_cells_strongest_component_is_its_singular_vector_once_loud_channels_are_levelled(elements, is_loud, seed):
    rng = np.random.default_rng(seed)
    samples = tb.gaussian(rng, 2, 128, elements) + 3 * tb.gaussian(rng, 2, 128, 1) * np.exp(1j * rng.random(elements))
    samples[..., 1] += 40 * is_loud * tb.gaussian(rng, 2, 128)
    plan, bank = cell_plan(rng, elements, 0, 64, steps=12), Bank(np.ones(128, np.float32), 128, None)
    found = loader.active().channelize(Block.of(samples.astype(np.complex64)), bank, range(128), cells=plan).cells
    for window, cell in np.ndindex(2, 2):
        rows = np.fft.fft(samples[window], axis=0)[64 * cell :][:64] * plan.gains[window]
        power = (np.abs(rows) ** 2).sum(axis=0)
        weights = np.ones(elements)
        weights[1] = (np.sort(power)[(elements - 1) // 2] / power[1]) ** 0.5 if is_loud else 1
        waveforms, values, vectors = np.linalg.svd(rows * weights)
        assert found.rest[window, cell, 2:] == pytest.approx(
            [values[0] ** 2, np.abs(waveforms[:, 0]) ** 2 @ np.arange(64)], rel=5e-3
        )
        assert abs(np.vdot(vectors[0], found.vectors[window, cell] / weights)) == pytest.approx(values[0], rel=2e-3)


class Doubling:
    apply = adjoint = staticmethod(lambda rows: 2 * rows)


@settings(max_examples=50)
@given(
    elements=st.integers(2, 21),
    bins=st.sampled_from([8, 12, 16, 64]),
    component=st.sampled_from(["f4", "i2"]),
    planar=st.booleans(),
    mixing=st.sampled_from([None, None, Doubling]),
    seed=SEEDS,
)
def test_the_components_of_a_patch_are_its_singular_vectors(elements, bins, component, planar, mixing, seed):
    rng, count, bank = np.random.default_rng(seed), min(elements - 1, 3), scan_bank(bins, False)
    basis = np.linalg.qr(tb.gaussian(rng, elements, elements))[0]
    sizes = np.append([300, 60, 12][:count], np.ones(elements - count))
    snapshots, samples = stored((tb.gaussian(rng, 35 * bins, elements) * sizes) @ basis, component, planar, 3)
    gains, plan = (
        rng.uniform(0.9, 1.1, elements),
        PatchPlan(starts=np.arange(count), steps=8, least_odds=np.zeros(count, np.float32), mixing=mixing),
    )
    found, _ = loader.active().find_patches(
        Block(snapshots, np.array([0, 16 * bins]), 19 * bins), bank, gains, Wanted(), plan
    )
    frames = np.stack([samples[at * bins :][: 4 * bins] for at in range(32)])
    spectra = textbook_bins(frames, bank.taps, bins) * gains * (2 if mixing else 1)
    for column, row in np.ndindex(2, bins // 2):
        cells = spectra[16 * column :][:16, 2 * row :][:, :2].transpose(1, 0, 2).reshape(32, -1)
        waveforms, values, vectors = np.linalg.svd(cells, full_matrices=False)
        assert np.abs(np.vecdot(found.vectors[column, row], vectors[:count])) == pytest.approx(values[:count], rel=1e-3)
        assert found.energy[column, row] == pytest.approx(values[:count] ** 2, rel=2e-3)
        by_bin, times = waveforms.T[:count].reshape(count, 2, 16), np.arange(16) + 0.5
        power, lag = np.abs(by_bin) ** 2, (by_bin[..., 1:] * by_bin[..., :-1].conj()).sum(axis=(1, 2))
        moments = [power.sum(axis=1) @ times, power.sum(axis=1) @ times**2, power[:, 1].sum(axis=1), lag.real, lag.imag]
        assert found.moments[column, row] == pytest.approx(np.transpose(moments), rel=2e-3, abs=2e-3)
        rest = (np.abs(waveforms[:, count:] * values[count:]) ** 2).sum(axis=1).reshape(2, 4, 4)
        assert found.rest[column, row] == pytest.approx([*rest.sum(axis=(1, 2)), *rest.sum(axis=(0, 2))], rel=5e-3)
