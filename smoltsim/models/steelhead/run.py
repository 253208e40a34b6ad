"""The steelhead chain is run from here, from the study to its results. Each link runs if it has its inputs."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from fitting.core.device import Effort
from fitting.steelhead import regressions
from fitting.steelhead.regressions import FIXED_RATE, SIZE_CONDITIONAL, Regression
from forcing.errors import InputError, span_of_years
from smoltsim.models.input_tables import open_study
from smoltsim.models.steelhead import returns, survey
from smoltsim.models.steelhead.inputs import SteelheadInputs
from smoltsim.models.steelhead.projection import USABLE, Projection
from smoltsim.models.steelhead.ranking import Ranking, rank, trends
from smoltsim.models.steelhead.result import SteelheadResult
from smoltsim.models.steelhead.settings import SteelheadStudy
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study

_MOST_FISH_OF_A_BRIEF_FIT = 100_000


def template(changes: Mapping[str, object]) -> str:
    """Write the commented study file that `smoltsim init steelhead` gives."""
    heading = (
        "Steelhead, after Lopez Arriaza et al. (2017). Run it with: smoltsim fit steelhead study.toml\n\n"
        "As it stands it runs on a simulated river. For your own, start with survey.file: the results say what more "
        "each link needs."
    )
    return new_study(SteelheadStudy, heading, {}, changes)


def prepare(study: object, changes: Mapping[str, object], is_search: bool) -> SteelheadInputs:
    """Load a study, and read and check its tables. The models are always ranked, so `is_search` adds nothing."""
    return open_study(SteelheadInputs, SteelheadStudy, study, changes)


def run(inputs: SteelheadInputs, device: str, pool: Pool, kept_in: Path | None) -> SteelheadResult:
    """Run each link that has its inputs, and note what the others need. Nothing is resumed from `kept_in`."""
    effort = Effort.SOME if len(inputs.fish) <= _MOST_FISH_OF_A_BRIEF_FIT else Effort.FULL
    study, fit_device, notes = inputs.study, model_device(device, effort), list(inputs.notes)
    surveyed, ages = survey.survey(inputs.fish, study, fit_device, pool.mapper("Age classes"))
    river = survey.river(surveyed, inputs.channel_length_m)
    tables = {"survey": surveyed.drop(columns="day"), "age_classes": survey.classes(ages), "river": river.reset_index()}
    tables["trends"], projection = trends(surveyed), None
    if inputs.temperatures:
        pool.say("Fitting growth")
        projection = Projection(study, surveyed, ages, inputs.temperatures, fit_device)
        notes += projection.notes
        tables["growth"], projection = projection.table, None if projection.is_empty else projection
    production, rankings = returns.SmoltProduction(inputs, surveyed, river, projection), dict[str, Ranking]()
    for name, response, models, years in _model_sets(production):
        try:
            rankings[name] = rank(models, years, response, fit_device, pool.local.mapper(f"Models of {name}"))
        except InputError as error:
            notes.append(f"The models of {name} are not fitted: {error}")
    if inputs.has_captives:
        tables["captives"] = production.captive_sizes()
    if adults := rankings.get("adults"):
        tables["springs"] = production.entering().dropna(how="all").reset_index()
        tables["predictions"] = returns.predictions(production, adults)
        if SIZE_CONDITIONAL in adults.fits:
            changes = [
                change
                for change in study.what_if
                if inputs.has_captives or change.warming_c or change.wild_extra_mm or change.food_factor != 1
            ]
            tables["what_if"] = pd.DataFrame(returns.what_if(production, adults, change) for change in changes)
    notes += [*_run_warnings(tables, rankings), *_missing_inputs(production)]
    tables = {name: table for name, table in tables.items() if len(table)}
    return SteelheadResult(production, ages, rankings, tables, notes)


def _model_sets(production: returns.SmoltProduction) -> Iterator[tuple[str, str, Iterable[Regression], pd.DataFrame]]:
    """List each set of competing models that the data allow: its name, its response, the models and their table."""
    annual, has_total = production.inputs.annual, production.river["yoy"].notna().any()
    if has_total and "adults" in annual:
        models = regressions.adult_models(production.inputs.has_captives)
        models = [model for model in models if production.projection or model.name == FIXED_RATE]
        yield "adults", "adults", models, production.returning()
    years = production.river.join(annual)
    varying = [name for name in annual if years[name].nunique() > 1]
    if len(models_of_length := list(regressions.length_models(varying))) > 1:
        yield "length", "yoy_mean_mm", models_of_length, years
    if has_total and len(models_of_abundance := list(regressions.abundance_models(varying))) > 1:
        yield "abundance", "yoy", models_of_abundance, years


def _missing_inputs(production: returns.SmoltProduction) -> Iterator[str]:
    """Say what the study must add for the links that did not run."""
    inputs = production.inputs
    lengths = {
        "survey.site_length_m": production.surveyed["site_length_m"].notna().any(),
        "survey.channel_length_m": inputs.channel_length_m,
    }
    unset_lengths = [key for key, is_given in lengths.items() if not is_given]
    lacking = [name for name in ("adults", "translocations", "flow") if name not in inputs.annual]
    if unset_lengths:
        yield f"The river's total needs {' and '.join(unset_lengths)}."
    elif production.river["yoy"].isna().all():
        yield "The river has no total, since no site-year has both an abundance and ages. See survey.csv."
    if not inputs.temperatures:
        yield "Growth to spring, smolting and the size-conditional model need daily temperatures: temperature.file."
    for_adults = ["the river's total"] if unset_lengths else []
    if "adults" in lacking:
        for_adults.append("counts of adults in annual.file")
    if for_adults:
        yield f"The models of adult returns need {' and '.join(for_adults)}."
    if lacking:
        yield f"The full set of models of translocation needs these in annual.file: {', '.join(lacking)}."


def _run_warnings(tables: Mapping[str, pd.DataFrame], rankings: Mapping[str, Ranking]) -> Iterator[str]:
    """Say where the survey, the growth or a ranking should not be taken at face value."""
    surveyed = tables["survey"]
    if count := int((surveyed["remarks"] != "").sum()):
        kinds = surveyed["remarks"].str.split("; ").explode().str.replace(r"only \d+ fish", "few fish", regex=True)
        tally = "; ".join(f"{kind} ({times})" for kind, times in kinds[kinds != ""].value_counts().items())
        advice = " See ages.yoy_most_mm." if "youngest" in tally else ""
        if "usual" in tally.split():
            advice += " If a last pass caught nothing, set survey.passes."
        yield f"{count} of {len(surveyed)} site-years have remarks in survey.csv: {tally}.{advice}"
    if surveyed["site_length_m"].isna().any() and surveyed["site_length_m"].notna().any():
        yield f"{surveyed['site_length_m'].isna().sum()} site-years have no length, so the river's total lacks them."
    if "growth" in tables:
        growth = tables["growth"]
        skipped = growth.loc[~growth["status"].isin(USABLE), "status"]
        if len(skipped):
            why = skipped.iloc[0]
            yield f"{len(skipped)} of {len(growth)} site-years have no growth: see growth.csv. The first: {why}."
        if bound := int((growth["status"] == USABLE[1]).sum()):
            yield f"In {bound} site-years no beta gives the spread of lengths. See growth.emergence_sd_mm."
        if "spring_sd_mm" in growth and (wide := int((growth["spring_sd_mm"] > growth["spring_mean_mm"] / 3).sum())):
            yield (
                f"In {wide} site-years the lengths in spring have an sd of over a third of their mean, which "
                "overstates the large smolts. Check the age classes, or raise growth.emergence_sd_mm."
            )
        if filled := int((growth["filled_days"] > 0).sum()):
            yield f"Temperatures are filled in for {filled} site-years: see `filled_days` in growth.csv."
    for name, ranking in rankings.items():
        years = ranking.years.index
        if failed := ranking.table.loc[~ranking.table["converged"], "terms"].tolist():
            yield f"These models of {name} did not converge, and have no weight: {', '.join(failed)}."
        if ranking.left_out:
            yield f"These models of {name} have too few years, and are left out: {', '.join(ranking.left_out)}."
        if skipped_years := set(range(years.min(), years.max())) - set(years):
            yield f"The models of {name} leave out {span_of_years(skipped_years)}, for which something is missing."
    if len(tables.get("what_if", ())) and rankings["adults"].best != SIZE_CONDITIONAL:
        yield "The what-if answers rest on the size-conditional model, which is not the best here."
    for name, fit in rankings["adults"].fits.items() if "adults" in rankings else ():
        if negative := [rate for rate, value in fit.values.items() if value < 0]:
            yield f"In the {name} model {negative[0]} is negative, so it cannot be read as a rate of survival."
