"""A study's series, checked and lined up by year. Nothing is compiled until this is done."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.lifecycle.eggs import EggTable, Incubation
from fitting.lifecycle.history import History
from fitting.lifecycle.model import COVARIATES, LAGS, OLDEST_AGE, TERMS, Stock, escapement, switches
from forcing.errors import InputError, span_of_years
from forcing.tables.rivers import read_temperatures
from forcing.tables.series import describe_filling
from smoltsim.models.input_tables import Sources
from smoltsim.models.lifecycle import river, simulated
from smoltsim.models.lifecycle.parameters import parameters_of
from smoltsim.models.lifecycle.series import Known, SeriesReader
from smoltsim.models.lifecycle.settings import LifecycleStudy, Limits
from smoltsim.settings.sources import Annual

_INDICES = ("flow", "productivity", "predation")
_LEAST_SPARE_YEARS = 2
# What a study calls the series from which one of the model's is worked out.
_SETTINGS = {"harvest_survival": "ocean_harvest"}


class LifecycleInputs(Sources):
    def __init__(self, study: LifecycleStudy) -> None:
        super().__init__()
        self.study, self.scenario = study, 0
        self._told = study
        if study.annual.file is None and study.series.escapement == Annual():
            self._told = self.simulate(study, simulated.with_tables)
        reader = SeriesReader(self._told, self)
        usual = ["temperature", "flow", "ocean" if study.ocean.results else "predation"]
        self.terms = tuple(usual if study.terms is None else study.terms)
        self.searched = self._searched(reader) if study.search.run else ()
        used = self.searched if study.search.run else self.terms

        self._escapement = reader.escapement()
        self._series = {
            "females": reader.females(self._escapement),
            "hatchery_releases": reader.read("hatchery_releases"),
            "harvest_survival": reader.harvest_survival(),
            **{name: reader.read(name) for name in _INDICES if name in used},
        }
        if "ocean" in used:
            self._series["ocean"], self.scenario = reader.ocean()
        self._filled_days: dict[int, pd.PeriodIndex] = {}
        incubation = self._incubation() if "temperature" in used else None
        history = self._history(self._fitted_years(), incubation)
        has_hatchery = history.table.loc[history.counting("hatchery_releases"), "hatchery_releases"].any()
        self.parameters = parameters_of(study, (*used, "trend"), has_hatchery)
        if incubation:
            nodes_c = EggTable.nodes_c(self.parameters["T_crit"].lower, self.parameters["T_crit"].upper)
            history = replace(history, nodes_c=nodes_c).warmed(0.0)
        self.history = history
        self._check_model(used)

    @property
    def own_starts(self) -> list[str]:
        return [name for name, limits in self.study.parameters if limits.start is not None]

    def _searched(self, reader: SeriesReader) -> tuple[str, ...]:
        study = self._told
        if study.search.terms is not None:
            return tuple(study.search.terms)
        has = {"capacity": True, "temperature": study.river_temperature.file, "ocean": study.ocean.results}
        has |= {name: reader.has(name) for name in _INDICES}
        return tuple(term for term in TERMS if has.get(term) or term in (study.terms or ()))

    def _incubation(self) -> Incubation:
        wanted = self._told.river_temperature
        if wanted.file is None:
            raise InputError(
                'The term "temperature" needs river_temperature.file. Add it, or take that out of `terms`.'
            )
        table = self.table("river_temperature", wanted, [wanted.column] if wanted.column else [])
        known = read_temperatures(table, wanted.column)
        incubation, self._filled_days = river.incubate(known, self.study.eggs, wanted)
        if wanted.missing_broods == "refuse":
            mend = 'river_temperature.missing_broods = "mean"'
            self._series["temperature"] = Known(pd.Series(1.0, incubation.broods), table.origin, mend)
        return incubation

    def _fitted_years(self) -> tuple[int, ...]:
        seen = self._escapement
        lacks = {
            year: [
                name
                for name, known in self._series.items()
                if any(year - lag not in known.values for lag in LAGS[name])
            ]
            for year in self.study.years or seen.values.index.tolist()
        }
        possible = [year for year, names in lacks.items() if not names and year in seen.values]
        years = self.study.years or possible or list(lacks)
        counted = [year for year in possible if seen.values[year] > 0]
        narrow = f'fit only years = "{span_of_years(counted)}"' if counted else "fit other years"
        if missing := [year for year in years if year not in seen.values]:
            raise InputError(f"{seen.origin} has no escapement for {span_of_years(missing)}. Add it, or {narrow}.")
        for name, known in self._series.items():
            needed = {year - lag for year in years for lag in LAGS[name]}
            if missing := sorted(needed - set(known.values.index)):
                is_inside = (
                    known.values.size and known.values.index[0] < missing[0] <= missing[-1] < known.values.index[-1]
                )
                mend = f"set {known.mend}, " * bool(known.mend and (is_inside or name == "temperature"))
                raise InputError(
                    f"{_SETTINGS.get(name, name)}: {known.origin} has nothing for {span_of_years(missing)}, "
                    "which the returns of "
                    f"{span_of_years(year for year in years if name in lacks[year])} need. Add the values, {mend}or "
                    f"{narrow}."
                )
            for year in sorted(needed & known.faults.keys()):
                raise InputError(known.faults[year])
        if empty := [year for year in years if seen.values[year] == 0]:
            raise InputError(
                f"{seen.origin} has an escapement of zero in {span_of_years(empty)}, and the fit is to its logarithm. "
                f"Mend it, or {narrow}."
            )
        if self.study.years is None and (skipped := set(range(years[0], years[-1])) - set(years)):
            self.notes.append(
                f"The returns of {span_of_years(skipped)} are not fitted, since data for them are missing."
            )
        return tuple(years)

    def _history(self, years: tuple[int, ...], incubation: Incubation | None) -> History:
        standard = self.study.standardise_over or tuple(sorted({year - lag for year in years for lag in LAGS["trend"]}))
        for name in [name for name in _INDICES if name in self._series]:
            known = self._series[name]
            if missing := set(standard) - set(known.values.index):
                raise InputError(
                    f"{name}: {known.origin} has nothing for {span_of_years(missing)}. Add the values, or change "
                    "standardise_over."
                )
            if np.ptp(values := known.values[list(standard)]) <= 1e-12 * values.abs().max():
                raise InputError(
                    f"{name}: {known.origin} never varies in {span_of_years(standard)}. Leave that term out."
                )
        first, last = (
            min(years[0] - OLDEST_AGE, standard[0]),
            max(years[-1] + self.study.forecast.years_ahead, standard[-1]),
        )
        named = {name: known for name, known in self._series.items() if name != "temperature"}
        # A value that was only filled in is unknown to a forecast.
        last_used = {name: max(years[-1] - LAGS[name][0], standard[-1] * (name in _INDICES)) for name in named}
        columns = {
            name: known.values.drop(
                [*known.faults, *(year for year in known.filled if year > last_used[name])], errors="ignore"
            )
            for name, known in named.items()
        }
        table = pd.DataFrame({"escapement": self._escapement.values, **columns}).reindex(range(first, last + 1))
        for name, known in named.items():
            used = {year - lag for year in years for lag in LAGS[name]}.union(standard if name in _INDICES else ())
            for series, filled in known.given:
                self.notes.extend(describe_filling(series, used & filled, {}))
            self.notes += [
                f"{message} That year's value is not used."
                for year, message in known.faults.items()
                if years[-1] < year <= last
            ]
        table["trend"] = table.index.astype(float)
        stock = Stock(**dict(self.study.stock))
        history = History(stock, table, years, standard, incubation, np.arange(4.0), np.ones((4, 0)))
        if incubation:
            wanted, broods = self._told.river_temperature, history.counting("temperature")
            missing = set(broods) - set(incubation.broods.tolist())
            river.check_gaps(
                self._filled_days, incubation.broods.tolist() if missing else broods, wanted, self.notes.append
            )
            if len(missing) > len(broods) - 2:
                raise InputError(
                    f"river_temperature covers the broods of {span_of_years(incubation.broods.tolist())}, but the fit "
                    "needs "
                    f'those of {span_of_years(broods)}. Give a longer record, or take "temperature" out of `terms`.'
                )
            if missing:
                self.notes.append(
                    f"The broods of {span_of_years(missing)} have no temperatures, and take the others' mean egg "
                    "survival."
                )
        return history

    def _check_model(self, used: tuple[str, ...]) -> None:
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
        starts = {name: each.start for name, each in self.parameters.items()}
        predicted = escapement(starts, switches(()), history.drivers)
        if barren := history.return_years[history.is_fitted & ~(predicted > 0)].tolist():
            raise InputError(
                f"Fish returned in {span_of_years(barren)}, but the data give them no parents and no releases that "
                "outlived the harvest. Mend those, or leave the years out of `years`."
            )
        if idle := [
            name for name, limits in self.study.parameters if limits != Limits() and name not in self.parameters
        ]:
            self.notes.append(f"These parameters are set, but their terms are not fitted: {', '.join(idle)}.")
        if self.study.ocean.results and "ocean" not in used:
            self.notes.append('ocean.results is not used, since "ocean" is not among the terms.')
        entry = history.table.loc[history.counting("trend"), [name for name in COVARIATES if name in used]]
        close = entry.corr().abs().where(np.tri(entry.shape[1], k=-1, dtype=bool)).stack().loc[lambda r: r > 0.7]
        self.notes += [
            f"{one} and {other} are correlated (|r| = {r:.2f}), and hard to tell apart."
            for (one, other), r in close.items()
        ]
