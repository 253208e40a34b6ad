"""The result of a fit of the life cycle holds its tables, lays out its report and makes its chain."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from fitting.core.verdict import UNDETERMINED
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum
from fitting.lifecycle.model import TERMS, label
from forcing.errors import span_of_years
from smoltsim.models.lifecycle.chain import Chain
from smoltsim.models.lifecycle.inputs import LifecycleInputs
from smoltsim.models.lifecycle.settings import LifecycleStudy
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

if TYPE_CHECKING:
    from smoltsim.ocean.simulation import Simulation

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
FILES = result_files(["predictions", "survival", "scenarios", "past_forecasts", "weights", *_SHOWN])


class LifecycleResult(ModelResult[LifecycleStudy]):
    """`smoltsim.fit("lifecycle")` gives this: the model of Friedman et al. (2019), fitted to a stock's escapement.

    Its `tables` are `predictions`, `survival` and `importance`; and where the study calls for them, `scenarios`,
    `scenario_totals`, `forecasts`, `past_forecasts`, `skill`, `models` and `weights`. `fit.details` has the `terms`,
    the `years`, `sse`, `r_squared` and `squared_correlation`.

    Example:
        >>> import smoltsim
        >>> quick = {"bootstrap.replicates": 20, "forecast.skill": False, "intervals": "hessian"}
        >>> result = smoltsim.fit("lifecycle", {"terms": ["flow", "predation"]}, quick)  # a simulated stock
        >>> list(result.fit.parameters)
        ['S_bN_S_bphi', 'S_bH_S_bphi', 'beta_W', 'beta_P']
        >>> result.tables["forecasts"]["year"].tolist()
        [2017, 2018, 2019]
        >>> result.chain()
        <Chain of 1988-2016: flow + predation>
    """

    _MODEL, _TITLE, _FILES = "lifecycle", "The life cycle", FILES

    def __init__(
        self,
        inputs: LifecycleInputs,
        fitter: LifecycleFitter,
        best: LifecycleOptimum,
        fit: Fit,
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
    ) -> None:
        super().__init__(inputs, fit, tables, notes)
        self._fitter, self._best, self._scenario = fitter, best, inputs.scenario

    def chain(self, simulation: "Simulation | None" = None) -> Chain:
        """Make the fitted model a JAX function, to differentiate it or to fit more of its parameters.

        This class and `Chain` have examples.

        Args:
            simulation: A `smoltsim.simulation`, which then runs inside the chain as its ocean term and adds its own
                parameters. Without one, an ocean term keeps the predation mortality that was fitted.

        Returns:
            The `Chain`, at the estimates.

        Raises:
            InputError: `simulation` is not one, or lacks a year or the scenario that the fit used, or the fit has no
                term "ocean".

        Warns:
            StudyWarning: The simulation's predation mortality is not that which was fitted.
        """
        return Chain(self._fitter, self._best, self.fit, simulation, self._scenario)

    def _lead(self) -> str:
        details = self.fit.details
        return (
            f"The model of Friedman et al. (2019), fitted to the returns of {span_of_years(details['years'])}. "
            f"Terms: {label(details['terms'])}. It is not the paper's own fit, whose index of predation is not public. "
            f"On logs, SSE {details['sse']:.3f}, R squared {details['r_squared']:.3f} and squared correlation "
            f"{details['squared_correlation']:.3f}; {criteria_line(self.fit)} S_bphi multiplies both the other "
            f"background survivals, so only the two products can be fitted. {self.fit.verdict}"
        )

    def _shown(self) -> list[ShownTable]:
        """Choose the report's tables. A scenario that rests on an undetermined parameter is left out."""
        tables, importance = dict(self.tables), self.tables["importance"]
        tables["importance"] = importance.assign(label=(importance["term"] + " " + importance["change"]).str.strip())
        if (totals := tables.get("scenario_totals")) is not None:
            labels = totals.apply(lambda row: "{term} {change:+g} {unit}".format(**row), axis=1)
            is_known = [self.fit.parameters[TERMS[term]].status != UNDETERMINED for term in totals["term"]]
            tables["scenario_totals"] = totals.assign(label=labels)[is_known]
        if "models" in tables:
            tables["models"] = tables["models"].head(10)
        shown = [ShownTable.from_frame(tables[name], _SHOWN[name]) for name in _SHOWN if len(tables.get(name, ()))]
        return [parameter_table(self.fit), *shown]

    def _panels(self) -> Panels:
        from smoltsim.models.lifecycle.figures import draw_figures

        return draw_figures(self.tables, self.fit)
