"""error_deg against the scatter of bearings whose truth is known."""

import numpy as np
import pytest
import textbook as tb

import rpidoa_cli


def bearings(samples, **keywords):
    sources = [window.sources for window in rpidoa_cli.estimate(samples, spacing=0.5, **keywords) if window.sources]
    return (np.array([[getattr(each, name) for each in row] for row in sources]) for name in ("angle_deg", "error_deg"))


@pytest.mark.parametrize("method", ["rpi-pr", "rpi-ri"])
@pytest.mark.parametrize("snr_db", [-10, 30])
@pytest.mark.parametrize(("elements", "window"), [(4, 2048), (8, 1024), (64, 256), (256, 128)])
def test_on_an_ideal_array_it_is_the_scatter(method, snr_db, elements, window):
    angles, errors = bearings(tb.scene(elements, 150 * window, 25, snr_db), window=window, method=method)
    for typical in (np.median(errors), tb.rmse(errors, 0)):
        assert 0.8 < typical / tb.rmse(angles, 25) < 1.5


@pytest.mark.parametrize(
    "keywords",
    [{"method": "ml"}, {"method": "capon"}, {"method": "esprit"}, {}, {"forward_backward": True, "subarray": 8}],
)
def test_each_of_several_sources_has_its_own(keywords):
    samples = tb.scene(12, 200 * 256, [-20, 10, 18], [10, 0, 5])
    angles, errors = bearings(samples, window=256, sources=3, **keywords)
    ratios = np.median(errors, axis=0) / tb.rmse(angles, [-20, 10, 18])
    assert ((ratios > 0.7) & (ratios < 1.6)).all()


def faulty_receivers(elements, gain_error, phase_error_deg, trials=300, window=128):
    """Each window comes through a receiver of its own."""
    rng = np.random.default_rng(elements)
    faults = rng.standard_normal((2, trials, elements))
    gains = np.exp(gain_error * faults[0] + 1j * np.radians(phase_error_deg) * faults[1])
    signal = tb.scene(elements, trials * window, 25, 20, noise=0) * gains.repeat(window, axis=0)
    return (signal + tb.gaussian(rng, *signal.shape)).astype(np.complex64)


@pytest.mark.parametrize("method", ["rpi-pr", "rpi-ri"])
@pytest.mark.parametrize(("gain_error", "phase_error_deg"), [(0.017, 1), (0.35, 20), (0, 10), (0.12, 1)])
@pytest.mark.parametrize("elements", [8, 16, 64])
def test_it_covers_errors_of_gain_and_phase(method, elements, gain_error, phase_error_deg):
    angles, errors = bearings(faulty_receivers(elements, gain_error, phase_error_deg), window=128, method=method)
    assert np.mean(np.abs(angles - 25) <= 2 * errors) >= 0.88
    assert np.median(errors) <= 2 * tb.rmse(angles, 25)


def summary(cli, samples, *flags):
    np.save("capture.npy", samples.astype(np.complex64))
    (source,) = cli("estimate", "capture.npy", "--json", *flags).json["captures"][0]["summary"]["sources"]
    return source


@pytest.mark.parametrize("hop", [256, 64])
def test_the_noise_averages_out_of_a_summary(cli, hop):
    bound_deg = tb.bound_deg(16, 100 * 256, 25, 10, stochastic=True)
    errors = [summary(cli, tb.scene(16, 100 * 256, 25, 10, seed), "--window", 256, "--hop", hop) for seed in range(5)]
    assert 0.9 < np.median([source["error_deg"] for source in errors]) / bound_deg < 1.4


def test_a_fault_does_not_average_out(cli):
    """This one is far below the noise of a window, and far above that of the mean."""
    phases = 0.02 * np.random.default_rng(1).standard_normal(32)
    expected_deg = np.degrees(0.02 / np.sqrt(32 * (32**2 - 1) / 12) / (np.pi * np.cos(np.radians(25))))
    for windows in (200, 800):
        source = summary(cli, tb.scene(32, windows * 128, 25, 0) * np.exp(1j * phases), "--window", 128)
        assert 0.7 < source["error_deg"] / expected_deg < 1.5


def test_two_elements_have_none_and_say_so_once(cli, estimate):
    np.save("two.npy", tb.scene(2, 4096, 25, 10))
    result = estimate("two.npy")
    assert [record["sources"][0]["error_deg"] for record in result.records] == [None] * 4
    assert result.err.count("cannot check") == 1
    assert summary(cli, tb.scene(2, 4096, 25, 10))["error_deg"] is None


def test_a_bearing_that_could_be_anywhere_says_so():
    scrambled = tb.scene(64, 1024, 25, 20) * np.exp(2j * np.pi * np.random.default_rng(2).random(64))
    for samples in (scrambled, tb.scene(64, 1024)):
        _, errors = bearings(samples, detect=False)
        assert errors[0, 0] == pytest.approx(180 / np.sqrt(12), rel=1e-4)


def test_near_the_end_of_a_line_it_allows_for_the_other_end():
    angles, errors = bearings(tb.scene(8, 300 * 128, 87, 0), window=128)
    assert (angles < 0).any()
    assert np.mean(np.abs(angles - 87) <= 2 * errors) >= 0.88
