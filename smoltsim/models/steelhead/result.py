"""The result of the steelhead chain holds its tables and rankings, lays out its report and answers what-ifs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from fitting.core.result import Estimate
from fitting.core.status import Status
from fitting.core.verdict import ESTIMATED
from fitting.steelhead.mixture import Mixture
from fitting.steelhead.regressions import SIZE_CONDITIONAL
from forcing.errors import InputError, span_of_years
from smoltsim.models.steelhead import returns
from smoltsim.models.steelhead.ranking import Ranking
from smoltsim.models.steelhead.settings import SteelheadStudy, SteelheadWhatIfSettings
from smoltsim.models.steelhead.survey import AgeComposition, SiteYear
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable
from smoltsim.settings.load import load

_RANKED = {"adults": "models", "length": "length_models", "abundance": "abundance_models"}
_SURVEY_TABLES = ("survey", "age_classes", "river", "trends", "growth", "captives", "springs")
FILES = result_files(["predictions", *_SURVEY_TABLES, *_RANKED.values(), "estimates", "what_if"])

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


class SteelheadResult(ModelResult[SteelheadStudy]):
    """`smoltsim.fit("steelhead")` gives this: each link of Lopez Arriaza et al. (2017) that there were data for.

    Its `fit` is that of the best model of adults. If there is none, it holds the survey's mixtures. Its `tables` are
    named as the CSV files are, and its `notes` say what the other links need.

    Attributes:
        rankings: A `Ranking` for each of `adults`, `length` and `abundance`, as far as there were data for them.

    Example:
        >>> import numpy as np, pandas as pd, smoltsim
        >>> rng = np.random.default_rng(0)
        >>> fish = pd.DataFrame({"year": np.repeat(range(2000, 2006), 100), "site": "Garland"})
        >>> fish["pass"] = rng.choice([1, 2, 3], 600, p=[0.65, 0.25, 0.1])
        >>> fish["length_mm"] = rng.normal(75, 10, 600).round()
        >>> river = pd.DataFrame({"date": pd.date_range("2000-01-01", "2006-12-31"), "temperature_c": 14.0})
        >>> counts = pd.DataFrame({"year": range(2003, 2008), "adults": [310, 280, 350, 300, 330]})
        >>> result = smoltsim.fit("steelhead", {
        ...     "survey": {"file": fish, "site_length_m": 100, "channel_length_m": 40_000},
        ...     "temperature": {"file": river},
        ...     "annual": {"file": counts},
        ...     "ages": {"most_classes": 2},
        ... })
        >>> sorted(result.rankings["adults"].fits)
        ['fixed-rate', 'size-conditional']
        >>> bool(result.what_if(wild_extra_mm=10)["ratio"] > 1)
        True
    """

    _MODEL, _TITLE, _FILES = "steelhead", "Steelhead", FILES

    def __init__(
        self,
        production: returns.SmoltProduction,
        ages: dict[SiteYear, AgeComposition],
        rankings: dict[str, Ranking],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
    ) -> None:
        self._production, self._ages, self.rankings = production, ages, rankings
        tables, estimates = {"predictions": tables["river"], **tables}, dict[tuple[str, str], pd.DataFrame]()
        for name, ranking in rankings.items():
            tables[_RANKED[name]] = ranking.table
            estimates |= {(name, terms): ranking.fits[terms].table for terms in ranking.table["terms"]}
        if estimates:
            tables["estimates"] = pd.concat(estimates, names=["models_of", "terms"]).reset_index()
        if adults := rankings.get("adults"):
            details = {"terms": adults.best, "years": adults.years.index.tolist()}
            fit = replace(adults.fits[adults.best], details=details)
        else:
            fit = _mixtures_fit(ages)
        super().__init__(production.inputs, fit, tables, notes)

    def what_if(self, **changes: float) -> pd.Series:
        """Predict the mean adult returns by the size-conditional model, had every year been otherwise.

        The numbers of wild young stay as they were. The class has an example.

        Args:
            **changes: Some of `warming_c`, added to the river from emergence on; `food_factor`, on `eta_H`;
                `wild_extra_mm`, added to wild fish in spring; `captive_factor`, on the number released; and
                `captive_extra_mm`, added to those.

        Returns:
            The `adults` a year over the fitted years; their `change`, with its 95% interval from `change_lower` to
            `change_upper`; and their `ratio` to the fitted mean. The interval has only the error in the transition
            rates.

        Raises:
            InputError: The size-conditional model was not fitted, or a change is unknown or out of range.
        """
        if "adults" not in self.rankings or SIZE_CONDITIONAL not in self.rankings["adults"].fits:
            raise InputError(
                "That needs the size-conditional model of adults, which was not fitted. See the fit's notes."
            )
        change = load(SteelheadWhatIfSettings, {"name": ""}, changes)
        row = returns.what_if(self._production, self.rankings["adults"], change)
        return pd.Series(row)[["adults", "change", "change_lower", "change_upper", "ratio"]].astype(float)

    def _lead(self) -> str:
        fish, surveyed = self._production.inputs.fish["fish"].sum(), self.tables["survey"]
        sample = f"{fish:,} fish from {surveyed['site'].nunique()} sites in {span_of_years(surveyed['year'])}"
        lead = f"The chain of Lopez Arriaza et al. (2017), on {sample}."
        if "growth" in self.tables:
            lead += " The model of growth is our own, since the paper's appendix was not to be had."
        if "adults" not in self.rankings:
            return f"{lead} Each site-year's abundance and ages are in survey.csv. {self.fit.verdict}"
        terms, years = self.fit.details["terms"], span_of_years(self.fit.details["years"])
        lead += f" The estimates are the {terms} model's, for the adults of {years}."
        return f"{lead} {criteria_line(self.fit)} {self.fit.verdict}"

    def _shown(self) -> list[ShownTable]:
        """Choose the report's tables: the rankings with their best estimates, the what-ifs and the sites."""
        shown = [parameter_table(self.fit)] if "adults" in self.rankings else []
        for name, ranking in self.rankings.items():
            shown.append(ShownTable.from_frame(ranking.table, {"terms": (f"Models of {name}", "{}"), **_MODELS}))
            if name != "adults":
                best = parameter_table(fit := ranking.fits[ranking.best])
                peak = [
                    [key.replace("_", " "), _FISH.format(value), "", "", "", ""] for key, value in fit.details.items()
                ]
                shown.append(ShownTable([f"Best for {name}", *best.header[1:]], [*best.rows, *peak]))
        latest = self.tables["survey"].groupby("site", observed=True).tail(1).sort_values("site")
        tables = {**self.tables, "latest": latest}
        for name, columns in {"what_if": _WHAT_IF, "latest": _LATEST, "trends": _TRENDS}.items():
            if name in tables:
                shown.append(ShownTable.from_frame(tables[name].head(_MOST_SITES), columns))
        return shown

    def _panels(self) -> Panels:
        from smoltsim.models.steelhead.figures import draw_figures

        return draw_figures(self.tables, self._ages)


def _mixtures_fit(ages: dict[SiteYear, AgeComposition]) -> Fit:
    """Present the survey's mixtures as a fit. Each one's last share is one less the others, and is not a parameter."""
    mixtures = {key: aged.best for key, aged in ages.items() if aged.candidates}
    parameters = {
        f"{year}.{site}.{name}_{number}": Estimate(float(value), status=ESTIMATED)
        for (year, site), mixture in mixtures.items()
        for name, values in (("share", mixture.shares[:-1]), ("mean_mm", mixture.means_mm), ("sd_mm", mixture.sds_mm))
        for number, value in enumerate(values, start=1)
    }
    nll = -sum(mixture.log_likelihood for mixture in mixtures.values())
    fish = sum(mixture.fish for mixture in mixtures.values())
    return Fit.without_errors(parameters, float(nll), fish or None, _status(mixtures))


def _status(mixtures: Mapping[SiteYear, Mixture]) -> Status:
    """Say whether every chosen mixture converged, with advice if one did not."""
    if not mixtures:
        return Status(
            True, "No site-year has enough measured fish for a mixture, so none was fitted. See ages.least_fish."
        )
    if unsettled := [f"{site} in {year}" for (year, site), mixture in mixtures.items() if not mixture.converged]:
        return Status(
            False,
            f"The fit did not converge: the mixture of lengths had not settled for {len(unsettled)} of {len(mixtures)} "
            f"site-years, the first being {unsettled[0]}. See the remarks in survey.csv. Lower ages.most_classes, or "
            "raise ages.least_sd_mm.",
        )
    return Status(True, "The survey's mixtures converged. They are given no errors.")
