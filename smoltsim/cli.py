"""The `smoltsim` command. Heavy imports wait inside the commands, so that help comes at once."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from smoltsim.errors import ConvergenceError, InputError
from smoltsim.provenance import VERSION

EXIT_STATUS = {InputError: 2, ConvergenceError: 3}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


class Device(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


class ModelName(StrEnum):
    hindcast = "hindcast"


Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in --set release.per_day=200. May be repeated."
    ),
]
Seed = Annotated[int | None, typer.Option(help="The random seed, in the place of the study's.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]


def main() -> None:
    try:
        app(prog_name="smoltsim")
    except (InputError, ConvergenceError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_STATUS[type(error)])


def _print_version(asked: bool) -> None:
    if asked:
        print(f"smoltsim {VERSION}")
        raise typer.Exit


@app.callback()
def _front(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How many salmon smolts survive their first months at sea, and why."""


@app.command()
def hindcast(
    study: Annotated[Path | None, typer.Argument(help="A study file. With none, the built-in synthetic ocean.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("results"),
    assignments: Assignments = None,
    years: Annotated[str | None, typer.Option(help="Run only these years, as in 1995-2000.")] = None,
    seed: Seed = None,
    tracks: Annotated[bool, typer.Option("--tracks", help="Also write every fish's daily state to tracks.nc.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another study's results.")] = False,
    device: Annotated[Device, typer.Option(help="Where the fish run.")] = Device.cpu,
    workers: Annotated[int | None, typer.Option(help="Years that run at once. By default, one for each core.")] = None,
    quiet: Quiet = False,
) -> None:
    """Run every year and scenario of a study, and write the results and a report."""
    from smoltsim.ocean import headlines, result, run
    from smoltsim.settings.load import parse_assignments
    from smoltsim.tables import print_tables

    engine = run.prepare(study, parse_assignments(assignments or []), years, seed, device.value)
    result.check_destination(engine.plan, out, [engine.plan.study], overwrite)
    engine.count_workers(workers, with_tracks=tracks)
    results = run.run(engine, workers, progress=not quiet)
    results.save(out, tracks=tracks, overwrite=overwrite, progress=not quiet)
    if not quiet:
        dataset, summary = results.dataset, results.summary
        lines = headlines.title(summary), headlines.SYNTHETIC_NOTICE * summary["synthetic"], headlines.lead(summary)
        print_tables(lines, [headlines.scenario_table(dataset, summary), headlines.cohort_table(dataset, summary)])
        print(f"\nThe report is {out / 'report.html'}")
    for note in results.notes:
        print(f"Warning: {note}", file=sys.stderr)


@app.command()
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
    from smoltsim.inspection import run, text
    from smoltsim.settings.load import parse_assignments

    settings = parse_assignments(assignments or [])
    settings |= {name: value for name, value in (("variable", variable), ("column", column), ("sheet", sheet)) if value}
    if where:
        settings["where"] = run.parse_filters(where)
    try:
        found = run.inspect(files, settings, at=at, map_file=map_file)
    except InputError as error:
        raise InputError(text.with_flags(str(error))) from None
    found["notes"] = [text.with_flags(note) for note in found["notes"]]
    print(json.dumps(found, indent=2, allow_nan=False) if as_json else text.describe(found))


@app.command()
def init(
    model: Annotated[ModelName, typer.Argument(help="What the study is for.")] = ModelName.hindcast,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for study.toml, or a .toml file.")] = Path(),
    assignments: Assignments = None,
    seed: Seed = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    quiet: Quiet = False,
) -> None:
    """Write a commented study file that runs."""
    from smoltsim import storage
    from smoltsim.ocean.loading import template
    from smoltsim.settings.load import parse_assignments

    path = out if out.suffix == ".toml" else out / "study.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another place with --out, or replace it with --overwrite.")
    text = template(parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed}))
    storage.write_files(path.parent, {path.name: storage.text_writer(lambda: text)})
    if not quiet:
        print(f"Wrote {path}. Edit it, and give it to: smoltsim hindcast")
