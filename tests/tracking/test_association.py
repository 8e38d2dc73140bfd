"""The gate and the assignment."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from rpidoa_cli.tracking.assignment import assigned
from rpidoa_cli.tracking.filter import initial
from rpidoa_cli.tracking.gate import Gate

GATE = Gate(diffusion=3, deviations=3, motion_deviations=3, farthest=30, coast_s=1)


def test_the_cost_is_a_gaussian_within_its_deviations():
    state, deviation = initial(0, 10, 0.3, 4, 2), math.sqrt(0.2 + 0.3 + 2 + 3 / 3)
    expected = -norm.logpdf(15, 14, deviation) - math.log(2 * math.pi) / 2
    assert GATE.cost(state, 1, 15, 0.2) == pytest.approx(expected)
    assert GATE.cost(state, 1, 14 + 2.99 * deviation, 0.2) < GATE.cost(state, 1, 14 + 3.01 * deviation, 0.2) == math.inf


def test_only_an_axis_with_a_period_wraps():
    state = initial(0, 179.9, 0.01, 0, 0)
    assert replace(GATE, period=360).cost(state, 0, -179.9, 0.01) < GATE.cost(state, 0, -179.9, 0.01) == math.inf


def test_after_a_silence_a_target_has_stopped_or_gone_on():
    costs = [GATE.cost(initial(0, 0, 0.01, 20, 1), 10, value, 0.01) for value in (0, 100, 200)]
    assert costs[0] == costs[2] < costs[1] == math.inf


def test_the_coarse_gate_loses_nothing():
    rng, gate = np.random.default_rng(0), replace(GATE, period=360, farthest=10)
    states = [initial(*row) for row in rng.uniform([-2, -180, 0, -20, 0], [2, 180, 4, 20, 99], (2000, 5)).tolist()]
    near = gate.candidates(states, 0, 175, 1)
    assert {at for at, each in enumerate(states) if gate.cost(each, 0, 175, 1) < math.inf} <= set(near)
    assert len(near) < 400


@pytest.mark.parametrize("seed", range(40))
def test_no_other_assignment_costs_less(seed):
    rng = np.random.default_rng(seed)
    costs = [{track: rng.uniform(0, 4) for track in range(3) if rng.random() < 0.6} for _ in range(4)]

    def total(tracks):
        gated = [(row, track) for row, track in zip(costs, tracks, strict=True) if row]
        return sum(row[track] for row, track in gated) + 2 * (len(gated) - len({track for _, track in gated}))

    found = assigned(costs, 2)
    assert [track is None for track in found] == [not row for row in costs]
    assert total(found) == pytest.approx(min(map(total, itertools.product(*(row or [None] for row in costs)))))
