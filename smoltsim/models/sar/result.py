"""What a fit of smolt-to-adult returns gives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitting.core.result import joined
from fitting.sar import recovery
from fitting.sar.predict import simulate
from forcing.errors import span_of_years
from smoltsim.models.sar.group import GroupResult
from smoltsim.models.sar.inputs import SarInputs, labelled
from smoltsim.models.sar.settings import SarStudy
from smoltsim.results.fit import criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

FILES = result_files(
    ["predictions", "annual", "daily", "timing", "deviance", "forecasts", "simulation_study", "models", "importance"]
)

_BEST_SHOWN = 10
_SHARE, _TWO, _THREE = "{:.2%}", "{:.2f}", "{:.3f}"
# For each table that is shown: the heading of its first column, and then each column's heading and format.
_SHOWN = {
    "models": {
        "terms": ("Best candidates", "{}"),
        "nll": ("nll", _THREE),
        "delta_aic": ("Delta AIC", _TWO),
        "weight": ("Weight", _THREE),
    },
    "deviance": {
        "terms": ("Nested models", "{}"),
        "nll": ("nll", _THREE),
        "aic": ("AIC", _TWO),
        "deviance_ratio": ("Deviance ratio", _THREE),
    },
    "timing": {
        "shift_days": ("Had they passed", "{:+d} days"),
        "ratio": ("Survival times", _TWO),
        "lower": ("2.5%", _TWO),
        "upper": ("97.5%", _TWO),
    },
    "forecasts": {
        "case": ("Forecast", "{}"),
        "survival": ("Survival", _SHARE),
        "lower": ("2.5%", _SHARE),
        "upper": ("97.5%", _SHARE),
    },
    "simulation_study": {
        "label": ("Simulated as fitted", "{}"),
        "bias": ("Bias", _THREE),
        "sd": ("sd", _THREE),
        "mean_se": ("Mean SE", _THREE),
        "coverage": ("Coverage", "{:.0%}"),
    },
}


class SarResult(ModelResult[SarStudy]):
    """The result of `smoltsim.fit("sar")`: smolt-to-adult returns by the model of Chasco et al. (2021).

    With several groups, their names lead the parameters' in `fit`, as in `wild.mu`, and its nll is their sum. Each
    table then has a column `group`.

    `tables` holds survival by day and year (`predictions`), by year (`annual`) and by day (`daily`), and the nested
    models (`deviance`). A model with an effect of the day adds `timing`, and a search adds `models` and `importance`.
    `forecasts` and `simulation_study` are there if the study asks for them.

    Attributes:
        fits: Each group's own fit, which can also be profiled or sampled. A lone group's name is "".

    Example:
        >>> import pandas as pd
        >>> import smoltsim
        >>> counts = pd.DataFrame({"year": [2001, 2002, 2003], "day": 120, "smolts": 1000, "adults": [10, 20, 30]})
        >>> result = smoltsim.fit("sar", {"counts": {"file": counts}, "random": []})
        >>> result.tables["annual"]["survival"].round(3).tolist()
        [0.02, 0.02, 0.02]
        >>> round(result.fits[""].parameters["mu"].estimate, 2)
        -3.89
        >>> result.simulate(seed=1)[["year", "day", "smolts"]]
           year  day  smolts
        0  2001  120    1000
        1  2002  120    1000
        2  2003  120    1000
    """

    _MODEL, _TITLE, _FILES = "sar", "Smolt-to-adult returns", FILES

    def __init__(self, inputs: SarInputs, groups: list[GroupResult], notes: Sequence[str]) -> None:
        self._groups = groups
        self.fits = {group.data.name: group.fit for group in groups}
        names = dict.fromkeys(name for group in groups for name in group.tables)
        tables = {name: self._stacked([group.tables.get(name) for group in groups]) for name in names}
        super().__init__(inputs, joined(self.fits), tables, notes)

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Draw new counts from the fitted model, with new random effects and the same smolts and covariates.

        The class's example calls it.

        Args:
            seed: The same seed gives the same counts.

        Returns:
            A row for each day that had smolts, with `year`, `day`, `smolts`, `adults`, and the group if there are
            several. Its column `inputs` says "synthetic". It can be given back as `counts.file`.
        """
        rng, tables = np.random.default_rng(seed), []
        for group in self._groups:
            fitted = group.fitted
            drawn = simulate(fitted.model, fitted.fit.values, fitted.counts, rng)
            years, days = np.nonzero(drawn.smolts.T)
            counts = {name: getattr(drawn, name)[days, years].astype(int) for name in ("smolts", "adults")}
            tables.append(pd.DataFrame({"year": group.data.years[years], "day": group.data.days[days], **counts}))
        stacked = self._stacked(list(tables)).assign(inputs="synthetic")
        return stacked.rename(columns={"group": self.study.counts.by or "rear_type"})

    def _lead(self) -> str:
        """Say what was fitted to each group and how well, in the paragraph that opens the report."""
        sentences = ["The model of Chasco et al. (2021)."]
        for group, group_fit in self.fits.items():
            details = group_fit.details
            sentence = (
                f"{details['adults']:,} adults from {details['smolts']:,} smolts in "
                f"{span_of_years(details['years'])}, fitted with {details['terms']}; AUC {details['auc']:.3f}."
            )
            sentences.append(labelled(group, sentence))
        return " ".join([*sentences, criteria_line(self.fit), self.fit.verdict])

    def _shown(self) -> list[ShownTable]:
        """Format the estimates (Chasco et al. (2021), Table 5), and each table of `_SHOWN` that the results have."""
        shown = [parameter_table(self.fit)]
        for name, columns in _SHOWN.items():
            if name not in self.tables or self.tables[name].empty:
                continue
            whole, rows = self.tables[name], []
            for group, table in whole.groupby("group", sort=False) if "group" in whole else [("", whole)]:
                for first, *rest in ShownTable.from_frame(_rows_to_show(name, table), columns).rows:
                    rows.append([labelled(group, first), *rest])
            if rows:
                shown.append(ShownTable([heading for heading, _ in columns.values()], rows))
        return shown

    def _panels(self) -> Panels:
        from smoltsim.models.sar.figures import draw_figures

        return draw_figures(self._groups)

    def _stacked(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        """Join the groups' tables into one, with a column `group` if there are several."""
        stacked = pd.concat(dict(zip(self.fits, tables, strict=True)), names=["group"]).reset_index("group")
        return (stacked if len(tables) > 1 else stacked.drop(columns="group")).reset_index(drop=True)


def _rows_to_show(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == "simulation_study":
        summary = recovery.summarise(table)
        return summary.assign(label=summary["parameter"] + ", " + summary["model"])
    if name == "timing":
        return table.query("shift_days != 0")
    return table.head(_BEST_SHOWN) if name == "models" else table
