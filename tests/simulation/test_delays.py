"""True delays, against path lengths. The emitters are so strong that the noise does not count."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sky
import textbook as tb

import rpidoa_cli

AMPLITUDE = 1e6
# A wavelength is a metre, and a snapshot four metres.
RATE_HZ = sky.METRE_HZ / 4
TUNING = ("--frequency", sky.METRE_HZ, "--sample-rate", RATE_HZ)
# It has an element at its centre, which hears the signal itself.
LINE = np.outer(np.arange(-8, 9), [0, -2.3, 0])
CLOUD = np.random.default_rng(0).uniform(-9, 9, (8, 3))
SOLID = np.vstack([CLOUD, [[0, 0, 0]], -CLOUD])


def simulated(cli, points, *flags, snapshots=40_000):
    np.savetxt("array.csv", points, delimiter=",")
    setup = ("--array", "array.csv", *TUNING, "--snapshots", snapshots, "--snr", 120, "--seed", 1, "--force")
    result = cli("simulate", "s.sigmf-meta", *setup, *flags)
    assert result.status == 0, result.err
    return np.fromfile("s.sigmf-data", np.complex64).reshape(snapshots, -1) / AMPLITUDE


def paths(points, angle_deg, elevation_deg, range_m):
    """Each element's lead in metres, and its amplitude."""
    toward = sky.toward(angle_deg, elevation_deg)
    if range_m == np.inf:
        return toward @ points.T, 1
    distances = np.linalg.norm(range_m * toward[..., None, :] - points, axis=-1)
    return range_m - distances, range_m / distances


def delayed(signal, leads_m, amplitudes):
    """Over the whole capture at once, so only its ends are wrong."""
    turns = np.outer(1 + np.fft.fftfreq(len(signal)) / 4, leads_m)
    taper = np.minimum(np.minimum(np.arange(len(signal)), np.arange(len(signal))[::-1]) / 200, 1)
    return amplitudes * np.fft.ifft(np.fft.fft(signal * taper)[:, None] * np.exp(2j * np.pi * turns), axis=0)


def worst_db(samples, expected):
    return 20 * np.log10(np.abs(samples - expected)[400:-400].max())


@pytest.mark.parametrize(
    ("points", "elevation_deg", "range_m", "width", "offset"),
    [
        (LINE, 0, np.inf, 0.8, 0),
        (LINE, 40, 30, 0.2, -0.3),
        (SOLID, -25, 40, 0.8, 0.05),
        (LINE / 20, 0, 2, 0.8, 0),
    ],
)
def test_each_element_hears_the_signal_after_its_path(cli, points, elevation_deg, range_m, width, offset):
    band = ("--bandwidth", width * RATE_HZ, "--offset", offset * RATE_HZ)
    samples = simulated(cli, points, "--angle", 50, "--elevation", elevation_deg, "--range", range_m, *band)
    assert np.mean(np.abs(samples[:, 8]) ** 2) == pytest.approx(1, rel=0.05)
    assert worst_db(samples, delayed(samples[:, 8], *paths(points, 50, elevation_deg, range_m))) < -65


def test_a_signal_that_fills_the_band_keeps_its_power(cli):
    samples = simulated(cli, LINE, "--true-delays")
    assert np.mean(np.abs(samples) ** 2, axis=0) == pytest.approx(np.ones(17), rel=0.03)
    assert np.mean(np.abs(samples - delayed(samples[:, 8], *paths(LINE, 50, 0, np.inf)))[400:-400] ** 2) < 1e-3


def test_the_ends_of_a_capture_do_not_wrap(cli):
    flags = ("--angle", 90, "--bandwidth", RATE_HZ / 2)
    wide = np.outer([-1, 0, 1], [0, -16, 0])
    short, long = (simulated(cli, wide, *flags, snapshots=count) for count in (100, 200))
    assert short[:, 2] == pytest.approx(long[4:104, 1], abs=1e-3)
    assert short[:-8, 2] == pytest.approx(short[8:, 0], abs=1e-3)
    assert np.mean(np.abs(short[:4, 0])) > 0.1 and not np.allclose(short[:4, 0], short[-4:, 1], atol=0.1)


def test_a_moving_tone_with_hops_bursts_and_an_echo(cli):
    flags = ("--signal", "tone", "--hops", f"{-0.4 * RATE_HZ},{0.3 * RATE_HZ}", "--dwell", 700, "--burst", "1000:300")
    samples = simulated(
        cli, SOLID, *flags, "--angle", -40, "--end-angle", 70, "--reflection", "120:-6:90", "--range", 25
    )

    def heard(angle_deg):
        leads_m, amplitudes = paths(SOLID, angle_deg, 0, 25)
        times = np.arange(40_000)[:, None] + leads_m / 4
        turns = np.where((times + 0.5) // 700 % 2, 0.3, -0.4) * times + leads_m
        return amplitudes * np.exp(2j * np.pi * turns) * ((times + 0.5) % 1300 < 1000)

    assert worst_db(samples, heard(np.linspace(-40, 70, 40_000)) + 1j * 10 ** (-6 / 20) * heard(120)) < -65


def test_a_wide_signal_that_moves(cli):
    samples = simulated(cli, LINE, "--angle", -60, "--end-angle", 60, "--bandwidth", 0.8 * RATE_HZ, snapshots=4000)
    for instant in (900, 2500, 3300):
        expected = delayed(samples[:, 8], *paths(LINE, -60 + 120 * instant / 3999, 0, np.inf))
        assert samples[instant] == pytest.approx(expected[instant], abs=1e-3)


def test_the_function_gives_what_the_command_gives(cli):
    flags = (
        "--angle",
        -20,
        "--angle",
        35,
        "--range",
        "0.03km",
        "--range",
        "inf",
        "--bandwidth",
        "9M",
        "--offset",
        "2M",
    )
    report = cli("simulate", "s.h5", *flags, "--sample-rate", "50M", "--seed", 3, "--json").json
    assert (report["ranges_m"], report["true_delays"]) == ([30, None], True)
    samples = rpidoa_cli.simulate(
        angle_deg=[-20, 35], range_m=[30, np.inf], bandwidth_hz=9e6, offset_hz=2e6, sample_rate_hz=50e6, seed=3
    )
    assert np.array_equal(samples, rpidoa_cli.open_capture("s.h5").read())


@pytest.mark.parametrize(
    ("flags", "has_delays", "has_note"),
    [
        (["--bandwidth", "20M", "--offset", "1M"], False, True),
        (["--bandwidth", "1M"], False, False),
        (["--bandwidth", "20M", "--angle", 0], False, False),
        (["--array", "circle"], False, False),
        (["--bandwidth", "20M", "--true-delays"], True, False),
        (["--bandwidth", "20M", "--array", "line"], True, False),
        (["--bandwidth", "20M", "--elevation", 0], True, False),
        (["--signal", "tone", "--offset", "1M", "--heading", 0], True, False),
        (["--range", "inf"], True, False),
    ],
)
def test_when_delays_are_on(cli, flags, has_delays, has_note):
    result = cli("simulate", "s.h5", "--sample-rate", "50M", "--snapshots", 10, "--json", *flags)
    assert (result.json["true_delays"], result.err.count("--true-delays")) == (has_delays, has_note)


def test_a_call_of_version_1_keeps_its_samples(cli):
    first = ("--hops", "-9M,4M", "--dwell", 5000, "--burst", "7000:900", "--end-angle", 10, "--reflection", "-25:-6")
    setup = ("--sample-rate", "50M", "--snapshots", 20_000, "--snr", 20, "--seed", 5)
    cli("simulate", "s.h5", *setup, "--bandwidth", "20M", *first)
    samples = rpidoa_cli.open_capture("s.h5").read()[[0, 6000, 19_999], [0, 31, 63]]
    assert samples == pytest.approx([17.7762 + 8.62652j, -1.61131 - 7.7614j, 4.82144 - 7.69966j], abs=1e-4)


def test_integers_hold_the_nearest_element(cli):
    flags = ("--elements", 9, "--angle", 90, "--range", 0.26, "--signal", "tone", "--snr", 40, "--datatype", "ci16_le")
    cli("simulate", "s.h5", *flags)
    amplitudes = np.abs(rpidoa_cli.open_capture("s.h5").read()).mean(axis=0)
    distances_m = 0.26 - np.arange(-4, 5) * tb.LIGHT_M_S / 4.8e9
    assert amplitudes / amplitudes[4] == pytest.approx(0.26 / distances_m, rel=0.01)


def test_memory_does_not_grow_with_the_length(cli):
    def peak_bytes(snapshots):
        tracemalloc.start()
        assert cli("simulate", f"{snapshots}.h5", "--elements", 4, "--range", 9, "--snapshots", snapshots).status == 0
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(200_000) * 1.2 > peak_bytes(800_000)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--range", "1.9m"], "inside the array"),
        (["--range", "-5"], "1.5km"),
        (["--range", "nan"], "1.5km"),
        (["--range", 9, "--range", 10], "once for each"),
        (["--range", 9, "--noise-only"], "contradicts"),
        (["--true-delays", "--frequency", 2.4], "--frequency"),
    ],
)
def test_wrong_calls(cli, flags, words):
    cli("simulate", "s.sigmf", *flags).refused(2, words)
    assert not list(Path().iterdir())
