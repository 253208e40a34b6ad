"""The hindcast, from a study to its results."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax

from forcing.errors import InputError
from smoltsim.errors import warn_of
from smoltsim.ocean.alphas import settle_alphas
from smoltsim.ocean.assemble import assemble
from smoltsim.ocean.caveats import caveats
from smoltsim.ocean.engine import Engine
from smoltsim.ocean.loading import StudyLike, load_study, read_study
from smoltsim.ocean.plan import make_plan
from smoltsim.ocean.result import Hindcast
from smoltsim.progress import with_progress
from smoltsim.workers import find_device, in_threads

Years = int | str | Iterable[int]


def hindcast(
    study: StudyLike = None,
    changes: Mapping[str, Any] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    progress: bool = False,
) -> Hindcast:
    """Run every year and scenario of a study. Nothing is written until the result's `save` is called.

    Args:
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is the built-in ocean.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. `files` may be an xarray Dataset,
            and an annual series a pandas Series.
        years: Run only these, such as `"1995-2000"`. The maxima of abundance and diet stay those of the study's years.
        seed: In the place of the study's.
        device: `"cpu"` or `"gpu"`.
        workers: How many years run at once. By default, one for each core. The numbers do not depend on it.
        progress: Show a progress bar on standard error.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No alpha gives the target mortality.

    Warns:
        StudyWarning: For each of the result's `notes`.
    """
    result = run(prepare(study, changes, years, seed, device), workers, progress)
    warn_of(result.notes)
    return result


def prepare(
    study: StudyLike,
    changes: Mapping[str, Any] | None,
    years: Years | None,
    seed: int | None,
    device: str,
    *,
    tunes_alpha: bool = False,
) -> Engine:
    """Checks the study against its files. Nothing is compiled yet."""
    study = read_study(study, changes, tunes_alpha)
    study = study.model_copy(update={"normalise_over": study.normalise_over or study.years})
    study = load_study(study, {key: value for key, value in (("years", years), ("seed", seed)) if value is not None})
    with jax.default_device(find_device(device)):
        return Engine(make_plan(study), device)


def run(engine: Engine, workers: int | None, progress: bool) -> Hindcast:
    plan, years = engine.plan, engine.plan.study.years
    done = in_threads(engine.run_year, years, engine.count_workers(workers))
    results = dict(zip(years, with_progress(done, len(years), "Running years", progress), strict=True))
    for year, result in results.items():
        if not result.cohort.length_end_mm < float("inf"):
            raise InputError(f"Growth overflowed in {year}. Check the growth settings and the scale of the prey.")
    with jax.default_device(find_device(engine.platform)):
        cohorts = [result.cohort for result in results.values()]
        alphas = settle_alphas(plan, [each.days_at_sea for each in cohorts], [each.exposures_end for each in cohorts])
    dataset = assemble(plan, results, alphas)
    return Hindcast(engine, alphas, dataset, [*plan.inputs.notes, *caveats(plan, results, dataset, alphas)])
