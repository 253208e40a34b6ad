"""What a fit of recruitment gives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.core.regression import intervals
from fitting.fry.recruitment import Recruitment
from smoltsim.models.own_likelihood import compare
from smoltsim.models.recruitment.inputs import RecruitmentInputs
from smoltsim.models.recruitment.settings import RecruitmentStudy
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

FILES = result_files(["predictions", "models", "estimates", "curves"])

_FLOW_QUANTILES, _POINTS_ON_A_CURVE = (0.1, 0.5, 0.9), 60
_MODELS = {
    "terms": ("Models", "{}"),
    "aic": ("AIC", "{:.2f}"),
    "delta_aic": ("Delta AIC", "{:.2f}"),
    "weight": ("Weight", "{:.3f}"),
    "aicc": ("AICc", "{:.2f}"),
}


class RecruitmentResult(ModelResult[RecruitmentStudy]):
    """The result of `smoltsim.fit("recruitment")`: the stock-recruit models of Munsch et al. (2020).

    `fit` is the best model's, unless the study names another.

    `tables` holds the `models` ranked by AIC, as in the paper's Table A3, and the `estimates` of them all, as in its
    Table A4. It also has the reported model's `predictions` by year, and the `curves` of that and its best rival.

    Attributes:
        fits: Every model's fit, by name, such as "ricker + flow". Without flow there are three, and otherwise seven.

    Example:
        >>> import pandas as pd
        >>> import smoltsim
        >>> years = pd.DataFrame({"year": range(2001, 2009), "index": [1.1, 1.5, 2.2, 2.0, 2.6, 2.3, 2.7, 2.8]})
        >>> years["spawners"] = range(50_000, 450_000, 50_000)
        >>> result = smoltsim.fit("recruitment", {"annual": {"file": years, "columns": {"flow": ""}}})
        >>> result.tables["models"]["terms"].tolist()
        ['beverton_holt', 'ricker', 'linear']
        >>> round(result.fits["ricker"].parameters["a"].estimate, 1)
        2.2
    """

    _MODEL, _TITLE, _FILES = "recruitment", "Recruitment of fry", FILES

    def __init__(self, inputs: RecruitmentInputs, fits: dict[Recruitment, Fit]) -> None:
        self.fits = {model.name: fit for model, fit in fits.items()}
        by_name = {model.name: model for model in fits}
        ranked, years = compare(self.fits), inputs.years.reset_index()
        chosen = by_name[inputs.study.model or ranked["terms"].iloc[0]]
        # The paper draws its two best, since they fit details equally.
        drawn = [by_name[name] for name in dict.fromkeys([chosen.name, *ranked["terms"]])][:2]
        predictions = years.rename(columns={"index": "observed"}).join(_predicted(inputs, chosen, fits[chosen], years))
        estimates = {name: self.fits[name].table for name in ranked["terms"]}
        tables = {
            "predictions": predictions.assign(residual=np.log(predictions["observed"] / predictions["index"])),
            "models": ranked,
            "estimates": pd.concat(estimates, names=["terms"]).reset_index(),
            "curves": pd.concat(_curves(inputs, model, fits[model]) for model in drawn),
        }
        details = {"terms": chosen.name, "years": years["year"].tolist()}
        super().__init__(
            inputs, replace(fits[chosen], details=details), tables, [*inputs.notes, *_run_warnings(ranked)]
        )

    def _lead(self) -> str:
        details = self.fit.details
        return (
            f"The stock-recruit models of Munsch et al. (2020), on {len(details['years'])} years. The estimates are "
            f"those of {details['terms']}, for spawners in units of {self.study.spawners_per_unit:,g}. "
            f"{criteria_line(self.fit)} {self.fit.verdict}"
        )

    def _shown(self) -> list[ShownTable]:
        return [parameter_table(self.fit), ShownTable.from_frame(self.tables["models"], _MODELS)]

    def _panels(self) -> Panels:
        from smoltsim.models.recruitment.figures import draw_figures

        return draw_figures(self.tables)


def _predicted(inputs: RecruitmentInputs, model: Recruitment, fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """Predict the median index in each row, with the interval of that and of a single year."""
    years = inputs.predictors(table)
    logs = pd.DataFrame(intervals(fit, lambda values: model.log_index(values, years)))
    return np.exp(logs).rename(columns={"estimate": "index"})


def _curves(inputs: RecruitmentInputs, model: Recruitment, fit: Fit) -> pd.DataFrame:
    """Predict a model's index over the range of spawners, at a low, the median and a high flow if it has flow."""
    years = inputs.years
    spawners = np.linspace(0.01, 1, _POINTS_ON_A_CURVE) * years["spawners"].max()
    table = pd.DataFrame({"terms": model.name, "spawners": spawners})
    if "flow" in years:
        flows = np.exp(np.log(years["flow"]).quantile(_FLOW_QUANTILES if model.has_flow else [0.5]))
        table = table.merge(flows.drop_duplicates().to_frame(), how="cross")
    return table.join(_predicted(inputs, model, fit, table))


def _run_warnings(ranked: pd.DataFrame) -> Iterator[str]:
    """Say what a reader should know before trusting the ranking."""
    if failed := ranked.loc[~ranked["converged"], "terms"].tolist():
        yield f"These models did not converge, and have no weight: {', '.join(failed)}."
    if ranked["terms"].iloc[0] == "flow":
        yield "The model of flow alone has no intercept, so its AIC depends on the units of the index."
