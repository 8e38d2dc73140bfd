"""What one emitter has done, in memory that does not grow with its transmissions."""

import math
from collections import deque

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.bundles import keyword_bundle
from rpidoa_cli.quantities import signed_deg
from rpidoa_cli.tracking.sightings import Sightings

# Beyond so many points, neighbours are averaged. Typical values are medians of the latest so many transmissions.
_MOST_POINTS, _REMEMBERED = 1000, 1000
# A track is a straight line through the points within about this time.
_SMOOTHING_S = 0.05
_SIGNIFICANT = 3.0
_FEWEST_HOPS = 4


@keyword_bundle
class Description:
    emitter: int
    angles_deg: Real  # at the middle of its track
    errors_deg: Real
    rate_deg_s: float | None  # 0 unless it is significant
    rate_error_deg_s: float | None
    first_s: float
    last_s: float
    band: tuple[float, float]
    transmissions: int
    duty: float
    dwell_s: float | None  # None unless it hops, like the next
    hop_width: float | None
    others: Real  # as of the sightings, from near the middle of its track
    track: Real  # rows of the time and the angles


class History:
    def __init__(self, emitter: int, *, is_circular: bool, is_level: bool) -> None:
        self.emitter, self._is_circular, self._is_level = emitter, is_circular, is_level
        self._points: list[list[float]] = []  # the time, the angles, and their weights
        self._latest: deque[list[float]] = deque(maxlen=_REMEMBERED)
        self._count, self._stride, self._pending = 0, 1, 0
        self._band, self._times_s = [math.inf, -math.inf], [math.inf, -math.inf]
        self._on_air: list[tuple[float, float]] = []
        self._on_air_s = self._rate_sum = self._rate_weight = 0.0

    def add(self, sightings: Sightings, row: int) -> None:
        angles_deg, errors_deg = sightings.angles_deg[row].tolist(), sightings.errors_deg[row].tolist()
        if self._is_circular and self._points:
            angles_deg[0] = self._points[-1][1] + signed_deg(angles_deg[0] - self._points[-1][1])
        point = [float(sightings.time_s[row]), *angles_deg, *(1 / max(each, 1e-9) ** 2 for each in errors_deg)]
        if self._pending % self._stride:
            self._points[-1] = _mean(self._points[-1], point)
        else:
            self._points.append(point)
        self._count, self._pending = self._count + 1, self._pending + 1
        if len(self._points) > _MOST_POINTS:
            self._points[:-1] = map(_mean, self._points[:-1:2], self._points[1::2])
            self._stride, self._pending = 2 * self._stride, 1

        start_s, end_s, (low, high) = (
            float(sightings.start_s[row]),
            float(sightings.end_s[row]),
            sightings.band[row].tolist(),
        )
        self._latest.append(
            [
                start_s,
                end_s,
                low,
                high,
                float(sightings.bounds_deg[row]),
                *sightings.others[row].tolist(),
                *errors_deg,
                angles_deg[0],
            ]
        )
        self._band = [min(self._band[0], low), max(self._band[1], high)]
        self._times_s = [min(self._times_s[0], start_s), max(self._times_s[1], end_s)]
        weight = float(sightings.rate_error_deg_s[row]) ** -2
        self._rate_sum, self._rate_weight = (
            self._rate_sum + weight * sightings.rate_deg_s[row],
            self._rate_weight + weight,
        )
        self._on_air.append((start_s, end_s))
        if len(self._on_air) > 2 * _REMEMBERED:
            spans = _united(self._on_air)
            self._on_air_s += sum(end - start for start, end in spans[:-_REMEMBERED])
            self._on_air = spans[-_REMEMBERED:]

    def describe(self) -> Description:
        points, latest = np.array(sorted(self._points)), np.array(sorted(self._latest))
        times_s, (angles_deg, weights) = points[:, 0], np.split(points[:, 1:], 2, axis=1)
        middle_s = sum(self._times_s) / 2
        track = np.column_stack(
            [_smoothed(times_s, *each, times_s) for each in zip(angles_deg.T, weights.T, strict=True)]
        )
        fits = [_at(middle_s, times_s, *each) for each in zip(angles_deg.T, weights.T, strict=True)]
        middle_deg, errors_deg, slopes, slope_weights = np.array(fits).T
        # What is not noise in each transmission's error is the same in all of them.
        bounds_deg, own_deg = latest[:, 4], latest[:, 8:-1]
        errors_deg = np.hypot(
            errors_deg,
            np.median(own_deg * np.sqrt(np.maximum(1 - 1.5 * (bounds_deg / own_deg[:, 0]) ** 2, 0))[:, None], axis=0),
        )
        usual_deg = np.median(own_deg, axis=0)
        errors_deg = np.minimum(errors_deg, usual_deg)
        if self._is_level:
            # No elevation lies below the horizon, so near it the errors do not cancel.
            errors_deg[1] = usual_deg[1] if abs(middle_deg[1]) < _SIGNIFICANT * usual_deg[1] else errors_deg[1]
        rate_weight = float(slope_weights[0] + self._rate_weight)
        rate_deg_s = float(slopes[0] * slope_weights[0] + self._rate_sum) / (rate_weight or 1)
        rate_deg_s = rate_deg_s if rate_deg_s**2 * rate_weight > _SIGNIFICANT**2 else 0.0
        if self._is_circular:
            track[:, 0], middle_deg[0] = signed_deg(track[:, 0]), signed_deg(middle_deg[0])
        hops = _hops(latest)
        nearest = latest[np.abs(latest[:, :2].mean(axis=1) - middle_s).argmin()]
        return Description(
            emitter=self.emitter,
            angles_deg=middle_deg,
            errors_deg=errors_deg,
            rate_deg_s=rate_deg_s if rate_weight else None,
            rate_error_deg_s=rate_weight**-0.5 if rate_weight else None,
            first_s=self._times_s[0],
            last_s=self._times_s[1],
            band=(self._band[0], self._band[1]),
            transmissions=self._count,
            duty=(self._on_air_s + sum(end - start for start, end in _united(self._on_air)))
            / (self._times_s[1] - self._times_s[0]),
            dwell_s=float(np.median(latest[:, 1] - latest[:, 0])) if hops else None,
            hop_width=float(np.median(latest[:, 3] - latest[:, 2])) if hops else None,
            others=np.append(
                (nearest[5] + signed_deg(middle_deg[0] - nearest[-1]) * self._is_circular) % 360, nearest[6:8]
            ),
            track=np.column_stack([times_s, track]),
        )


def _mean(first: list[float], second: list[float]) -> list[float]:
    """Of two points. The first angle's weights set the time, so a steady motion stays on its line."""
    angles = (len(first) - 1) // 2
    totals = [one + other for one, other in zip(first[-angles:], second[-angles:], strict=True)]
    shares = [other / total for other, total in zip(second[-angles:], totals, strict=True)]
    return [
        *(one + share * (other - one) for one, other, share in zip(first, second, [shares[0], *shares], strict=False)),
        *totals,
    ]


def _united(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    united: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if united and start <= united[-1][1]:
            united[-1] = united[-1][0], max(united[-1][1], end)
        else:
            united.append((start, end))
    return united


def _hops(latest: Real) -> bool:
    """Whether most transmissions come after the one before, and in another band."""
    (start_s, end_s, low, high), count = latest[:, :4].T, len(latest)
    has_moved = np.abs(np.diff(low + high)) > np.minimum((high - low)[1:], (high - low)[:-1])
    follows = start_s[1:] > (start_s + 3 * end_s)[:-1] / 4
    return count >= _FEWEST_HOPS and bool((has_moved & follows).mean() > 0.5)


def _smoothed(times_s: Real, values: Real, weights: Real, at_s: Real) -> Real:
    apart_s = times_s - at_s[:, None]
    width_s = np.maximum(np.abs(apart_s).min(axis=1, keepdims=True), _SMOOTHING_S)
    near = weights * np.exp(-((apart_s / width_s) ** 2) / 2)
    near /= near.sum(axis=1, keepdims=True)
    mean_s, mean = np.vecdot(near, apart_s), near @ values
    spread = np.vecdot(near, apart_s**2) - mean_s**2 + (_SMOOTHING_S / 100) ** 2
    return np.asarray(mean - mean_s * (np.vecdot(near, apart_s * values) - mean_s * mean) / spread)


def _at(time_s: float, times_s: Real, values: Real, weights: Real) -> tuple[float, float, float, float]:
    """The value then and its error, by the simplest curve that fits; and the mean slope, with its weight."""
    total, count = float(weights.sum()), len(values)
    mean_s, mean = weights @ times_s / total, float(weights @ values / total)
    # Transmissions at one time say nothing of a rate.
    leverage = float(weights @ (times_s - mean_s) ** 2)
    leverage *= leverage > total * 1e-8
    slope = float(weights @ ((times_s - mean_s) * values) / leverage) if leverage else 0.0
    misfit = max(float(weights @ (values - mean - slope * (times_s - mean_s)) ** 2) / max(count - 2, 1), 1)
    if slope**2 * leverage < _SIGNIFICANT**2 * misfit and misfit < _SIGNIFICANT**2:
        return mean, math.sqrt(misfit / total), slope, leverage / misfit
    if misfit < _SIGNIFICANT**2:
        variance = 1 / total + (time_s - mean_s) ** 2 / leverage
        return mean + slope * (time_s - mean_s), math.sqrt(misfit * variance), slope, leverage / misfit
    curved = float(_smoothed(times_s, values, weights, np.array([time_s]))[0])
    return curved, math.sqrt(count / total), slope, leverage
