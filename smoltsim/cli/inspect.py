"""`smoltsim inspect` says what is understood of a user's files."""

import json
from pathlib import Path
from typing import Annotated

import typer

from smoltsim.cli.process import set_up_process
from smoltsim.cli.steps import parse_changes
from smoltsim.errors import InputError


def inspect(
    files: Annotated[list[Path], typer.Argument(help="A table, or the ocean files of one product.")],
    at: Annotated[
        str | None, typer.Option(help="Also give one value: --at=LON,LAT[,TIME], or for a table --at=YYYY[-MM[-DD]].")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="The ocean file's variable. By default, temperature.")] = None,
    column: Annotated[str | None, typer.Option(help="The table's column, where there are several.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows. May be repeated.")
    ] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Try a study's setting, as in --set units=K.")
    ] = None,
    map_file: Annotated[Path | None, typer.Option("--map", metavar="FILE.png", help="Draw a quick-look map.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what is understood of ocean files or a table, and which study lines would use them."""
    set_up_process()
    from smoltsim.inspection import run, text

    settings = parse_changes(assignments)
    settings |= {name: value for name, value in (("variable", variable), ("column", column), ("sheet", sheet)) if value}
    if where:
        settings["where"] = run.parse_filters(where)
    try:
        description = run.inspect(files, settings, at=at, map_file=map_file)
    except InputError as error:
        raise InputError(text.with_flags(str(error))) from None
    description["notes"] = [text.with_flags(note) for note in description["notes"]]
    print(json.dumps(description, indent=2, allow_nan=False) if as_json else text.describe(description))
