"""Gives transmissions to emitters: a Kalman filter of constant rate for each, a gate, and the best assignment."""

from collections.abc import Iterator

import numpy as np

from rpidoa_cli.array_types import Integers, Real
from rpidoa_cli.quantities import signed_deg
from rpidoa_cli.tracking.history import Description, History
from rpidoa_cli.tracking.sightings import Sightings

# A new emitter may turn at about this rate, and any emitter's rate may wander by as much in a second.
_RATE_DEG_S = 20.0
# An emitter's own errors allow this many deviations. Motion that was not foreseen allows fewer, and never more than
# these angles: in a band that the emitter has used, and in another.
_GATE_DEVIATIONS, _MOTION_DEVIATIONS, _FARTHEST_MOVE_DEG, _FARTHEST_HOP_DEG = 5.0, 3.5, 10.0, 3.5
# Costs are negative log-likelihoods: of a band that the emitter has not used, and of sending twice at once.
_NEW_BAND_COST, _SECOND_COST = 3.0, 2.0
# After this, an emitter may have flown on or hovered.
_LONG_SILENCE_S = 1.0
# Only so many emitters are listened for: those that were heard last.
_MOST_ACTIVE, _MOST_AT_ONCE = 512, 64


class Tracker:
    """A state has the rows time, angle, rate, and the three entries of their covariance, for each of the angles."""

    def __init__(self, *, is_circular: bool, is_level: bool = False) -> None:
        """`is_level` is for a flat array that sees elevation from its own plane."""
        self._is_circular, self._is_level = is_circular, is_level
        self._active: list[History] = []
        self._retired: list[Description] = []
        self._states: Real = np.empty((0, 6, 1))
        self._bands: Real = np.empty((0, 2))
        self._chains: Integers = np.empty(0, int)

    def descriptions(self) -> list[Description]:
        return sorted(self._retired + [each.describe() for each in self._active], key=lambda each: each.emitter)

    def assign(self, sightings: Sightings) -> Integers:
        """Each one's emitter, counted from 0."""
        emitters = np.zeros(len(sightings.time_s), int)
        for rows in _simultaneous(sightings):
            for row, place in zip(rows.tolist(), self._best(sightings, rows).tolist(), strict=True):
                if place < 0 and self._active:
                    # It may belong to an emitter that another of these rows has just begun.
                    costs = self._costs(sightings, np.array([row]))[0]
                    place = int(costs.argmin()) if np.isfinite(costs).any() else -1
                place = self._begin(sightings, row) if place < 0 else self._update(place, sightings, row)
                self._active[place].add(sightings, row)
                emitters[row] = self._active[place].emitter
            self._retire()
        return emitters

    def _best(self, sightings: Sightings, rows: Integers) -> Integers:
        """One emitter for each if that is likely, or −1. Each may also share the one that suits it best, at a cost."""
        if not self._active:
            return np.full(len(rows), -1)
        costs = self._costs(sightings, rows)
        places = np.where(np.isfinite(costs).any(axis=1), costs.argmin(axis=1), -1)
        gated = np.flatnonzero(places >= 0)
        if (np.isfinite(costs).sum(axis=1) > 1).any() and len(set(places[gated].tolist())) < len(gated):
            from scipy.optimize import linear_sum_assignment

            sharing = np.where(np.eye(len(gated)), costs[gated].min(axis=1) + _SECOND_COST, np.inf)
            chosen = linear_sum_assignment(np.hstack([costs[gated], sharing]))[1]
            places[gated] = np.where(chosen < len(self._active), chosen, places[gated])
        return places

    def _costs(self, sightings: Sightings, rows: Integers) -> Real:
        """(rows, emitters); infinite outside the gate."""
        time_s, angle_deg, rate_deg_s, variance, covariance, rate_variance = self._states.transpose(1, 0, 2)
        elapsed_s = sightings.time_s[rows, None, None] - time_s
        own = sightings.scatter_deg[rows, None] ** 2 + variance
        moved = np.maximum(2 * covariance * elapsed_s + rate_variance * elapsed_s**2, 0) + _wander(elapsed_s)
        band = sightings.band[rows, None]
        is_new_band = (band[..., 0] > self._bands[:, 1]) | (band[..., 1] < self._bands[:, 0])
        farthest_deg = np.where(is_new_band, _FARTHEST_HOP_DEG, _FARTHEST_MOVE_DEG)[..., None]
        moved = np.minimum(moved, (farthest_deg / _MOTION_DEVIATIONS) ** 2)
        still = sightings.angles_deg[rows, None] - angle_deg
        flown = still - rate_deg_s * elapsed_s
        still, flown = (np.abs(signed_deg(each) if self._is_circular else each) for each in (still, flown))
        misses = np.where(np.abs(elapsed_s) > _LONG_SILENCE_S, np.minimum(still, flown), flown)
        reach = _GATE_DEVIATIONS**2 * own + _MOTION_DEVIATIONS**2 * moved
        costs = (misses**2 / (own + moved) + np.log(own + moved)).sum(axis=2) / 2 + _NEW_BAND_COST * is_new_band
        costs = np.where((misses**2 < reach).all(axis=2), costs, np.inf)
        continues = (sightings.chain[rows, None] == self._chains) & (self._chains >= 0)
        return np.where(continues, -1e3, costs)

    def _begin(self, sightings: Sightings, row: int) -> int:
        state = np.zeros((6, sightings.angles_deg.shape[1]))
        state[0], state[1], state[5] = sightings.time_s[row], sightings.angles_deg[row], _RATE_DEG_S**2
        state[3] = sightings.scatter_deg[row] ** 2
        trust = _RATE_DEG_S**2 / (_RATE_DEG_S**2 + sightings.rate_error_deg_s[row] ** 2)
        state[2, 0], state[5, 0] = trust * sightings.rate_deg_s[row], (1 - trust) * _RATE_DEG_S**2
        self._states = np.concatenate([self._states, state[None]]) if self._active else state[None]
        self._bands, self._chains = (
            np.vstack([self._bands, sightings.band[row]]),
            np.append(self._chains, sightings.chain[row]),
        )
        self._active.append(
            History(len(self._active) + len(self._retired), is_circular=self._is_circular, is_level=self._is_level)
        )
        return len(self._active) - 1

    def _update(self, place: int, sightings: Sightings, row: int) -> int:
        """A long transmission ends after shorter ones that began later, so its direction may be an old one."""
        for axis, state in enumerate(self._states[place].T.tolist()):
            time_s, angle_deg, rate_deg_s, variance, covariance, rate_variance = state
            elapsed_s = float(sightings.time_s[row]) - time_s
            ahead_s, back_s = max(elapsed_s, 0), min(elapsed_s, 0)
            variance += 2 * covariance * ahead_s + rate_variance * ahead_s**2 + _RATE_DEG_S**2 * ahead_s**3 / 3
            covariance += rate_variance * ahead_s + _RATE_DEG_S**2 * ahead_s**2 / 2
            rate_variance += _RATE_DEG_S**2 * ahead_s
            miss_deg = float(sightings.angles_deg[row, axis]) - angle_deg - rate_deg_s * elapsed_s
            miss_deg = signed_deg(miss_deg) if self._is_circular else miss_deg
            with_angle, with_rate = variance + back_s * covariance, covariance + back_s * rate_variance
            noise = float(sightings.scatter_deg[row, axis] ** 2)
            total = with_angle + back_s * with_rate + noise + _RATE_DEG_S**2 * -(back_s**3) / 3 + 1e-300
            self._states[place, :, axis] = (
                time_s + ahead_s,
                angle_deg + rate_deg_s * ahead_s + with_angle / total * miss_deg,
                rate_deg_s + with_rate / total * miss_deg,
                variance - with_angle**2 / total,
                covariance - with_angle * with_rate / total,
                rate_variance - with_rate**2 / total,
            )
        low, high = sightings.band[row].tolist()
        self._bands[place] = min(self._bands[place, 0], low), max(self._bands[place, 1], high)
        self._chains[place] = max(self._chains[place], sightings.chain[row])
        return place

    def _retire(self) -> None:
        while len(self._active) > _MOST_ACTIVE:
            oldest = int(self._states[:, 0, 0].argmin())
            self._retired.append(self._active.pop(oldest).describe())
            self._states, self._bands, self._chains = (
                np.delete(each, oldest, axis=0) for each in (self._states, self._bands, self._chains)
            )


def _wander(elapsed_s: Real) -> Real:
    return np.asarray(_RATE_DEG_S**2 * np.abs(elapsed_s) ** 3 / 3)


def _simultaneous(sightings: Sightings) -> Iterator[Integers]:
    """In the order of their middles, in groups that are all on the air at one time."""
    group: list[int] = []
    first_end_s = np.inf
    for row in np.argsort(sightings.time_s, kind="stable").tolist():
        if group and (sightings.start_s[row] >= first_end_s or len(group) == _MOST_AT_ONCE):
            yield np.array(group)
            group, first_end_s = [], np.inf
        group.append(row)
        first_end_s = min(first_end_s, sightings.end_s[row])
    yield np.array(group)
