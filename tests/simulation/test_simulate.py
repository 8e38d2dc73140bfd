from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import textbook as tb
from capture_files import DATATYPES

import rpidoa_cli


def simulated(cli, *flags):
    result = cli("simulate", "s.sigmf-meta", "--elements", 8, "--snapshots", 40_000, "--seed", 1, "--force", *flags)
    assert result.status == 0, result.err
    return np.fromfile("s.sigmf-data", np.complex64).reshape(-1, 8)


@pytest.mark.parametrize("datatype", DATATYPES)
@pytest.mark.parametrize("name", ["s.sigmf", "s.sigmf-meta"])
def test_the_sigmf_library_reads_the_same_samples(cli, datatype, name):
    cli("simulate", name, "--elements", 5, "--snr", 30, "--seed", 7, "--datatype", datatype, "--force")
    library = sigmf.fromfile(name)
    library.validate()
    samples, original = library.read_samples(), rpidoa_cli.simulate(elements=5, snr_db=30, seed=7)
    assert samples == pytest.approx(rpidoa_cli.open_capture(name).read(), abs=2e-6)
    scale = np.vdot(original, samples).real / np.vdot(original, original).real
    assert np.abs(samples - scale * original).max() < (0.01 if datatype.endswith("8") else 1e-4)
    first, second = library.get_captures()[0]["spatial:element_geometry"][:2]
    assert np.subtract(first["point"], second["point"]) == pytest.approx([0, tb.LIGHT_M_S / 4.8e9, 0])


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_be"])
def test_hdf5(cli, datatype):
    cli("simulate", "s.h5", "--snapshots", 20, "--spacing", "50mm", "--seed", 7, "--datatype", datatype, "--snr", 20)
    with h5py.File("s.h5") as file:
        stored = file["iq"][()]
    samples = stored if datatype == "cf32_le" else stored["r"] + 1j * stored["i"]
    assert tb.to_degrees(np.angle([np.vdot(samples[:, :-1], samples[:, 1:])]), 0.4003) == pytest.approx([50], abs=0.3)
    (capture,) = cli("estimate", "s.h5", "--json").json["captures"]
    assert (capture["elements"], capture["summary"]["sources"][0]["angle_deg"]) == (64, pytest.approx(50, abs=0.05))


def test_the_covariance_is_the_models(cli):
    samples = simulated(cli, "--angle", -20, "--angle", 35, "--snr", 0, "--snr", 6)
    expected = tb.model_covariance(8, -20, 1) + 10**0.6 * tb.model_covariance(8, 35, 0)
    assert np.abs(tb.covariance(samples) - expected).max() < 0.1


def test_a_seed_gives_the_same_samples_at_any_length():
    long, short = (rpidoa_cli.simulate(snapshots=count, seed=3) for count in (20_000, 5000))
    assert np.array_equal(long[:5000], short)
    assert not np.array_equal(short, rpidoa_cli.simulate(snapshots=5000, seed=4))


def test_bands_hops_and_bursts(cli):
    samples = simulated(
        cli, "--snr", 20, "--bandwidth", "50k", "--hops", "-300k,200k", "--dwell", 20_000, "--burst", "16000:4000"
    )
    for start, centre in ((0, -0.3), (20_000, 0.2)):
        power = (np.abs(np.fft.fft(samples[start : start + 16_000, 0])) / 16_000) ** 2
        inside = np.abs(np.fft.fftfreq(16_000) - centre) < 0.026
        assert (power[inside].sum(), power[~inside].sum()) == pytest.approx((100, 0.95), rel=0.15)
    assert np.mean(np.abs(samples[16_000:20_000]) ** 2) == pytest.approx(1, rel=0.05)


def test_movement_echoes_and_receiver_faults(cli):
    moving = simulated(cli, "--angle", -40, "--end-angle", 40, "--snr", 20, "--signal", "tone", "--offset", "100k")
    assert tb.root_music(tb.covariance(moving[29_900:30_100])) == pytest.approx([20], abs=0.1)
    echoing = simulated(cli, "--angle", 0, "--snr", 20, "--reflection", "-25:-6:90")
    wave = np.array([1, 0.501j]) @ tb.steering(8, [0, -25])
    assert np.abs(tb.covariance(echoing) - 100 * np.outer(wave, wave.conj()) - np.eye(8)).max() < 4
    gains = (simulated(cli, "--gain-error", 3, "--phase-error", 40) / simulated(cli)).mean(axis=0)
    assert 1 < np.abs(20 * np.log10(np.abs(gains))).max() <= 3 and 15 < np.abs(np.angle(gains, deg=True)).max() <= 40
    assert simulated(cli, "--noise-only", "--dc", 20).mean() == pytest.approx(10, abs=0.02)


def test_nothing_is_replaced_without_force(cli):
    Path("s.sigmf-data").write_text("old")
    cli("simulate", "s.sigmf-meta").refused(1, "s.sigmf-data", "--force")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


@pytest.mark.parametrize(
    "flags",
    [
        ["--angle", 91],
        ["--elements", 1],
        ["--snapshots", 0],
        ["--datatype", "x"],
        ["--snr", "nan"],
        ["--snr", 1, "--snr", 2],
        ["--offset", "1k"],
        ["--signal", "tone", "--offset", "2M"],
        ["--burst", "5"],
        ["--seed", -1],
    ],
)
def test_wrong_calls(cli, flags):
    cli("simulate", "s.sigmf", *flags).refused(2)
    assert not list(Path().iterdir())


def test_the_samples_in_the_repository_open(estimate):
    for name in ("capture.sigmf", "capture.h5"):
        result = estimate(tb.ROOT / "sample_data" / name)
        assert result.angles == pytest.approx([50] * 4, abs=0.1)
