"""A fit of smolt-to-adult returns, from the study to its results."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.sar.candidates import Candidate
from smoltsim.io.journal import Journal
from smoltsim.models.input_tables import open_study
from smoltsim.models.sar import search
from smoltsim.models.sar.group import GroupResult, fit_group, forecast_values
from smoltsim.models.sar.inputs import GroupData, SarInputs
from smoltsim.models.sar.result import FILES, SarResult
from smoltsim.models.sar.settings import SarStudy
from smoltsim.runtime.devices import fitting_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study

__all__ = ["FILES", "prepare", "run", "template"]


def template(changes: Mapping[str, Any]) -> str:
    heading = (
        "Smolt-to-adult returns, after Chasco et al. (2021). Run it with: smoltsim fit sar study.toml\n\n"
        "As it stands it runs on simulated data. For your own, fill in counts.file, environment.file and covariates."
    )
    return new_study(SarStudy, heading, {"random": SarStudy().random}, changes)


def prepare(study: Any, changes: Mapping[str, Any], is_search: bool) -> SarInputs:
    inputs = open_study(SarInputs, SarStudy, study, {**changes, **({"search.run": True} if is_search else {})})
    for group in () if inputs.is_search else inputs.groups:
        forecast_values(inputs.study, group, list(group.environment))
    return inputs


def run(inputs: SarInputs, device: str, pool: Pool, kept_in: Path | None) -> SarResult:
    study, where = inputs.study, fitting_device(device, small_matrices=True)
    journal = Journal(kept_in)
    best: dict[str, Candidate] = {}
    searched: dict[str, dict[str, pd.DataFrame]] = {}
    if inputs.is_search:
        searcher = search.Searcher(study.search, where, journal, pool)
        sets = sum(len(level) for group in inputs.groups for level in searcher.sets(group))
        pool.say(f"{sets:,} sets of covariates" + f", of which {len(journal):,} are done already" * bool(len(journal)))
        for group in inputs.groups:
            ranked = search.ranking(candidates := searcher.run(group))
            best[group.name] = candidates[ranked["place"].iloc[0]]
            searched[group.name] = {
                "models": ranked.drop(columns="place"),
                "importance": search.importance(candidates, ranked),
            }

    def of_group(group: GroupData) -> GroupResult:
        result = fit_group(study, group, best.get(group.name), where, (pool if is_long else pool.local.quiet).mapper)
        return replace(result, tables=result.tables | searched.get(group.name, {}))

    # Compiling is most of a plain fit, and groups can do that side by side.
    is_long = bool(study.simulation_study.replicates) or study.intervals == "profile"
    results = list((map if is_long else pool.local.mapper("Compiling and fitting"))(of_group, inputs.groups))
    return SarResult(inputs, results, [*inputs.notes, *_caveats(results)])


def _caveats(results: list[GroupResult]) -> list[str]:
    notes = []
    for result in results:
        tables, of = result.tables, f" of {result.data.name}" * bool(result.data.name)
        notes += [f"{result.data.name}{': ' * bool(of)}{note}" for note in result.notes]
        for name, what in (("models", "candidates"), ("deviance", "nested models")):
            if name in tables and (failed := int((~tables[name]["converged"]).sum())):
                notes.append(f"{failed} {what}{of} did not converge: see `converged` in {name}.csv.")
        if "forecasts" in tables and (beyond := tables["forecasts"].query("extrapolated")["case"].tolist()):
            notes.append(f"The forecast{of} for {', '.join(beyond)} has a covariate outside the fitted years' range.")
        if "models" in tables:
            notes.append(
                "Errors and intervals are those of the best candidate. They leave out the doubt in choosing it."
            )
    return notes
