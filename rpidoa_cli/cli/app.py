"""The `rpidoa` command."""

import gc
import importlib
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from rpidoa_cli.errors import RpidoaError, as_error
from rpidoa_cli.version import VERSION

_COMMANDS = ("estimate", "scan", "info", "calibrate", "simulate", "crlb", "bench")
_INTERRUPTED = 130


def _print_version(wanted: bool) -> None:
    if wanted:
        from rpidoa_cli.doa.kernel.loader import active

        print(f"rpidoa {VERSION} (kernel: {active().name})")
        raise typer.Exit


def _rpidoa(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and the kernel in use."
        ),
    ] = False,
) -> None:
    """Find the direction of radio emitters in IQ recordings from a line, a circle, a panel or any array.

    Example: rpidoa simulate capture.sigmf && rpidoa estimate capture.sigmf
    """


@cache
def _build_app(names: tuple[str, ...]) -> Callable[..., object]:
    settings = {"help_option_names": ["-h", "--help"]}
    # The flags for completion come before any command's name, so a call that begins with one cannot have them.
    app = typer.Typer(
        callback=_rpidoa,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings=settings,
        add_completion=len(names) > 1,
    )
    for name in names:
        command = getattr(importlib.import_module(f"rpidoa_cli.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return typer.main.get_command(app)


def run(arguments: list[str]) -> int:
    """Gives the exit status."""
    # Only the command that is called is loaded, which keeps the start quick.
    names = tuple(name for name in _COMMANDS if arguments[:1] == [name]) or _COMMANDS
    try:
        _build_app(names)(arguments, prog_name="rpidoa")
    except SystemExit as end:
        # Typer turns a closed pipe into status 1, but the reader has all that it wanted.
        return 0 if isinstance(end.__context__, BrokenPipeError) else int(end.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (RpidoaError, MemoryError) as error:
        from rpidoa_cli.cli.terminal import say

        failure = as_error(error)
        say(str(failure), "error")
        return failure.exit_status
    return 0


def main() -> None:
    # The collector would otherwise walk all that was imported, again and again, while records are made.
    gc.set_threshold(100_000)
    # Each worker is one thread. Left alone, OpenBLAS starts one for each core and lets it spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = run(sys.argv[1:])
    if status == _INTERRUPTED:
        os._exit(status)  # without waiting for a worker in the middle of a long window
    gc.freeze()  # or the collector walks everything once more at exit
    sys.exit(status)
