"""`smoltsim calibrate` fits the ocean model's parameters."""

from pathlib import Path

from smoltsim.cli import options
from smoltsim.cli.steps import keep_compiled_code, parse_changes, print_results, working_in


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
) -> None:
    """Fit a study's parameters to targets or observations. With no settings, tune alpha to the paper's target."""
    from smoltsim.ocean.calibration import problem, result, run
    from smoltsim.ocean.run.prepare import prepare

    keep_compiled_code()
    engine = prepare(study, parse_changes(assignments), years, seed, device.value, tunes_alpha=True)
    fitting_problem = problem.build_problem(engine.plan)
    with working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, _):
        results = run.run(engine, fitting_problem, pool)
        results.save(out, figures=figures, overwrite=overwrite)
    print_results(results, out, quiet)
    results.fit.raise_if_failed()
    if not quiet:
        print(f"The fitted study, for smoltsim hindcast, is {out / 'study.toml'}")
