"""The outputs of `estimate` that are written as the results arrive."""

from typing import BinaryIO

from rpidoa_cli.capture.model import Recording
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.results import Batch
from rpidoa_cli.pipeline.run.runner import Job
from rpidoa_cli.report.records import CSV_COLUMNS, Record, csv_rows, json_lines, records
from rpidoa_cli.report.summary import Summary
from rpidoa_cli.report.text import SCHEMA, encodable, to_csv, to_json


class Writer:
    """Told of each capture's batches and then of its end, in order."""

    def opened(self, recording: Recording) -> None:
        """Told before any sample is read, perhaps while earlier captures are still running. It may refuse."""

    def add(self, plan: Plan, batch: Batch) -> None: ...

    def end(self, job: Job, summary: Summary | None) -> None:
        """`summary` is None if the job failed."""

    def abandon(self) -> None:
        """Drop whatever is half written."""

    def close(self) -> None: ...


class ClosingWriter(Writer):
    """Gathers one capture, and writes only at the close, if it did not fail."""

    _finished: tuple[Plan, Summary] | None = None

    def end(self, job: Job, summary: Summary | None) -> None:
        self._finished = (job.plan, summary) if summary and job.plan else None

    def close(self) -> None:
        if self._finished:
            self.write(*self._finished)

    def write(self, plan: Plan, summary: Summary) -> None: ...


def records_of(plan: Plan, batch: Batch) -> list[Record]:
    return records(plan.recording.name, batch, plan.settings.annotations)


def _json_lines_of(plan: Plan, batch: Batch) -> bytes:
    return json_lines(plan.recording.name, batch, plan.settings.annotations)


class JsonLinesWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def add(self, plan: Plan, batch: Batch) -> None:
        self._file.write(_json_lines_of(plan, batch))
        self._file.flush()


class CsvWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._header = to_csv([CSV_COLUMNS])

    def add(self, plan: Plan, batch: Batch) -> None:
        self._file.write(self._header + to_csv(row for record in records_of(plan, batch) for row in csv_rows(record)))
        self._file.flush()
        self._header = b""


class JsonWriter(Writer):
    """One document, a line per window."""

    def __init__(self, file: BinaryIO, **header: str) -> None:
        self._file = file
        self._before_capture = to_json({"schema": SCHEMA, **header})[:-1] + b',"captures":[\n'
        self._in_capture = False

    def _begin(self, fields: Record) -> None:
        self._file.write(self._before_capture + to_json(fields)[:-1])
        self._before_capture = b",\n"

    def add(self, plan: Plan, batch: Batch) -> None:
        if not self._in_capture:
            self._begin(
                {
                    "path": encodable(plan.recording.name),
                    "method": plan.settings.estimator.method,
                    "elements": plan.elements,
                    "spacing_wavelengths": round(plan.spacing_wavelengths, 12),
                }
                | ({} if plan.geometry.kind == "line" else {"array": plan.geometry.kind})
            )
        lines = _json_lines_of(plan, batch)[:-1].replace(b"\n", b",\n")
        self._file.write((b",\n" if self._in_capture else b',"windows":[\n') + lines)
        self._file.flush()
        self._in_capture = True

    def end(self, job: Job, summary: Summary | None) -> None:
        if self._in_capture:
            self._file.write(b"\n]")
        else:
            self._begin({"path": encodable(job.name)})
        ending = {"summary": summary.document()} if summary else {"error": encodable(str(job.error))}
        self._file.write(b"," + to_json(ending)[1:])
        self._in_capture = False

    def close(self) -> None:
        self._file.write(b"\n]}\n")
