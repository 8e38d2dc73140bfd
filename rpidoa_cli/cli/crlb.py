"""`rpidoa crlb`"""

from collections.abc import Iterator
from typing import Annotated

from rpidoa_cli import quantities
from rpidoa_cli.cli import flags, study
from rpidoa_cli.cli.flags import ARRAY, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.study import SCENE
from rpidoa_cli.cli.terminal import say
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.report.plots import studies as study_plots
from rpidoa_cli.report.tables import studies as study_tables
from rpidoa_cli.simulation.scene import Scene
from rpidoa_cli.studies.bounds import bound_rows
from rpidoa_cli.studies.trials import Row, scene_geometry


@flags.flag_groups(array=flags.array_flags, output=flags.output_flags)
def crlb(
    *,
    elements: study.ArrayElementsFlag = None,
    snapshots: study.SnapshotsFlag = study.SNAPSHOTS,
    snr: study.SnrFlag = study.SNR,
    angle: Annotated[
        list[str] | None, option("DEG", "Repeat for simultaneous emitters; 50 unless given.", SCENE)
    ] = None,
    elevation: Annotated[
        list[str] | None, option("DEG", "Once, or once for each angle; 0 unless given.", SCENE)
    ] = None,
    ranges: Annotated[
        list[str] | None,
        option("M", "Once, or once for each angle, such as 500 or 1.5km; it is then unknown too.", SCENE, "--range"),
    ] = None,
    array: ArrayChoice,
    frequency: Annotated[
        str | None, option("HZ", "For an array given in lengths; with --range, 2.4 GHz unless given.", ARRAY)
    ] = None,
    output: Output,
    plot: flags.PlotFlag = None,
) -> None:
    """Show the best accuracy that an array can reach: its Cramér-Rao bounds.

    Example: rpidoa crlb --elements 4,8,16 --snr -10:20:10 --angle 30
    """
    ranges_m = [quantities.range_m(text) for text in ",".join(ranges).split(",")] if ranges else None
    usual_hz = Scene.frequency_hz if ranges else None
    frequency_hz = usual_hz if frequency is None else quantities.hertz(frequency, "--frequency")
    rows = bound_rows(
        [scene_geometry(array, count, frequency_hz) for count in study.element_counts(elements, array)],
        quantities.whole_sweep(snapshots, "--snapshots"),
        quantities.sweep(snr, "--snr"),
        quantities.sweep(",".join(angle or [study.ANGLE]), "--angle"),
        quantities.sweep(",".join(elevation or ["0"]), "--elevation"),
        ranges_m,
        frequency_hz,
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
