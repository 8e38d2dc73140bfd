"""`rpidoa bench`"""

from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from rpidoa_cli import quantities
from rpidoa_cli.cli import flags, study
from rpidoa_cli.cli.flags import option
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.study import SCENE
from rpidoa_cli.cli.terminal import progress
from rpidoa_cli.doa.methods import METHODS
from rpidoa_cli.doa.options import EstimatorOptions
from rpidoa_cli.doa.subspace.starts import STARTS
from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.plan.array_choice import ArrayChoice
from rpidoa_cli.pipeline.plan.settings import parse_name
from rpidoa_cli.report.plots import studies as study_plots
from rpidoa_cli.report.tables import studies as study_tables
from rpidoa_cli.studies.accuracy import AccuracyStudy
from rpidoa_cli.studies.convergence import NEAR_SIGNAL, ConvergenceStudy
from rpidoa_cli.studies.cost import cost_rows
from rpidoa_cli.studies.trials import Row

_STUDY = "The study"
MethodsFlag = Annotated[
    list[str] | None, option("LIST", f"Some of {', '.join(METHODS)}; else all.", _STUDY, "--method")
]
SeedFlag = Annotated[str, option("N", "Seed of the simulated samples.", _STUDY, "--seed")]


def _names(lists: list[str] | None, everything: Iterable[str]) -> list[str]:
    """A list may be split by commas, by repeating its flag, or both."""
    return list(dict.fromkeys(map(parse_name, ",".join(lists).split(",")) if lists else everything))


def _methods(lists: list[str] | None) -> list[str]:
    return [EstimatorOptions(method=name).method for name in _names(lists, METHODS)]


def _with_progress(rows: Iterator[Row], total: int) -> Iterator[Row]:
    with progress("Measuring", total) as advance:
        for row in rows:
            yield row
            advance(1)


@flags.flag_groups(output=flags.output_flags)
def cost(
    *,
    context: typer.Context,
    elements: study.ElementsFlag = study.ELEMENTS,
    snapshots: study.SnapshotsFlag = study.SNAPSHOTS,
    method: MethodsFlag = None,
    seed: SeedFlag = "0",
    output: Output,
    plot: flags.PlotFlag = None,
) -> None:
    """Measure the iterations, FLOPs and time of one estimate. `bench` alone is `bench cost`.

    Example: rpidoa bench cost --elements 16,64,256 --method rpi-pr,root-music
    """
    if subcommand := context.invoked_subcommand:
        sources = map(context.get_parameter_source, context.params)
        given = any(source and source.name == "COMMANDLINE" for source in sources)
        require(
            not given,
            f"flags stand before `{subcommand}`",
            f"Put them after it: rpidoa bench {subcommand} --flag",
        )
        return
    sweeps = (
        _methods(method),
        quantities.whole_sweep(elements, "--elements", 2),
        quantities.whole_sweep(snapshots, "--snapshots"),
    )
    rows = cost_rows(*sweeps, quantities.whole(seed, "--seed", 0))
    total = len(sweeps[0]) * len(sweeps[1]) * len(sweeps[2])
    study.report(output, plot, _with_progress(rows, total), study_tables.COST, study_plots.plot_cost)


@flags.flag_groups(array=flags.array_flags, output=flags.output_flags)
def accuracy(
    *,
    elements: study.ArrayElementsFlag = None,
    snapshots: study.SnapshotsFlag = study.SNAPSHOTS,
    snr: study.SnrFlag = study.SNR,
    angle: Annotated[str, option("DEG", "The emitter's direction.", SCENE)] = study.ANGLE,
    elevation: Annotated[str, option("DEG", "Its elevation.", SCENE)] = "0",
    array: ArrayChoice,
    frequency: study.FrequencyFlag = None,
    method: MethodsFlag = None,
    trials: Annotated[str, option("N", "Estimates for each point.", _STUDY)] = "1000",
    seed: SeedFlag = "0",
    output: Output,
    plot: flags.PlotFlag = None,
) -> None:
    """Measure each method's RMSE beside the bound, all on the same draws.

    Example: rpidoa bench accuracy --snr -20:10:10 --method rpi-pr,rpi-ri --trials 200
    """
    accuracy_study = AccuracyStudy(
        methods=_methods(method),
        elements=study.element_counts(elements, array),
        array=array,
        frequency_hz=None if frequency is None else quantities.hertz(frequency, "--frequency"),
        elevation_deg=quantities.number(elevation, "--elevation"),
        snapshots=quantities.whole_sweep(snapshots, "--snapshots"),
        snr_db=quantities.sweep(snr, "--snr"),
        angle_deg=quantities.number(angle, "--angle"),
        trials=quantities.whole(trials, "--trials"),
        seed=quantities.whole(seed, "--seed", 0),
    )

    def rows() -> Iterator[Row]:
        with progress("Measuring", 1) as advance:
            yield from accuracy_study.rows(advance)

    study.report(output, plot, rows(), study_tables.ACCURACY, study_plots.plot_accuracy)


@flags.flag_groups(output=flags.output_flags)
def convergence(
    *,
    elements: study.ElementsFlag = study.ELEMENTS,
    snapshots: Annotated[str, option("K", "Snapshots per estimate.", SCENE)] = study.SNAPSHOTS,
    snr: study.SnrFlag = study.SNR,
    angle: Annotated[list[str] | None, option("SWEEP", "Directions, one at a time; 50 unless given.", SCENE)] = None,
    exact: Annotated[bool, option(None, "Use the exact covariance, where starts stall.", SCENE, "--exact")] = False,
    init: Annotated[
        list[str] | None,
        option("LIST", f"Starts: those of estimate (the default), or {NEAR_SIGNAL}.", _STUDY),
    ] = None,
    tolerance: Annotated[str, option("LIST", "Relative residuals to stop at.", _STUDY)] = "1e-3",
    max_iterations: Annotated[int, option("N", "Give up here.", _STUDY)] = EstimatorOptions.max_iterations,
    seed: SeedFlag = "0",
    output: Output,
    plot: flags.PlotFlag = None,
) -> None:
    """Trace power iteration's error, beside the paper's bound on the iteration count.

    Example: rpidoa bench convergence --angle 30 --exact
    """
    convergence_study = ConvergenceStudy(
        starts=_names(init, STARTS),
        elements=quantities.whole_sweep(elements, "--elements", 2),
        snr_db=quantities.sweep(snr, "--snr"),
        angles_deg=quantities.sweep(",".join(angle or [study.ANGLE]), "--angle"),
        tolerances=quantities.sweep(tolerance, "--tolerance"),
        snapshots=quantities.whole(snapshots, "--snapshots", 2),
        max_iterations=max_iterations,
        exact=exact,
        seed=quantities.whole(seed, "--seed", 0),
    )
    rows = _with_progress(convergence_study.rows(), len(convergence_study))
    study.report(output, plot, rows, study_tables.CONVERGENCE, study_plots.plot_convergence)


bench = typer.Typer()
bench.callback(invoke_without_command=True)(cost)
for command in (cost, accuracy, convergence):
    bench.command()(command)
