"""`smoltsim sensitivity` differentiates the ocean model."""

from pathlib import Path

from smoltsim.cli import options, steps
from smoltsim.cli.process import set_up_process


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

    steps.keep_compiled_code()
    engine = prepare(study, steps.parse_changes(assignments), years, seed, device.value, scheduler=scheduler)
    workplace = steps.working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet, no_report)
    with workplace as (pool, _):
        with steps.readying_report(no_report):
            results = run.run(engine, pool)
        steps.print_results(results, quiet)
        results.save(out, figures=figures, report=not no_report, overwrite=overwrite)
    steps.say_where(out, quiet, no_report)
