"""The simulation study of Chasco et al. (2021), "Model validation", which gives their S1 Fig and Fig. 6.

It shows whether known parameters are recovered, and how a GLM with a quadratic day compares.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jax import Array

from fitting.core.descent import Descent
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Values
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.sar.model import EFFECTS, Counts, SarModel, binomial_nll
from fitting.sar.predict import FittedSar, simulate

MIXED, GLM = "mixed", "quadratic GLM"
AS_FITTED = "smolts x 1"


@dataclass(frozen=True)
class Trial:
    """One setting of the study: a multiple of the observed smolts, and the parameters that differ from the fit."""

    name: str
    smolts_factor: float = 1.0
    changes: dict[str, float] = field(default_factory=dict)


def simulation_study(
    fitted: FittedSar, likelihood: Likelihood, replicates: int, seed: int, mapper: Mapper
) -> pd.DataFrame:
    """Simulate counts from the fit and fit them again, giving a row for each trial, replicate, model and parameter.

    Each fit of the mixed model starts from the truth. The GLM is fitted only in the trial that changes nothing.
    """
    model, counts = fitted.model, fitted.counts
    glm, trials = _quadratic_glm(model, likelihood, counts), list(_trials(model))

    def run_replicate(task: tuple[int, int]) -> list[dict[str, object]]:
        trial, rng = trials[task[0]], np.random.default_rng([seed, *task])
        truth = {name: float(value) for name, value in (fitted.fit.values | trial.changes).items()}
        whole, fraction = np.divmod(trial.smolts_factor * counts.smolts, 1)
        smolts = whole + (rng.random(fraction.shape) < fraction)
        drawn = simulate(model, truth, Counts.from_arrays(smolts, 0 * smolts, counts.covariates), rng)
        likelihoods = {MIXED: likelihood, GLM: glm} if trial.name == AS_FITTED else {MIXED: likelihood}
        rows = []
        for name, compiled in likelihoods.items():
            known = {key: value for key, value in truth.items() if key in compiled.space.names}
            fit = _fit_from_truth(compiled.with_data(drawn), known)
            labels = {"trial": trial.name, "replicate": task[1], "model": name, "converged": fit.converged}
            for key, value in known.items():
                if fitted.fit.parameters[key].status != UNDETERMINED or key in trial.changes:
                    estimate = {
                        part: getattr(fit.parameters[key], part) for part in ("estimate", "se", "lower", "upper")
                    }
                    rows.append({**labels, "parameter": key, "truth": value, **estimate})
        return rows

    tasks = [(trial, replicate) for trial in range(len(trials)) for replicate in range(replicates)]
    return pd.DataFrame([row for rows in mapper(run_replicate, tasks) for row in rows])


def summarise(study: pd.DataFrame) -> pd.DataFrame:
    """Give each parameter's bias, sd, mean standard error and coverage, in the trial that changes nothing.

    They are over the fits that converged. Coverage is among those that gave an interval.
    """
    fits = study[study["converged"] & (study["trial"] == AS_FITTED)]
    covers = fits["truth"].between(fits["lower"], fits["upper"]).astype(float).where(fits["se"].notna())
    groups = fits.assign(error=fits["estimate"] - fits["truth"], covers=covers).groupby(
        ["model", "parameter"], sort=False
    )
    summary = groups.agg(
        bias=("error", "mean"), sd=("error", "std"), mean_se=("se", "mean"), coverage=("covers", "mean")
    )
    return summary.reset_index()


def _fit_from_truth(likelihood: Likelihood, truth: dict[str, float]) -> LikelihoodFit:
    """Fit from the true values, but with no sd under 0.1, since near zero an sd has no gradient."""
    starts = {name: max(value, 0.1) if name.startswith("sd_") else value for name, value in truth.items()}
    descent = Descent(likelihood, likelihood.at(likelihood.space.working(starts)))
    return LikelihoodFit.from_optimum(likelihood, descent.run())


def _trials(model: SarModel) -> Iterator[Trial]:
    """List the paper's nine trials, less those of an effect that the model lacks.

    Three change the number of smolts, three tau, and three both rho and gamma.
    """
    yield from (Trial(f"smolts x {factor:g}", factor) for factor in (0.5, 1, 5))
    for effect, label in (("day", "rho_day"), ("day_year", "rho_dy")):
        if effect in model.random:
            for value in (0.1, 0.5, 0.9):
                yield Trial(f"{label} = {value}", changes=dict.fromkeys(EFFECTS[effect][1:], value))


def _quadratic_glm(model: SarModel, mixed: Likelihood, counts: Counts) -> Likelihood:
    """Build the likelihood of the model without random effects that the paper compares with its own.

    Chasco et al. (2021), "Model validation", with the day d scaled to run from -1 to 1:

        eta_jt = mu + beta . x_t + day * d_j + day_squared * (d_j^2 - mean(d^2))

    The day's terms average zero over the window, so that mu means what it does in the mixed model. The paper's GLM also
    has a day-by-year term, whose form it does not give. Ours has none.
    """
    fixed, day = SarModel((), model.covariates), np.linspace(-1, 1, len(counts.smolts))[:, None]

    def nll(values: Values, counts: Counts) -> Array:
        by_day = values["day"] * day + values["day_squared"] * (day**2 - np.mean(day**2))
        return binomial_nll(fixed.logits(values, counts) + by_day, counts)

    parameters = dict.fromkeys(["mu", *model.betas, "day", "day_squared"], 0.0)
    return Likelihood.build(nll, parameters, counts, mixed.observations, mixed.device)
