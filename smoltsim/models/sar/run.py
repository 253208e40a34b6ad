"""A fit of smolt-to-adult returns, from the study to its results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fitting.core.device import Effort
from fitting.sar.candidates import Candidate
from smoltsim.io.journal import Journal
from smoltsim.models.input_tables import open_study
from smoltsim.models.sar import search
from smoltsim.models.sar.group import GroupResult, fit_group, forecast_values
from smoltsim.models.sar.inputs import GroupData, SarInputs, group_phrase, labelled
from smoltsim.models.sar.result import SarResult
from smoltsim.models.sar.settings import SarStudy
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study


def template(changes: Mapping[str, object]) -> str:
    """Write the commented study file of `smoltsim init sar`, with these changes."""
    heading = (
        "Smolt-to-adult returns, after Chasco et al. (2021). Run it with: smoltsim fit sar study.toml\n\n"
        "As it stands it runs on simulated data. For your own, fill in counts.file, environment.file and covariates."
    )
    return new_study(SarStudy, heading, {"random": SarStudy().random}, changes)


def prepare(study: object, changes: Mapping[str, object], is_search: bool) -> SarInputs:
    """Load a study, and read and check its tables. Nothing is compiled."""
    inputs = open_study(SarInputs, SarStudy, study, {**changes, "search.run": True} if is_search else changes)
    if not inputs.is_search:
        for group in inputs.groups:  # a forecast that lacks a covariate is refused before the fit
            forecast_values(inputs.study, group, list(group.environment))
    return inputs


def run(inputs: SarInputs, device: str, pool: Pool, kept_in: Path | None) -> SarResult:
    """Fit each group, after a search if the study asks for one. A search keeps its journal in `kept_in`."""
    study, on_device = inputs.study, model_device(device)
    journal = Journal(kept_in)
    is_long = bool(study.simulation_study.replicates) or study.intervals == "profile"
    best: dict[str, Candidate] = {}
    searched: dict[str, dict[str, pd.DataFrame]] = {}
    if inputs.is_search:
        searcher = search.Searcher(study.search, on_device, journal, pool)
        sets = sum(len(level) for group in inputs.groups for level in searcher.sets(group))
        resumed = f", of which {len(journal):,} are done already" if len(journal) else ""
        pool.say(f"{sets:,} sets of covariates{resumed}")
        for group in inputs.groups:
            candidates = searcher.run(group)
            ranked = search.ranking(candidates)
            best[group.name] = candidates[ranked["place"].iloc[0]]
            searched[group.name] = {
                "models": ranked.drop(columns="place"),
                "importance": search.importance(candidates, ranked),
            }

    for_fit = on_device if is_long else replace(on_device, effort=Effort.SOME)

    def fit_one(group: GroupData) -> GroupResult:
        result = fit_group(study, group, best.get(group.name), for_fit, pool if is_long else pool.local.quiet)
        return replace(result, tables=result.tables | searched.get(group.name, {}))

    # Compiling is most of a plain fit, and groups can do that side by side.
    results = list((map if is_long else pool.local.mapper("Compiling and fitting"))(fit_one, inputs.groups))
    return SarResult(inputs, results, inputs.notes + [note for result in results for note in _run_warnings(result)])


def _run_warnings(result: GroupResult) -> Iterator[str]:
    """Say what a reader should know before trusting one group's results."""
    tables, whose = result.tables, group_phrase(result.data.name)
    yield from (labelled(result.data.name, note) for note in result.notes)
    for name, models in (("models", "candidates"), ("deviance", "nested models")):
        if name in tables and (failed := int((~tables[name]["converged"]).sum())):
            yield f"{failed} {models}{whose} did not converge: see `converged` in {name}.csv."
    if "forecasts" in tables and (beyond := tables["forecasts"].query("extrapolated")["case"].tolist()):
        yield f"The forecast{whose} for {', '.join(beyond)} has a covariate outside the fitted years' range."
    if "models" in tables:
        yield "Errors and intervals are those of the best candidate. They leave out the doubt in choosing it."
