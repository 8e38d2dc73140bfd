import math

import numpy as np
import pytest
import sky

import rpidoa_cli

ARRAYS = sky.ARRAYS | {"line": np.outer(np.arange(24), [0, -0.5, 0])}


def slepian_bangs(points, emitters, unknowns, snapshots, snr_db):
    """(emitters, unknowns) for rows of azimuth, elevation and range. Their covariance and the noise are unknown too."""
    points, emitters = points - points.mean(axis=0), np.array(emitters, float)

    def responses(rows):
        return np.vstack([sky.responses(points, row[:2], row[2]) for row in rows])

    vectors, power, count = responses(emitters), 10 ** (snr_db / 10), len(emitters)
    slopes = [(responses(emitters + step) - responses(emitters - step)) / 2e-4 for step in 1e-4 * np.eye(3)[unknowns]]
    halves = [power * np.outer(slope[at], vectors[at].conj()) for at in range(count) for slope in slopes]
    halves += [(1j if b < a else 1) * np.outer(vectors[a], vectors[b].conj()) for a, b in np.ndindex(count, count)]
    changes = np.array([half + half.conj().T for half in [*halves, np.eye(len(points))]])
    terms = np.linalg.solve(power * vectors.T @ vectors.conj() + np.eye(len(points)), changes)
    information = snapshots * np.einsum("aij,bji->ab", terms, terms).real
    return np.sqrt(np.diag(np.linalg.inv(information))[: count * len(unknowns)]).reshape(count, -1)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", ["line", "sparse line", "16-circle", "8x8", "scattered", "solid"])
def test_the_bounds_are_those_of_slepian_and_bangs(name, count):
    is_line = "line" in name
    emitters = np.array([[30, 20, 25], [-40, 35, 60], [33, 22, 200]])[:count] * [1, not is_line, 1]
    angles_deg, elevations_deg, ranges_m = emitters.T
    bounds = rpidoa_cli.crlb(
        array=ARRAYS[name],
        frequency_hz=sky.METRE_HZ,
        snr_db=-5,
        angle_deg=angles_deg,
        elevation_deg=elevations_deg,
        range_m=ranges_m,
    )
    unknowns = [0, 2] if is_line else [0, 1, 2]
    found = np.array(
        [[each.stochastic_deg, each.elevation_stochastic_deg, each.range_stochastic_m] for each in bounds], float
    )
    assert found[:, unknowns] == pytest.approx(slepian_bangs(ARRAYS[name], emitters, unknowns, 1000, -5), rel=1e-3)


@pytest.mark.parametrize(
    ("elements", "distance", "measured_m"),
    [(64, "30", 0.09), (1024, "300m", 0.009), (1024, "1km", 0.08), (1024, "5km", 2.8), (1024, "30km", 117)],
)
def test_measured_errors_are_near_the_bound(cli, elements, distance, measured_m):
    flags = ("--elements", elements, "--snapshots", 1024, "--angle", 30, "--range", distance)
    (row,) = cli("crlb", *flags, "--json").json["rows"]
    assert 0.6 < measured_m / row["range_stochastic_m"] < 1.4


def test_the_range_tells_two_emitters_in_one_direction_apart(cli):
    flags = ("--angle", "30,30", "--range", 8, "--range", "inf")
    near, far = cli("crlb", *flags, "--json").json["rows"]
    assert (near["range_m"], far["range_m"], far["range_stochastic_m"]) == (8, None, None)
    assert 0 < near["range_stochastic_m"] < 0.1 and 0 < far["stochastic_deg"] < 0.1
    assert "inf" in cli("crlb", *flags).out


@pytest.mark.parametrize("scene", [{"elements": 2}, {"angle_deg": 90}, {"array": "circle", "elements": 3}])
def test_where_there_is_no_bound(scene):
    (bound,) = rpidoa_cli.crlb(range_m=10, **scene)
    assert (bound.stochastic_deg, bound.range_stochastic_m) == (math.inf, math.inf)


def test_there_is_no_range_unless_asked(cli):
    assert rpidoa_cli.crlb()[0].range_stochastic_m is None
    assert "range_m" not in cli("crlb", "--json").json["rows"][0]


def test_wrong_calls(cli):
    cli("crlb", "--range", 1).refused(2, "inside the array")
    cli("crlb", "--range", "5,6").refused(2, "--range", "once for each")
