"""`rpidoa estimate`: its flags."""

from pathlib import Path
from typing import Annotated

import typer

from rpidoa_cli.capture.calibration_file import read_calibration
from rpidoa_cli.capture.opening import open_capture
from rpidoa_cli.cli import flags
from rpidoa_cli.cli.estimate_run import EstimateRun
from rpidoa_cli.cli.flags import ARRAY, METHOD, OUTPUT, SAMPLES, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.terminal import say
from rpidoa_cli.doa.methods import METHODS
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.subspace.starts import STARTS
from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.idle import with_noise
from rpidoa_cli.pipeline.plan.settings import (
    DEFAULT_WINDOW,
    Inputs,
    Settings,
    parse_band,
    parse_hop,
    parse_name,
    parse_sources,
    parse_subarray,
    parse_window,
)

_ITERATION, _DETECTION, _BATCH = "Power iteration", "Detection", "Batches and workers"
_USUAL = EstimatorOptions()


def _estimator_flags(
    method: Annotated[str, option("NAME", f"{', '.join(METHODS)}.", METHOD)] = _USUAL.method,
    sources: Annotated[str, option("N|auto", "Emitters per window; auto counts them.", METHOD)] = str(_USUAL.sources),
    dynamic_range: Annotated[
        float, option("DB", "How far below the strongest auto counts.", METHOD)
    ] = _USUAL.dynamic_range_db,
    forward_backward: Annotated[bool, option(None, "Average against multipath.", METHOD, "--forward-backward")] = False,
    subarray: Annotated[
        str | None, option("L|RxC", "Smooth over subarrays of this size, against multipath.", METHOD)
    ] = None,
    wideband: Annotated[
        bool | None,
        option(None, "Focus the band, or steer at the tuner; else the data decide.", METHOD, "--wideband/--narrowband"),
    ] = None,
    near_field: flags.NearFieldFlag = None,
    no_detect: Annotated[
        bool, option(None, "Give an angle for every window, even of noise.", _DETECTION, "--no-detect")
    ] = False,
    false_alarm: Annotated[
        float, option("P", "Share of noise windows that get a bearing.", _DETECTION)
    ] = _USUAL.false_alarm,
    init: Annotated[str, option("NAME", f"The start: {', '.join(STARTS)}.", _ITERATION)] = _USUAL.init,
    seed: Annotated[int, option("N", "Seed of the random start.", _ITERATION)] = _USUAL.seed,
    tolerance: Annotated[
        float | None, option("X", "Stop at this relative residual; else at 1/20 of the bound.", _ITERATION)
    ] = None,
    max_iterations: Annotated[int, option("N", "Stop here, and flag the window.", _ITERATION)] = _USUAL.max_iterations,
) -> EstimatorOptions:
    return EstimatorOptions(
        method=parse_name(method),
        sources=parse_sources(sources),
        dynamic_range_db=dynamic_range,
        forward_backward=forward_backward,
        subarray=parse_subarray(subarray),
        wideband=wideband,
        near_field=near_field,
        detect=not no_detect,
        false_alarm=false_alarm,
        init=parse_name(init),
        seed=seed,
        tolerance=tolerance,
        max_iterations=max_iterations,
    )


@flags.flag_groups(estimator=_estimator_flags, inputs=flags.input_flags, output=flags.output_flags)
def estimate(
    captures: Annotated[
        list[str], typer.Argument(metavar="CAPTURE...", help="Files, folders, or - for standard input.")
    ],
    *,
    estimator: EstimatorOptions,
    window: Annotated[
        str | None, option("K|all", f"Snapshots per estimate; {DEFAULT_WINDOW} unless given.", SAMPLES)
    ] = None,
    hop: Annotated[str | None, option("K", "Snapshots between window starts; else the window.", SAMPLES)] = None,
    band: flags.BandFlag = None,
    annotations: Annotated[bool, option(None, "One estimate per SigMF annotation.", SAMPLES, "--annotations")] = False,
    keep_dc: flags.KeepDcFlag = False,
    blank: flags.BlankFlag = False,
    inputs: Inputs,
    elevation: flags.HeldElevationFlag = None,
    calibration: Annotated[
        Path | None, option("FILE", "Correct gains, phases and delays; see calibrate.", ARRAY)
    ] = None,
    noise: Annotated[
        list[str] | None, option("IDLE", "Whiten by a capture with no emitter; repeat it with --stack.", _DETECTION)
    ] = None,
    output: Output,
    plot: flags.PlotFlag = None,
    annotate: Annotated[Path | None, option("FILE", "Copy the SigMF metadata here, with the bearings.", OUTPUT)] = None,
    output_dir: Annotated[
        Path | None, option("DIR", "A result file per capture; a rerun skips those done.", _BATCH)
    ] = None,
    workers: Annotated[int | None, option("N", "Threads; else one per usable core.", _BATCH)] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask cluster.", _BATCH)] = None,
) -> None:
    """Find the bearings of the emitters in captures.

    On a line, angles are degrees from broadside, positive toward the last channel. On any other array they are
    azimuths, clockwise from ahead, and come with an elevation.

    Example: rpidoa estimate capture.sigmf --method rpi-pr --format jsonl
    """
    settings = Settings(
        inputs=inputs,
        estimator=estimator,
        window=parse_window(window),
        hop=parse_hop(hop),
        elevation_deg=elevation,
        keep_dc=keep_dc,
        blank=blank,
        band=parse_band(band),
        annotations=annotations,
        calibration=read_calibration(calibration) if calibration else None,
        spectrum=plot is not None,
    )
    read = inputs.files + ([calibration] if calibration else [])
    if noise:
        require(len(noise) == 1 or inputs.stack, "--noise is given several times", "Give it once, or add --stack")
        idle = open_capture(noise, inputs.open)
        settings = with_noise(settings, idle, lambda name, note: say(f"{name}: {note}"))
        read += idle.files
    run = EstimateRun(captures, settings, output, plot, annotate, output_dir, workers, scheduler, read)
    if status := run.execute():
        raise typer.Exit(status)
