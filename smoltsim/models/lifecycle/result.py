"""What a fit of the life cycle gives."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from fitting.core.verdict import UNDETERMINED
from fitting.lifecycle.fitter import LifecycleFitter, Solved
from fitting.lifecycle.model import TERMS, label
from forcing.errors import span_of_years
from smoltsim.models.lifecycle.chain import Chain
from smoltsim.models.lifecycle.inputs import LifecycleInputs
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, files_of
from smoltsim.results.tables import ShownTable

if TYPE_CHECKING:
    from smoltsim.ocean.simulation import Simulation
    from smoltsim.results.page import Panel

_FISH, _TWO, _THREE = "{:,.0f}", "{:.2f}", "{:.3f}"
_FITTED = {
    "sse": ("SSE", _THREE),
    "squared_correlation": ("Squared correlation", _TWO),
    "delta_aic": ("Delta AIC", _TWO),
}
_SHOWN = {
    "models": {"terms": ("Best candidates", "{}"), **_FITTED, "weight": ("Weight", _THREE)},
    "importance": {"label": ("Importance", "{}"), **_FITTED},
    "scenario_totals": {
        "label": ("Scenario", "{}"),
        "ratio": ("Spawners times", _TWO),
        "lower": ("2.5%", _TWO),
        "upper": ("97.5%", _TWO),
    },
    "forecasts": {
        "year": ("Forecast", "{}"),
        "escapement": ("Spawners", _FISH),
        "lower": ("2.5%", _FISH),
        "upper": ("97.5%", _FISH),
        "observed": ("Observed", _FISH),
    },
    "skill": {
        "method": ("Past forecasts", "{}"),
        "years": ("Years", "{}"),
        "rmse_log": ("RMSE of logs", _TWO),
        "skill": ("Skill", _TWO),
        "coverage": ("In 95% interval", "{:.0%}"),
    },
}
FILES = files_of(["predictions", "survival", "scenarios", "past_forecasts", "weights", *_SHOWN])


class LifecycleResult(ModelResult):
    _MODEL, _TITLE, _FILES = "lifecycle", "The life cycle", FILES

    def __init__(
        self,
        inputs: LifecycleInputs,
        fitter: LifecycleFitter,
        best: Solved,
        fit: Fit,
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
    ) -> None:
        super().__init__(inputs, fit, tables, notes)
        self._fitter, self._best, self._scenario = fitter, best, inputs.scenario

    def chain(self, simulation: "Simulation | None" = None) -> Chain:
        """The fitted model as a JAX function. With a `smoltsim.simulation`, that runs inside it as the ocean term."""
        return Chain(self._fitter, self._best, self.fit, simulation, self._scenario)

    def _lead(self) -> str:
        about = self.fit.details
        return (
            f"The model of Friedman et al. (2019), fitted to the returns of {span_of_years(about['years'])}. "
            f"Terms: {label(about['terms'])}. It is not the paper's own fit, whose index of predation is not public. "
            f"On logs, SSE {about['sse']:.3f}, R squared {about['r_squared']:.3f} and squared correlation "
            f"{about['squared_correlation']:.3f}; {criteria_line(self.fit)} S_bphi multiplies both the other "
            "background "
            f"survivals, so only the two products can be fitted. {self.fit.verdict}"
        )

    def _shown(self) -> list[ShownTable]:
        tables = dict(self.tables)
        tables["importance"] = tables["importance"].assign(
            label=lambda rows: (rows["term"] + " " + rows["change"]).str.strip()
        )
        if "scenario_totals" in tables:
            labels = tables["scenario_totals"].apply(lambda row: "{term} {change:+g} {unit}".format(**row), axis=1)
            is_known = [
                self.fit.parameters[TERMS[term]].status != UNDETERMINED for term in tables["scenario_totals"]["term"]
            ]
            tables["scenario_totals"] = tables["scenario_totals"].assign(label=labels)[is_known]
        tables |= {"models": tables["models"].head(10)} if "models" in tables else {}
        return [
            parameter_table(self.fit),
            *(ShownTable.from_frame(tables[name], _SHOWN[name]) for name in _SHOWN if len(tables.get(name, ()))),
        ]

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.models.lifecycle.figures import draw_figures

        return draw_figures(self.tables, self.fit)
