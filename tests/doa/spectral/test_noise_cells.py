"""--noise, on a receiver whose noise differs across its band."""

import numpy as np
import pytest
import textbook as tb

import rpidoa_cli
from rpidoa_cli.doa.spectral.noise_cells import IdleSpectrum

TUNING = {"spacing": 0.5, "frequency_hz": 9e8, "sample_rate_hz": 2e6}
SPURS = [(0, 0.113, 12), (-35, -0.31, 8), (0, 0.4007, 5)]


def receiver(seed, snapshots=1 << 15):
    spurs = sum(tb.tone(6, snapshots, *spur) * np.exp(1j * seed * at) for at, spur in enumerate(SPURS))
    return (tb.scene(6, snapshots, seed=seed) + spurs).astype(np.complex64)


def test_spurs_are_no_sources_in_either_command():
    idle, quiet = receiver(1), receiver(2)
    busy = quiet + tb.band_limited(tb.scene(6, len(quiet), 28, 10, seed=3, noise=0), -0.1, -0.08)
    assert np.abs(tb.angles(rpidoa_cli.estimate(busy, **TUNING))).max() < 3
    assert tb.angles(rpidoa_cli.estimate(busy, noise=idle, **TUNING)) == pytest.approx(28, abs=3)
    for window in (256, 1024, 8192):
        assert not any(each.sources for each in rpidoa_cli.estimate(quiet, noise=idle, window=window, **TUNING))
    assert [each.angle_deg for each in rpidoa_cli.scan(busy, noise=idle, **TUNING).emitters] == pytest.approx(
        [28], abs=1
    )
    assert not rpidoa_cli.scan(quiet, noise=idle, **TUNING).emitters


class Unmixed:
    def apply(self, rows):
        return rows

    adjoint = apply


def measured(values):
    spectrum = IdleSpectrum(values.shape[2], values.shape[1])
    spectrum.add(values, 0, Unmixed())
    return spectrum.shaped(spectrum.levelled(Unmixed()))


@pytest.mark.parametrize("seed", range(10))
def test_white_noise_is_left_alone(seed):
    assert measured(tb.gaussian(np.random.default_rng(seed), 40, 256, 5)).is_flat


def test_a_slope_is_levelled():
    amplitudes = 10 ** np.linspace(-0.3, 0.3, 256)
    noise = measured(tb.gaussian(np.random.default_rng(0), 200, 256, 4) * amplitudes[:, None])
    assert (noise.gains(256) * amplitudes)[20:-20] == pytest.approx(1, rel=0.05) and noise.shapes is None


def test_each_cell_is_whitened_by_its_own_shape():
    def coloured(seed):
        values = tb.gaussian(np.random.default_rng(seed), 2000, 64, 4)
        values[:, :32] += values[:, :32, :1] * tb.steering(4, 40)
        return values

    whitening = measured(coloured(0)).whitening(np.arange(64)[None].repeat(2000, axis=0) / 64 - 0.5)
    whitened = whitening.apply(coloured(1)[:, :, None])[:, :, 0]
    for half in (whitened[:, :32], whitened[:, 32:]):
        covariance = tb.covariance(half.reshape(-1, 4))
        assert covariance / covariance.trace() == pytest.approx(np.eye(4) / 4, abs=0.01)


@pytest.mark.parametrize("snapshots", [100, 300, 1000, 4000])
def test_a_short_idle_capture_makes_no_emitters(snapshots):
    assert not rpidoa_cli.scan(tb.scene(6, 1 << 17, seed=1), noise=tb.scene(6, snapshots, seed=2), **TUNING).emitters
