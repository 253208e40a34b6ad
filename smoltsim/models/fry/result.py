"""What a fit of fry in seine hauls gives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fitting.core.result import joined
from smoltsim.models.fry.hauls import of
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, files_of
from smoltsim.results.tables import ShownTable

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

FILES = files_of(["predictions", "effects", "turning_points", "annual_index", "hauls", "checks"])

_MOST_SHOWN = 24
_FIGURES = "{:.3g}"
_CHECKS = {
    "statistic": ("Check of fit", "{}"),
    "observed": ("Observed", _FIGURES),
    "lower": ("Simulated 2.5%", _FIGURES),
    "upper": ("Simulated 97.5%", _FIGURES),
}


class FryResult(ModelResult):
    """In `fit`, the parts' names lead their parameters', and the nll is their sum.

    Attributes:
        fits: The fits of `presence` and `count`, which can also be profiled.
    """

    _MODEL, _TITLE, _FILES = "fry", "Fry in seine hauls", FILES

    def __init__(
        self,
        inputs: FryInputs,
        fits: dict[str, Fit],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
        over: Mapping[str, Any],
        flow: pd.DataFrame,
    ) -> None:
        self.fits, self._over, self._flow, fit = fits, over, flow, joined(fits)
        scales = {
            name: {"column": each.column, "mean": each.mean, "sd": each.sd} for name, each in inputs.covariates.items()
        }
        details = {
            "hauls": len(inputs.rows),
            "hauls_with_fry": int((inputs.rows["catch"] > 0).sum()),
            "standardised": scales,
        }
        super().__init__(
            inputs, replace(fit, observations=len(inputs.rows), details=details | fit.details), tables, notes
        )

    def _lead(self) -> str:
        about = self.fit.details
        return (
            f"The hurdle model of Munsch et al. (2020), on {about['hauls']:,} hauls, of which "
            f"{about['hauls_with_fry']:,} "
            f"had fry. {' '.join([*self._findings(), criteria_line(self.fit)])} {self.fit.verdict}"
        )

    def _findings(self) -> Iterator[str]:
        for point in (
            self.tables.get("turning_points", pd.DataFrame(columns=["column", "value"]))
            .drop_duplicates(["column", "value"])
            .itertuples()
        ):
            if point.column == DAY and np.isnan(point.lower):
                continue
            if point.column == DAY:
                first = date.fromisoformat(f"2001-{self.study.season.first_day}")
                peak, lower, upper = (
                    first + timedelta(round(each)) for each in (point.value, point.lower, point.upper)
                )
                yield f"Presence peaks on {peak.day} {peak:%B} ({lower.day} {lower:%B} to {upper.day} {upper:%B})."
            elif np.isnan(point.lower + point.value):
                yield f"No flow stands out as one below which presence{of(point.region)} falls away."
            else:
                interval = f"({point.lower:,.0f} to {point.upper:,.0f})"
                yield f"Presence{of(point.region)} falls away below {point.value:,.0f} m3/s {interval}."

    def _shown(self) -> list[ShownTable]:
        table = self.predictions
        # A default grid is long, so only the ends and the middle of each of its sides are shown.
        for name, values in self._over.items() if len(table) > _MOST_SHOWN else ():
            table = table[table[name].isin([values[0], values[len(values) // 2], values[-1]])]
        columns = {
            "site": ("Predicted at", "{}"),
            **{
                name: (name.replace("_", " "), "{}" if isinstance(values[0], str) else "{:,g}")
                for name, values in self._over.items()
            },
        }
        table = table.assign(
            **{
                name: _with_interval(table, name, form)
                for name, form in (("presence", "{:.0%}"), ("catch", "{:.1f}"))
                if name in table
            }
        )
        columns |= {
            name: (heading, "{}")
            for name, heading in (("presence", "Presence"), ("catch", "Fry a haul"))
            if name in table
        }
        return [
            parameter_table(self.fit),
            ShownTable.from_frame(table.head(2 * _MOST_SHOWN), columns),
            ShownTable.from_frame(self.tables["checks"], _CHECKS),
        ]

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.models.fry.figures import draw_figures

        return draw_figures(self.tables, list(self._over), self._flow, self.study.season.first_day)


def _with_interval(table: pd.DataFrame, name: str, form: str) -> list[str]:
    ends = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
    return [
        "" if np.isnan(row[0]) else ("{}" if np.isnan(row[1]) else "{} ({} to {})").format(*map(form.format, row))
        for row in ends
    ]
