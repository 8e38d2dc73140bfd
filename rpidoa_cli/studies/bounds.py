"""The Cramér-Rao bounds of a scene, in degrees."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from rpidoa_cli.array_types import Real
from rpidoa_cli.doa.arrays.line import UniformLine
from rpidoa_cli.doa.arrays.phases import wrap
from rpidoa_cli.doa.quality.bounds import wavevector_variance
from rpidoa_cli.errors import require
from rpidoa_cli.studies.trials import Row, check_ranges

_MOST_ROWS = 100_000
# The bound is lost in rounding for emitters that are more alike. On a line they are within 0.001/N in phase step.
_LEAST_UNLIKENESS = 1e-6 / 12


def bounds_deg(line: UniformLine, snapshots: int, angles_deg: Real, snr_db: Real, *, stochastic: bool) -> Real:
    """For uncorrelated emitters. NaN at ±90°."""
    powers = np.diag(10 ** (snr_db / 10))[None]
    steps = line.phase_step(angles_deg)[None, :, None]
    variance = wavevector_variance(line, steps, powers, np.array([float(snapshots)]), stochastic=stochastic)
    return line.deviation_deg(variance[0, :, 0], angles_deg)


def why_unbounded(line: UniformLine, angles_deg: Real) -> str | None:
    if len(angles_deg) >= line.elements:
        return f"no finite bound: {line.elements} elements can hold at most {line.elements - 1} emitters"
    steps = line.phase_step(angles_deg)[:, None]
    # Only neighbours around the circle of phase steps can be alike.
    steps = steps[np.argsort(wrap(steps[:, 0]))]
    if len(steps) > 1 and (line.likeness(steps, np.roll(steps, 1, axis=0)) > 1 - _LEAST_UNLIKENESS).any():
        return "no finite bound: two emitters have the same phase step, so the array cannot tell them apart"
    return None


def bound_rows(
    elements: Sequence[int],
    snapshots: Sequence[int],
    snr_db: Sequence[float],
    angles_deg: Sequence[float],
    spacing: float,
) -> Iterator[Row]:
    rows = len(elements) * len(snapshots) * len(snr_db) * len(angles_deg)
    require(0 < rows <= _MOST_ROWS, f"the sweeps make {rows:,} rows", f"Keep it from 1 to {_MOST_ROWS:,}")
    require(min(snapshots) >= 1, "--snapshots is below 1", "Give 1 or more")
    check_ranges(elements, snr_db, angles_deg)
    angles = np.array(angles_deg, float)
    for count, length, level_db in product(elements, snapshots, snr_db):
        line = UniformLine(count, spacing)
        reason = why_unbounded(line, angles)
        deterministic, stochastic = (
            angles * np.nan
            if reason
            else bounds_deg(line, length, angles, np.full(len(angles), level_db), stochastic=kind)
            for kind in (False, True)
        )
        for angle_deg, lower, upper in zip(angles.tolist(), deterministic.tolist(), stochastic.tolist(), strict=True):
            finite = math.isfinite(lower)
            yield {
                "elements": count,
                "snapshots": length,
                "snr_db": level_db,
                "angle_deg": angle_deg,
                "deterministic_deg": lower if finite else None,
                "stochastic_deg": upper if finite else None,
                "note": None
                if finite
                else reason or "no finite bound: at ±90° (endfire) the phase does not change with angle",
            }
