"""`rpidoa estimate`: connects the captures, the workers and the writers of one run."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from rpidoa_cli.capture.discovery import find_captures
from rpidoa_cli.capture.formats.digital_rf.tree import channel_folders
from rpidoa_cli.capture.model import Recording
from rpidoa_cli.capture.opening import STANDARD_INPUT, capture_files, open_capture
from rpidoa_cli.cli.output import Output
from rpidoa_cli.cli.terminal import progress, say
from rpidoa_cli.errors import require
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.plan.settings import Settings
from rpidoa_cli.pipeline.results import Batch
from rpidoa_cli.pipeline.run.runner import Job, run
from rpidoa_cli.pipeline.run.workers import Workers, local_workers
from rpidoa_cli.report.annotations import Annotator
from rpidoa_cli.report.formats import capture_writer
from rpidoa_cli.report.notices import Notices
from rpidoa_cli.report.plots.bearings import BearingPlot
from rpidoa_cli.report.result_folder import ResultFolder
from rpidoa_cli.report.summary import Summary
from rpidoa_cli.report.tables.estimates import BatchTable
from rpidoa_cli.report.writers import Writer

Names = list[str]
"""The files of one capture: one, or with --stack several."""


class _NothingToKeep(Exception):
    """Every capture failed, so no file is written and an older one stays."""


@dataclass(frozen=True)
class EstimateRun:
    arguments: list[str]
    settings: Settings
    output: Output
    plot: Path | None
    annotate: Path | None
    output_dir: Path | None
    workers: int | None
    scheduler: str | None
    other_inputs: list[Path]  # that no output may replace

    def execute(self) -> int:
        """Gives the exit status."""
        captures = self._captures()
        is_batch = len(captures) > 1 or any(
            os.path.isdir(name) and not channel_folders(Path(name)) for name in self.arguments
        )
        extras: list[Writer] = [BearingPlot(self.plot)] if self.plot else []
        extras += [Annotator(self.annotate)] if self.annotate else []
        statuses: list[int] = []
        with contextlib.suppress(_NothingToKeep), self._workers() as workers, self.output.open() as file:
            writers: list[Writer] = []
            if self.output_dir:
                writers.append(
                    folder := ResultFolder(self.output_dir, self.output.chosen_format or "json", self.settings)
                )
                captures = self._unfinished(captures, folder)
            if self.output.format_name == "table" and (is_batch or self.output_dir):
                writers.append(BatchTable(file))
            elif not self.output_dir:
                writers.append(capture_writer(self.output.format_name, file))
            statuses = self._estimate(captures, workers, writers + extras)
            if self.output.path and all(statuses):
                raise _NothingToKeep
            for writer in writers:
                writer.close()
        # After the report, which a failure of theirs must not cost.
        for writer in extras:
            writer.close()
        if any(statuses) and is_batch:
            say(f"{sum(map(bool, statuses)):,} of {len(statuses):,} captures failed", "error")
            return 1
        return max(statuses, default=0)

    def _estimate(self, captures: list[Names], workers: Workers, writers: list[Writer]) -> list[int]:
        """Gives each capture's status."""

        def open_checked(names: Names) -> Recording:
            recording = open_capture(names, self.settings.inputs.open)
            for writer in writers:
                writer.opened(recording)
            return recording

        jobs = (Job(names[0], partial(open_checked, names)) for names in captures)
        streams_to_stdout = self.output.format_name != "table" and not (self.output.path or self.output_dir)
        wants_bar = not (streams_to_stdout and sys.stdout.isatty()) and STANDARD_INPUT not in self.arguments
        statuses = []
        with progress("Estimating", len(captures), wanted=wants_bar) as advance, contextlib.ExitStack() as stack:
            for writer in writers:
                stack.callback(writer.abandon)
            for job, events in groupby(run(jobs, self.settings, workers, run_unit), key=lambda event: event[0]):
                _report(job, (batch for _, batch in events if batch is not None), writers, advance)
                statuses.append(job.error.exit_status if job.error else 0)
        return statuses

    def _unfinished(self, captures: list[Names], folder: ResultFolder) -> list[Names]:
        unfinished = [names for names in captures if self.output.force or not folder.is_finished(names)]
        if len(unfinished) < len(captures):
            say(f"skipping {len(captures) - len(unfinished):,} captures that are finished in {self.output_dir}")
        return unfinished

    def _captures(self) -> list[Names]:
        inputs, reads_pipe = self.settings.inputs, STANDARD_INPUT in self.arguments
        require(
            not (reads_pipe and self.scheduler is not None),
            "--scheduler cannot read standard input",
            "Save the samples to a shared file",
        )
        require(
            not (reads_pipe and self.output_dir),
            "--output-dir cannot name a result for standard input",
            "Use -o",
        )
        require(not (self.output.path and self.output_dir), "-o contradicts --output-dir", "Give one of them")
        if reads_pipe and self.output.format_name == "table":
            say("the table comes when the input ends; --format jsonl or csv prints each window at once")
        if inputs.stack:
            captures = [self.arguments]
        else:
            captures = [[name] for name in find_captures(self.arguments, with_raw=inputs.open.datatype is not None)]
        for flag, path in (("--plot", self.plot), ("--annotate", self.annotate)):
            require(
                not path or len(captures) == 1,
                f"{flag} takes one capture, and there are {len(captures)}",
                "Name one",
            )
            require(not (path and self.output_dir), f"{flag} contradicts --output-dir", "Give one of them")
        read = list(self.other_inputs)
        if any(path and os.path.exists(path) for path in (self.output.path, self.plot, self.annotate)):
            read += [file for names in captures for file in capture_files(names, inputs.open)]
        self.output.check(self.annotate, plot=self.plot, inputs=read)
        return captures

    def _workers(self) -> contextlib.AbstractContextManager[Workers]:
        if self.scheduler is None:
            return local_workers(self.workers)
        from rpidoa_cli.pipeline.run.cluster import cluster_workers

        return cluster_workers(self.scheduler)


def _report(job: Job, batches: Iterator[Batch], writers: list[Writer], advance: Callable[[float], None]) -> None:
    """One capture, from its first batch to its end."""
    done, summary = 0.0, None
    if job.plan:
        summary, notices = Summary(job.plan), Notices(job.plan, lambda text: say(f"{job.name}: {text}"))
        for batch in batches:
            notices.add(batch)
            summary.add(batch)
            for writer in writers:
                writer.add(job.plan, batch)
            advance(batch.progress - done)
            done = batch.progress
        notices.notes()
    if job.error:
        say(str(job.error), "error")
    for writer in writers:
        writer.end(job, None if job.error else summary)
    advance(1 - done)
