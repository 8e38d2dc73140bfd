"""Gives transmissions to emitters by their directions: gate, assign, update, begin and retire."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rpidoa_cli.array_types import Integers
from rpidoa_cli.tracking.assignment import assigned
from rpidoa_cli.tracking.detections import Detections
from rpidoa_cli.tracking.filter import corrected, initial, predicted
from rpidoa_cli.tracking.gate import Gate
from rpidoa_cli.tracking.history import Description, History

# A new emitter may turn at about 20°/s, and any emitter's rate may wander by as much in a second.
_RATE_VARIANCE = _DIFFUSION = 20.0**2
_GATE = Gate(diffusion=_DIFFUSION, deviations=5, motion_deviations=3.5, farthest=10, coast_s=1, period=360)
# In a band that an emitter has not used, the direction alone must tell, so the gate is narrower.
_NEW_BAND_GATE = replace(_GATE, farthest=3.5)
# Costs are negative log-likelihoods: of a band that the emitter has not used, and of sending twice at once.
_NEW_BAND_COST, _SHARING_COST, _CONTINUATION_COST = 3.0, 2.0, -1e3
# Only so many emitters are listened for: those that were heard last.
_MOST_ACTIVE, _MOST_AT_ONCE = 512, 64


class _Emitter:
    def __init__(self, history: History, seen: Detections) -> None:
        self.history, self.low, self.high, self.chain = history, seen.low, seen.high, seen.chain
        # A long transmission shows the rate of its angle, though not of its elevation.
        rate_variance = 1 / (1 / _RATE_VARIANCE + seen.rate_weight)
        rates = (seen.rate_deg_s * seen.rate_weight * rate_variance, rate_variance), (0.0, _RATE_VARIANCE)
        axes = zip(seen.angles_deg, seen.scatter_deg, rates, strict=False)
        self.states = [initial(seen.time_s, angle_deg, scatter_deg**2, *rate) for angle_deg, scatter_deg, rate in axes]

    def cost(self, seen: Detections) -> float:
        is_new_band = seen.low > self.high or seen.high < self.low
        gate, cost = (_NEW_BAND_GATE, _NEW_BAND_COST) if is_new_band else (_GATE, 0.0)
        for state, angle_deg, scatter_deg in zip(self.states, seen.angles_deg, seen.scatter_deg, strict=True):
            cost += gate.cost(state, seen.time_s, angle_deg, scatter_deg**2)
        return cost

    def update(self, seen: Detections) -> None:
        for axis, state in enumerate(self.states):
            # A long transmission ends after shorter ones that began later, so its direction may be an old one.
            state = predicted(state, max(seen.time_s, state.time_s), _DIFFUSION)
            age_s = state.time_s - seen.time_s
            innovation = math.remainder(seen.angles_deg[axis] - state.value + state.rate * age_s, 360)
            noise = seen.scatter_deg[axis] ** 2 + _DIFFUSION * age_s**3 / 3
            self.states[axis] = corrected(state, innovation, noise, age_s)
        self.low, self.high = min(self.low, seen.low), max(self.high, seen.high)
        self.chain = max(self.chain, seen.chain)


class Tracker:
    def __init__(self, *, is_circular: bool, is_level: bool = False) -> None:
        """`is_level` is for a flat array that sees elevation from its own plane."""
        self._new_history = partial(History, is_circular=is_circular, is_level=is_level)
        self._active: list[_Emitter] = []
        self._retired: list[Description] = []

    def descriptions(self) -> list[Description]:
        active = [each.history.describe() for each in self._active]
        return sorted(self._retired + active, key=lambda each: each.emitter)

    def assign(self, detections: Detections) -> Integers:
        """Each one's emitter, counted from 0. Their errors and scatter must be positive."""
        # The filter takes one row after another, and on single numbers Python is quicker than numpy.
        rows = list(map(Detections, *(column.tolist() for column in detections)))
        emitters, heard = np.zeros(len(rows), int), dict[History, list[int]]()
        for group in _simultaneous(rows):
            for row, place in zip(group, assigned([self._costs(rows[at]) for at in group], _SHARING_COST), strict=True):
                if place is None:
                    # It may belong to an emitter that another of this group has just begun.
                    (place,) = assigned([self._costs(rows[row])], _SHARING_COST)
                if place is None:
                    emitter = _Emitter(self._new_history(len(self._active) + len(self._retired)), rows[row])
                    self._active.append(emitter)
                else:
                    (emitter := self._active[place]).update(rows[row])
                heard.setdefault(emitter.history, []).append(row)
        for history, its_rows in heard.items():
            history.add(detections.take(np.array(its_rows)))
            emitters[its_rows] = history.emitter
        if len(self._active) > _MOST_ACTIVE:
            self._active.sort(key=lambda each: -each.states[0].time_s)
            self._retired += [each.history.describe() for each in self._active[_MOST_ACTIVE:]]
            del self._active[_MOST_ACTIVE:]
        return emitters

    def _costs(self, seen: Detections) -> dict[int, float]:
        """Of the active emitters whose gates it is in."""
        states = [each.states[0] for each in self._active]
        near = _GATE.candidates(states, seen.time_s, seen.angles_deg[0], seen.scatter_deg[0] ** 2)
        costs = {at: cost for at in near if (cost := self._active[at].cost(seen)) < math.inf}
        if seen.chain >= 0:
            costs |= {at: _CONTINUATION_COST for at, each in enumerate(self._active) if each.chain == seen.chain}
        return costs


def _simultaneous(rows: list[Detections]) -> Iterator[list[int]]:
    """In the order of their middles, in groups that are all on the air at one time."""
    group: list[int] = []
    first_end_s = math.inf
    for at in sorted(range(len(rows)), key=lambda at: rows[at].time_s):
        if group and (rows[at].start_s >= first_end_s or len(group) == _MOST_AT_ONCE):
            yield group
            group, first_end_s = [], math.inf
        group.append(at)
        first_end_s = min(first_end_s, rows[at].end_s)
    yield group
