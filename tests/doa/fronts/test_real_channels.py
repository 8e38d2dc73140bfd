"""Microphones and direct sampling: real channels with no carrier."""

import numpy as np
import pytest
import sky
import textbook as tb
from scipy.io import wavfile

import rpidoa_cli

RATE_HZ, SOUND_M_S = 16_000, 343
LINE = np.outer(np.arange(6), [0, -0.05, 0])
SQUARE = 0.04 * sky.circle(4, 1)


def sound(points, directions_deg, band_hz=(300, 6000), snapshots=32_768, snr_db=10, carrier_hz=0, speed=SOUND_M_S):
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(snapshots, 1 / RATE_HZ)
    samples = rng.standard_normal((snapshots, len(points)))
    for direction in directions_deg:
        spectrum = tb.gaussian(rng, len(hertz)) * (hertz > band_hz[0]) * (hertz < band_hz[1])
        leads_s = (points - points.mean(axis=0)) @ sky.toward(*direction) / speed
        wave = np.fft.irfft(spectrum[:, None] * np.exp(2j * np.pi * np.outer(carrier_hz + hertz, leads_s)), axis=0)
        samples += wave * 10 ** (snr_db / 20) / wave.std()
    return samples


def heard(samples, points, **keywords):
    return rpidoa_cli.estimate(
        samples, array=points, real=True, sample_rate_hz=RATE_HZ, **{"speed_m_s": SOUND_M_S} | keywords
    )


@pytest.mark.parametrize("band_hz", [(300, 6000), (200, 900), (4500, 7500), (1000, 1040)])
@pytest.mark.parametrize(("points", "direction"), [(LINE, (25, 0)), (LINE, (-60, 0)), (SQUARE, (170, 30))])
def test_sound_of_any_band(points, direction, band_hz):
    windows = heard(sound(points, [direction], band_hz), points)
    misses = (sky.column(windows, "angle_deg")[:, 0] - direction[0] + 180) % 360 - 180
    assert tb.rmse(misses, 0) < 1.5 and 0.6 < np.median(sky.column(windows, "error_deg")) / tb.rmse(misses, 0) < 2.5
    assert all(band_hz[0] - 20 < window.sources[0].signal_hz < band_hz[1] + 20 for window in windows)
    assert not any(window.sources[0].range_m or window.band_hz for window in windows)


@pytest.mark.parametrize("keywords", [{"sources": 2}, {"sources": "auto"}, {"sources": 2, "band_hz": (500, 3000)}])
def test_two_voices(keywords):
    found = tb.angles(heard(sound(LINE, [(-40, 0), (15, 0)], snapshots=8192), LINE, **keywords))
    assert found == pytest.approx(np.tile([-40, 15], (8, 1)), abs=0.7)


@pytest.mark.parametrize("points", [LINE, SQUARE])
def test_noise_gets_no_bearings(points):
    assert np.mean([bool(window.sources) for window in heard(sound(points, [], snapshots=400_000), points)]) <= 0.01


def test_a_carrier():
    samples = sound(LINE, [(25, 0)], carrier_hz=2e9, speed=tb.LIGHT_M_S)
    assert tb.angles(heard(samples, LINE, frequency_hz=2e9, speed_m_s=None)) == pytest.approx(25, abs=0.3)


def test_files_and_what_they_lack(cli, estimate):
    samples = (300 * sound(LINE, [(25, 0)], snapshots=4096)).astype(np.int16)
    wavfile.write("m.wav", RATE_HZ, samples)
    samples.tofile("m.raw")
    flags, raw = ["--real", "--speed", 343, "--spacing", "5cm"], ["m.raw", "--datatype", "ri16_le", "--elements", 6]
    assert estimate("m.wav", *flags).angles == pytest.approx([25] * 4, abs=0.3)
    wavfile.write("voice.wav", RATE_HZ, (300 * sound(LINE, [(25, 0)], (1000, 2500), 4096)).astype(np.int16))
    assert estimate("voice.wav", *flags, "--band", "auto").angles == pytest.approx([25] * 4, abs=0.5)
    assert estimate(*raw, *flags, "--sample-rate", "16k").angles == estimate("m.wav", *flags).angles
    assert cli("info", "m.wav", *flags, "--json").json["unambiguous_hz"] == pytest.approx(343 / 0.1)
    estimate(*raw, *flags).refused(2, "--sample-rate")
    estimate("m.wav", "--real", "--speed", 343).refused(2, "as a length")
    estimate("m.wav", "--real", "--spacing", "5cm").refused(2, "--speed 343")
    estimate("m.wav", *flags, "--band", "-3k:-1k").refused(2, "negative")


def test_a_calibration_of_microphones():
    gains = np.array([1, 0.5, -1, 1.4, 1, 0.8])
    tuning = {"array": LINE, "sample_rate_hz": RATE_HZ, "speed_m_s": SOUND_M_S, "real": True}
    calibration = rpidoa_cli.calibrate(sound(LINE, [(-20, 0)], snr_db=20) * gains, angle_deg=-20, **tuning)
    assert calibration.gains == pytest.approx(np.abs(gains), abs=0.02)
    assert tb.angles(heard(sound(LINE, [(35, 0)]) * gains, LINE, calibration=calibration)) == pytest.approx(35, abs=0.4)
