"""Groups a capture's bearings by emitter, in memory that does not grow with its length."""

from typing import Any

import numpy as np

from rpidoa_cli.array_types import Real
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
        self._bins = np.empty((0, 4))  # number, count, Σ angle, Σ angle²
        self._separation_sum, self._separations = 0.0, 0

    def add(self, batch: Batch) -> None:
        found = ~np.isnan(batch.angle_deg)
        self.windows += len(batch)
        self.detected += int(found[:, 0].sum())
        self.flags |= int(np.bitwise_or.reduce(batch.flags))
        self._pending.append(batch.angle_deg[found])
        if found.shape[1] > 1 and found[:, 1].any():
            sines = np.sin(np.radians(batch.angle_deg[found[:, 1]]))
            self._separation_sum += float(np.minimum(np.nanmin(np.diff(sines), axis=1), 2 * self._gap).sum())
            self._separations += len(sines)
        if len(self._pending) >= _PENDING_BATCHES:
            self._bin_pending()

    def _bin_pending(self) -> None:
        angles_deg = np.concatenate([np.empty(0), *self._pending])
        self._pending = []
        numbers = np.floor(np.sin(np.radians(angles_deg)) / self._gap * _BINS_PER_GAP)
        rows = np.vstack([self._bins, np.stack([numbers, np.ones(len(numbers)), angles_deg, angles_deg**2], axis=1)])
        distinct, place = np.unique(rows[:, 0], return_inverse=True)
        self._bins = np.stack([distinct, *(np.bincount(place, rows[:, column]) for column in (1, 2, 3))], axis=1)

    def sources(self) -> list[dict[str, Any]]:
        self._bin_pending()
        if not len(self._bins):
            return []
        # Emitters that were resolved within a window stay apart, however close.
        gap = self._separation_sum / self._separations / 2 if self._separations else self._gap
        apart = np.diff(self._bins[:, 0]) > max(gap / self._gap * _BINS_PER_GAP, 1)
        groups = np.add.reduceat(self._bins[:, 1:], np.append(0, np.flatnonzero(apart) + 1))
        least = min(_STRAY_SHARE * self.detected, groups[:, 0].max())
        return [
            {
                "angle_deg": round(total / count, 9),
                "spread_deg": round(max(squares / count - (total / count) ** 2, 0) ** 0.5, 6),
                "windows": int(count),
            }
            for count, total, squares in groups.tolist()
            if count >= least
        ]

    def document(self) -> dict[str, Any]:
        return {"windows": self.windows, "detected": self.detected, "sources": self.sources()}
