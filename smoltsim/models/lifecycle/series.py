"""A study's annual series, each read from wherever the study says."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from forcing.errors import InputError, span_of_years
from forcing.tables.cells import fold
from forcing.tables.dated import read_dated_values
from forcing.tables.series import AnnualSeries, by_year
from forcing.tables.table import Table, TableSource
from smoltsim.models.input_tables import Sources
from smoltsim.models.lifecycle.settings import SERIES, LifecycleStudy
from smoltsim.settings.sources import Annual

_SIGNED = ("flow", "productivity", "predation")
_EVERY_YEAR = range(1700, 2300)


@dataclass(frozen=True, eq=False)
class Known:
    values: pd.Series
    """By year, without those that are missing."""
    origin: str
    mend: str = ""
    """The setting that would fill a gap."""
    filled: frozenset[int] = frozenset()
    faults: dict[int, str] = field(default_factory=dict)
    """Messages, for the years whose values cannot be used. They stop a study only if those years count."""
    given: tuple[tuple[AnnualSeries, frozenset[int]], ...] = ()
    """Each series that it was made from, as the study gives it, with the years that were filled in there."""


class SeriesReader:
    def __init__(self, study: LifecycleStudy, sources: Sources) -> None:
        self._study, self._sources = study, sources
        self._columns = {name: column for name, column in study.annual.columns if column}
        self._table: Table | None = None
        if study.annual.file:
            self._table = sources.table("annual", study.annual, list(self._columns.values()))
            headings = {fold(heading): heading for heading in self._table.columns}
            self._columns = {name: headings[name] for name in SERIES if name in headings} | self._columns

    def has(self, name: str) -> bool:
        return name in self._columns or getattr(self._study.series, name) != Annual()

    def read(self, name: str) -> Known:
        own: Annual = getattr(self._study.series, name)
        if not self.has(name):
            zero = f", or series.{name} = 0 if there is none" * (name in ("hatchery_releases", "ocean_harvest"))
            term = f', or take "{name}" out of `terms`' * (name in _SIGNED)
            there = f" The table has: {', '.join(self._table.columns)}." if self._table else ""
            raise InputError(f"The study has no {name}. Set annual.columns.{name} or series.{name}{zero}{term}.{there}")
        if own == Annual():
            assert self._table is not None
            values, origin = _from_table(self._table, name, self._columns[name], Annual())
            return _filled(name, values, origin, "annual", self._study.annual.gaps, "refuse")
        if own.file:
            table = self._sources.table(f"series.{name}", own, [own.column] if own.column else [])
            values, origin = _from_table(table, name, own.column, own)
        else:
            values = dict.fromkeys(_EVERY_YEAR, own.constant) if own.constant is not None else own.values or {}
            origin = f"series.{name}"
            if name not in _SIGNED and min(values.values(), default=0) < 0:
                raise InputError(f"{origin} has a negative value. Give plain amounts.")
        return _filled(name, values, origin, f"series.{name}", own.gaps, own.outside)

    def escapement(self) -> Known:
        if self.has("escapement") or not (self.has("adults") and self.has("jacks")):
            return self.read("escapement")
        adults, jacks = self.read("adults"), self.read("jacks")
        total = (adults.values + jacks.values).drop(list(adults.filled | jacks.filled), errors="ignore").dropna()
        return Known(total, f"{adults.origin} plus {jacks.origin}")

    def females(self, escapement: Known) -> Known:
        if self.has("females"):
            females = self.read("females")
            if 0 < females.values.max() <= 1 and escapement.values.median() > 100:
                raise InputError(f"{females.origin} holds shares. Give the number of females.")
            if years := (females.values - escapement.values).loc[lambda excess: excess > 0].index.tolist():
                self._sources.notes.append(
                    f"{females.origin} has more females than spawners in {span_of_years(years)}."
                )
            return females
        if not (self.has("adults") or self.has("jacks")):
            raise InputError(
                "The study has no females. Set annual.columns.females, or annual.columns.adults or .jacks to take "
                "half the adults."
            )
        given, total = {name: self.read(name) for name in ("adults", "jacks") if self.has(name)}, escapement.values
        jacks = given["jacks"].values if "jacks" in given else total - given["adults"].values
        both = jacks + (given["adults"].values if "adults" in given else total - jacks)
        share, line = (jacks / both).mask(both == 0, 0.0), self._study.females
        females = (total * (1 - share - line.adult_males_intercept - line.adult_males_slope * share)).dropna()
        origin = " with ".join(each.origin for each in (escapement, *given.values()))
        self._sources.notes.append(f"The females are worked out from the {' and '.join(given)}, as [females] says.")
        faults = {
            int(year): f"In {year}, {origin} give a jacks' share of {share[year]:.3g} and {count:,.0f} females among "
            f"{total[year]:,.0f} spawners. Mend those values, or [females]."
            for year, count in females.items()
            if not (0 <= share[year] <= 1 and 0 <= count <= total[year])
        }
        return Known(
            females,
            origin,
            filled=frozenset().union(*(each.filled for each in given.values())),
            faults=faults,
            given=tuple(series for each in given.values() for series in each.given),
        )

    def harvest_survival(self) -> Known:
        harvest = self.read("ocean_harvest")
        if not harvest.values.any():
            return Known(harvest.values + 1, harvest.origin, harvest.mend, given=harvest.given)
        index = self.read("abundance_index")
        if harvest.values.max() <= 1 and index.values.min() > 100:
            raise InputError(
                f"{harvest.origin} holds rates, but {index.origin} counts fish. For a harvest rate, set "
                "series.abundance_index = 1 in the place of that column."
            )
        survival = (
            (1 - harvest.values / index.values.reindex(harvest.values.index)).mask(harvest.values == 0, 1.0).dropna()
        )
        known = Known(survival, f"{harvest.origin} over {index.origin}", harvest.mend, harvest.filled | index.filled)
        years = survival.index[survival < 0].tolist()
        faults = {
            year: f"{known.origin}: {year} has a harvest above the abundance index, which should include it: "
            f"{harvest.values[year]:,.10g} against {index.values[year]:,.10g}. Check both columns and their units in "
            f"{span_of_years(years)}."
            for year in years
        }
        return replace(known, faults=faults, given=harvest.given + index.given)

    def ocean(self) -> tuple[Known, int]:
        """Predation mortality by year of entry, and its scenario."""
        wanted = self._study.ocean
        if wanted.results is None:
            raise InputError(
                'The term "ocean" needs a hindcast. Run smoltsim hindcast, and set ocean.results to its folder.'
            )
        table = self._sources.read(TableSource("ocean.results", wanted.results), ["scenario", "predation_mortality"])
        scenario = wanted.scenario or int(np.nanmax(table.numbers("scenario")))
        values, origin = _from_table(table.where({"scenario": scenario}), "ocean", "predation_mortality", Annual())
        if "inputs" in table.columns and "synthetic" in table.cells("inputs"):
            self._sources.add_synthetic("ocean.results")
        return _filled("ocean", values, origin, "", "refuse", "refuse"), scenario


def _from_table(table: Table, name: str, column: str | None, wanted: Annual) -> tuple[dict[int, float], str]:
    dated = read_dated_values(table, column, None if name in _SIGNED else table.refuse_negative)
    if table.source.key == "annual" and dated.values.index.year.has_duplicates:
        raise table.error(f"it has several rows for a year. Give daily or monthly values as series.{name}.")
    return by_year(table, dated, wanted.statistic, wanted.months), f"{dated.column!r} in {table.origin}"


def _filled(name: str, values: Any, origin: str, key: str, gaps: str, outside: str) -> Known:
    known = pd.Series(values, dtype=float).sort_index()
    if known.empty:
        raise InputError(f"{name}: {origin} holds no values.")
    if name == "escapement" or not key:
        return Known(known, origin)
    every = known.reindex(_EVERY_YEAR if outside == "hold" else range(known.index[0], known.index[-1] + 1))
    every = every.interpolate(limit_area="inside") if gaps == "interpolate" else every
    every = every.ffill(limit_area="outside").bfill(limit_area="outside").dropna()
    filled, given = frozenset(every.index.difference(known.index)), AnnualSeries(key, origin, known.to_dict())
    return Known(every, origin, f'{key}.gaps = "interpolate"', filled, given=((given, filled),))
