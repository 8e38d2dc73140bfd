import numpy as np
import pytest
import textbook as tb

import rpidoa_cli


def with_noise_on(channel, level_db, samples):
    samples[:, channel] += 10 ** (level_db / 20) * tb.gaussian(np.random.default_rng(9), len(samples))
    return samples


@pytest.mark.parametrize("method", ["rpi-pr", "rpi-ri", "ml"])
@pytest.mark.parametrize(("elements", "channel"), [(4, 0), (8, 1), (8, 4), (48, 24)])
@pytest.mark.parametrize("level_db", [12, 30])
def test_a_loud_channel_hides_no_emitter(method, elements, channel, level_db):
    samples = with_noise_on(channel, level_db, tb.scene(elements, 8192, 25, 0))
    assert tb.angles(rpidoa_cli.estimate(samples, spacing=0.5, method=method)) == pytest.approx(
        np.full((8, 1), 25), abs=2
    )


@pytest.mark.parametrize("elements", [4, 48])
def test_a_loud_channel_is_no_emitter(elements):
    windows = rpidoa_cli.estimate(with_noise_on(1, 30, tb.scene(elements, 100 * 1024)), spacing=0.5)
    assert sum(bool(window.sources) for window in windows) <= 1


@pytest.mark.parametrize(("elements", "deaf"), [(4, [0]), (8, [5]), (16, [2, 3, 15]), (64, [32])])
@pytest.mark.parametrize("snr_db", [0, 10])
def test_a_deaf_channel_is_named_and_left_out(estimate, elements, deaf, snr_db):
    samples = tb.scene(elements, 4096, 25, snr_db)
    samples[:, deaf] = tb.scene(len(deaf), 4096, seed=1)
    np.save("deaf.npy", samples)
    result = estimate("deaf.npy")
    assert [record["flags"] for record in result.records] == [["dead_channel"]] * 4
    assert f"channel {', '.join(map(str, deaf))}, " in result.err
    assert result.angles == pytest.approx([25] * 4, abs=6 * tb.bound_deg(elements, 1024, 25, snr_db))


def test_the_null_of_an_echo_is_no_deaf_channel():
    waveform = tb.scene(1, 2048, 0, 10, noise=0)
    samples = waveform * (tb.steering(9, 0) - tb.steering(9, 10) / tb.steering(9, 10)[0, 4]) + tb.scene(9, 2048, seed=1)
    assert not any("dead_channel" in window.flags for window in rpidoa_cli.estimate(samples, spacing=0.5))
