"""A study's series are checked and lined up by year here, before anything is compiled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.lifecycle import model
from fitting.lifecycle.eggs import EggTable, Incubation
from fitting.lifecycle.history import History
from fitting.lifecycle.model import COVARIATES, INDICES, LAGS, OLDEST_AGE, TERMS, Stock
from forcing.errors import InputError, span_of_years
from forcing.tables.rivers import read_temperatures
from forcing.tables.series import describe_filling
from smoltsim.models.input_tables import Sources
from smoltsim.models.lifecycle import river, simulated
from smoltsim.models.lifecycle.parameters import build_parameters
from smoltsim.models.lifecycle.series import SeriesReader, StockSeries
from smoltsim.models.lifecycle.settings import LifecycleStudy, Limits
from smoltsim.settings.sources import Annual

_LEAST_SPARE_YEARS = 2
# What a study calls the series from which one of the model's is worked out.
_SETTINGS = {"harvest_survival": "ocean_harvest"}


class LifecycleInputs(Sources):
    """Reads and checks all that a fit of the life cycle needs. With no files, it simulates a stock.

    Attributes:
        study: The study as it was given.
        terms: Those of the one model that is fitted when there is no search.
        searched: The terms whose subsets a search tries.
        scenario: The hindcast's scenario that gives the ocean term, or 0 without that term.
        parameters: The starts and bounds for all those terms, and for a trend.
        history: The series, by year.
    """

    def __init__(self, study: LifecycleStudy) -> None:
        super().__init__()
        self.study, self.scenario = study, 0
        self._with_tables = study
        if study.annual.file is None and study.series.escapement == Annual():
            self._with_tables = self.simulate(study, simulated.with_tables)
        reader = SeriesReader(self._with_tables, self)
        usual = ["temperature", "flow", "ocean" if study.ocean.results else "predation"]
        self.terms = tuple(usual if study.terms is None else study.terms)
        self.searched = self._searched(reader) if study.search.run else ()
        used = self.searched if study.search.run else self.terms

        self._escapement = reader.escapement()
        self._series = {
            "females": reader.females(self._escapement),
            "hatchery_releases": reader.read("hatchery_releases"),
            "harvest_survival": reader.harvest_survival(),
            **{name: reader.read(name) for name in INDICES if name in used},
        }
        if "ocean" in used:
            self._series["ocean"], self.scenario = reader.ocean()
        self._filled_days: dict[int, pd.PeriodIndex] = {}
        incubation = self._incubation() if "temperature" in used else None
        history = self._history(self._fitted_years(), incubation)
        has_hatchery = history.table.loc[history.years_used("hatchery_releases"), "hatchery_releases"].any()
        self.parameters = build_parameters(study, (*used, "trend"), has_hatchery)
        if incubation:
            nodes_c = EggTable.nodes_c(self.parameters["T_crit"].lower, self.parameters["T_crit"].upper)
            history = replace(history, nodes_c=nodes_c).warmed(0.0)
        self.history = history
        self._check_model(used)

    @property
    def own_starts(self) -> list[str]:
        """These are the parameters for which the study gives a start."""
        return [name for name, limits in self.study.parameters if limits.start is not None]

    def _searched(self, reader: SeriesReader) -> tuple[str, ...]:
        """Choose the terms of a search: those that the study names, or else all that it has data for."""
        study = self._with_tables
        if study.search.terms is not None:
            return tuple(study.search.terms)
        has = {"capacity": True, "temperature": study.river_temperature.file, "ocean": study.ocean.results}
        has |= {name: reader.has(name) for name in INDICES}
        return tuple(term for term in TERMS if has.get(term) or term in (study.terms or ()))

    def _incubation(self) -> Incubation:
        """Read the river's temperatures. Unless missing broods are allowed, they limit the fitted years too."""
        settings = self._with_tables.river_temperature
        if settings.file is None:
            raise InputError(
                'The term "temperature" needs river_temperature.file. Add it, or take that out of `terms`.'
            )
        table = self.table("river_temperature", settings, [settings.column] if settings.column else [])
        daily_c = read_temperatures(table, settings.column)
        incubation, self._filled_days = river.incubate(daily_c, self.study.eggs, settings)
        if settings.missing_broods == "refuse":
            remedy = 'river_temperature.missing_broods = "mean"'
            self._series["temperature"] = StockSeries(pd.Series(1.0, incubation.broods), table.origin, remedy)
        return incubation

    def _fitted_years(self) -> tuple[int, ...]:
        """Choose the years of return to fit, and refuse any for which a series lacks a usable value."""
        observed = self._escapement
        asked = self.study.years or observed.values.index.tolist()

        def lacks(name: str, year: int) -> bool:
            return any(year - lag not in self._series[name].values for lag in LAGS[name])

        possible = [year for year in asked if year in observed.values and not any(lacks(n, year) for n in self._series)]
        years = self.study.years or possible or asked
        counted = [year for year in possible if observed.values[year] > 0]
        advice = f'fit only years = "{span_of_years(counted)}"' if counted else "fit other years"
        if missing := [year for year in years if year not in observed.values]:
            raise InputError(f"{observed.origin} has no escapement for {span_of_years(missing)}. Add it, or {advice}.")
        for name, series in self._series.items():
            needed, present = set(model.years_used(name, years)), series.values.index
            if missing := sorted(needed - set(present)):
                is_inside = present.size > 0 and present[0] < missing[0] and missing[-1] < present[-1]
                remedy = f"set {series.remedy}, " if series.remedy and (is_inside or name == "temperature") else ""
                affected = span_of_years(year for year in years if lacks(name, year))
                raise InputError(
                    f"{_SETTINGS.get(name, name)}: {series.origin} has nothing for {span_of_years(missing)}, "
                    f"which the returns of {affected} need. Add the values, {remedy}or {advice}."
                )
            if faulty := needed & series.faults.keys():
                raise InputError(series.faults[min(faulty)])
        if empty := [year for year in years if observed.values[year] == 0]:
            raise InputError(
                f"{observed.origin} has an escapement of zero in {span_of_years(empty)}, and the fit is to its "
                f"logarithm. Mend it, or {advice}."
            )
        if self.study.years is None and (skipped := set(range(years[0], years[-1])) - set(years)):
            self.notes.append(
                f"The returns of {span_of_years(skipped)} are not fitted, since data for them are missing."
            )
        return tuple(years)

    def _standard_years(self, years: tuple[int, ...]) -> tuple[int, ...]:
        """Choose the years of the covariates' means and sds, in which each must be known and must vary."""
        standard = self.study.standardise_over or tuple(model.years_used("trend", years))
        for name in [name for name in INDICES if name in self._series]:
            series = self._series[name]
            origin = f"{name}: {series.origin}"
            if missing := set(standard) - set(series.values.index):
                raise InputError(
                    f"{origin} has nothing for {span_of_years(missing)}. Add the values, or change standardise_over."
                )
            values = series.values[list(standard)]
            if np.ptp(values) <= 1e-12 * values.abs().max():
                raise InputError(f"{origin} never varies in {span_of_years(standard)}. Leave that term out.")
        return standard

    def _history(self, years: tuple[int, ...], incubation: Incubation | None) -> History:
        """Line the series up, from the first parents to the last forecast, and note what was filled in."""
        standard = self._standard_years(years)
        first = min(years[0] - OLDEST_AGE, standard[0])
        last = max(years[-1] + self.study.forecast.years_ahead, standard[-1])
        columns = {"escapement": self._escapement.values}
        for name, series in self._series.items():
            if name == "temperature":
                continue
            used = set(model.years_used(name, years)).union(standard if name in INDICES else ())
            # A value that was only filled in is unknown to a forecast.
            unknown = [*series.faults, *(year for year in series.filled if year > max(used))]
            columns[name] = series.values.drop(unknown, errors="ignore")
            for source, filled in series.given:
                self.notes.extend(describe_filling(source, used & filled, {}))
            for year, fault in series.faults.items():
                if years[-1] < year <= last:
                    self.notes.append(f"{fault} That year's value is not used.")
        table = pd.DataFrame(columns).reindex(range(first, last + 1))
        table["trend"] = table.index.astype(float)
        if incubation:
            self._check_broods(incubation.broods.tolist(), model.years_used("temperature", years))
        stock = Stock(**dict(self.study.stock))
        return History(stock, table, years, standard, incubation, np.arange(4.0), np.ones((4, 0)))

    def _check_broods(self, covered: list[int], needed: list[int]) -> None:
        """Require temperatures for at least two of the broods that the fit needs. The rest take the mean of all."""
        missing, settings = set(needed) - set(covered), self._with_tables.river_temperature
        river.check_gaps(self._filled_days, covered if missing else needed, settings, self.notes.append)
        if len(missing) > len(needed) - 2:
            raise InputError(
                f"river_temperature covers the broods of {span_of_years(covered)}, but the fit needs those of "
                f'{span_of_years(needed)}. Give a longer record, or take "temperature" out of `terms`.'
            )
        if missing:
            self.notes.append(
                f"The broods of {span_of_years(missing)} have no temperatures, and take the others' mean egg survival."
            )

    def _check_model(self, used: tuple[str, ...]) -> None:
        """Refuse a model that these years cannot support, and note unused settings and correlated covariates."""
        history, years = self.history, self.history.fitted_years
        fullest = [name for name in self.parameters if name != "beta_trend" or "trend" in used]
        free = sum(not self.parameters[name].fixed for name in fullest)
        if (block := self.study.bootstrap.block_years) > max(1, len(years) // 3):
            raise InputError(f"bootstrap.block_years = {block} is over a third of the {len(years)} years. Lower it.")
        if len(years) < free + _LEAST_SPARE_YEARS:
            raise InputError(
                f"The returns of {span_of_years(years)} are too few for {free} parameters, which need "
                f"{free + _LEAST_SPARE_YEARS} years. Give more years, or fewer terms."
            )
        starts = {name: parameter.start for name, parameter in self.parameters.items()}
        predicted = model.escapement(starts, model.switches(()), history.drivers)
        if unexplained := history.return_years[history.is_fitted & ~(predicted > 0)].tolist():
            raise InputError(
                f"Fish returned in {span_of_years(unexplained)}, but the data give them no parents and no releases "
                "that outlived the harvest. Mend those, or leave the years out of `years`."
            )
        changed = [name for name, limits in self.study.parameters if limits != Limits()]
        if unused := [name for name in changed if name not in self.parameters]:
            self.notes.append(f"These parameters are set, but their terms are not fitted: {', '.join(unused)}.")
        if self.study.ocean.results and "ocean" not in used:
            self.notes.append('ocean.results is not used, since "ocean" is not among the terms.')
        entry = history.table.loc[history.years_used("trend"), [name for name in COVARIATES if name in used]]
        close = entry.corr().abs().where(np.tri(entry.shape[1], k=-1, dtype=bool)).stack().loc[lambda r: r > 0.7]
        for (one, other), r in close.items():
            self.notes.append(f"{one} and {other} are correlated (|r| = {r:.2f}), and hard to tell apart.")
