"""What a fit of fry in seine hauls gives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from fitting.core.result import joined
from smoltsim.models.fry.hauls import region_phrase
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, FryStudy
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

FILES = result_files(["predictions", "effects", "turning_points", "annual_index", "hauls", "checks"])

_MOST_SHOWN = 24
_FIGURES = "{:.3g}"
_CHECKS = {
    "statistic": ("Check of fit", "{}"),
    "observed": ("Observed", _FIGURES),
    "lower": ("Simulated 2.5%", _FIGURES),
    "upper": ("Simulated 97.5%", _FIGURES),
}


class FryResult(ModelResult[FryStudy]):
    """The result of `smoltsim.fit("fry")`: the presence and catch of fry by the model of Munsch et al. (2020).

    In `fit`, the parts' names lead their parameters', as in `presence.intercept`, and the nll is their sum.

    `tables` holds the `predictions` at the study's sites, the `hauls` with their fitted values and residuals, and the
    `checks` of fit. Where the model and the data allow, it also has the `effects` of each column, the `turning_points`
    of presence, and each region's `annual_index`.

    Attributes:
        fits: The fits of `presence` and, unless the study leaves it out, `count`. They can also be profiled.

    Example:
        >>> import pandas as pd
        >>> import smoltsim
        >>> hauls = pd.DataFrame({"catch": [0, 0, 0, 1, 1, 2, 5, 11] * 10})
        >>> result = smoltsim.fit("fry", {"hauls": {"file": hauls}, "presence": {"terms": []}})
        >>> list(result.fits)
        ['presence', 'count']
        >>> result.predictions[["site", "presence", "catch"]].round(3)
                 site  presence  catch
        0  a new site     0.625    2.5
    """

    _MODEL, _TITLE, _FILES = "fry", "Fry in seine hauls", FILES

    def __init__(
        self,
        inputs: FryInputs,
        fits: dict[str, Fit],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
        over: Mapping[str, Sequence[float | str]],
        flow: pd.DataFrame,
    ) -> None:
        self.fits, self._over, self._flow = fits, over, flow
        fit, catch = joined(fits), inputs.rows["catch"]
        scales = {
            name: {"column": covariate.column, "mean": covariate.mean, "sd": covariate.sd}
            for name, covariate in inputs.covariates.items()
        }
        details = {"hauls": len(catch), "hauls_with_fry": int((catch > 0).sum()), "standardised": scales}
        super().__init__(inputs, replace(fit, observations=len(catch), details=details | fit.details), tables, notes)

    def _lead(self) -> str:
        details = self.fit.details
        return (
            f"The hurdle model of Munsch et al. (2020), on {details['hauls']:,} hauls, of which "
            f"{details['hauls_with_fry']:,} "
            f"had fry. {' '.join([*self._findings(), criteria_line(self.fit)])} {self.fit.verdict}"
        )

    def _findings(self) -> Iterator[str]:
        """Say when presence peaks, and below what flow it falls away."""
        if "turning_points" not in self.tables:
            return
        first_day = date.fromisoformat(f"2001-{self.study.season.first_day}")
        for point in self.tables["turning_points"].drop_duplicates(["column", "value"]).itertuples():
            if point.column == DAY:
                if not np.isnan(point.lower):
                    peak, lower, upper = (
                        first_day + timedelta(round(day)) for day in (point.value, point.lower, point.upper)
                    )
                    yield f"Presence peaks on {peak.day} {peak:%B} ({lower.day} {lower:%B} to {upper.day} {upper:%B})."
            elif np.isnan(point.lower + point.value):
                yield f"No flow stands out as one below which presence{region_phrase(point.region)} falls away."
            else:
                interval = f"({point.lower:,.0f} to {point.upper:,.0f})"
                yield f"Presence{region_phrase(point.region)} falls away below {point.value:,.0f} m3/s {interval}."

    def _shown(self) -> list[ShownTable]:
        table, columns = self.predictions, {"site": ("Predicted at", "{}")}
        for name, values in self._over.items():
            columns[name] = (name.replace("_", " "), "{}" if isinstance(values[0], str) else "{:,g}")
            # A default grid is long, so only the ends and the middle of each of its sides are shown.
            if len(self.predictions) > _MOST_SHOWN:
                table = table[table[name].isin([values[0], values[len(values) // 2], values[-1]])]
        for name, heading, form in (("presence", "Presence", "{:.0%}"), ("catch", "Fry a haul", "{:.1f}")):
            if name in table:
                table = table.assign(**{name: _with_interval(table, name, form)})
                columns[name] = (heading, "{}")
        return [
            parameter_table(self.fit),
            ShownTable.from_frame(table.head(2 * _MOST_SHOWN), columns),
            ShownTable.from_frame(self.tables["checks"], _CHECKS),
        ]

    def _panels(self) -> Panels:
        from smoltsim.models.fry.figures import draw_figures

        return draw_figures(self.tables, list(self._over), self._flow, self.study.season.first_day)


def _with_interval(table: pd.DataFrame, name: str, form: str) -> list[str]:
    """Write each value of a column as "estimate (lower to upper)", less what it lacks."""
    texts = []
    for estimate, lower, upper in table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy():
        interval = "" if np.isnan(lower) else f" ({form.format(lower)} to {form.format(upper)})"
        texts.append("" if np.isnan(estimate) else form.format(estimate) + interval)
    return texts
