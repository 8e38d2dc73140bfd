"""The Python interface. Its keywords are the commands' flags, and it gives what the commands give."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rpidoa_cli.capture import opening
from rpidoa_cli.capture.calibration_file import read_calibration
from rpidoa_cli.capture.formats.memory import from_array
from rpidoa_cli.capture.model import Capture, OpenOptions, Recording
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.errors import RpidoaError as RpidoaError
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.plan import settings as parse
from rpidoa_cli.pipeline.plan.settings import Inputs, Settings
from rpidoa_cli.pipeline.run.runner import run_one
from rpidoa_cli.pipeline.run.workers import local_workers
from rpidoa_cli.report.notices import Notices
from rpidoa_cli.report.text import printable
from rpidoa_cli.report.writers import records_of
from rpidoa_cli.simulation.scene import Emitter, Scene, per_emitter
from rpidoa_cli.simulation.scene import spacing_wavelengths as parse_spacing
from rpidoa_cli.simulation.synthesis import synthesise
from rpidoa_cli.studies.bounds import bound_rows

PathName = str | os.PathLike[str]
_log = logging.getLogger("rpidoa")


@dataclass(frozen=True, kw_only=True)
class Source:
    """One emitter in one window. Angles are degrees from broadside, positive toward the last channel."""

    angle_deg: float
    crlb_deg: float | None
    snr_db: float | None
    fit: float
    azimuth_deg: float | None = None
    aliases_deg: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One window, with the fields of a JSON record. `sources` is sorted by angle, and empty for noise."""

    window: int
    start_sample: int
    snapshots: int
    time_s: float | None
    frequency_hz: float | None
    iterations: int | None
    flags: tuple[str, ...]
    sources: tuple[Source, ...]
    datetime: str | None = None
    label: str | None = None
    band_hz: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Bound:
    """The least standard deviation of one emitter's angle; infinite where the array cannot measure it."""

    angle_deg: float
    deterministic_deg: float
    stochastic_deg: float


def open_capture(
    path: PathName | Sequence[PathName],
    *,
    dataset: str | None = None,
    channel_axis: Literal[0, 1] | None = None,
    datatype: str | None = None,
    elements: int | None = None,
    verify: bool = False,
) -> Capture:
    """Open a capture without reading its samples. Several paths are its channels, as with --stack."""
    names = [os.fspath(path)] if isinstance(path, str | os.PathLike) else [os.fspath(name) for name in path]
    options = OpenOptions(
        dataset=dataset, channel_axis=channel_axis, datatype=datatype, elements=elements, verify=verify
    )
    return opening.open_capture(names, options)


def estimate(
    capture: PathName | Capture | NDArray[Any],
    *,
    method: str = EstimatorOptions.method,
    window: int | Literal["all"] | None = None,
    hop: int | None = None,
    start: int | str | None = None,
    count: int | str | None = None,
    sources: int | Literal["auto"] = 1,
    dynamic_range_db: float = EstimatorOptions.dynamic_range_db,
    spacing: float | str | None = None,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    channels: Sequence[int] | None = None,
    keep_dc: bool = False,
    detect: bool = True,
    false_alarm: float = EstimatorOptions.false_alarm,
    band_hz: tuple[float, float] | Literal["auto"] | None = None,
    annotations: bool = False,
    calibration: PathName | None = None,
    forward_backward: bool = False,
    subarray: int | None = None,
    init: str = EstimatorOptions.init,
    seed: int = EstimatorOptions.seed,
    tolerance: float | None = None,
    max_iterations: int = EstimatorOptions.max_iterations,
    workers: int | None = None,
) -> list[Estimate]:
    """Estimate each window of a path, an opened capture, or an array of shape (snapshots, elements).

    `spacing` is wavelengths, or a length such as "62.5mm". Guesses and hints go to the logger "rpidoa".
    """
    settings = Settings(
        inputs=Inputs.parse(
            OpenOptions(),
            stack=False,
            channels=None if channels is None else ",".join(map(str, channels)),
            spacing=spacing,
            frequency=frequency_hz,
            sample_rate=sample_rate_hz,
            start=start,
            count=count,
        ),
        estimator=EstimatorOptions(
            method=parse.parse_name(method),
            sources=parse.parse_sources(sources),
            dynamic_range_db=dynamic_range_db,
            detect=detect,
            false_alarm=false_alarm,
            forward_backward=forward_backward,
            subarray=subarray,
            init=parse.parse_name(init),
            seed=seed,
            tolerance=tolerance,
            max_iterations=max_iterations,
        ),
        window=parse.parse_window(window),
        hop=parse.parse_hop(hop),
        keep_dc=keep_dc,
        band=parse.parse_band(band_hz if band_hz is None or isinstance(band_hz, str) else ":".join(map(str, band_hz))),
        annotations=annotations,
        calibration=None if calibration is None else read_calibration(Path(calibration)),
    )
    recording = _recording(capture)
    estimates: list[Estimate] = []
    notices = None
    with local_workers(workers) as pool:
        for plan, batch in run_one(recording, settings, pool, run_unit):
            notices = notices or Notices(plan, lambda text: _log.warning("%s", printable(f"{recording.name}: {text}")))
            notices.add(batch)
            for record in records_of(plan, batch):
                del record["capture"]
                record["sources"] = [Source(**_frozen(source)) for source in record["sources"]]
                estimates.append(Estimate(**_frozen(record)))
    return estimates


def _recording(capture: PathName | Capture | NDArray[Any]) -> Recording:
    if isinstance(capture, str | os.PathLike):
        return opening.open_capture([os.fspath(capture)], OpenOptions())
    return capture if isinstance(capture, Recording) else opening.check_usable(from_array(np.asarray(capture)))


def _frozen(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}


def _listed(values: float | Sequence[float]) -> list[float]:
    return [float(value) for value in np.atleast_1d(values)]


def simulate(
    *,
    elements: int = Scene.elements,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float | Sequence[float] = Emitter.snr_db,
    spacing_wavelengths: float = Scene.spacing_wavelengths,
    seed: int | None = None,
) -> NDArray[np.complex64]:
    """Gaussian emitters in white noise of unit power, as an array of shape (snapshots, elements)."""
    angles_deg = _listed(angle_deg)
    levels_db = per_emitter(_listed(snr_db), len(angles_deg), "snr_db")
    emitters = tuple(Emitter(angle_deg=angle, snr_db=level) for angle, level in zip(angles_deg, levels_db, strict=True))
    seed = int(np.random.default_rng().integers(1 << 32)) if seed is None else seed
    return synthesise(
        Scene(
            elements=elements,
            snapshots=snapshots,
            spacing_wavelengths=spacing_wavelengths,
            emitters=emitters,
            seed=seed,
        )
    )


def crlb(
    *,
    elements: int = Scene.elements,
    snapshots: int = Scene.snapshots,
    angle_deg: float | Sequence[float] = Emitter.angle_deg,
    snr_db: float = Emitter.snr_db,
    spacing_wavelengths: float = Scene.spacing_wavelengths,
) -> list[Bound]:
    """The Cramér-Rao bounds of simultaneous, uncorrelated emitters, one for each angle."""
    return [
        Bound(
            angle_deg=row["angle_deg"],
            deterministic_deg=row["deterministic_deg"] or math.inf,
            stochastic_deg=row["stochastic_deg"] or math.inf,
        )
        for row in bound_rows(
            [elements], [snapshots], [snr_db], _listed(angle_deg), parse_spacing(spacing_wavelengths, None)
        )
    ]
