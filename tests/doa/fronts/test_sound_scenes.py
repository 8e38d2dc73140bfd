"""Bands of many octaves, in which most cells have aliases and noise differs from cell to cell."""

from functools import cache

import numpy as np
import pytest
import sky
import sounds
import textbook as tb

SNAPSHOTS = 24 * 1024
BOARD, RING, WIDE_RING = np.vstack([[0, 0, 0], sky.circle(6, 0.046)]), sky.circle(8, 0.05), sky.circle(6, 0.3)
LINE = np.outer(np.arange(6), [0, -0.04, 0])
DIRECTIONS = [(-70, 25), (10, 5), (155, 50)]


def with_floor(rng, samples):
    return samples + 0.1 * rng.standard_normal(samples.shape)


@cache
def ambience(seed):
    return sounds.diffuse(np.random.default_rng(seed), RING, SNAPSHOTS)


def check(windows, direction, most_deg):
    assert all(len(window.sources) == 1 and not window.sources[0].aliases_deg for window in windows)
    misses = (sky.column(windows, "angle_deg")[:, 0] - direction[0] + 180) % 360 - 180
    assert np.abs(misses).max() < most_deg
    assert 0.5 < np.median(sky.column(windows, "error_deg")) / tb.rmse(misses, 0) < 3


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(("points", "rate_hz"), [(BOARD, 48_000), (WIDE_RING, 16_000)])
@pytest.mark.parametrize("is_held", [False, True])
def test_a_drone_has_no_alias(points, rate_hz, direction, is_held):
    rng = np.random.default_rng(1)
    samples = with_floor(rng, sounds.heard_from(points, direction, sounds.drone(rng, SNAPSHOTS, rate_hz), rate_hz))
    check(sounds.estimate(samples, points, rate_hz, elevation_deg=direction[1] if is_held else None), direction, 1.5)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("windy", [range(8), [2], [0, 5]])
def test_wind_hides_no_source(direction, windy):
    rng = np.random.default_rng(2)
    samples = with_floor(rng, sounds.heard_from(RING, direction, sounds.drone(rng, SNAPSHOTS)))
    samples[:, windy] += 6 * sounds.gusts(rng, SNAPSHOTS, len(windy))
    check(sounds.estimate(samples, RING), direction, 1.5)


@pytest.mark.parametrize("windy", [range(8), [2], [0, 5]])
def test_wind_is_no_source(windy):
    rng = np.random.default_rng(3)
    samples = with_floor(rng, np.zeros((8 * SNAPSHOTS, 8)))
    samples[:, windy] += 6 * sounds.gusts(rng, len(samples), len(windy))
    assert sum(bool(window.sources) for window in sounds.estimate(samples, RING)) <= 1


@pytest.mark.parametrize("points", [RING, sky.circle(4, 0.03), WIDE_RING, LINE])
def test_a_long_look_at_a_diffuse_field_finds_nothing(points):
    rng = np.random.default_rng(5)
    assert not sounds.estimate(with_floor(rng, sounds.diffuse(rng, points, 1 << 17)), points, window="all")[0].sources


@pytest.mark.parametrize("has_idle", [False, True])
@pytest.mark.parametrize("window", [1024, 4096, "all"])
def test_a_diffuse_field_is_no_source_and_hides_none(has_idle, window):
    rng = np.random.default_rng(4)
    options = {"window": window, "noise": with_floor(rng, ambience(1)) if has_idle else None}
    room = with_floor(rng, ambience(0))
    assert not any(each.sources for each in sounds.estimate(room, RING, **options))
    windows = sounds.estimate(room + sounds.heard_from(RING, (-70, 25), sounds.drone(rng, SNAPSHOTS)), RING, **options)
    assert tb.angles(windows) == pytest.approx(-70, abs=1.5)


@pytest.mark.parametrize(("points", "snr_db"), [(RING, -3), (sky.circle(4, 0.032), 1)])
def test_a_faint_drone_is_told_from_a_diffuse_field_by_its_phases(points, snr_db):
    rng = np.random.default_rng(6)
    drone = sounds.heard_from(points, (70, 30), sounds.drone(rng, SNAPSHOTS)) * 10 ** (snr_db / 20)
    check(sounds.estimate(drone + rng.standard_normal(drone.shape), points), (70, 30), 12)


@pytest.mark.parametrize("sources", [2, "auto"])
@pytest.mark.parametrize("points", [RING, sky.circle(4, 0.032), LINE])
def test_a_diffuse_field_is_no_second_source(points, sources):
    rng = np.random.default_rng(7)
    yard = sounds.diffuse(rng, points, SNAPSHOTS) + sounds.heard_from(points, (40, 0), sounds.drone(rng, SNAPSHOTS))
    check(sounds.estimate(with_floor(rng, yard), points, sources=sources), (40, 0), 3)


def test_two_low_voices_are_no_diffuse_field():
    rng = np.random.default_rng(8)
    voices = (sounds.hiss(rng, 8192, lambda hz: (hz > 200) & (hz < 1500)) for _ in range(2))
    samples = sum(2 * sounds.heard_from(LINE, (angle, 0), each) for angle, each in zip((-55, 40), voices, strict=True))
    found = tb.angles(sounds.estimate(with_floor(rng, samples), LINE, sources="auto", window=2048))
    assert found == pytest.approx(np.tile([-55, 40], (4, 1)), abs=2)
