"""A fit of recruitment, from the study to its results."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fitting.core.regression import intervals
from fitting.fry.recruitment import Recruitment, Years
from smoltsim.models.input_tables import open_study
from smoltsim.models.own_likelihood import compare
from smoltsim.models.recruitment.inputs import RecruitmentInputs
from smoltsim.models.recruitment.settings import RecruitmentStudy
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, files_of
from smoltsim.results.tables import ShownTable
from smoltsim.runtime.devices import fitting_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

FILES = files_of(["predictions", "models", "estimates", "curves"])

_FLOW_QUANTILES, _POINTS_ON_A_CURVE = (0.1, 0.5, 0.9), 60
_MODELS = {
    "terms": ("Models", "{}"),
    "aic": ("AIC", "{:.2f}"),
    "delta_aic": ("Delta AIC", "{:.2f}"),
    "weight": ("Weight", "{:.3f}"),
    "aicc": ("AICc", "{:.2f}"),
}


class RecruitmentResult(ModelResult):
    """`fit` is the best model's, unless the study names another.

    Attributes:
        fits: Every model's, by name.
    """

    _MODEL, _TITLE, _FILES = "recruitment", "Recruitment of fry", FILES

    def __init__(self, inputs: RecruitmentInputs, fits: dict[Recruitment, Fit]) -> None:
        self.fits, by_name = {model.name: fit for model, fit in fits.items()}, {model.name: model for model in fits}
        ranked, seen = compare(self.fits), inputs.years.reset_index()
        chosen = by_name[inputs.study.model or ranked["terms"].iloc[0]]
        # The paper draws its two best, since they fit about equally.
        drawn = [by_name[name] for name in dict.fromkeys([chosen.name, *ranked["terms"]])][:2]
        predictions = seen.rename(columns={"index": "observed"}).join(_predicted(inputs, chosen, fits[chosen], seen))
        tables = {
            "predictions": predictions.assign(residual=np.log(predictions["observed"] / predictions["index"])),
            "models": ranked,
            "estimates": pd.concat(
                {name: self.fits[name].table for name in ranked["terms"]}, names=["terms"]
            ).reset_index(),
            "curves": pd.concat(_curves(inputs, model, fits[model]) for model in drawn),
        }
        details = {"terms": chosen.name, "years": seen["year"].tolist()}
        super().__init__(inputs, replace(fits[chosen], details=details), tables, [*inputs.notes, *_caveats(ranked)])

    def _lead(self) -> str:
        about = self.fit.details
        return (
            f"The stock-recruit models of Munsch et al. (2020), on {len(about['years'])} years. The estimates are "
            "those of "
            f"{about['terms']}, for spawners in units of {self.study.spawners_per_unit:,g}. {criteria_line(self.fit)} "
            f"{self.fit.verdict}"
        )

    def _shown(self) -> list[ShownTable]:
        return [parameter_table(self.fit), ShownTable.from_frame(self.tables["models"], _MODELS)]

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.models.recruitment.figures import draw_figures

        return draw_figures(self.tables)


def template(changes: Mapping[str, Any]) -> str:
    heading = (
        "Recruitment of fry, after Munsch et al. (2020). Run it with: smoltsim fit recruitment study.toml\n\n"
        "As it stands it runs on simulated years. For your own, set annual.file to a table, or to the folder that "
        "smoltsim fit fry wrote."
    )
    return new_study(RecruitmentStudy, heading, {}, changes)


def prepare(study: Any, changes: Mapping[str, Any], is_search: bool) -> RecruitmentInputs:
    """The models are always ranked, so --search adds nothing."""
    return open_study(RecruitmentInputs, RecruitmentStudy, study, changes)


def run(inputs: RecruitmentInputs, device: str, pool: Pool, kept_in: Path | None) -> RecruitmentResult:
    where, years = fitting_device(device, small_matrices=True), _years(inputs, inputs.years)
    log_index, mapper = np.log(inputs.years["index"].to_numpy()), pool.local.mapper("Compiling and fitting")
    fits = mapper(lambda model: model.fit(Fit, years, log_index, where), inputs.models)
    return RecruitmentResult(inputs, dict(zip(inputs.models, fits, strict=True)))


def _years(inputs: RecruitmentInputs, table: pd.DataFrame) -> Years:
    flow, fitted = (each.assign(flow=each.get("flow", 1.0))["flow"].to_numpy() for each in (table, inputs.years))
    return Years.of(table["spawners"].to_numpy(float) / inputs.study.spawners_per_unit, flow, fitted)


def _predicted(inputs: RecruitmentInputs, model: Recruitment, fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """The median index, with the interval of that and of a single year."""
    years = _years(inputs, table)
    logs = pd.DataFrame(intervals(fit, lambda values: model.log_index(values, years)))
    return np.exp(logs).rename(columns={"estimate": "index"})


def _curves(inputs: RecruitmentInputs, model: Recruitment, fit: Fit) -> pd.DataFrame:
    seen = inputs.years
    table = pd.DataFrame(
        {"terms": model.name, "spawners": np.linspace(0.01, 1, _POINTS_ON_A_CURVE) * seen["spawners"].max()}
    )
    if "flow" in seen:
        flows = np.exp(np.log(seen["flow"]).quantile(_FLOW_QUANTILES if model.has_flow else [0.5]))
        table = table.merge(flows.drop_duplicates().to_frame(), how="cross")
    return table.join(_predicted(inputs, model, fit, table))


def _caveats(ranked: pd.DataFrame) -> Iterator[str]:
    if failed := ranked.loc[~ranked["converged"], "terms"].tolist():
        yield f"These models did not converge, and have no weight: {', '.join(failed)}."
    if ranked["terms"].iloc[0] == "flow":
        yield "The model of flow alone has no intercept, so its AIC depends on the units of the index."
