"""What `crlb` and `bench` share: their flags and the way their rows go out."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated

from rpidoa_cli import quantities
from rpidoa_cli.cli.flags import ARRAY, option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.report.tables.studies import Columns, write_rows
from rpidoa_cli.simulation.scene import USUAL_ELEMENTS, Emitter, Scene
from rpidoa_cli.studies.trials import Row

SCENE = "The scene (a sweep is 16,64,256 or START:STOP:STEP)"
ELEMENTS, SNAPSHOTS = str(USUAL_ELEMENTS), str(Scene.snapshots)
ANGLE, SNR = f"{Emitter.angle_deg:g}", f"{Emitter.snr_db:g}"

ElementsFlag = Annotated[str, option("SWEEP", "Antennas.", SCENE, "--elements")]
ArrayElementsFlag = Annotated[
    str | None, option("SWEEP", f"Antennas; those of --array, or {ELEMENTS}.", SCENE, "--elements")
]
FrequencyFlag = Annotated[str | None, option("HZ", "Needed where the array is given in lengths.", ARRAY, "--frequency")]
SnapshotsFlag = Annotated[str, option("SWEEP", "Snapshots per estimate.", SCENE, "--snapshots")]
SnrFlag = Annotated[str, option("SWEEP", "SNR per element, in dB.", SCENE, "--snr")]


def element_counts(text: str | None, array: ArrayChoice) -> list[int]:
    return quantities.whole_sweep(str(array.elements or ELEMENTS) if text is None else text, "--elements", 2)


def report(
    output: Output,
    plot: Path | None,
    rows: Iterable[Row],
    columns: Columns,
    draw: Callable[[Path, Sequence[Row]], None],
) -> None:
    """The outputs are checked before `rows` does its work."""
    output.check(plot=plot)
    done = list(rows)
    if plot:
        draw(plot, done)
    output.write({"rows": done}, done, lambda file: write_rows(file, columns, done))
