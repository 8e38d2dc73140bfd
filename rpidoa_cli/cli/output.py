"""Where a command's report goes: stdout, or a file that appears whole."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from rpidoa_cli.bundles import bundle
from rpidoa_cli.errors import require
from rpidoa_cli.files import check_target, whole_file, writing
from rpidoa_cli.report.formats import write_document


@bundle
class Output:
    chosen_format: str | None
    path: Path | None
    force: bool

    @property
    def format_name(self) -> str:
        return self.chosen_format or "table"

    def check(self, *others: Path | None, plot: Path | None = None, inputs: Sequence[Path] = ()) -> None:
        """Refuse now whatever would be refused after the work."""
        targets = [path for path in (self.path, plot, *others) if path]
        require(
            len(set(map(os.path.realpath, targets))) == len(targets),
            "two outputs name the same file",
            "Give each its own",
        )
        if plot:
            from rpidoa_cli.report.plots.figure import plot_format

            plot_format(plot)
        for target in targets:
            check_target(target, force=self.force, inputs=inputs)

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if self.path:
            with whole_file(self.path) as file:
                yield file
        else:
            # A buffer of our own, since the unbuffered one of PYTHONUNBUFFERED may write only a part.
            with writing("standard output"), open(sys.stdout.fileno(), "wb", closefd=False) as file:
                yield file

    def write(
        self, document: dict[str, Any], rows: Sequence[dict[str, Any]], table: Callable[[BinaryIO], None]
    ) -> None:
        with self.open() as file:
            write_document(file, self.format_name, document, rows, table)
