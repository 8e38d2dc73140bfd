"""The one stepper and the one fit."""

import numpy as np
import pytest
import textbook as tb
from scipy.optimize import minimize

from rpidoa_cli.doa.direction.paths import fit_paths
from rpidoa_cli.doa.direction.stepper import Shape, ascend

PLACES = np.arange(12) - 5.5


def cosines_about(peaks):
    def shape_at(rows, points):
        apart = points - peaks[rows]
        return Shape(
            np.cos(apart).sum(axis=1) + 2, -np.sin(apart), np.cos(apart)[..., None] * np.eye(2), np.eye(2)[None]
        )

    return shape_at


def test_it_climbs_from_where_the_curvature_misleads():
    rng = np.random.default_rng(0)
    peaks = rng.uniform(-5, 5, (200, 2))
    starts = peaks + rng.uniform(-2.2, 2.2, peaks.shape)
    points, heights = ascend(cosines_about(peaks), starts, 1e-6)
    assert points == pytest.approx(peaks, abs=1e-8) and heights == pytest.approx(4)
    alone = ascend(cosines_about(peaks[:1]), starts[:1], 0.1)[0]
    assert (alone == ascend(cosines_about(peaks), starts, 0.1)[0][:1]).all()


def test_it_stops_at_a_limit():
    points = ascend(cosines_about(np.array([[1.0, 0.5]])), np.zeros((1, 2)), 1e-6, np.array([0.25, np.inf]))[0]
    assert points[0] == pytest.approx([0.25, 0.5], abs=1e-5)


@pytest.mark.parametrize("steps", [[0.7], [0.7, 1.1], [-2.0, 0.3, 0.9]])
def test_the_paths_are_those_of_least_squares_over_all_cells(steps):
    rng, scales = np.random.default_rng(len(steps)), np.array([0.6, 1.0, 1.3])

    def beams(points):
        return np.exp(1j * scales[:, None, None] * np.ravel(points)[:, None] * PLACES)

    def steering(_, points):
        return np.stack([beams(points), beams(points) * 1j * scales[:, None, None] * PLACES], axis=2)[None]

    def left(points):
        return sum(np.linalg.lstsq(cell.T, own.T)[1].sum() for cell, own in zip(beams(points), rows, strict=True))

    rows = tb.gaussian(rng, 3, 5, len(steps)) @ beams(steps) + 0.2 * tb.gaussian(rng, 3, 5, 12)
    expected = minimize(left, steps, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    points, explained = fit_paths(steering, rows[None], np.array(steps)[None, :, None] + 0.08, 1e-6)
    assert points.ravel() == pytest.approx(expected.x, abs=1e-5)
    assert explained[0] == pytest.approx(np.vdot(rows, rows).real - expected.fun, rel=1e-6)
