"""Takes the references one by one, and then solves."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rpidoa_cli.capture.calibration_file import Calibration
from rpidoa_cli.capture.model import Recording
from rpidoa_cli.capture.storage.shrinking import refusing_shrunk_files
from rpidoa_cli.errors import RpidoaError, UsageError, require
from rpidoa_cli.pipeline.calibrate.references import Reference, measure_delays, measure_references
from rpidoa_cli.pipeline.calibrate.solution import Solution, solve
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Settings
from rpidoa_cli.quantities import check_angle, check_elevation

_SUFFIXES = re.compile(r"(\.[a-z][a-z0-9-]*)+$", re.IGNORECASE)
_NUMBER = re.compile(r"([-−]?)(\d+(?:[.,]\d+)?)")


def angle_from_name(name: str) -> float:
    """The last number in the file's stem.

    >>> [angle_from_name(name) for name in ("run2/-40.mat", "az_15.sigmf", "az-7.5deg.sigmf-meta", "3.h5")]
    [-40.0, 15.0, -7.5, 3.0]
    """
    numbers = _NUMBER.findall(_SUFFIXES.sub("", Path(name).name))
    if not numbers:
        raise UsageError("its name holds no angle", "Name it like -40.mat or az_15.sigmf, or give --angle", name)
    sign, digits = numbers[-1]
    return float(digits.replace(",", ".")) * (-1 if sign else 1)


def reference_directions_deg(
    angles_deg: Sequence[float], elevations_deg: Sequence[float], references: int
) -> list[tuple[float, float]]:
    require(references, "there is no reference", "Give a capture of one emitter at a known angle")
    require(
        len(angles_deg) == references,
        f"there are {references} references and {len(angles_deg)} angles",
        "Give one --angle for each",
    )
    require(
        len(elevations_deg) in (0, 1, references),
        f"there are {references} references and {len(elevations_deg)} elevations",
        "Give --elevation once, or once for each",
    )
    for elevation_deg in elevations_deg:
        check_elevation(elevation_deg)
    return list(zip(angles_deg, np.resize(elevations_deg or [0.0], references).tolist(), strict=True))


def calibrate_from(
    recordings: Iterable[Recording],
    directions_deg: Sequence[tuple[float, float]],
    settings: Settings,
    name: str,
    say: Callable[[str, str], None],
    *,
    plain: bool,
) -> Solution:
    """`say` is given each note, after the name of the reference that it is about or else the calibration's `name`."""
    measured: list[Reference] = []
    delays: Calibration | None = None
    for recording, (angle_deg, elevation_deg) in zip(recordings, directions_deg, strict=True):
        try:
            with refusing_shrunk_files():
                # The first reference that shows delays measures them. With them out, each later one must show none.
                plan = Plan(recording, replace(settings, calibration=delays))
                check_angle(angle_deg, on_line=plan.geometry.is_line)
                if plan.layout_suspicion:
                    say(recording.name, f"layout_suspect: {plan.layout_suspicion}")
                if (found := measure_delays(plan, angle_deg, elevation_deg)) and measured:
                    raise RpidoaError(
                        f"its channels' delays are not those of {measured[0].name}",
                        "Use references from one run of the receiver, and name a wideband one first",
                    )
                if found:
                    delays, plan = found, Plan(recording, replace(settings, calibration=found))
                    if measure_delays(plan, angle_deg, elevation_deg):
                        raise RpidoaError(
                            "its channels' delays change within it", "Select a steady part with --start and --count"
                        )
                measured += measure_references(plan, angle_deg, elevation_deg)
        except RpidoaError as error:
            raise error.about(recording.name) from error
        for note in dict.fromkeys(plan.notes):
            say(recording.name, note)
    notes: list[str] = []
    with np.errstate(all="ignore"):
        solution = solve(measured, notes, plain=plain)
    for note in dict.fromkeys(notes):
        say(name, note)
    if delays is None:
        return solution
    calibration = replace(
        solution.calibration, delays_samples=delays.delays_samples, sample_rate_hz=delays.sample_rate_hz
    )
    return replace(solution, calibration=calibration)
