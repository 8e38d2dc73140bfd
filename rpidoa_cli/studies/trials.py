"""Simulated windows, put through the same plan and units as a capture."""

from collections.abc import Sequence
from typing import Any

from rpidoa_cli.array_types import Complex
from rpidoa_cli.capture.formats.memory import from_array
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.sky.geometry import Geometry
from rpidoa_cli.errors import RpidoaError, require
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.pipeline.plan.layout import chosen_layout
from rpidoa_cli.pipeline.plan.machine import check_matrices_fit
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Inputs, Settings
from rpidoa_cli.pipeline.plan.unit import BATCH_BYTES, SAMPLE_BYTES
from rpidoa_cli.quantities import check_angle
from rpidoa_cli.simulation.scene import Emitter, Scene, check_elements, check_level
from rpidoa_cli.simulation.synthesis import synthesise

Row = dict[str, Any]
_LARGEST_WINDOW_BYTES = 2 << 30


def check_ranges(elements: Sequence[int], snr_db: Sequence[float] = (), angles_deg: Sequence[float] = ()) -> None:
    for count in elements:
        check_elements(count)
    for level_db in snr_db:
        check_level(level_db)
    for angle_deg in angles_deg:
        check_angle(angle_deg)


def check_sizes(elements: list[int], snapshots: list[int]) -> None:
    check_ranges(elements)
    require(
        max(elements) * max(snapshots) * SAMPLE_BYTES <= _LARGEST_WINDOW_BYTES,
        f"a window of {max(elements):,} × {max(snapshots):,} is past the limit of 2 GiB for a benchmark",
        "Give fewer --elements or --snapshots",
    )


def scene_geometry(array: ArrayChoice, elements: int, frequency_hz: float | None) -> Geometry:
    check_elements(elements)
    return chosen_layout(array, elements).geometry(frequency_hz, True)


def windows_per_draw(elements: int, snapshots: int) -> int:
    return max(1, min(BATCH_BYTES // (elements * snapshots * SAMPLE_BYTES), 2048))


def draw(geometry: Geometry, snapshots: int, emitter: Emitter, seed: int) -> Complex:
    return synthesise(Scene(geometry=geometry, snapshots=snapshots, emitters=(emitter,), seed=seed))


def plan_for(
    samples: Complex,
    snapshots: int,
    options: EstimatorOptions,
    inputs: Inputs | None = None,
    held_deg: float | None = None,
) -> Plan:
    return Plan(
        from_array(samples),
        Settings(inputs=inputs or Inputs(), estimator=options, window=snapshots, elevation_deg=held_deg),
    )


def reason_to_skip(method: str, geometry: Geometry) -> str | None:
    elements = geometry.elements
    try:
        options = EstimatorOptions(method=method).for_array(geometry.model())
        if options.needs_matrices(elements):
            check_matrices_fit(method, elements)
    except RpidoaError as error:
        return str(error)
    return None
