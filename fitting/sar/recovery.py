"""The paper's simulation study: are known parameters recovered, and how does a GLM with a quadratic day compare?"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from fitting.core.descent import Descent
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Values
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.sar.model import Counts, SarModel, binomial_nll
from fitting.sar.predict import Fitted, simulate

MIXED, GLM = "mixed", "quadratic GLM"
AS_FITTED = "smolts x 1"


@dataclass(frozen=True)
class Trial:
    name: str
    smolts_factor: float = 1.0
    changes: dict[str, float] = field(default_factory=dict)


def simulation_study(
    fitted: Fitted, likelihood: Likelihood, replicates: int, seed: int, mapper: Mapper
) -> pd.DataFrame:
    """A row for each trial, replicate, model and parameter. Each fit of the mixed model starts from the truth."""
    model, counts = fitted.model, fitted.counts
    glm, trials = _quadratic_glm(model, likelihood, counts), list(_trials(model))

    def one(task: tuple[int, int]) -> list[dict[str, Any]]:
        trial, rng = trials[task[0]], np.random.default_rng([seed, *task])
        truth = {name: float(value) for name, value in (fitted.fit.values | trial.changes).items()}
        whole, part = np.divmod(trial.smolts_factor * counts.smolts, 1)
        smolts = whole + (rng.random(part.shape) < part)
        drawn, rows = simulate(model, truth, Counts.of(smolts, 0 * smolts, counts.covariates), rng), []
        for name, each in ((MIXED, likelihood), (GLM, glm))[: 1 + (trial.name == AS_FITTED)]:
            each = each.with_data(drawn)
            known = {key: value for key, value in truth.items() if key in each.space.names}
            starts = {key: max(value, 0.1) if key.startswith("sd_") else value for key, value in known.items()}
            fit = LikelihoodFit.from_optimum(each, Descent(each, each.at(each.space.working(starts))).run())
            labels = {"trial": trial.name, "replicate": task[1], "model": name, "converged": fit.converged}
            for key, value in known.items():
                if fitted.fit.parameters[key].status == UNDETERMINED and key not in trial.changes:
                    continue
                found = {part: getattr(fit.parameters[key], part) for part in ("estimate", "se", "lower", "upper")}
                rows.append({**labels, "parameter": key, "truth": value, **found})
        return rows

    tasks = [(trial, replicate) for trial in range(len(trials)) for replicate in range(replicates)]
    return pd.DataFrame([row for rows in mapper(one, tasks) for row in rows])


def summarise(study: pd.DataFrame) -> pd.DataFrame:
    """Over the fits that converged. Coverage is among those that gave an interval."""
    kept = study[study["converged"]]
    covers = (
        ((kept["lower"] <= kept["truth"]) & (kept["truth"] <= kept["upper"])).astype(float).where(kept["se"].notna())
    )
    by = kept.assign(error=kept["estimate"] - kept["truth"], covers=covers).groupby(
        ["trial", "model", "parameter"], sort=False
    )
    columns = {
        "truth": ("truth", "first"),
        "bias": ("error", "mean"),
        "sd": ("error", "std"),
        "mean_se": ("se", "mean"),
    }
    return by.agg(**columns, coverage=("covers", "mean"), fits=("error", "size")).reset_index()


def _trials(model: SarModel) -> Iterator[Trial]:
    yield from (Trial(f"smolts x {factor:g}", factor) for factor in (0.5, 1, 5))
    for effect, label, names in (
        ("day", "rho_day", ["rho_day"]),
        ("day_year", "rho_dy", ["rho_dy_day", "rho_dy_year"]),
    ):
        for value in (0.1, 0.5, 0.9) * (effect in model.random):
            yield Trial(f"{label} = {value}", changes=dict.fromkeys(names, value))


def _quadratic_glm(model: SarModel, like: Likelihood, counts: Counts) -> Likelihood:
    """The day's terms average zero over the window, so that mu means what it does in the mixed model."""
    fixed, day = SarModel((), model.covariates), np.linspace(-1, 1, len(counts.smolts))[:, None]

    def nll(values: Values, counts: Counts) -> Array:
        by_day = values["day"] * day + values["day_squared"] * (day**2 - np.mean(day**2))
        return binomial_nll(fixed.logits(values, counts) + by_day, counts)

    parameters = dict.fromkeys(["mu", *model.betas, "day", "day_squared"], 0.0)
    return Likelihood.build(nll, parameters, counts, like.observations, like.device)
