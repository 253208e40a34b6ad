"""`smoltsim sensitivity` differentiates the ocean model."""

from pathlib import Path

from smoltsim.cli import options
from smoltsim.cli.process import set_up_process
from smoltsim.cli.steps import keep_compiled_code, parse_changes, print_results, say_where, working_in


def sensitivity(
    study: options.OceanStudyFile = None,
    out: options.Out = Path("sensitivity"),
    assignments: options.Assignments = None,
    years: options.Years = None,
    seed: options.Seed = None,
    figures: options.Figures = None,
    overwrite: options.Overwrite = False,
    device: options.DeviceOption = options.DeviceName.cpu,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    no_report: options.NoReport = False,
) -> None:
    """Differentiate survival and length by every parameter, and survival by the ocean at each place and day."""
    set_up_process(draws=not (no_report or figures), workers=workers, scheduler=scheduler)
    from smoltsim.ocean.run.prepare import prepare
    from smoltsim.ocean.sensitivity import result, run

    keep_compiled_code()
    engine = prepare(study, parse_changes(assignments), years, seed, device.value)
    with working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet, no_report) as (pool, _):
        results = run.run(engine, pool)
        print_results(results, quiet)
        results.save(out, figures=figures, report=not no_report, overwrite=overwrite)
    say_where(out, quiet, no_report)
