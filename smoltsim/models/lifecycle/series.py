"""A study's annual series are read here, each from wherever the study says."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fitting.lifecycle.model import INDICES
from forcing.errors import InputError, span_of_years
from forcing.tables.cells import fold
from forcing.tables.dated import read_dated_values
from forcing.tables.series import AnnualSeries, by_year
from forcing.tables.table import Table, TableSource
from smoltsim.models.input_tables import Sources
from smoltsim.models.lifecycle.settings import SERIES, LifecycleStudy
from smoltsim.settings.sources import Annual

_EVERY_YEAR = range(1700, 2300)


@dataclass(frozen=True, eq=False)
class StockSeries:
    """Holds one annual series of the stock, with where it came from and which of its years are in doubt."""

    values: pd.Series
    """The values by year, without those that are missing."""
    origin: str
    remedy: str = ""
    """The setting that would fill a gap."""
    filled: frozenset[int] = frozenset()
    faults: dict[int, str] = field(default_factory=dict)
    """Messages, for the years whose values cannot be used. They stop a study only if those years count."""
    given: tuple[tuple[AnnualSeries, frozenset[int]], ...] = ()
    """Each series that it was made from, as the study gives it, with the years that were filled in there."""


class SeriesReader:
    """Reads each series from the annual table or from [series], and works out those that derive from others."""

    def __init__(self, study: LifecycleStudy, sources: Sources) -> None:
        self._study, self._sources = study, sources
        self._columns = {name: column for name, column in study.annual.columns if column}
        self._table: Table | None = None
        if study.annual.file:
            self._table = sources.table("annual", study.annual, list(self._columns.values()))
            headings = {fold(heading): heading for heading in self._table.columns}
            self._columns = {name: headings[name] for name in SERIES if name in headings} | self._columns

    def has(self, name: str) -> bool:
        """Tell whether the study gives that series anywhere."""
        return name in self._columns or getattr(self._study.series, name) != Annual()

    def read(self, name: str) -> StockSeries:
        """Read one series as the study gives it, with its gaps filled as far as the study allows."""
        settings: Annual = getattr(self._study.series, name)
        if not self.has(name):
            zero = f", or series.{name} = 0  if there is none" if name in ("hatchery_releases", "ocean_harvest") else ""
            term = f', or take "{name}" out of `terms`' if name in INDICES else ""
            headings_hint = f" The table has: {', '.join(self._table.columns)}." if self._table else ""
            raise InputError(
                f"The study has no {name}. Set annual.columns.{name} or series.{name}{zero}{term}.{headings_hint}"
            )
        if settings == Annual():
            assert self._table is not None
            values, origin = _from_table(self._table, name, self._columns[name], Annual())
            return _filled(name, values, origin, "annual", self._study.annual.gaps, "refuse")
        if settings.file:
            table = self._sources.table(f"series.{name}", settings, [settings.column] if settings.column else [])
            values, origin = _from_table(table, name, settings.column, settings)
        else:
            values = (
                dict.fromkeys(_EVERY_YEAR, settings.constant)
                if settings.constant is not None
                else settings.values or {}
            )
            origin = f"series.{name}"
            if name not in INDICES and min(values.values(), default=0) < 0:
                raise InputError(f"{origin} has a negative value. Give plain amounts.")
        return _filled(name, values, origin, f"series.{name}", settings.gaps, settings.outside)

    def escapement(self) -> StockSeries:
        """Read the spawners `E`, or else add the adults and the jacks."""
        if self.has("escapement") or not (self.has("adults") and self.has("jacks")):
            return self.read("escapement")
        adults, jacks = self.read("adults"), self.read("jacks")
        total = (adults.values + jacks.values).drop(list(adults.filled | jacks.filled), errors="ignore").dropna()
        return StockSeries(total, f"{adults.origin} plus {jacks.origin}")

    def females(self, escapement: StockSeries) -> StockSeries:
        """Read the female spawners `F`, or else work them out from the jacks' share of the escapement.

        Friedman et al. (2019), "Base model", not numbered, takes the males `M` from a regression on that share:

            F_t = E_t - M_t        M_t = E_t * (share + intercept + slope * share)

        Its coefficients are in an appendix that we lack. Our defaults make half the adults female.
        """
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
        share, regression = (jacks / both).mask(both == 0, 0.0), self._study.females
        females = (
            total * (1 - share - regression.adult_males_intercept - regression.adult_males_slope * share)
        ).dropna()
        origin = " with ".join(series.origin for series in (escapement, *given.values()))
        self._sources.notes.append(f"The females are worked out from the {' and '.join(given)}, as [females] says.")
        faults = {
            int(year): f"In {year}, {origin} give a jacks' share of {share[year]:.3g} and {count:,.0f} females among "
            f"{total[year]:,.0f} spawners. Mend those values, or [females]."
            for year, count in females.items()
            if not (0 <= share[year] <= 1 and 0 <= count <= total[year])
        }
        filled = frozenset(year for series in given.values() for year in series.filled)
        sources = tuple(source for series in given.values() for source in series.given)
        return StockSeries(females, origin, filled=filled, faults=faults, given=sources)

    def harvest_survival(self) -> StockSeries:
        """Work out the share of the fish that outlive each year's ocean harvest.

        Friedman et al. (2019), "Base model", not numbered, whose abundance index is the Sacramento Index:

            S_V = 1 - ocean harvest / abundance index
        """
        harvest = self.read("ocean_harvest")
        if not harvest.values.any():
            return StockSeries(harvest.values + 1, harvest.origin, harvest.remedy, given=harvest.given)
        index = self.read("abundance_index")
        if harvest.values.max() <= 1 and index.values.min() > 100:
            raise InputError(
                f"{harvest.origin} holds rates, but {index.origin} counts fish. For a harvest rate, set "
                "series.abundance_index = 1 in the place of that column."
            )
        rate = harvest.values / index.values.reindex(harvest.values.index)
        survival = (1 - rate).mask(harvest.values == 0, 1.0).dropna()
        series = StockSeries(
            survival, f"{harvest.origin} over {index.origin}", harvest.remedy, harvest.filled | index.filled
        )
        years = survival.index[survival < 0].tolist()
        faults = {
            year: f"{series.origin}: {year} has a harvest above the abundance index, which should include it: "
            f"{harvest.values[year]:,.10g} against {index.values[year]:,.10g}. Check both columns and their units in "
            f"{span_of_years(years)}."
            for year in years
        }
        return replace(series, faults=faults, given=harvest.given + index.given)

    def ocean(self) -> tuple[StockSeries, int]:
        """Read a hindcast's predation mortality by year of entry, and give the number of its scenario too."""
        settings = self._study.ocean
        if settings.results is None:
            raise InputError(
                'The term "ocean" needs a hindcast. Run smoltsim hindcast, and set ocean.results to its folder.'
            )
        table = self._sources.read(TableSource("ocean.results", settings.results), ["scenario", "predation_mortality"])
        scenario = settings.scenario or int(np.nanmax(table.numbers("scenario")))
        values, origin = _from_table(table.where({"scenario": scenario}), "ocean", "predation_mortality", Annual())
        if "inputs" in table.columns and "synthetic" in table.cells("inputs"):
            self._sources.add_synthetic("ocean.results")
        return _filled("ocean", values, origin, "", "refuse", "refuse"), scenario


def _from_table(table: Table, name: str, column: str | None, settings: Annual) -> tuple[dict[int, float], str]:
    """Reduce a column to one value a year, and say where it came from."""
    dated = read_dated_values(table, column, None if name in INDICES else table.refuse_negative)
    if table.source.key == "annual" and dated.values.index.year.has_duplicates:
        raise table.error(f"it has several rows for a year. Give daily or monthly values as series.{name}.")
    return by_year(table, dated, settings.statistic, settings.months), f"{dated.column!r} in {table.origin}"


def _filled(name: str, values: Mapping[int, float], origin: str, key: str, gaps: str, outside: str) -> StockSeries:
    """Fill a series' gaps and ends as its settings allow. Escapement, and a series with no `key`, are never filled."""
    recorded = pd.Series(values, dtype=float).sort_index()
    if recorded.empty:
        raise InputError(f"{name}: {origin} holds no values.")
    if name == "escapement" or not key:
        return StockSeries(recorded, origin)
    complete = recorded.reindex(_EVERY_YEAR if outside == "hold" else range(recorded.index[0], recorded.index[-1] + 1))
    complete = complete.interpolate(limit_area="inside") if gaps == "interpolate" else complete
    complete = complete.ffill(limit_area="outside").bfill(limit_area="outside").dropna()
    filled, given = frozenset(complete.index.difference(recorded.index)), AnnualSeries(key, origin, recorded.to_dict())
    return StockSeries(complete, origin, f'{key}.gaps = "interpolate"', filled, given=((given, filled),))
