"""`rpidoa calibrate`"""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from rpidoa_cli.capture.opening import capture_files, open_capture
from rpidoa_cli.cli import flags
from rpidoa_cli.cli.flags import OUTPUT, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.terminal import say_about
from rpidoa_cli.errors import RpidoaError, require
from rpidoa_cli.files import whole_file
from rpidoa_cli.pipeline.calibrate import Reference, measure_references, solve
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Inputs, Settings, parse_band
from rpidoa_cli.report.tables.studies import write_calibration
from rpidoa_cli.report.text import encodable, to_json
from rpidoa_cli.simulation.scene import check_angle


@flags.flag_groups(inputs=flags.input_flags, output=flags.printed_output_flags)
def calibrate(
    references: Annotated[
        list[str], typer.Argument(metavar="REF...", help="Captures of one emitter at a known angle.")
    ],
    *,
    angle: Annotated[list[float], option("DEG", "The emitter's angle; one for each reference.", "References")],
    band: flags.BandFlag = None,
    keep_dc: flags.KeepDcFlag = False,
    inputs: Inputs,
    path: Annotated[Path, option("FILE", "The calibration file to write.", OUTPUT, "--output", "-o")],
    output: Output,
) -> None:
    """Solve for each channel's gain and phase, for estimate --calibration.

    Example: rpidoa calibrate reference.sigmf --angle 15 -o calibration.json
    """
    captures = [references] if inputs.stack else [[name] for name in references]
    require(
        len(angle) == len(captures),
        f"there are {len(captures)} references and {len(angle)} angles",
        "Give one --angle for each",
    )
    for angle_deg in angle:
        check_angle(angle_deg)
    output.check(path, inputs=capture_files(references, inputs.open))
    settings = Settings(inputs=inputs, window="all", band=parse_band(band), keep_dc=keep_dc)
    measured: list[Reference] = []
    for names, angle_deg in zip(captures, angle, strict=True):
        try:
            plan = Plan(open_capture(names, inputs.open), settings)
            measured += measure_references(plan, angle_deg)
        except RpidoaError as error:
            raise error.about(names[0]) from error
        say_about(names[0], plan.notes)
    notes: list[str] = []
    calibration = solve(measured, notes)
    say_about(str(path), notes)
    fits = [{"path": encodable(reference.name), **reference.before_and_after(calibration)} for reference in measured]
    document: dict[str, Any] = calibration.document() | {"references": fits}
    with whole_file(path) as file:
        file.write(to_json(document, indent=True) + b"\n")
    rows = [
        {"channel": channel, "gain_db": 20 * math.log10(gain), "phase_deg": phase_deg}
        for channel, gain, phase_deg in zip(
            calibration.channels, calibration.gains, calibration.phases_deg, strict=True
        )
    ]
    output.write(document, rows, lambda file: write_calibration(file, rows, fits))
