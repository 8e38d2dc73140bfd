"""What goes to stderr: notes, errors and progress."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rpidoa_cli.report.text import printable


def say(text: str, kind: str = "note") -> None:
    with contextlib.suppress(OSError):
        sys.stderr.write(f"{kind}: {printable(text)}\n")


def say_about(name: str, note: str) -> None:
    say(f"{name}: {note}")


@contextlib.contextmanager
def progress(label: str, total: float, *, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Gives a function that advances the bar. There is a bar only on a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
