"""A long window needs its signal's frequency very exactly, and a plain one must not pay for that."""

import pytest
import textbook as tb
import waves
from waves import Link, line

SNAPSHOTS = 100_000
LINKS = {
    "narrow": Link(50, 1e6, 15e6),
    "a tone": Link(50, 0, -15.0123e6),
    "a weak tone": Link(50, 0, 20e6, snr_db=-18),
    "nearly the whole band": Link(50, 45e6, 2e6, snr_db=10),
}


@pytest.mark.parametrize("name", LINKS)
def test_it_is_steered_at_its_signal(name):
    points, link = line(8), LINKS[name]
    (window,) = waves.estimate(waves.scene(points, SNAPSHOTS, [link]), points, window="all")
    assert abs(window.sources[0].angle_deg - 50) < 3.5 * waves.bounds(points, SNAPSHOTS, link)[0]
    assert window.sources[0].signal_hz == pytest.approx(waves.CENTRE_HZ + link.offset_hz, abs=1e5)


def test_a_burst_in_its_last_moments_counts():
    points, samples = line(8), tb.scene(8, SNAPSHOTS)
    samples[-1500:] = waves.scene(points, 1500, [Link(50, 1e6, 15e6, snr_db=20)])
    (window,) = waves.estimate(samples, points, window="all")
    assert window.sources[0].angle_deg == pytest.approx(50, abs=0.06)
