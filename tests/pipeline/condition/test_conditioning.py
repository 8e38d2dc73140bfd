import numpy as np
import pytest
import textbook as tb
from capture_files import quantised
from hypothesis import given, settings
from hypothesis import strategies as st

from rpidoa_cli import estimate
from rpidoa_cli.pipeline.plan import unit

SIZES = pytest.mark.parametrize("elements", [4, 48])


@SIZES
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_non_finite_snapshots_are_left_out(elements, fault):
    samples = tb.scene(elements, 2048, 20, 10) + 2
    expected = tb.root_music(tb.covariance(np.delete(samples[:1024], [5, 900], axis=0)))
    samples[[5, 900], [0, 3]] = fault
    first, second = estimate(samples)
    assert (first.flags, first.snapshots, second.flags) == (("non_finite",), 1022, ())
    assert first.sources[0].angle_deg == pytest.approx(expected[0], abs=0.1 * first.sources[0].crlb_deg)


@SIZES
def test_windows_without_signal(elements):
    samples = tb.scene(elements, 4096, 20, 10)
    samples[:1024], samples[1024:2048], samples[2048:3072] = 0, np.nan, 0.3 + 0.1j
    windows = estimate(samples, detect=False)
    assert [window.flags for window in windows] == [("silent",), ("non_finite",), ("silent", "dc_dominant"), ()]
    assert [len(window.sources) for window in windows] == [0, 0, 0, 1]


@pytest.mark.parametrize("elements", [4, 8, 48])
@pytest.mark.parametrize("method", ["rpi-pr", "rpi-ri", "esprit", "capon"])
@pytest.mark.parametrize("remains", [0, 1e-3, np.nan])
def test_a_dead_channel_is_flagged_and_harmless(elements, method, remains):
    for channel in (0, elements // 2):
        samples = tb.scene(elements, 1024, -35, 20)
        samples[:, channel] = remains * tb.scene(1, 1024, seed=9)[:, 0]
        (window,) = estimate(samples, method=method)
        assert "dead_channel" in window.flags and "poor_fit" not in window.flags
        assert window.sources[0].angle_deg == pytest.approx(-35, abs=0.2)


def test_live_channels_that_are_not_neighbours_give_no_bearing():
    samples = tb.scene(3, 1024, 50, 20)
    samples[:, 1] = 0
    assert estimate(samples)[0].sources == ()


@SIZES
@pytest.mark.parametrize("dc_db", [6, 60])
def test_dc_does_not_move_the_bearing(elements, dc_db):
    samples = tb.scene(elements, 1024, 33, 10)
    spiked = samples + np.float32(10 ** ((10 + dc_db) / 20))
    (window,) = estimate(spiked)
    assert window.flags == ("dc_dominant",)
    assert window.sources[0].angle_deg == pytest.approx(
        tb.root_music(tb.covariance(samples))[0], abs=0.1 * window.sources[0].crlb_deg
    )
    assert abs(estimate(spiked, keep_dc=True)[0].sources[0].angle_deg) < 3


def test_a_tiny_last_window_does_not_report_the_dc():
    last = estimate(tb.scene(16, 1024 + 3) + 30)[-1]
    assert (last.sources, last.flags) == ((), ("short",))


@SIZES
@pytest.mark.parametrize(("rail", "dtype"), [(32767, "i2"), (127, "i1"), (2047, "i2"), (1.0, "f4"), (0.37, "f4")])
def test_clipping_is_flagged(elements, rail, dtype):
    values = quantised(tb.scene(elements, 8192, 10, 10), "cf64_le")
    for deviations, flags in ((0.5, ("clipped",)), (1.8, ("clipped",)), (6, ())):
        scaled = np.clip(values / values.std() * rail / deviations, -rail - (dtype != "f4"), rail)
        windows = estimate((scaled if dtype == "f4" else np.rint(scaled)).astype(dtype))
        assert {window.flags for window in windows} == {flags}


@SIZES
def test_coarse_or_periodic_samples_are_not_clipped(elements):
    coarse = np.rint(quantised(tb.scene(elements, 1024 * 40, 10, 0), "cf32_le") * 0.7)
    tones = [tb.tone(elements, 1024, angle, cycles, 0) for angle in (0, 30) for cycles in (0.25, 0.1, 0.01, 1 / 64)]
    for samples in (coarse.astype("i1"), coarse / 128, *tones, *(quantised(tone, "ci8") for tone in tones)):
        assert {window.flags for window in estimate(samples)} == {()}


def test_a_band_shuts_out_a_stronger_neighbour():
    samples = tb.scene(8, 8192) + tb.tone(8, 8192, 25, 0.1003, 10) + tb.tone(8, 8192, -40, 0.2503, 40)
    assert tb.angles(estimate(samples, sample_rate_hz=1e6)) == pytest.approx(np.full((8, 1), -40), abs=0.2)
    for band in ((50e3, 150e3), (2.40005e9, 2.40015e9)):
        windows = estimate(samples, sample_rate_hz=1e6, frequency_hz=2.4e9, band_hz=band)
        assert tb.angles(windows) == pytest.approx(np.full((8, 1), 25), abs=0.2)
        assert windows[0].frequency_hz == 2.4001e9


@SIZES
def test_a_band_is_steered_at_its_own_frequency_and_reaches_its_bound(elements):
    emitter = tb.band_limited(tb.scene(1, 256 * 512, seed=1), 0.25, 0.35) * tb.steering(elements, 40, 0.5 * 1.03)
    windows = estimate(
        tb.scene(elements, 256 * 512) + emitter,
        window=512,
        sample_rate_hz=1e7,
        frequency_hz=1e8,
        spacing=0.5,
        band_hz=(2.5e6, 3.5e6),
    )
    assert tb.rmse(tb.angles(windows), 40)[0] == pytest.approx(
        np.mean([w.sources[0].crlb_deg for w in windows]), rel=0.15
    )


@pytest.mark.parametrize("width", [0, 0.05])
def test_the_band_follows_a_hopping_emitter(width):
    hops = np.random.default_rng(3).uniform(-0.42, 0.42, 60)
    samples = tb.scene(8, 2048 * len(hops))
    for number, cycles in enumerate(hops):
        shape = tb.band_limited(tb.scene(1, 1024, seed=number + 1), -width / 2, width / 2) if width else 1
        samples[2048 * number :][:1024] += shape * tb.tone(8, 1024, -28, cycles, 10)
    windows = estimate(samples, sample_rate_hz=1e6, frequency_hz=2.4e9, band_hz="auto")
    assert tb.angles(windows[::2]) == pytest.approx(np.full((60, 1), -28), abs=0.5)
    assert [window.frequency_hz for window in windows[::2]] == pytest.approx(2.4e9 + 1e6 * hops, abs=1e4)
    assert not any(window.sources for window in windows[1::2])


@pytest.mark.parametrize("elements", [4, 150])
@pytest.mark.parametrize(
    "options", [{}, {"method": "rpi-ri"}, {"sources": 2}, {"band_hz": (0.1, 0.3)}, {"band_hz": "auto"}], ids=str
)
def test_a_window_too_long_to_hold_gives_the_same(monkeypatch, elements, options):
    samples = tb.scene(elements, 9000, -30, 0) + tb.tone(elements, 9000, 20, 0.2, 10) + 1
    samples[7000, 1] = np.nan
    (held,) = estimate(samples, window="all", sample_rate_hz=1, **options)
    monkeypatch.setattr(unit, "BATCH_BYTES", 8 * elements * 2048)
    (streamed,) = estimate(samples, window="all", sample_rate_hz=1, **options)
    assert (streamed.snapshots, streamed.flags) == (8999, ("non_finite",))
    for one, other in zip(held.sources, streamed.sources, strict=True):
        assert one.angle_deg == pytest.approx(other.angle_deg, abs=one.crlb_deg * (5 if "band_hz" in options else 0.1))


@settings(max_examples=20)
@given(
    elements=st.sampled_from([3, 8, 40]),
    window=st.integers(20, 300),
    hop=st.integers(10, 400),
    batch_windows=st.integers(1, 7),
    workers=st.integers(1, 4),
    options=st.sampled_from([{}, {"method": "rpi-ri"}, {"sources": "auto"}, {"band_hz": "auto"}, {"method": "music"}]),
)
def test_results_depend_on_neither_batch_size_nor_workers(elements, window, hop, batch_windows, workers, options):
    samples = (
        tb.scene(elements, 2000, seed=hop)
        + tb.tone(elements, 2000, 15, 0.2, 0) * (np.arange(2000) % 900 < 500)[:, None]
    )
    call = {"window": window, "hop": hop, "sample_rate_hz": 1, **options}
    whole = estimate(samples, workers=1, **call)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(unit.Context, "windows_per_unit", lambda *_: batch_windows)
        split = estimate(samples, workers=workers, **call)
    full = list(range(0, 2000 - window + 1, hop))
    tail = [full[-1] + hop] if max(full[-1] + window, full[-1] + hop) < 2000 else []
    assert [each.start_sample for each in split] == full + tail
    for one, other in zip(whole, split, strict=True):
        assert (one.window, one.flags) == (other.window, other.flags)
        assert tb.angles([one]) == pytest.approx(tb.angles([other]), abs=1e-5)


@pytest.mark.parametrize("cycles", [0.1, 0.1003, 0.1005])
@pytest.mark.parametrize("band", [(0.105, 0.13), (0.11, 0.13), (0.12, 0.14), (-0.4, 0.09)])
def test_a_neighbours_leakage_gets_no_bearing(cycles, band):
    neighbour = tb.scene(8, 16_384) + tb.tone(8, 16_384, 40, cycles, 45)
    assert not any(window.sources for window in estimate(neighbour, sample_rate_hz=1, band_hz=band))
    both = neighbour + tb.tone(8, 16_384, -30, sum(band) / 2, 0)
    assert tb.angles(estimate(both, window="all", sample_rate_hz=1, band_hz=band))[0] == pytest.approx([-30], abs=0.2)


@pytest.mark.parametrize("width", [0.002, 0.02])
def test_a_band_within_a_wider_signal_keeps_its_bearing(width):
    samples = tb.scene(8, 8192) + tb.band_limited(tb.scene(8, 8192, 20, 30, seed=1, noise=0), 0.1, 0.2)
    found = tb.angles(estimate(samples, sample_rate_hz=1, band_hz=(0.15, 0.15 + width)))
    assert found == pytest.approx(np.full((8, 1), 20), abs=1)


def test_a_loud_channel_is_named(caplog):
    samples = tb.scene(8, 1024, 25, 10)
    samples[:, 3] = 100 * tb.scene(1, 1024, seed=1)[:, 0]
    estimate(samples)
    assert "channel 3 is 15 dB" in caplog.text
