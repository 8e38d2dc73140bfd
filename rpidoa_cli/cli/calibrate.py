"""`rpidoa calibrate`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from rpidoa_cli.capture.opening import capture_files, open_capture
from rpidoa_cli.cli import flags
from rpidoa_cli.cli.flags import OUTPUT, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.terminal import say
from rpidoa_cli.pipeline.calibrate import calibrate_from, check_angles
from rpidoa_cli.pipeline.plan.settings import Inputs, Settings, parse_band
from rpidoa_cli.report.calibration import write_calibration_file
from rpidoa_cli.report.tables.studies import write_calibration


@flags.flag_groups(inputs=flags.input_flags, output=flags.printed_output_flags)
def calibrate(
    references: Annotated[
        list[str], typer.Argument(metavar="REF...", help="Captures of one emitter at a known angle.")
    ],
    *,
    angle: Annotated[list[float], option("DEG", "The emitter's angle; one for each reference.", "References")],
    band: flags.BandFlag = None,
    keep_dc: flags.KeepDcFlag = False,
    blank: flags.BlankFlag = False,
    inputs: Inputs,
    path: Annotated[Path, option("FILE", "The calibration file to write.", OUTPUT, "--output", "-o")],
    output: Output,
) -> None:
    """Solve for each channel's gain, phase and delay, for estimate --calibration.

    Example: rpidoa calibrate reference.sigmf --angle 15 -o calibration.json
    """
    captures = [references] if inputs.stack else [[name] for name in references]
    check_angles(angle, len(captures))
    output.check(path, inputs=capture_files(references, inputs.open))
    settings = Settings(inputs=inputs, window="all", band=parse_band(band), keep_dc=keep_dc, blank=blank)
    recordings = (open_capture(names, inputs.open) for names in captures)
    calibration, measured = calibrate_from(
        recordings, angle, settings, str(path), lambda name, note: say(f"{name}: {note}")
    )
    document = write_calibration_file(path, calibration, measured)
    delays = calibration.delays_samples or (None,) * len(calibration.gains)
    rows = [
        {"channel": channel, "gain_db": 20 * math.log10(gain), "phase_deg": phase_deg, "delay_samples": delay}
        for channel, gain, phase_deg, delay in zip(
            calibration.channels, calibration.gains, calibration.phases_deg, delays, strict=True
        )
    ]
    printed = {key: value for key, value in document.items() if key != "schema"}
    output.write(printed, rows, lambda file: write_calibration(file, rows, document["references"]))
