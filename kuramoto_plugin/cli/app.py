"""Assemble the commands, and turn errors into one line and an exit status."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from kuramoto_plugin.cli.compile import compile_kernels
from kuramoto_plugin.cli.contingencies import contingencies
from kuramoto_plugin.cli.fix import fix
from kuramoto_plugin.cli.loadability import loadability
from kuramoto_plugin.cli.output import (
    BAD_INPUT,
    FINDING,
    abandon_unwritten,
    complain,
    configure_output,
)
from kuramoto_plugin.cli.planning import add_planning
from kuramoto_plugin.cli.report import report
from kuramoto_plugin.cli.screen import screen
from kuramoto_plugin.cli.solve import solve
from kuramoto_plugin.cli.transfer import transfer
from kuramoto_plugin.core.errors import InputError, SolveError
from kuramoto_plugin.host.manager import add_installed_commands
from kuramoto_plugin.host.presolve import ScreeningWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    atexit.register(gc.freeze)  # collecting every module at exit takes a tenth of a screen
    # A legacy code page lacks γ and °, which is no reason to lose the result.
    configure_output(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScreeningWarning)  # every command prints its findings
        warnings.showwarning = lambda message, *_, **__: complain("warning", message)
        try:
            status = _build()(arguments, prog_name="kuramoto", standalone_mode=False) or 0
            sys.stdout.flush()  # a result that cannot be written must not pass for one
            return status
        except InputError as error:
            complain("error", error)
        except OSError as error:
            abandon_unwritten()
            if not isinstance(error, BrokenPipeError):
                complain("error", error)
        except typer.TyperException as error:
            complain("error", error.format_message())
        except SolveError as error:
            complain("error", error)
            return FINDING
    return BAD_INPUT


def _build() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(_overview)
    for command in (screen, solve, loadability, contingencies, transfer, fix, report):
        app.command()(command)
    app.command("compile")(compile_kernels)
    add_installed_commands(app)
    add_planning(app)
    return app


def _overview(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Will this grid synchronize with every branch angle within γ, and if not, why?

    Exit status: 0 all is well, 1 a finding, 2 bad input.
    """
    if show_version:
        typer.echo(version("kuramoto-plugin"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())
