"""`smoltsim sensitivity` differentiates the ocean model."""

from pathlib import Path

from smoltsim.cli import options
from smoltsim.cli.steps import keep_compiled_code, parse_changes, print_results, working_in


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
) -> None:
    """Differentiate survival and length by every parameter, and survival by the ocean at each place and day."""
    from smoltsim.ocean.run.prepare import prepare
    from smoltsim.ocean.sensitivity import result, run

    keep_compiled_code()
    engine = prepare(study, parse_changes(assignments), years, seed, device.value, scheduler=scheduler)
    with working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, _):
        results = run.run(engine, pool)
        results.save(out, figures=figures, overwrite=overwrite)
    print_results(results, out, quiet)
