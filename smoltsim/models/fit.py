"""`smoltsim.fit` fits any model of the registry from a study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

from forcing.errors import InputError, did_you_mean
from smoltsim.errors import warn_of
from smoltsim.io import record
from smoltsim.models.registry import MODELS
from smoltsim.results.model_result import ModelResult
from smoltsim.runtime.workers import open_pool
from smoltsim.settings.declare import StudyFile

if TYPE_CHECKING:
    from smoltsim.models.fry.result import FryResult
    from smoltsim.models.lifecycle.result import LifecycleResult
    from smoltsim.models.recruitment.result import RecruitmentResult
    from smoltsim.models.sar.result import SarResult
    from smoltsim.models.steelhead.result import SteelheadResult

StudySource = str | os.PathLike[str] | Mapping[str, object] | StudyFile | None
Changes = Mapping[str, object] | None


class _Options(TypedDict, total=False):
    """These are the keywords of `fit`, which its overloads share."""

    search: bool
    seed: int | None
    device: str
    workers: int | None
    scheduler: object
    progress: bool
    resume_in: str | os.PathLike[str] | None
    throw: bool


# These only tell type checkers the result's class. A model that has none here gives a ModelResult.
@overload
def fit(
    model: Literal["sar"], study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> "SarResult": ...
@overload
def fit(
    model: Literal["lifecycle"], study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> "LifecycleResult": ...
@overload
def fit(
    model: Literal["fry"], study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> "FryResult": ...
@overload
def fit(
    model: Literal["recruitment"], study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> "RecruitmentResult": ...
@overload
def fit(
    model: Literal["steelhead"], study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> "SteelheadResult": ...
@overload
def fit(
    model: str, study: StudySource = None, changes: Changes = None, **options: Unpack[_Options]
) -> ModelResult[StudyFile]: ...
def fit(
    model: str,
    study: StudySource = None,
    changes: Changes = None,
    *,
    search: bool = False,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = False,
    resume_in: str | os.PathLike[str] | None = None,
    throw: bool = True,
) -> ModelResult[StudyFile]:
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
        A `ModelResult`, with what that model adds: a `SarResult` for `"sar"`, and so on.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No optimum was found.

    Warns:
        StudyWarning: For each of the fit's `notes`.

    Example:
        >>> import smoltsim
        >>> result = smoltsim.fit("recruitment", None, {"model": "ricker + flow"}, seed=1)
        >>> result.fit.verdict
        'The fit converged.'
        >>> len(result.tables["models"])  # every candidate is ranked
        7
    """
    if model not in MODELS:
        raise InputError(
            f"There is no model {model!r}.{did_you_mean(str(model), MODELS)} There are: {', '.join(MODELS)}."
        )
    registered, folder = MODELS[model], None if resume_in is None else Path(resume_in)
    inputs = registered.prepare(study, {**(changes or {}), **({} if seed is None else {"seed": seed})}, search)
    with (
        open_pool(workers, scheduler, progress) as pool,
        record.working_in(inputs, folder, registered.FILES) as kept_in,
    ):
        result = registered.run(inputs, device, pool, kept_in)
    if throw:
        result.fit.raise_if_failed()
    warn_of(result.fit.notes)
    return result
