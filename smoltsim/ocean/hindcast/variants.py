"""The studies of what-if runs: the baseline with its alphas and maxima held, and something changed."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from forcing.errors import InputError
from forcing.tables.releases import EVERY_YEAR
from ibm.tally import EARLY_DAYS
from smoltsim.ocean.inputs.plan import Plan, make_plan
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.inputs.season import is_between
from smoltsim.ocean.run.alphas import given_alphas
from smoltsim.ocean.settings.loading import load_study
from smoltsim.ocean.settings.predators import Alpha
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import dotted

_SHARED = "every what-if run has the baseline's"
_NOT_TO_CHANGE = {
    "years": _SHARED,
    "normalise_over": "the baseline's maxima are held",
    "seed": "what-if runs share their draws. For more seeds, set what_if.seeds",
    "what_if": "a what-if run has none of its own",
    "calibrate": "it does nothing in a hindcast",
    "observed": "it alters no fish",
    "mortality.predation_target": "the baseline's alphas are held. Change a predator's factor",
    "mortality.solve_multiplier": "the baseline's alphas are held. Change a predator's factor",
}
_USUAL_DAYS_APART = 10
_USUAL_SHARES_OF_LENGTH = (0.8, 0.9, 1.0, 1.1, 1.2)


def changed(baseline: Plan, held: OceanStudy, name: str, changes: Mapping[str, object]) -> Plan:
    """Plan one what-if run. `held` is the baseline's study with its alphas and maxima filled in.

    A change that could not be compared with the baseline is refused.
    """
    try:
        for key in changes:
            for fixed, reason in _NOT_TO_CHANGE.items():
                if f"{key}.".startswith(f"{fixed}."):
                    raise InputError(f"{key} cannot be changed: {reason}.")
        study = changed_study(held, changes)
        if held.what_if.alpha_multiplier.changed():
            study = load_study(study, _scaled_alphas(baseline.study, held, changes))
        plan = make_plan(study)
        if given_alphas(plan) is None:
            raise InputError(
                "It leaves a predator with no alpha, and solving one would cancel the change. Give it one."
            )
        if plan.scenarios != baseline.scenarios:
            raise InputError(
                f"It has the inputs for {len(plan.scenarios)} scenarios, and the baseline for "
                f"{len(baseline.scenarios)}. Give both the same kinds of input; a series may be a constant."
            )
    except InputError as error:
        raise InputError(f"In the what-if run {name!r}: {error}") from None
    if {"release.first_day", "release.last_day"} & set(changes) and not any("cohort_" in key for key in changes):
        dates = plan.seasons[plan.study.years[0]].cohort_dates
        plan.inputs.notes.append(
            f"The results are of the cohort alone, which enters from {dates[0]:%m-%d} to {dates[-1]:%m-%d}. To move "
            "the release and the cohort together, set release.delay_days."
        )
    return plan


def changed_study(study: OceanStudy, changes: Mapping[str, object]) -> OceanStudy:
    """Make a what-if run's changes. TOML has no word for nothing, so empty text returns a setting to its default."""
    return load_study(
        study, {key: None if isinstance(value, str) and not value else value for key, value in changes.items()}
    )


def release_grid(baseline: Plan) -> tuple[list[str], list[float]]:
    """Give the days of entry, in the run's order, and the lengths at entry for which survival is to be found."""
    study, batches = baseline.study, baseline.seasons[baseline.study.years[0]].batches
    first, last = batches["date"].iloc[[0, -1]]
    usual_days = (first + timedelta(days=day) for day in range(0, (last - first).days + 1, _USUAL_DAYS_APART))
    days = study.what_if.release_days or [f"{day:%m-%d}".replace("02-29", "02-28") for day in usual_days]
    for day in days:
        if day > study.release.first_day and not is_between(day, study.release.first_day, study.time.end):
            raise InputError(f"what_if.release_days has {day}, after the run's end. Remove it, or change time.end.")
    in_next_year = {day for day in days if day <= study.time.end < study.release.first_day}
    mean_mm = np.average(batches["length_mm"], weights=batches["number"])
    usual_lengths_mm = [max(round(share * mean_mm), 10) for share in _USUAL_SHARES_OF_LENGTH]
    lengths_mm = study.what_if.release_lengths_mm or usual_lengths_mm
    return sorted(set(days), key=lambda day: (day in in_next_year, day)), sorted(set(map(float, lengths_mm)))


def by_release(baseline: Plan, held: OceanStudy) -> Plan:
    """Plan a batch for each day and length of the grid, in full condition, at the site where most fish enter."""
    days, lengths_mm = release_grid(baseline)
    lon, lat = baseline.releases.rows.groupby(["lon", "lat"])["number"].sum().idxmax()
    cleared = ("table", "delay_days", "extra_length_mm", "weight_g")
    changes: dict[str, object] = {f"release.{name}": None for name in cleared}
    changes |= {"analysis.cohort_first_day": None, "analysis.cohort_last_day": None}
    changes |= {"release.lon": lon, "release.lat": lat}
    if not is_between(days[0], held.release.first_day, held.time.end):
        changes["release.first_day"] = days[0]
    rows = pd.MultiIndex.from_product([days, lengths_mm], names=["month_day", "length_mm"]).to_frame(index=False)
    try:
        study = load_study(held, changes)
        plan = make_plan(study, Releases.from_rows(study, rows.assign(year=EVERY_YEAR, row=None)))
    except InputError as error:
        raise InputError(f"For survival by release date and size: {error}") from None
    if (fewest := min(season.days - season.entry_day[-1] for season in plan.seasons.values())) < EARLY_DAYS:
        plan.inputs.notes.append(
            f"Fish that enter on {days[-1]} are at sea for only {fewest} days before time.end, which flatters them."
        )
    if baseline.releases.given & {"transit_days", "transit_survival"}:
        plan.inputs.notes.append("Its days and its survival count from entry into the sea, and leave out the transit.")
    # Every batch gets the same draws, so that chance does not blur their differences.
    seasons = {
        year: replace(season, batches=season.batches.assign(rank=0, day_of_year=1))
        for year, season in plan.seasons.items()
    }
    return replace(plan, seasons=seasons)


def _scaled_alphas(stated: OceanStudy, held: OceanStudy, changes: Mapping[str, object]) -> dict[str, float]:
    """Under a multiplier, an alpha that a change gives is in the study's own terms, and is scaled as those were."""
    scaled, varied = {}, changed_study(stated, changes)
    for kind in Alpha.model_fields:
        before, solved, after = (
            {name: getattr(predator.alpha, kind) for name, predator in study.predators.items()}
            for study in (stated, held, varied)
        )
        multiplier = getattr(held.what_if.alpha_multiplier, kind)
        for name in [name for name in after if after[name]]:
            alpha = solved[name] if after[name] == before.get(name) else after[name] * multiplier
            scaled[dotted(("predators", name, "alpha", kind))] = alpha
    return scaled
