"""Scans of bands that are made from path lengths."""

import bands
import numpy as np
import pytest
import scipy.fft
import sky
import textbook as tb
from bands import Burst, line

import rpidoa_cli
from rpidoa_cli.pipeline.scan import plan

SHORT = 1 << 18
CROWDS = {
    "8-line": (line(8), bands.LINE_DEG, 1 << 20),
    "5-circle": (bands.CIRCLE, bands.CIRCLE_DEG, 1 << 20),
    "8x8": (sky.panel(8, 8) * bands.WAVELENGTH_M, bands.LINE_DEG, 1 << 17),
}


def received(samples, seed=0):
    """Through gains within ±3 dB and a passband that falls by 20 dB."""
    slope = np.clip((np.abs(np.fft.fftfreq(len(samples))) - 0.4) / 0.1, 0, 1).astype(np.float32)
    gains = 10 ** np.random.default_rng(seed).uniform(-0.15, 0.15, samples.shape[1]).astype(np.float32)
    return scipy.fft.ifft(scipy.fft.fft(samples, axis=0) * 10 ** -slope[:, None], axis=0) * gains


def check_crowd(found, bursts, angles_deg, within_deg=0.5):
    missed, spurious = bands.match(found.transmissions, bursts)
    assert len(missed) <= 0.1 * len(bursts) and len(spurious) <= 0.05 * len(bursts)
    assert sorted(each.angle_deg for each in found.emitters) == pytest.approx(sorted(angles_deg), abs=within_deg)


@pytest.mark.parametrize("name", CROWDS)
@pytest.mark.parametrize("seed", [0, 6])
def test_six_emitters_in_a_crowded_band(name, seed):
    points, angles_deg, snapshots = CROWDS[name]
    bursts = bands.crowd(angles_deg, snapshots, seed)
    samples = bands.scene(points, snapshots, bursts, seed)
    found = bands.scan(received(samples) if seed else samples, points)
    check_crowd(found, bursts, angles_deg)
    misses = [min(abs(each.angle_deg - angle) for angle in angles_deg) / each.error_deg for each in found.transmissions]
    assert np.mean(np.array(misses) < 2.5) > 0.9 and (seed or np.median(misses) > 0.3)
    if name != "8x8":
        hopper, link = (min(found.emitters, key=lambda each: abs(each.angle_deg - angles_deg[at])) for at in (1, 0))
        assert (hopper.dwell_s, hopper.hop_width_hz, hopper.duty) == pytest.approx((1e-3, 1e6, 20 / 28), rel=0.1)
        assert (link.dwell_s, link.duty, link.transmissions) == (None, 1, 1)
        (whole,) = (each for each in found.transmissions if each.emitter == link.emitter)
        assert whole.snr_db == pytest.approx(10, abs=0.7)


@pytest.mark.parametrize(
    "burst",
    [
        Burst(20, 0, SHORT, 3.1e6, 1e3, 93),
        Burst(20, 0, SHORT, 3.1e6, 2e6, 60),
        Burst(20, 50_000, 60_000, 3.1e6, 1e6, 63),
        Burst(20, 50_000, 60_000, 3.1e6, 100, 103),
        Burst(20, 0, SHORT, 0, 20e6, 50),
        Burst(20, 50_000, 600, 2e6, 5e6, 30),
        Burst(20, 0, SHORT, 0, 2e6, 10),
        Burst(20, 0, SHORT, 3e6, 1e6, -3),
    ],
    ids=["tone", "wide", "burst", "keyed tone", "all of the band", "pulse", "across the centre", "weak"],
)
@pytest.mark.parametrize("points", [line(8), bands.CIRCLE], ids=["line", "circle"])
def test_one_signal_is_one_transmission(points, burst):
    found = bands.scan(bands.scene(points, SHORT, [burst]), points)
    assert bands.match(found.transmissions, [burst], 0.5) == ([], [])


def test_signals_in_one_box_stay_apart():
    bursts = [
        Burst(20, 50_000, 60_000, 3e6, 2e6, 10),
        Burst(-30, 50_000, 60_000, 3e6, 2e6, 10),
        Burst(55, 70_000, 20_000, 3e6, 1e6, 5),
        Burst(24, 100_000, 60_000, 3e6, 2e6, 15),
    ]
    assert bands.match(bands.scan(bands.scene(line(8), SHORT, bursts), line(8)).transmissions, bursts, 0.5) == ([], [])


@pytest.mark.parametrize("elements", [2, 3, 5, 8, 64])
def test_noise_and_a_spike_are_nothing(elements):
    samples = received(tb.scene(elements, (1 << 22) // elements)) + 300 * tb.gaussian(
        np.random.default_rng(1), elements
    )
    assert bands.scan(samples, line(elements)) == rpidoa_cli.Scan(transmissions=(), emitters=())


def test_a_dropout_is_nothing():
    samples = tb.scene(8, SHORT)
    samples[20_000:31_000] = 0
    assert not bands.scan(samples, line(8)).transmissions


def test_a_carrier_at_the_centre_can_be_kept():
    samples = tb.tone(8, 50_000, 25, 0, 0) + tb.scene(8, 50_000)
    assert not bands.scan(samples, line(8)).emitters
    assert [each.angle_deg for each in bands.scan(samples, line(8), keep_dc=True).emitters] == pytest.approx(
        [25], abs=0.1
    )


def test_a_large_array_gives_each_its_own_frequency_and_range():
    near, tone = Burst(40, 0, 32_768, 3e6, 10e6, 0, range_m=100), Burst(-60, 0, 32_768, -9.031e6, 600, 45)
    far, close = sorted(
        bands.scan(bands.scene(line(256), 32_768, [near, tone]), line(256)).transmissions,
        key=lambda each: each.angle_deg,
    )
    assert abs(close.angle_deg - 40) < 4 * close.error_deg < 1e-3 and close.model == ("near_field",)
    assert abs(close.range_m - 100) < 4 * close.range_error_m < 0.1
    assert abs(far.angle_deg + 60) < 4 * far.error_deg < 1e-3 and far.range_m is None
    assert far.signal_hz == pytest.approx(bands.CENTRE_HZ + tone.offset_hz, abs=700)


@pytest.fixture(scope="module")
def crowded():
    bursts = bands.crowd(bands.LINE_DEG, 1 << 19)
    return bursts, bands.scene(line(8), 1 << 19, bursts)


def test_a_calibration_and_a_measured_noise(crowded):
    bursts, samples = crowded
    rng = np.random.default_rng(0)
    gains = (rng.uniform(0.7, 1.4, 8) * np.exp(6j * rng.random(8))).astype(np.complex64)
    calibration = rpidoa_cli.calibrate(tb.scene(8, 20_000, [10], 30) * gains, angle_deg=10, spacing=0.5)
    check_crowd(bands.scan(samples * gains, line(8), calibration=calibration), bursts, bands.LINE_DEG)
    shared = tb.scene(8, len(samples), [-75], 0, seed=3, noise=0)
    idle = tb.scene(8, 100_000, [-75], 0, seed=4)
    check_crowd(bands.scan(samples + shared, line(8), noise=idle), bursts, bands.LINE_DEG)


def test_faults_are_flagged(crowded):
    bursts, samples = crowded
    broken = samples.copy()
    broken[:, 3], broken[300_000:300_100] = 0, np.nan
    found = bands.scan(broken, line(8))
    check_crowd(found, bursts, bands.LINE_DEG)
    assert {frozenset(each.flags) for each in found.transmissions} == {
        frozenset(each) for each in (["dead_channel"], ["dead_channel", "non_finite"])
    }
    late = tb.delayed(bands.scene(line(8), 50_000, [Burst(20, 0, 50_000, 3e6, 4e6, 10)]), [0, 0, 0, 2, 0, 0, 0, 0])
    assert "channel_delay" in bands.scan(late, line(8)).transmissions[-1].flags


@pytest.mark.parametrize("factor", [1e-25, 1e22])
def test_the_scale_of_the_samples_does_not_matter(crowded, factor):
    usual, scaled = (bands.scan(crowded[1][:100_000] * np.float32(each), line(8)).transmissions for each in (1, factor))
    assert [each.angle_deg for each in scaled] == pytest.approx([each.angle_deg for each in usual], abs=1e-3)


@pytest.mark.parametrize(
    ("elements", "apart_deg", "snr_db"), [(4, 8, 10), (8, 3, 10), (8, 6, 10), (8, 10, 10), (32, 1, 20)]
)
def test_two_within_a_beam_stay_two_with_nothing_between(elements, apart_deg, snr_db):
    bursts = [Burst(angle_deg, 0, SHORT, 4e6, 1e6, snr_db) for angle_deg in (10, 10 + apart_deg)]
    found = bands.scan(bands.scene(line(elements), SHORT, bursts), line(elements), max_duration=SHORT)
    angles_deg = sorted(each.angle_deg for each in found.transmissions)
    assert angles_deg == pytest.approx([10, 10 + apart_deg], abs=0.15 * apart_deg) and len(found.emitters) == 2


@pytest.mark.parametrize(("elements", "apart_deg"), [(8, 2), (8, 4), (32, 2)])
def test_two_within_a_beam_that_take_turns_stay_two(elements, apart_deg):
    bursts = [Burst(10 + apart_deg * (turn % 2), 15_000 * turn, 10_000, 2e6, 5e6, 12) for turn in range(17)]
    found = bands.scan(bands.scene(line(elements), SHORT, bursts), line(elements))
    assert bands.match(found.transmissions, bursts, 0.2) == ([], []) and len(found.emitters) == 2


def test_a_signal_between_two_that_it_overlaps_is_no_blend():
    bursts = [
        Burst(10, 0, SHORT, 0, 8e6, 25),
        *(Burst(angle_deg, 50_000, 60_000, 2e6, 1e6, 25) for angle_deg in (3, 17)),
    ]
    assert bands.match(bands.scan(bands.scene(line(8), SHORT, bursts), line(8)).transmissions, bursts, 0.5) == ([], [])


def test_where_the_capture_is_cut_does_not_matter(crowded, monkeypatch):
    bursts, samples = crowded
    usual = bands.scan(samples, line(8), workers=1)
    assert bands.scan(samples, line(8), workers=3) == usual
    monkeypatch.setattr(plan, "_TILE_BYTES", 3 << 19)
    finely = bands.scan(samples, line(8))
    check_crowd(finely, bursts, bands.LINE_DEG)
    assert len(finely.transmissions) == len(usual.transmissions)


def test_the_options_select(crowded):
    samples = crowded[1]
    assert {round(each.angle_deg) for each in bands.scan(samples, line(8), min_snr_db=12.5).emitters} == {-55, -31, 48}
    assert {round(each.angle_deg) for each in bands.scan(samples, line(8), band_hz=(9e6, 9.5e6)).emitters} == {-55}
    pieces = [
        each for each in bands.scan(samples, line(8), max_duration="5ms").transmissions if round(each.angle_deg) == 20
    ]
    assert (
        len(pieces) == 6
        and max(each.duration_s for each in pieces) <= 0.00505
        and len({each.emitter for each in pieces}) == 1
    )
    assert [each.start_sample + each.snapshots for each in pieces] == [
        *(each.start_sample for each in pieces[1:]),
        len(samples),
    ]
    carrier = bands.scan(samples, line(8), resolution_hz=5e3, band_hz=(9e6, 9.5e6)).transmissions[0]
    assert carrier.high_hz - carrier.low_hz == pytest.approx(1e4, rel=0.4)


def test_microphones():
    rng, hertz, points = (
        np.random.default_rng(0),
        np.fft.rfftfreq(64_000, 1 / 16e3),
        np.outer(np.arange(6), [0, -0.04, 0]),
    )
    samples = rng.standard_normal((64_000, 6))
    for angle_deg, low_hz, high_hz in ((-40, 500, 1500), (25, 1200, 3500)):
        spectrum = 1500 * tb.gaussian(rng, len(hertz)) * (hertz > low_hz) * (hertz < high_hz)
        samples += np.fft.irfft(
            spectrum[:, None] * np.exp(2j * np.pi * np.outer(hertz, points @ sky.toward(angle_deg, 0) / 343)), axis=0
        )
    found = rpidoa_cli.scan(samples, array=points, real=True, speed_m_s=343, sample_rate_hz=16e3)
    described = sorted((each.angle_deg, each.low_hz / 100, each.high_hz / 100) for each in found.emitters)
    assert np.array(described) == pytest.approx(np.array([[-40, 5, 15], [25, 12, 35]]), abs=1)


def test_the_clicks_of_a_strong_burst_are_no_transmission_under_another_signal():
    time = np.arange(SHORT)
    strong = bands.scene(line(8), SHORT, [Burst(20, 0, SHORT, 2e6, 2e6, 60)]) * (time % 50_000 < 10_000)[:, None]
    found = bands.scan(strong + bands.scene(line(8), SHORT, [Burst(-40, 0, SHORT, -6e6, 4e5, 5)], 1), line(8))
    assert sorted(round(each.angle_deg) for each in found.transmissions) == [-40] + [20] * 6


@pytest.mark.parametrize("points", [line(8), bands.CIRCLE])
def test_a_long_turning_transmission_has_the_angles_of_its_middle(points):
    samples = bands.scene(points, SHORT, [Burst(30, 0, SHORT, 0, 2e5, 20, turn_deg=20)], rate_hz=3e5)
    (found,) = bands.scan(samples, points, 3e5, max_duration="1s").transmissions
    assert found.angle_deg == pytest.approx(40, abs=0.1) and (found.elevation_deg or 0) < 2


def test_on_the_horizon_many_transmissions_do_not_shrink_the_error_of_the_elevation():
    bursts = [Burst(50, at, 8000, 2e6, 1e6, 10) for at in range(0, 4 * SHORT - 8000, 20_000)]
    (emitter,) = bands.scan(bands.scene(bands.CIRCLE, 4 * SHORT, bursts), bands.CIRCLE).emitters
    assert emitter.elevation_deg < 2 * emitter.elevation_error_deg < 15


def test_a_frequency_without_its_unit_is_not_steered_by(caplog):
    tuning = {"spacing": 0.5, "sample_rate_hz": 20e6, "frequency_hz": 2440}
    samples = bands.scene(line(8), 20_000, [Burst(25, 0, 20_000, 3e6, 1e6, 20)])
    (emitter,), (window,) = (
        rpidoa_cli.scan(samples, **tuning).emitters,
        rpidoa_cli.estimate(samples, window="all", **tuning),
    )
    assert [emitter.angle_deg, window.sources[0].angle_deg] == pytest.approx([25, 25], abs=0.1)
    assert caplog.text.count("2.44 kHz is under a hundredth of the sample rate") == 2
