"""One group's fit, and the tables that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.core.device import Device
from fitting.sar import recovery
from fitting.sar.candidates import Candidate, CandidateFitter
from fitting.sar.model import SarModel
from fitting.sar.predict import FittedSar, area_under_curve
from forcing.errors import InputError, Note, span_of_years
from smoltsim.models.sar.inputs import GroupData
from smoltsim.models.sar.search import candidate_table, terms
from smoltsim.models.sar.settings import SarStudy
from smoltsim.results.fit import Fit
from smoltsim.runtime.workers import Pool

_NOTABLE_SHARE_OUTSIDE = 0.1


@dataclass(frozen=True, eq=False)
class GroupResult:
    """The fit of one group of fish, such as wild ones, with its tables and the notes on them."""

    data: GroupData
    fitted: FittedSar
    fit: Fit
    """The fit of `fitted`, with the details that `fit.json` holds."""
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def fit_group(study: SarStudy, data: GroupData, searched: Candidate | None, device: Device, pool: Pool) -> GroupResult:
    """Fit a group's model, or the best candidate if there was a search, and work out its tables.

    The models nested in it are fitted too. They guard it against a poorer optimum, and make the deviance table.
    """
    if searched:
        model = SarModel(searched.random, searched.covariates)
    else:
        model = SarModel(data.random, tuple(data.environment))
    counts = data.counts(model.covariates)
    likelihood = model.likelihood(counts, device)
    likelihood.start_compiling()
    subsets = [effects for size in range(len(model.random) + 1) for effects in combinations(model.random, size)]
    scores = dict(zip(model.covariates, counts.covariates.T, strict=True))
    fitter = CandidateFitter(dict.fromkeys(subsets, likelihood), counts, scores)
    nested = fitter.fit_nested(model.covariates, pool.local.each)
    if searched and searched.nll < nested[-1].nll:
        nested[-1] = searched
    fit = Fit.from_optimum(likelihood, fitter.optimum(nested[-1]))
    if fit.converged and study.intervals == "profile":
        fit = fit.profile(mapper=pool.mapper("Finding intervals"))

    fitted = FittedSar(model, counts, fit)
    derived = fitted.derived(study.forecast.shifts_days)
    details = {
        "terms": terms(nested[-1]),
        "random": list(model.random),
        "covariates": data.means_and_sds.loc[list(model.covariates)].rename(columns={"std": "sd"}).to_dict("index"),
        "years": data.fitted_years,
        "days": data.days[[0, -1]].tolist(),
        "smolts": int(data.smolts.sum()),
        "adults": int(data.adults.sum()),
        "auc": area_under_curve(derived["cell"]["estimate"].to_numpy(), counts),
    }
    tables = _survival_tables(data, fitted, derived) | {"deviance": _deviance(nested)}
    notes: list[str] = []
    if {"day", "day_year"} & set(model.random):
        tables["timing"] = _timing(fitted, derived["shift"], study.forecast.shifts_days, notes.append)
    if fit.converged and (study.forecast.years or study.forecast.cases):
        try:
            tables["forecasts"] = _forecasts(study, data, fitted, notes.append)
        except InputError as error:  # only now is it known which covariates a search needs
            notes.append(f"There are no forecasts. {error}")
    if fit.converged and (replicates := study.simulation_study.replicates):
        tables["simulation_study"] = recovery.simulation_study(
            fitted, likelihood, replicates, study.seed, pool.mapper("Simulation study")
        )
    return GroupResult(data, fitted, replace(fit, details=details), tables, notes)


def forecast_values(study: SarStudy, data: GroupData, covariates: Sequence[str]) -> pd.DataFrame:
    """Give a row for each year and case to forecast, in the covariates' own units, or refuse a year that lacks one."""
    years = data.environment.reindex(study.forecast.years or [])[list(covariates)]
    for name, lacking in years.isna().items():
        if lacking.any():
            raise InputError(
                f"forecast.years: {name} has no value for {span_of_years(years.index[lacking])}. Add it, "
                "or forecast other years."
            )
    means = data.means_and_sds["mean"]
    cases = [[case.covariates.get(name, means[name]) for name in covariates] for case in study.forecast.cases]
    names = [*map(str, years.index), *(case.name for case in study.forecast.cases)]
    return pd.DataFrame([*years.to_numpy().tolist(), *cases], names, list(covariates), dtype=float)


def _survival_tables(data: GroupData, fitted: FittedSar, derived: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Tabulate survival by cell, by year and by day. A year that lacks a covariate is left out."""

    def survival(logits: pd.DataFrame, **labels: object) -> pd.DataFrame:
        shares = expit(logits[["estimate", "lower", "upper"]]).rename(columns={"estimate": "survival"})
        return pd.DataFrame(labels).join(shares).assign(logit=logits["estimate"], logit_se=logits["se"])

    smolts, adults = data.smolts.astype(int), data.adults.astype(int)
    day, year = np.meshgrid(data.days, data.years, indexing="ij")
    cells = survival(derived["cell"], year=year.ravel(), day=day.ravel(), smolts=smolts.ravel(), adults=adults.ravel())
    annual = survival(derived["year"], year=data.years, smolts=smolts.sum(axis=0), adults=adults.sum(axis=0))
    annual = annual.assign(mean_logit=derived["mean_logit"]["estimate"], mean_logit_se=derived["mean_logit"]["se"])
    known = data.years[data.scores[list(fitted.model.covariates)].notna().all(axis=1)]
    return {
        "predictions": cells[cells["year"].isin(known)].sort_values(["year", "day"]),
        "annual": annual[annual["year"].isin(known)],
        "daily": survival(derived["day"], day=data.days, share_of_smolts=fitted.timing),
    }


def _deviance(nested: list[Candidate]) -> pd.DataFrame:
    """Compare the nested models, of which the first has mu alone.

    Chasco et al. (2021), Table 6, where D is twice the marginal nll, which the table calls the likelihood:

        deviance ratio = 1 - D_m / D_0
    """
    table = candidate_table(nested)[["terms", "nll", "free_parameters", "aic", "converged"]]
    return table.assign(deviance_ratio=1 - table["nll"] / nested[0].nll)


def _timing(fitted: FittedSar, log_ratios: pd.DataFrame, shifts_days: list[int], note: Note) -> pd.DataFrame:
    """Tabulate the ratio by which survival would change, had the smolts passed earlier or later."""
    ratios = np.exp(log_ratios[["estimate", "lower", "upper"]]).rename(columns={"estimate": "ratio"})
    shifts, places = [0, *shifts_days], np.arange(fitted.timing.size)
    outside = [fitted.timing[~np.isin(places + days, places)].sum() for days in shifts]
    if far := [f"{days:+d}" for days, share in zip(shifts, outside, strict=True) if share > _NOTABLE_SHARE_OUTSIDE]:
        note(
            f"A shift of {', '.join(far)} days takes over a tenth of the smolts outside the window, "
            "where nothing is known."
        )
    return pd.DataFrame({"shift_days": shifts}).join(ratios).assign(share_outside=outside)


def _forecasts(study: SarStudy, data: GroupData, fitted: FittedSar, note: Note) -> pd.DataFrame:
    """Tabulate survival in the study's new years and cases. A case owes nothing to the last fitted year."""
    years, cases, covariates = study.forecast.years or (), study.forecast.cases, list(fitted.model.covariates)
    values = forecast_values(study, data, covariates)
    for case in cases:
        if unused := case.covariates.keys() - set(covariates):
            note(f"The forecast for {case.name} does not depend on {', '.join(sorted(unused))}, which the model lacks.")
    scores, observed = data.standardised(values)[covariates], data.scores[covariates]
    ahead = np.array([year - data.years[-1] for year in years] + [np.inf for _ in cases])
    shifts = [0 for _ in years] + [case.shift_days for case in cases]
    survival, lower, upper = fitted.forecasts(scores.to_numpy(dtype=float), ahead, shifts, study.seed).T
    is_outside = ((scores < observed.min()) | (scores > observed.max())).any(axis=1).to_numpy()
    table = pd.DataFrame({"case": values.index, "shift_days": shifts})
    return table.assign(survival=survival, lower=lower, upper=upper, extrapolated=is_outside)
