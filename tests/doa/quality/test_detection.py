import numpy as np
import pytest
import textbook as tb

from rpidoa_cli import estimate


def detected_share(samples, **options):
    return np.mean([bool(window.sources) for window in estimate(samples, **options)])


@pytest.mark.parametrize("elements", [2, 4, 8, 64])
@pytest.mark.parametrize("width", [1.0, 0.5, 0.1])
def test_noise_with_unequal_gains_gives_no_bearing(elements, width):
    rng = np.random.default_rng(elements)
    noise = tb.band_limited(tb.scene(elements, 512 * 512), -width / 2, width / 2)
    assert detected_share(noise * 10 ** (rng.uniform(-3, 3, elements) / 20).astype(np.float32), window=512) <= 0.01


@pytest.mark.parametrize(("elements", "window"), [(2, 1), (2, 4), (4, 1), (8, 16), (86, 1), (4, 256)])
def test_the_false_alarm_rate_is_kept_in_short_windows(elements, window):
    share = detected_share(tb.scene(elements, window * 4000), window=window, false_alarm=0.02, method="ml")
    assert 0.002 < share < 0.03


def test_bursts_of_noise_give_no_bearing():
    noise = tb.scene(8, 1024 * 300)
    noise[np.arange(len(noise)) % 1024 < 100] *= 10
    assert detected_share(noise) <= 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"sources": "auto"},
        {"sources": 3},
        {"band_hz": (0.1, 0.15)},
        {"band_hz": "auto"},
        {"init": "ones"},
        {"subarray": 6, "sources": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("elements", [8, 40])
def test_no_option_turns_noise_into_bearings(elements, options):
    gains = 10 ** (np.random.default_rng(1).uniform(-3, 3, elements) / 20)
    assert (
        detected_share(tb.scene(elements, 1024 * 200) * gains.astype(np.float32), sample_rate_hz=1, **options) <= 0.01
    )


@pytest.mark.parametrize(("elements", "snr_db"), [(64, -20), (8, -15), (4, -10)])
def test_weak_emitters_are_found(elements, snr_db):
    assert detected_share(tb.scene(elements, 1024 * 400, 50, snr_db)) >= 0.99


@pytest.mark.parametrize("elements", [2, 4, 64])
@pytest.mark.parametrize("snr_db", [0, 20, 80])
def test_a_pure_tone_is_found(elements, snr_db):
    found = tb.angles(estimate(tb.scene(elements, 4096) + tb.tone(elements, 4096, -20, 0.1234, snr_db)))
    assert found == pytest.approx(np.full((4, 1), -20), abs=max(5 * tb.bound_deg(elements, 1024, -20, snr_db), 1e-3))


def test_noise_is_left_early():
    assert np.mean([window.iterations for window in estimate(tb.scene(64, 1024 * 50))]) < 6


def test_a_second_tone_is_not_taken_for_narrow_noise():
    samples = tb.scene(4, 4096) + tb.tone(4, 4096, -20, 0.1, 20) + tb.tone(4, 4096, 30, 0.23, 19.5)
    assert tb.angles(estimate(samples)) == pytest.approx(np.full((4, 1), -20), abs=5)
