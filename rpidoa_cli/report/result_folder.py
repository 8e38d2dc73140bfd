"""--output-dir: a result file per capture, and a stamp that tells a rerun whether it still holds."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from rpidoa_cli.capture.model import Recording
from rpidoa_cli.capture.opening import capture_files, locate
from rpidoa_cli.files import whole_file, writing
from rpidoa_cli.pipeline.plan.planner import Plan
from rpidoa_cli.pipeline.plan.settings import Settings
from rpidoa_cli.pipeline.run.runner import Job
from rpidoa_cli.report.formats import Formats
from rpidoa_cli.report.writers import Part, Whole, Writer
from rpidoa_cli.version import VERSION

# A name has at most 255 bytes, and the digest and the suffixes need some.
_NAME_BYTES = 180
_STAMP_WITHIN_BYTES = 256


def _digest(value: object, length: int) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:length]


class ResultFolder(Writer[Part, Whole]):
    """JSON carries its stamp. The other formats have no place for one, so theirs is a hidden file beside them."""

    def __init__(self, formats: Formats[Part, Whole], folder: Path, format_name: str, settings: Settings) -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._format, self._settings = folder, format_name, settings
        self._formats = formats
        self._recipe = _digest((VERSION, settings), 32)
        self._stamps: dict[str, str] = {}
        self._open = contextlib.ExitStack()
        self._writer: Writer[Part, Whole] | None = None

    def _path(self, name: str) -> Path:
        """The same for a capture however it is named, and different for equal names in different folders."""
        source = locate(name)
        label = os.fsencode(source.name)[:_NAME_BYTES].decode(errors="ignore")
        place = _digest(os.path.join(os.path.realpath(source.parent), source.name), 12)
        place += ".scan" if self._settings.scan else ""
        return self._folder / f"{label}.{place}.{'txt' if self._format == 'table' else self._format}"

    def _stamp_path(self, path: Path) -> Path:
        return path if self._format == "json" else path.with_name(f".{path.name}.stamp")

    def _stamp(self, files: Sequence[Path]) -> str:
        states = [
            (file.name, (status := file.stat()).st_size, status.st_mtime_ns, status.st_ctime_ns) for file in files
        ]
        return _digest((self._recipe, states), 32)

    def is_finished(self, names: Sequence[str]) -> bool:
        """A capture that cannot be looked at is not; its run will say why."""
        with contextlib.suppress(OSError):
            path = self._path(names[0])
            with open(self._stamp_path(path), "rb") as file:
                head = file.read(_STAMP_WITHIN_BYTES)
            return path.exists() and self._stamp(capture_files(names, self._settings.inputs.open)).encode() in head
        return False

    def opened(self, recording: Recording) -> None:
        # Stamped before any sample is read, so that a change during the run shows.
        with contextlib.suppress(OSError):
            self._stamps[recording.name] = self._stamp(recording.files)

    def add(self, plan: Plan, batch: Part) -> None:
        name = plan.recording.name
        if self._writer is None:
            file = self._open.enter_context(whole_file(self._path(name)))
            self._writer = self._formats.writer(self._format, file, stamp=self._stamps.get(name, ""))
        with writing(self._folder):
            self._writer.add(plan, batch)

    def end(self, job: Job, summary: Whole | None) -> None:
        writer, self._writer = self._writer, None
        stamp = self._stamps.pop(job.name, "")
        if writer is None or summary is None:
            self.abandon()
            return
        path = self._path(job.name)
        with self._open:
            writer.end(job, summary)
            writer.close()
            if self._stamp_path(path) != path:
                self._stamp_path(path).unlink(missing_ok=True)
        if self._stamp_path(path) != path:
            with whole_file(self._stamp_path(path)) as file:
                file.write(stamp.encode())

    def abandon(self) -> None:
        with contextlib.suppress(_Unfinished), self._open:
            raise _Unfinished


class _Unfinished(Exception):
    """Raised through an open result file, so that it never gets its name."""
