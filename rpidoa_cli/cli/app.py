"""The `rpidoa` command."""

import contextlib
import gc
import os
import sys
from typing import Annotated

import typer

from rpidoa_cli.cli import bench
from rpidoa_cli.cli.calibrate import calibrate
from rpidoa_cli.cli.crlb import crlb
from rpidoa_cli.cli.estimate import estimate
from rpidoa_cli.cli.info import info
from rpidoa_cli.cli.simulate import simulate
from rpidoa_cli.cli.terminal import say
from rpidoa_cli.errors import RpidoaError

_INTERRUPTED = 130

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (estimate, info, calibrate, simulate, crlb):
    app.command()(command)
app.add_typer(bench.app, name="bench")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rpidoa {version('rpidoa')}")
        raise typer.Exit


@app.callback()
def _rpidoa(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the direction of radio emitters in IQ recordings from a uniform linear array.

    Example: rpidoa simulate capture.sigmf && rpidoa estimate capture.sigmf
    """


def run(arguments: list[str]) -> int:
    """Gives the exit status."""
    try:
        app(arguments, prog_name="rpidoa")
    except SystemExit as end:
        # Typer turns a closed pipe into status 1, but the reader has all that it wanted.
        return 0 if isinstance(end.__context__, BrokenPipeError) else int(end.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except RpidoaError as error:
        say(str(error), "error")
        return error.exit_status
    except MemoryError:
        say("memory ran out. Use fewer elements or snapshots at a time.", "error")
        return 1
    return 0


def main() -> None:
    # The collector would otherwise walk all that was imported, again and again, while records are made.
    gc.freeze()
    gc.set_threshold(100_000)
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Reported already, and Python would complain once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if status == _INTERRUPTED:
        with contextlib.suppress(OSError):
            sys.stderr.flush()
        os._exit(status)  # without waiting for a worker in the middle of a long window
    sys.exit(status)
