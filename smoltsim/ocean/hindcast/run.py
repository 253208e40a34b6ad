"""The hindcast, from a study to its results."""

import os
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from forcing.errors import span_of_years
from ibm.scenarios import Scenario
from smoltsim.errors import warn_of
from smoltsim.io import record
from smoltsim.io.provenance import input_paths
from smoltsim.ocean.hindcast import what_if
from smoltsim.ocean.hindcast.result import FILES, Hindcast
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.outputs.dataset import assemble
from smoltsim.ocean.outputs.run_warnings import alpha_warnings, observation_warnings, run_warnings, short_run_warnings
from smoltsim.ocean.run import sizes, year_checks
from smoltsim.ocean.run.alphas import Alphas, ExposedFish, filled_in, given_alphas, settle_alphas
from smoltsim.ocean.run.checkpoint import Checkpoint, CheckpointedYears, open_checkpoint
from smoltsim.ocean.run.engine import Block, Engine, Passes
from smoltsim.ocean.run.prepare import Years, prepare
from smoltsim.ocean.settings.loading import StudyLike
from smoltsim.runtime.workers import Pool, open_pool

if TYPE_CHECKING:
    from distributed import Client


def hindcast(
    study: StudyLike = None,
    changes: Mapping[str, object] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    resume_in: str | os.PathLike[str] | None = None,
) -> Hindcast:
    """Run every year and scenario of a study, and its what-if runs. Nothing is written until `save` is called.

    This is the ocean model of Vasbinder et al. (2024). An alpha that the study leaves open is solved, so that predation
    mortality at full pressure meets `mortality.predation_target`.

    Args:
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is the built-in ocean.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. `files` may be an xarray Dataset,
            and an annual series a pandas Series.
        years: Run only these, such as `"1995-2000"`. The maxima of abundance and diet stay those of the study's years.
        seed: The random seed, in the place of the study's.
        device: Where the work runs: `"cpu"` or `"gpu"`.
        workers: How many years run at once. By default, one for each core. The numbers do not depend on it.
        scheduler: A Dask scheduler's address or a Dask Client, whose workers then run the years and what-if runs.
        progress: Show a progress bar on standard error.
        resume_in: A folder in which finished years are kept, so that the same call goes on from there. Saving the
            result in that folder removes them.

    Returns:
        A `Hindcast`, with survival, mortality and growth for each year and scenario.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No alpha gives the target mortality.

    Warns:
        StudyWarning: For each of the result's `notes`.

    Example:
        >>> import smoltsim
        >>> result = smoltsim.hindcast(changes={"release.per_day": 1}, years=1995)
        >>> annual = result.annual.set_index("scenario")
        >>> annual.loc[1, ["predation_mortality", "survival"]].astype(float).round(3).to_dict()
        {'predation_mortality': 2.171, 'survival': 0.031}
    """
    engine = prepare(study, changes, years, seed, device, scheduler=scheduler)
    folder = None if resume_in is None else Path(resume_in)
    what_if.check(engine)
    with open_pool(workers, scheduler, progress) as pool, record.working_in(engine.plan, folder, FILES) as kept_in:
        result = run(engine, pool, kept_in)
    warn_of(result.notes)
    return result


def run(engine: Engine, pool: Pool, kept_in: Path | None = None) -> Hindcast:
    """Run the years, solve the open alphas from their exposures, and then do the what-if runs.

    Finished work is checkpointed in the folder `kept_in`, if there is one.
    """
    plan, pool = engine.plan, engine.fit_in(pool)

    def exposed_fish(scenario: Scenario) -> Iterator[ExposedFish]:
        for year, passes in results.items():
            cohort = passes[scenario].cohort
            background = plan.mortality(year).background_hazard(cohort.days_at_sea, cohort.share)
            yield cohort.risks_end.added_to(background[:, None]), cohort.exposures_end

    with open_checkpoint(kept_in) as checkpoint:
        # What each fish dies of depends on alpha, and is counted as the fish run.
        given = given_alphas(plan) if plan.counts_deaths else None
        results = _run_years(engine, given, pool, checkpoint, "year", "Running years")
        alphas = settle_alphas(plan, exposed_fish)
        if plan.counts_deaths and alphas.solved:
            results = _run_years(engine, alphas, pool, checkpoint, "eaten", "Counting the deaths by cause")
        dataset = assemble(plan, results, alphas)
        checked = [(year, year_checks.from_hindcast(plan, year, passes)) for year, passes in results.items()]
        notes = [
            *plan.inputs.notes,
            *input_warnings(plan),
            *short_run_warnings(plan),
            *run_warnings(plan, checked, dataset["survival"].mean("year")),
            *alpha_warnings(filled_in(plan, alphas), alphas.solved),
            *observation_warnings(plan),
        ]
        what_ifs, what_if_warnings = what_if.run(engine, alphas, pool, checkpoint, notes)
        if checkpoint.oldest_version == 1 and (input_paths(plan.sources) or plan.currents):
            notes.append(
                "Part of this run was finished by smoltsim 0.1.0, which misread some kinds of file and did not let "
                "drifting fish slide along a coast. To have every year from this version, run it in a new folder."
            )
    return Hindcast(engine.local, alphas, dataset.merge(what_ifs), list(dict.fromkeys([*notes, *what_if_warnings])))


def _run_years(
    engine: Engine, alphas: Alphas | None, pool: Pool, checkpoint: Checkpoint, stage: str, description: str
) -> CheckpointedYears:
    """Run the years that the checkpoint lacks for this stage. With `alphas`, the deaths by each cause are counted."""
    results = CheckpointedYears(engine.plan, checkpoint, stage)
    left = results.missing
    checkpoint.check_room(len(left) * sizes.stored_year_bytes(engine.plan))
    if done := set(results) - set(left):
        pool.say(f"Going on from an earlier run, which finished {span_of_years(done)}")
    # This thread reads the start of the next year while the others step theirs.
    bunches = engine.bunches(left, pool)
    tasks = ((years, [] if pool.client else [next(engine.blocks(y)) for y in years]) for years in bunches)
    finished = chain.from_iterable(pool.each(partial(_run_bunch, engine, alphas), tasks))
    for year, (passes,) in zip(left, pool.shown(finished, len(left), description), strict=True):
        results.add(year, passes)
    return results


def _run_bunch(engine: Engine, alphas: Alphas | None, task: tuple[tuple[int, ...], list[Block]]) -> list[list[Passes]]:
    """Run some years together, from their first blocks of ocean if those are read. This is a worker's task."""
    return engine.run_years(task[0], [engine.plan.study.seed], alphas, task[1])
