"""Puts the commands together under Typer."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from rpidoa_cli.version import VERSION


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
def build_app(names: tuple[str, ...]) -> Callable[..., object]:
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
