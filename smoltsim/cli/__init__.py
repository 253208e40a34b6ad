"""The `smoltsim` command has a file for each of its commands, which parses, calls the API and prints.

Heavy imports wait inside the commands, so that help comes at once.
"""

import io
import sys
from typing import Annotated

import typer

from smoltsim.cli import calibrate, fit, hindcast, init, inspect, sensitivity
from smoltsim.errors import ConvergenceError, InputError
from smoltsim.version import VERSION

EXIT_STATUS = {InputError: 2, ConvergenceError: 3}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (hindcast.hindcast, calibrate.calibrate, sensitivity.sensitivity, fit.fit, inspect.inspect, init.init):
    app.command()(command)


def main() -> None:
    """Run the command line. Bad input exits with 2, and a failure to converge with 3, each with a plain message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show must not end the run
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="smoltsim")
    except (InputError, ConvergenceError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_STATUS[type(error)])


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"smoltsim {VERSION}")
        raise typer.Exit


@app.callback()
def _top_level(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How many salmon smolts survive their first months at sea, and why."""
