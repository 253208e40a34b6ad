"""`smoltsim fit` fits one of the registry's models."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smoltsim.cli import options, steps
from smoltsim.cli.process import set_up_process
from smoltsim.models.registry import MODELS

if TYPE_CHECKING:  # a type checker cannot follow members that are known only at run time
    FittedModel = StrEnum
else:
    FittedModel = StrEnum("FittedModel", list(MODELS))

_SUBJECTS = " ".join(f"{name}: {model.subject}." for name, model in MODELS.items())


def fit(
    model: Annotated[FittedModel, typer.Argument(help=_SUBJECTS)],
    study: Annotated[Path | None, typer.Argument(help="A study file. With none, simulated data.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. By default, MODEL.")
    ] = None,
    assignments: options.Assignments = None,
    search: Annotated[
        bool, typer.Option("--search", help="Rank every candidate. Run it again to go on after a stop.")
    ] = False,
    seed: options.Seed = None,
    figures: options.Figures = None,
    overwrite: options.Overwrite = False,
    device: options.DeviceOption = options.DeviceName.cpu,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    no_report: options.NoReport = False,
) -> None:
    """Fit one of the statistical models, and write the estimates, the predictions and a report."""
    set_up_process(draws=not (no_report or figures), workers=workers, scheduler=scheduler)
    steps.keep_compiled_code()
    registered, out = MODELS[model.value], out or Path(model.value)
    inputs = registered.prepare(study, steps.parse_changes(assignments, seed), search)
    workplace = steps.working_in(inputs, out, registered.FILES, overwrite, workers, scheduler, quiet, no_report)
    with workplace as (pool, kept_in):
        with steps.readying_report(no_report):
            results = registered.run(inputs, device.value, pool, kept_in)
        steps.print_results(results, quiet)
        results.save(out, figures=figures, report=not no_report, overwrite=overwrite)
    steps.say_where(out, quiet, no_report)
    results.fit.raise_if_failed()
