"""The `smoltsim` command. Heavy imports wait inside the commands, so that help comes at once."""

import io
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from smoltsim.errors import ConvergenceError, InputError
from smoltsim.version import VERSION

EXIT_STATUS = {InputError: 2, ConvergenceError: 3}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


class DeviceName(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


class FigureFormat(StrEnum):
    pdf = "pdf"
    svg = "svg"
    png = "png"


class ModelName(StrEnum):
    hindcast = "hindcast"
    calibrate = "calibrate"
    sensitivity = "sensitivity"
    sar = "sar"
    lifecycle = "lifecycle"
    fry = "fry"
    recruitment = "recruitment"
    steelhead = "steelhead"


class FittedModel(StrEnum):
    sar = "sar"
    lifecycle = "lifecycle"
    fry = "fry"
    recruitment = "recruitment"
    steelhead = "steelhead"


_FITTED = (
    "sar: smolt-to-adult returns. lifecycle: escapement. fry: fry in seine hauls. recruitment: their annual index. "
    "steelhead: from a survey of the young to adult returns."
)
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in --set release.per_day=200. May be repeated."
    ),
]
Seed = Annotated[int | None, typer.Option(help="The random seed, in the place of the study's.")]
OceanStudy = Annotated[Path | None, typer.Argument(help="A study file. With none, the built-in synthetic ocean.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Years = Annotated[str | None, typer.Option(help="Run only these years, as in 1995-2000.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another study's results.")]
Figures = Annotated[FigureFormat | None, typer.Option(help="Also write each figure in this format, for publication.")]
Where = Annotated[DeviceName, typer.Option(help="Where the work runs.")]
Workers = Annotated[int | None, typer.Option(help="Years or fits that run at once. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the work.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show must not end the run
            stream.reconfigure(errors="backslashreplace")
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
    study: OceanStudy = None,
    out: Out = Path("results"),
    assignments: Assignments = None,
    years: Years = None,
    seed: Seed = None,
    tracks: Annotated[bool, typer.Option("--tracks", help="Also write every fish's daily state to tracks.nc.")] = False,
    animate: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Also write cohort.gif: that year's cohort over its prey.")
    ] = None,
    figures: Figures = None,
    overwrite: Overwrite = False,
    device: Where = DeviceName.cpu,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run every year, scenario and what-if of a study, and write the results and a report.

    If it is stopped, the same command goes on from the years that it finished.
    """
    from smoltsim.ocean.hindcast import result, run, what_if
    from smoltsim.ocean.run import sizes
    from smoltsim.ocean.run.prepare import prepare

    _keep_compiled_code()
    engine = prepare(study, _changes(assignments), years, seed, device.value)
    what_if.check(engine)
    if tracks:
        sizes.check_tracks(engine.plan, out)
    if animate is not None:
        engine.plan.check_year(animate)
    with _working(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, kept_in):
        results = run.run(engine, pool, kept_in)
        results.save(out, figures=figures, tracks=tracks, animate=animate, overwrite=overwrite, progress=not quiet)
    _conclude(results, out, quiet)


@app.command()
def calibrate(
    study: OceanStudy = None,
    out: Out = Path("calibration"),
    assignments: Assignments = None,
    years: Years = None,
    seed: Seed = None,
    figures: Figures = None,
    overwrite: Overwrite = False,
    device: Where = DeviceName.cpu,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit a study's parameters to targets or observations. With no settings, tune alpha to the paper's target."""
    from smoltsim.ocean.calibration import problem, result, run
    from smoltsim.ocean.run.prepare import prepare

    _keep_compiled_code()
    engine = prepare(study, _changes(assignments), years, seed, device.value, tunes_alpha=True)
    asked = problem.build_problem(engine.plan)
    with _working(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, _):
        results = run.run(engine, asked, pool)
        results.save(out, figures=figures, overwrite=overwrite)
    _conclude(results, out, quiet)
    results.fit.raise_if_failed()
    if not quiet:
        print(f"The fitted study, for smoltsim hindcast, is {out / 'study.toml'}")


@app.command()
def sensitivity(
    study: OceanStudy = None,
    out: Out = Path("sensitivity"),
    assignments: Assignments = None,
    years: Years = None,
    seed: Seed = None,
    figures: Figures = None,
    overwrite: Overwrite = False,
    device: Where = DeviceName.cpu,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Differentiate survival and length by every parameter, and survival by the ocean at each place and day."""
    from smoltsim.ocean.run.prepare import prepare
    from smoltsim.ocean.sensitivity import result, run

    _keep_compiled_code()
    engine = prepare(study, _changes(assignments), years, seed, device.value)
    with _working(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, _):
        results = run.run(engine, pool)
        results.save(out, figures=figures, overwrite=overwrite)
    _conclude(results, out, quiet)


@app.command()
def fit(
    model: Annotated[FittedModel, typer.Argument(help=_FITTED)],
    study: Annotated[Path | None, typer.Argument(help="A study file. With none, simulated data.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. By default, MODEL.")
    ] = None,
    assignments: Assignments = None,
    search: Annotated[
        bool, typer.Option("--search", help="Rank every candidate. Run it again to go on after a stop.")
    ] = False,
    seed: Seed = None,
    figures: Figures = None,
    overwrite: Overwrite = False,
    device: Where = DeviceName.cpu,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit one of the statistical models, and write the estimates, the predictions and a report."""
    from smoltsim.models.registry import MODELS

    _keep_compiled_code()
    door, out = MODELS[model.value], out or Path(model.value)
    inputs = door.prepare(study, _changes(assignments, seed), search)
    with _working(inputs, out, door.FILES, overwrite, workers, scheduler, quiet) as (pool, kept_in):
        results = door.run(inputs, device.value, pool, kept_in)
        results.save(out, figures=figures, overwrite=overwrite)
    _conclude(results, out, quiet)
    results.fit.raise_if_failed()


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

    settings = _changes(assignments)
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
    from smoltsim.io import storage
    from smoltsim.models.registry import MODELS
    from smoltsim.ocean.settings.loading import template

    path = out if out.suffix == ".toml" else out / "study.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another place with --out, or replace it with --overwrite.")
    changes = _changes(assignments, seed)
    command = f"fit {model.value}" if model.value in MODELS else model.value
    text = MODELS[model.value].template(changes) if model.value in MODELS else template(command, changes)
    storage.write_file(path, storage.text_writer(lambda: text))
    if not quiet:
        print(f"Wrote {path}. Edit it, and give it to: smoltsim {command}")


@contextmanager
def _working(
    run: Any, out: Path, files: Sequence[str], overwrite: bool, workers: int | None, scheduler: str | None, quiet: bool
) -> Iterator[tuple[Any, Path | None]]:
    """The workers, and the place for finished parts. The folder is checked and locked before any work is done."""
    from smoltsim.io import destination, record
    from smoltsim.runtime.workers import open_pool

    destination.check_before_run(run, out, files, overwrite)
    with record.working_in(run, out, files) as kept_in, open_pool(workers, scheduler, not quiet) as pool:
        yield pool, kept_in


def _keep_compiled_code() -> None:
    from smoltsim.runtime.compilation_cache import keep_compiled_code

    keep_compiled_code()


def _changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, Any]:
    from smoltsim.settings.load import parse_assignments

    return parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})


def _conclude(results: Any, out: Path, quiet: bool) -> None:
    from smoltsim.results.result import describe

    if not quiet:
        print(f"{describe(results)}\n\nThe report is {out / 'report.html'}")
    for note in results.notes:
        print(f"Warning: {note}", file=sys.stderr)
