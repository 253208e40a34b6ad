"""`smoltsim calibrate` fits the ocean model's parameters."""

from pathlib import Path

from smoltsim.cli import options
from smoltsim.cli.process import set_up_process
from smoltsim.cli.steps import keep_compiled_code, parse_changes, print_results, say_where, show, working_in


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

    keep_compiled_code()
    engine = prepare(study, parse_changes(assignments), years, seed, device.value, tunes_alpha=True)
    fitting_problem = problem.build_problem(engine.plan)
    with working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet, no_report) as (pool, _):
        results = run.run(engine, fitting_problem, pool)
        print_results(results, quiet)
        results.save(out, figures=figures, report=not no_report, overwrite=overwrite)
    say_where(out, quiet, no_report)
    results.fit.raise_if_failed()
    if not quiet:
        show(f"The fitted study, for smoltsim hindcast, is {out / 'study.toml'}")
