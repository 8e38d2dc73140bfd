"""Groups a capture's bearings by emitter, in memory that does not grow with its length."""

import math
from typing import Any

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.doa.quality.error_bars import ErrorTerms
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.results import Batch

# Bearings are binned this finely, so that emitters a thirtieth of the gap apart can still be told apart.
_BINS_PER_GAP = 64
# Binning sorts all bins so far, so it waits for this many batches.
_PENDING_BATCHES = 32
# A group with a smaller share of the detections is taken for false alarms.
_STRAY_SHARE = 0.01


def emitter_gap(plan: Plan) -> float:
    """Half a beamwidth, as a difference of sines: bearings further apart are different emitters."""
    return min(0.5 / (plan.elements * plan.spacing_wavelengths), 0.25)


class Summary:
    def __init__(self, plan: Plan) -> None:
        self.windows = self.detected = self.flags = 0
        self._gap = emitter_gap(plan)
        self._pending: list[Real] = []
        self._bins = np.empty((0, 0))  # the number, and sums of: 1, angle, angle², the error's scale, its terms
        self._layout: ErrorTerms | None = None
        self._hop, self._independent_share = (plan.settings.hop or 0) * (plan.recording.matrix_snapshots or 1), 1.0
        self._separation_sum, self._separations = 0.0, 0

    def add(self, batch: Batch) -> None:
        found = ~np.isnan(batch.angle_deg)
        self.windows += len(batch)
        self.detected += int(found[:, 0].sum())
        self.flags |= int(np.bitwise_or.reduce(batch.flags))
        parts, angles_deg = batch.error_parts, batch.angle_deg[found]
        self._layout = parts.layout
        self._independent_share = min(self._independent_share, self._hop / batch.length or 1)
        numbers = np.floor(np.sin(np.radians(angles_deg)) / self._gap * _BINS_PER_GAP)
        columns = (
            numbers,
            np.ones(len(numbers)),
            angles_deg,
            angles_deg**2,
            parts.scale_deg[found],
            parts.terms[found],
        )
        self._pending.append(np.column_stack(columns))
        if found.shape[1] > 1 and found[:, 1].any():
            sines = np.sin(np.radians(batch.angle_deg[found[:, 1]]))
            self._separation_sum += float(np.minimum(np.nanmin(np.diff(sines), axis=1), 2 * self._gap).sum())
            self._separations += len(sines)
        if len(self._pending) >= _PENDING_BATCHES:
            self._bin_pending()

    def _bin_pending(self) -> None:
        rows = np.vstack([*self._pending, self._bins] if len(self._bins) else self._pending or [self._bins])
        self._pending = []
        if len(rows):
            rows = rows[np.argsort(rows[:, 0])]
            firsts = np.append(0, np.flatnonzero(np.diff(rows[:, 0])) + 1)
            self._bins = np.column_stack([rows[firsts, 0], np.add.reduceat(rows[:, 1:], firsts)])

    def sources(self) -> list[dict[str, Any]]:
        self._bin_pending()
        if not len(self._bins):
            return []
        # Emitters that were resolved within a window stay apart, however close.
        gap = self._separation_sum / self._separations / 2 if self._separations else self._gap
        apart = np.diff(self._bins[:, 0]) > max(gap / self._gap * _BINS_PER_GAP, 1)
        groups = np.add.reduceat(self._bins[:, 1:], np.append(0, np.flatnonzero(apart) + 1))
        least = min(_STRAY_SHARE * self.detected, groups[:, 0].max())
        return [self._source(group) for group in groups if group[0] >= least]

    def _source(self, sums: Real) -> dict[str, Any]:
        assert self._layout is not None
        count, total, squares, scales = sums[:4].tolist()
        spread_deg = max(squares / count - (total / count) ** 2, 0) ** 0.5
        independent = max(count * self._independent_share, 1)
        error_deg = scales / count * float(self._layout.deviation(ErrorTerms.of_mean(sums[4:], count, independent)))
        # The windows may scatter more than they know, as with echoes that come and go.
        error_deg = max(error_deg, spread_deg / independent**0.5)
        return {
            "angle_deg": round(total / count, 9),
            "error_deg": float(f"{error_deg:.6g}") if math.isfinite(error_deg) else None,
            "spread_deg": round(spread_deg, 6),
            "windows": int(count),
        }

    def document(self) -> dict[str, Any]:
        return {"windows": self.windows, "detected": self.detected, "sources": self.sources()}
