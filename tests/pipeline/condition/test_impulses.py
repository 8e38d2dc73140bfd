import numpy as np
import pytest
import textbook as tb

import rpidoa_cli


def struck(samples, every=499, level_db=30, run=1):
    rng = np.random.default_rng(5)
    hits = (np.arange(len(samples)) % every - 7) // run == 0
    return (samples + 10 ** (level_db / 20) * hits[:, None] * np.exp(2j * np.pi * rng.random(samples.shape))).astype(
        "c8"
    )


def estimate_array(samples, **keywords):
    return rpidoa_cli.estimate(samples, spacing=0.5, **keywords)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize("elements", [2, 8, 9, 64])
@pytest.mark.parametrize("keywords", [{}, {"window": "all"}, {"band_hz": (-0.2, 0.2), "sample_rate_hz": 1}])
def test_impulses_are_flagged(elements, keywords):
    windows = estimate_array(struck(tb.scene(elements, 4096, 25, 0)) + 2, **keywords)
    assert all("impulsive" in window.flags for window in windows)


def test_the_hint_names_the_remedy_and_that_works(estimate):
    np.save("struck.npy", struck(tb.scene(8, 4096, 25, 0)))
    assert estimate("struck.npy").err.count("--blank") == 1
    result = estimate("struck.npy", "--blank")
    assert result.angles == pytest.approx([25] * 4, abs=0.3)
    assert [(record["flags"], record["snapshots"]) for record in result.records][1:] == [([], 1022)] * 3


@pytest.mark.parametrize("elements", [4, 40])
def test_blanked_noise_gives_no_bearings(elements):
    windows = estimate_array(struck(tb.scene(elements, 200 * 1024)), blank=True)
    assert sum(bool(window.sources) for window in windows) <= 2


@pytest.mark.parametrize(("snr_db", "run"), [(0, 1), (0, 6), (20, 1)])
def test_a_blanked_emitter_is_at_its_bound(snr_db, run):
    windows = estimate_array(struck(tb.scene(8, 100 * 1024, 25, snr_db), run=run), blank=True)
    assert tb.rmse(tb.angles(windows), 25) < 1.3 * tb.bound_deg(8, 1024, 25, snr_db, stochastic=True)


@pytest.mark.parametrize("snr_db", [10, 15, 40])
def test_bursts_are_no_impulses_wherever_a_window_cuts_them(snr_db):
    is_on = np.arange(300 * 1024) % 1531 < 100
    samples = tb.scene(4, len(is_on), 25, snr_db, noise=0) * is_on[:, None] + tb.scene(4, len(is_on), seed=1)
    assert not any(window.flags for window in estimate_array(samples))
