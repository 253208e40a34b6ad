"""`smoltsim sensitivity` differentiates the ocean model."""

from pathlib import Path

from smoltsim.cli.options import (
    Assignments,
    DeviceName,
    DeviceOption,
    Figures,
    OceanStudyFile,
    Out,
    Overwrite,
    Quiet,
    Scheduler,
    Seed,
    Workers,
    Years,
)
from smoltsim.cli.steps import keep_compiled_code, parse_changes, print_results, working_in


def sensitivity(
    study: OceanStudyFile = None,
    out: Out = Path("sensitivity"),
    assignments: Assignments = None,
    years: Years = None,
    seed: Seed = None,
    figures: Figures = None,
    overwrite: Overwrite = False,
    device: DeviceOption = DeviceName.cpu,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Differentiate survival and length by every parameter, and survival by the ocean at each place and day."""
    from smoltsim.ocean.run.prepare import prepare
    from smoltsim.ocean.sensitivity import result, run

    keep_compiled_code()
    engine = prepare(study, parse_changes(assignments), years, seed, device.value)
    with working_in(engine.plan, out, result.FILES, overwrite, workers, scheduler, quiet) as (pool, _):
        results = run.run(engine, pool)
        results.save(out, figures=figures, overwrite=overwrite)
    print_results(results, out, quiet)
