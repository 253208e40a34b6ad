"""`smoltsim hindcast` runs the ocean model."""

from pathlib import Path
from typing import Annotated

import typer

from smoltsim.cli import options, steps
from smoltsim.cli.process import set_up_process


def hindcast(
    study: options.OceanStudyFile = None,
    out: options.Out = Path("results"),
    assignments: options.Assignments = None,
    years: options.Years = None,
    seed: options.Seed = None,
    tracks: Annotated[bool, typer.Option("--tracks", help="Also write every fish's daily state to tracks.nc.")] = False,
    animate: Annotated[
        int | None, typer.Option(metavar="YEAR", help="Also write cohort.gif: that year's cohort over its prey.")
    ] = None,
    figures: options.Figures = None,
    overwrite: options.Overwrite = False,
    device: options.DeviceOption = options.DeviceName.cpu,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    no_report: options.NoReport = False,
) -> None:
    """Run every year, scenario and what-if of a study, and write the results and a report.

    If it is stopped, the same command goes on from the years that it finished.
    """
    set_up_process(draws=not (no_report or figures), workers=workers, scheduler=scheduler)
    from smoltsim.ocean.hindcast import result, run, what_if
    from smoltsim.ocean.run import sizes
    from smoltsim.ocean.run.prepare import prepare

    steps.keep_compiled_code()
    engine = prepare(study, steps.parse_changes(assignments), years, seed, device.value, scheduler=scheduler)
    what_if.check(engine)
    if tracks:
        sizes.check_tracks(engine.plan, out)
    if animate is not None:
        engine.plan.check_year(animate)
    workplace = steps.working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet, no_report)
    with workplace as (pool, kept_in):
        with steps.readying_report(no_report):
            results = run.run(engine, pool, kept_in)
        steps.print_results(results, quiet)
        results.save(
            out,
            figures=figures,
            report=not no_report,
            tracks=tracks,
            animate=animate,
            overwrite=overwrite,
            progress=not quiet,
        )
    steps.say_where(out, quiet, no_report)
