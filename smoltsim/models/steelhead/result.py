"""What the steelhead chain gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from fitting.core.result import Estimate
from fitting.core.status import Status
from fitting.core.verdict import ESTIMATED
from fitting.steelhead.mixture import Mixture
from fitting.steelhead.regressions import SIZE_CONDITIONAL
from forcing.errors import InputError, span_of_years
from smoltsim.models.steelhead import returns
from smoltsim.models.steelhead.ranking import Ranking
from smoltsim.models.steelhead.settings import SteelheadWhatIfSettings
from smoltsim.models.steelhead.survey import Aged, SiteYear
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, files_of
from smoltsim.results.tables import ShownTable
from smoltsim.settings.load import load

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

_RANKED = {"adults": "models", "length": "length_models", "abundance": "abundance_models"}
_OF_THE_SURVEY = ("survey", "age_classes", "river", "trends", "growth", "captives", "springs")
FILES = files_of(["predictions", *_OF_THE_SURVEY, *_RANKED.values(), "estimates", "what_if"])

_ONE, _TWO, _FISH, _CHANGE = "{:.1f}", "{:.2f}", "{:,.0f}", "{:+,.0f}"
_MODELS = {
    "free_parameters": ("K", "{}"),
    "aicc": ("AICc", _TWO),
    "delta_aicc": ("Delta AICc", _TWO),
    "weight": ("Weight", _TWO),
    "adjusted_r_squared": ("Adjusted R squared", _TWO),
    "evidence_ratio": ("Evidence ratio", "{:.3g}"),
}
_WHAT_IF = {
    "name": ("What if", "{}"),
    "adults": ("Adults a year", _FISH),
    "change": ("Change", _CHANGE),
    "change_lower": ("2.5%", _CHANGE),
    "change_upper": ("97.5%", _CHANGE),
}
_TRENDS = {
    "site": ("Length of the young", "{}"),
    "years": ("Years", "{}"),
    "slope_mm_per_year": ("mm a year", "{:+.2f}"),
    "se": ("SE", _TWO),
    "p": ("p", "{:.3f}"),
}
_LATEST = {
    "site": ("Site", "{}"),
    "year": ("Latest year", "{}"),
    "abundance": ("Fish", _FISH),
    "abundance_se": ("SE", _ONE),
    "age_classes": ("Age classes", "{}"),
    "yoy_share": ("Young", "{:.0%}"),
    "yoy_mean_mm": ("Their mm", _ONE),
}
_MOST_SITES = 30


class SteelheadResult(ModelResult):
    """`fit` is that of the best model of adults. If there is none, it holds the survey's mixtures.

    Attributes:
        rankings: The models of `adults`, `length` and `abundance`, as far as there were data for them.
    """

    _MODEL, _TITLE, _FILES = "steelhead", "Steelhead", FILES

    def __init__(
        self,
        springs: returns.Springs,
        ages: dict[SiteYear, Aged],
        rankings: dict[str, Ranking],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
    ) -> None:
        self._springs, self._ages, self.rankings = springs, ages, rankings
        tables = {
            "predictions": tables["river"],
            **tables,
            **{_RANKED[name]: each.table for name, each in rankings.items()},
        }
        if rankings:
            estimates = {
                (name, terms): each.fits[terms].table
                for name, each in rankings.items()
                for terms in each.table["terms"]
            }
            tables["estimates"] = pd.concat(estimates, names=["models_of", "terms"]).reset_index()
        if adults := rankings.get("adults"):
            fit = replace(
                adults.fits[adults.best], details={"terms": adults.best, "years": adults.years.index.tolist()}
            )
        else:
            fit = _of_mixtures(ages)
        super().__init__(springs.inputs, fit, tables, notes)

    def what_if(self, **changes: float) -> pd.Series:
        """The mean adult returns by the size-conditional model, had every year been otherwise.

        Args:
            changes: Any of `warming_c`, `food_factor`, `wild_extra_mm`, `captive_factor` and `captive_extra_mm`.
        """
        if "adults" not in self.rankings or SIZE_CONDITIONAL not in self.rankings["adults"].fits:
            raise InputError(
                "That needs the size-conditional model of adults, which was not fitted. See the fit's notes."
            )
        found = returns.what_if(
            self._springs, self.rankings["adults"], load(SteelheadWhatIfSettings, {"name": ""}, changes)
        )
        return pd.Series(found)[["adults", "change", "change_lower", "change_upper", "ratio"]].astype(float)

    def _lead(self) -> str:
        fish, surveyed = self._springs.inputs.fish, self.tables["survey"]
        sentences = [
            f"The chain of Lopez Arriaza et al. (2017), on {fish['fish'].sum():,} fish from "
            f"{surveyed['site'].nunique()} "
            f"sites in {span_of_years(surveyed['year'])}."
        ]
        sentences += ["The model of growth is our own, since the paper's appendix was not to be had."] * (
            "growth" in self.tables
        )
        if "adults" not in self.rankings:
            return " ".join([*sentences, "Each site-year's abundance and ages are in survey.csv.", self.fit.verdict])
        terms, years = self.fit.details["terms"], span_of_years(self.fit.details["years"])
        return " ".join(
            [
                *sentences,
                f"The estimates are the {terms} model's, for the adults of {years}.",
                criteria_line(self.fit),
                self.fit.verdict,
            ]
        )

    def _shown(self) -> list[ShownTable]:
        shown = [parameter_table(self.fit)] if "adults" in self.rankings else []
        for name, ranking in self.rankings.items():
            shown.append(ShownTable.from_frame(ranking.table, {"terms": (f"Models of {name}", "{}"), **_MODELS}))
            if name != "adults":
                best = parameter_table(fit := ranking.fits[ranking.best])
                peak = [[key.replace("_", " "), _FISH.format(value), *[""] * 4] for key, value in fit.details.items()]
                shown.append(ShownTable([f"Best for {name}", *best.header[1:]], [*best.rows, *peak]))
        latest = self.tables["survey"].groupby("site", observed=True).tail(1).sort_values("site")
        more: list[tuple[Any, Any]] = [
            (self.tables.get("what_if"), _WHAT_IF),
            (latest, _LATEST),
            (self.tables.get("trends"), _TRENDS),
        ]
        return shown + [
            ShownTable.from_frame(table.head(_MOST_SITES), columns) for table, columns in more if table is not None
        ]

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.models.steelhead.figures import draw_figures

        return draw_figures(self.tables, self._ages)


def _of_mixtures(ages: dict[SiteYear, Aged]) -> Fit:
    """The last share of each is one less the others, and is not a parameter."""
    mixtures = {key: aged.best for key, aged in ages.items() if aged.candidates}
    parameters = {
        f"{year}.{site}.{name}_{number}": Estimate(float(value), status=ESTIMATED)
        for (year, site), each in mixtures.items()
        for name, values in (("share", each.shares[:-1]), ("mean_mm", each.means_mm), ("sd_mm", each.sds_mm))
        for number, value in enumerate(values, start=1)
    }
    nll, fish = -sum(each.log_likelihood for each in mixtures.values()), sum(each.fish for each in mixtures.values())
    return Fit.without_errors(parameters, float(nll), fish or None, _status(mixtures))


def _status(mixtures: Mapping[SiteYear, Mixture]) -> Status:
    if not mixtures:
        return Status(
            True, "No site-year has enough measured fish for a mixture, so none was fitted. See ages.least_fish."
        )
    if unsettled := [f"{site} in {year}" for (year, site), each in mixtures.items() if not each.converged]:
        return Status(
            False,
            f"The fit did not converge: the mixture of lengths had not settled for {len(unsettled)} of {len(mixtures)} "
            f"site-years, the first being {unsettled[0]}. See the remarks in survey.csv. Lower ages.most_classes, or "
            "raise ages.least_sd_mm.",
        )
    return Status(True, "The survey's mixtures converged. They are given no errors.")
