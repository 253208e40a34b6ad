"""`smoltsim.fit`: one door to every model that is fitted from a study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from forcing.errors import InputError, did_you_mean
from smoltsim.errors import warn_of
from smoltsim.io import record
from smoltsim.models.fry import run as fry
from smoltsim.models.lifecycle import run as lifecycle
from smoltsim.models.recruitment import run as recruitment
from smoltsim.models.sar import run as sar
from smoltsim.models.steelhead import run as steelhead
from smoltsim.results.model_result import ModelResult
from smoltsim.runtime.workers import open_pool

MODELS: dict[str, Any] = {
    "sar": sar,
    "lifecycle": lifecycle,
    "fry": fry,
    "recruitment": recruitment,
    "steelhead": steelhead,
}
"""Each module has `template`, `prepare`, `FILES` and `run`."""


def fit(
    model: str,
    study: Any = None,
    changes: Mapping[str, Any] | None = None,
    *,
    search: bool = False,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    resume_in: str | os.PathLike[str] | None = None,
    throw: bool = True,
) -> Any:
    """Fit one of the statistical models. Nothing is written until the result's `save` is called.

    Args:
        model: `"sar"`, `"lifecycle"`, `"fry"`, `"recruitment"` or `"steelhead"`.
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is simulated data.
        changes: New values by dotted key. Any `file` may be a DataFrame.
        search: Rank every candidate, and fit the best.
        seed: In the place of the study's.
        device: `"cpu"` or `"gpu"`.
        workers: How many fits run at once. By default, one for each core. The numbers do not depend on it.
        scheduler: A Dask scheduler's address or a Dask Client, whose workers run searches and simulation studies.
        progress: Show progress on standard error.
        resume_in: A folder in which a search keeps what it has done, so that the same call goes on from there.
        throw: Raise if the fit does not converge. Otherwise see its `converged`.

    Returns:
        A `ModelResult`, with what that model adds.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No optimum was found.

    Warns:
        StudyWarning: For each of the fit's `notes`.
    """
    if model not in MODELS:
        raise InputError(
            f"There is no model {model!r}.{did_you_mean(str(model), MODELS)} There are: {', '.join(MODELS)}."
        )
    inputs = MODELS[model].prepare(study, {**(changes or {}), **({} if seed is None else {"seed": seed})}, search)
    door, folder = MODELS[model], None if resume_in is None else Path(resume_in)
    with open_pool(workers, scheduler, progress) as pool, record.working_in(inputs, folder, door.FILES) as kept_in:
        result: ModelResult = door.run(inputs, device, pool, kept_in)
    if throw:
        result.fit.raise_if_failed()
    warn_of(result.fit.notes)
    return result
