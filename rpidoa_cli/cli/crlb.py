"""`rpidoa crlb`"""

from collections.abc import Iterator
from typing import Annotated

from rpidoa_cli import quantities
from rpidoa_cli.cli import flags, study
from rpidoa_cli.cli.flags import option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.study import SCENE
from rpidoa_cli.cli.terminal import say
from rpidoa_cli.report.plots import studies as study_plots
from rpidoa_cli.report.tables import studies as study_tables
from rpidoa_cli.simulation.scene import Scene, spacing_wavelengths
from rpidoa_cli.studies.bounds import bound_rows
from rpidoa_cli.studies.trials import Row


@flags.flag_groups(output=flags.output_flags)
def crlb(
    *,
    elements: study.ElementsFlag = study.ELEMENTS,
    snapshots: study.SnapshotsFlag = study.SNAPSHOTS,
    snr: study.SnrFlag = study.SNR,
    angle: Annotated[
        list[str] | None, option("DEG", "Repeat for simultaneous emitters; 50 unless given.", SCENE)
    ] = None,
    spacing: Annotated[str, option("D", "Wavelengths, or a length such as 62.5mm.", SCENE)] = str(
        Scene.spacing_wavelengths
    ),
    frequency: Annotated[str | None, option("HZ", "Needed where the spacing is a length.", SCENE)] = None,
    output: Output,
    plot: flags.PlotFlag = None,
) -> None:
    """Show the best accuracy that an array can reach: its Cramér-Rao bounds.

    Example: rpidoa crlb --elements 4,8,16 --snr -10:20:10 --angle 30
    """
    rows = bound_rows(
        quantities.whole_sweep(elements, "--elements", 2),
        quantities.whole_sweep(snapshots, "--snapshots"),
        quantities.sweep(snr, "--snr"),
        quantities.sweep(",".join(angle or [study.ANGLE]), "--angle"),
        spacing_wavelengths(spacing, None if frequency is None else quantities.hertz(frequency, "--frequency")),
    )
    study.report(
        output,
        plot,
        _explained(rows) if output.format_name != "table" else rows,
        study_tables.BOUNDS,
        study_plots.plot_bounds,
    )


def _explained(rows: Iterator[Row]) -> Iterator[Row]:
    """A pipe may hide the column of notes, so each reason also goes to stderr."""
    said = {None}
    for row in rows:
        if row["note"] not in said:
            said.add(row["note"])
            say(row["note"])
        yield row
