import tracemalloc

import numpy as np
import pytest
import textbook as tb
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli import estimate
from rpidoa_cli.doa.methods import METHODS

UNBIASED = ["rpi-pr", "rpi-ri", "root-music", "esprit", "music", "ml"]


def test_three_emitters_near_their_bounds_and_counted():
    truth = np.array([-20, 10, 14])
    samples = tb.scene(64, 1000 * 200, truth)
    errors = tb.rmse(tb.angles(estimate(samples, window=1000, sources=3)), truth)
    assert (errors <= 1.25 * tb.bound_deg(64, 1000, truth, 0)).all()
    assert np.mean([len(window.sources) == 3 for window in estimate(samples, window=1000, sources="auto")]) >= 0.98


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_several_sources(method):
    for sources in (2, "auto"):
        (window,) = estimate(tb.scene(40, 1024, [-30, 20], [5, 10]), sources=sources, method=method)
        assert [source.angle_deg for source in window.sources] == pytest.approx([-30, 20], abs=0.1)
        assert [source.snr_db for source in window.sources] == pytest.approx([5, 10], abs=0.5)


@pytest.mark.parametrize("method", ["rpi-pr", "root-music", "music", "ml"])
@pytest.mark.parametrize(
    ("truth", "snr_db"), [([10, 10.8], 10), ([49.6, 50.4], 10), ([-15, 30], [0, 20]), ([10, 14], [20, 0])]
)
def test_close_or_unequal_pairs(method, truth, snr_db):
    for sources in (2, "auto"):
        found = tb.angles(estimate(tb.scene(64, 4096, truth, snr_db), sources=sources, method=method))
        assert found == pytest.approx(np.tile(truth, (4, 1)), abs=0.05)


@pytest.mark.parametrize("method", UNBIASED)
@pytest.mark.parametrize("spacing", [0.5, 0.4])
def test_matlabs_three_sources(method, spacing):
    samples = tb.with_covariance(tb.model_covariance(10, [0, -25, 30], 10**-0.5, spacing), 100)
    assert tb.angles(estimate(samples, sources=3, spacing=spacing, method=method))[0] == pytest.approx(
        [-25, 0, 30], abs=0.001
    )


@pytest.mark.parametrize("method", UNBIASED)
@pytest.mark.parametrize("options", [{"subarray": 9}, {"subarray": 9, "forward_backward": True}], ids=str)
@pytest.mark.parametrize("noise", [0, 10**-0.5])
def test_matlabs_coherent_pair(method, options, noise):
    wave = np.array([1, 0.2]) @ tb.steering(10, [0, -25])
    samples = tb.with_covariance(np.outer(wave, wave.conj()) + noise * np.eye(10))
    assert tb.angles(estimate(samples, sources=2, method=method, **options))[0] == pytest.approx([-25, 0], abs=0.001)


def test_forward_backward_alone_separates_a_reflection_in_a_large_array():
    wave = np.array([1, 0.7j]) @ tb.steering(48, [-10, 12])
    samples = tb.scene(48, 1024) + 3 * tb.scene(1, 1024, seed=1) * wave
    assert tb.angles(estimate(samples, sources=2, forward_backward=True))[0] == pytest.approx([-10, 12], abs=0.02)


@pytest.mark.parametrize("elements", [6, 64])
@pytest.mark.parametrize("method", METHODS)
def test_a_source_that_is_not_there_gets_no_bearing(elements, method):
    found = tb.angles(estimate(tb.scene(elements, 4096, 25, 15), sources=3, method=method))
    assert found == pytest.approx(np.full((4, 1), 25), abs=0.1)


def test_the_count_grows_past_the_first_block_and_keeps_its_range():
    truth = np.linspace(-60, 60, 9)
    assert tb.angles(estimate(tb.scene(48, 1024, truth, 5), sources="auto"))[0] == pytest.approx(truth, abs=0.1)
    samples = tb.scene(16, 1024, [-20, 30], [45, 5])
    assert [len(estimate(samples, sources="auto", dynamic_range_db=db)[0].sources) for db in (30, 50)] == [1, 2]


@settings(max_examples=100)
@given(elements=st.integers(5, 48), sources=st.integers(2, 4), seed=st.integers(0, 10**6))
def test_the_nearest_roots_are_those_of_numpy(elements, sources, seed):
    samples = tb.scene(elements, 200, np.random.default_rng(seed).uniform(-70, 70, sources), 10, seed).astype(complex)
    found = tb.angles(estimate(samples, method="root-music", sources=sources, detect=False))[0]
    assert found == pytest.approx(tb.root_music(tb.covariance(samples), sources), abs=1e-4)


@pytest.mark.parametrize("elements", [4, 8, 16, 40])
@pytest.mark.parametrize("width", [1, 0.5])
def test_unequal_gains_add_no_emitter(elements, width):
    gains = 10 ** (np.random.default_rng(0).uniform(-3, 3, elements) / 20)
    samples = tb.band_limited(tb.scene(elements, 1024 * 100, 10, 10), -width / 2, width / 2) * gains
    for sources in ("auto", 3):
        assert tb.angles(estimate(samples, sources=sources)) == pytest.approx(np.full((100, 1), 10), abs=0.5)


@pytest.mark.parametrize("sources", ["auto", 3])
def test_a_full_array(sources):
    found = tb.angles(estimate(tb.scene(4, 20_480, [-40, 0, 35], 5), sources=sources))
    assert found == pytest.approx(np.tile([-40, 0, 35], (20, 1)), abs=2)


@pytest.mark.parametrize(("elements", "truth"), [(4, [-5, 15]), (8, [0, 7]), (64, [10, 10.8])])
@pytest.mark.parametrize("snr_db", [[10, 10], [10, 7]])
def test_a_blend_of_two_emitters_is_flagged(elements, truth, snr_db):
    assert {window.flags for window in estimate(tb.scene(elements, 4096, truth, snr_db))} == {("poor_fit",)}
    gains = 10 ** (np.random.default_rng(0).uniform(-2, 2, elements) / 20)
    assert {window.flags for window in estimate(tb.scene(elements, 4096, truth[0], 10) * gains)} == {()}


@pytest.mark.parametrize("method", ["rpi-pr", "rpi-ri"])
@pytest.mark.parametrize("options", [{"subarray": 40}, {"subarray": 59, "forward_backward": True}], ids=str)
def test_smoothing_without_a_matrix_equals_the_textbooks(monkeypatch, method, options):
    monkeypatch.setattr("rpidoa_cli.doa.options._MOST_SMOOTHED_AS_MATRIX", 0)
    wave = np.array([1, 0.5j]) @ tb.steering(61, [-10, 12])
    samples = (tb.scene(61, 400) + tb.scene(1, 400, seed=1) * wave + 2).astype(np.complex64)
    size, textbook = options["subarray"], {"rpi-pr": tb.root_music, "rpi-ri": tb.esprit}[method]
    windows = estimate(samples, window=200, sources=2, method=method, tolerance=1e-5, **options)
    for window, part in zip(windows, np.split(samples, 2), strict=True):
        full = tb.covariance(part)
        matrix = np.mean([full[at : at + size, at : at + size] for at in range(61 - size + 1)], axis=0)
        if "forward_backward" in options:
            matrix = matrix + matrix[::-1, ::-1].conj()
        assert tb.angles([window])[0] == pytest.approx(textbook(matrix, 2), abs=1e-4)


def test_smoothing_forms_no_matrix_on_a_massive_array():
    wave = np.array([1, 0.5j]) @ tb.steering(10_000, [-10, 12])
    samples = (tb.scene(10_000, 64) + tb.scene(1, 64, seed=1) * wave).astype(np.complex64)
    tracemalloc.start()
    found = tb.angles(
        estimate(np.vstack([samples, tb.scene(10_000, 64, seed=2)]), window=64, sources=2, subarray=7000)[:1]
    )
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found[0] == pytest.approx([-10, 12], abs=1e-3) and peak_bytes < 100e6
