"""`smoltsim calibrate` fits the ocean model's parameters."""

from pathlib import Path

from smoltsim.cli import options, steps
from smoltsim.cli.process import set_up_process


def calibrate(
    study: options.OceanStudyFile = None,
    out: options.Out = Path("calibration"),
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
    """Fit a study's parameters to targets or observations. With no settings, tune alpha to the paper's target."""
    set_up_process(draws=not (no_report or figures), workers=workers, scheduler=scheduler)
    from smoltsim.ocean.calibration import problem, result, run
    from smoltsim.ocean.run.prepare import prepare

    steps.keep_compiled_code()
    engine = prepare(study, steps.parse_changes(assignments), years, seed, device.value, tunes_alpha=True)
    fitting_problem = problem.build_problem(engine.plan)
    workplace = steps.working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet, no_report)
    with workplace as (pool, _):
        with steps.readying_report(no_report):
            results = run.run(engine, fitting_problem, pool)
        steps.print_results(results, quiet)
        results.save(out, figures=figures, report=not no_report, overwrite=overwrite)
    steps.say_where(out, quiet, no_report)
    results.fit.raise_if_failed()
    if not quiet:
        steps.show(f"The fitted study, for smoltsim hindcast, is {out / 'study.toml'}")
