"""The hauls that a study keeps, and any column of them: their own, their sites', or one that is derived."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean, span_of_years
from forcing.tables.cells import fold
from forcing.tables.dated import read_dates, read_days
from forcing.tables.dates import DATE_HEADINGS
from forcing.tables.identifiers import check_identifiers
from forcing.tables.labels import is_text, label, labels, may_be_numbers
from forcing.tables.numbers import looks_like_quantity
from forcing.tables.table import Table
from smoltsim.models.fry import seasons
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, IN_WORDS, SPAWNERS, FryStudy
from smoltsim.models.input_tables import Sources

EVERYWHERE = "all"

_NEEDS = {
    DAY: "a column of dates in the hauls",
    "water_year": "a column of dates in the hauls",
    SPAWNERS: "spawners.file",
    FLOW_MEAN: "a gauge, as in [gauges.river] with its file",
    FLOW_RANGE: "a gauge, as in [gauges.river] with its file",
}


def of(region: str) -> str:
    """For a sentence: nothing, in a study with no regions."""
    return f" in {region}" * (region != EVERYWHERE)


class HaulTable:
    """Its series are indexed by the table's rows, so that a fault can name its line."""

    def __init__(self, study: FryStudy, sources: Sources) -> None:
        self._study, self._notes = study, sources.notes
        self.table = sources.table("hauls", study.hauls, [study.hauls.catch])
        self.sites: Table | None = None
        if study.sites.file:
            self.sites = sources.read(
                replace(study.sites.to_source("sites"), lists=study.site_heading), [study.site_heading]
            )
        self.spawners = seasons.read_spawners(sources, study.spawners) if study.spawners.file else None
        self._gauges = {
            name: seasons.read_gauge(sources, f"gauges.{name}", each) for name, each in study.gauges.items()
        }
        self._aliases = {"site": study.hauls.site, "region": study.hauls.region}
        self.kept = pd.RangeIndex(len(self.table.rows))
        if study.regions:
            self._keep_regions(study.regions)
        self.catch = self._catch()
        self._check_identifiers()
        if study.hauls.years:
            years = self.water_years()
            if absent := set(study.hauls.years) - set(years):
                self._notes.append(f"There are no hauls in the water years {span_of_years(absent)}.")
            self._keep(years.isin(study.hauls.years), "are outside hauls.years")

    def has(self, name: str) -> bool:
        return self._is_derived(name) or self._holder(self._aliases.get(name, name)) is not None

    def column(self, name: str, is_label: bool = False) -> pd.Series:
        """Numbers, or else categories. NaN where one is missing."""
        if name == "region":
            return self._regions()
        if self._is_derived(name):
            values = self._derived(name)
            return labels(values.map("{:.10g}".format)).where(values.notna()) if is_label else values
        holder = self._holder(heading := self._aliases.get(name, name))
        if holder is None or (name == "site" and holder is not self.table):
            raise self._absent(name, heading)
        values = _read(holder, heading, is_label or name == "site")
        if not is_label and name != "site" and is_text(holder, heading) and may_be_numbers(holder, heading):
            holder.warn(
                f"{heading!r} holds text such as {values.dropna().iloc[0]!r}, so it is fitted as categories. If it "
                f"is a number, write the numbers alone. If not, covariates.{name}.category = true says so."
            )
        if holder is self.table:
            return values[self.kept]
        self.require("site", self.column("site"))
        rows = self.column("site").astype(str).map(label).map(self.site_rows)
        return values.reindex(rows).set_axis(self.kept)

    def water_years(self) -> pd.Series:
        given = self.column("water_year")
        years = pd.to_numeric(given.astype(object), errors="coerce")
        for row in years.index[~(years.between(1000, 9998) & (years % 1 == 0))][:1]:
            raise self.table.error(
                f"water_year is {'missing' if pd.isna(given[row]) else given[row]}. Write years in full, as in 2016, "
                "or rename "
                "that column to have them from the dates.",
                row,
            )
        return years.astype(int)

    def of_site(self, site: str, name: str, is_label: bool) -> Any:
        """From the table of sites. None if it has no such value."""
        heading = self._aliases.get(name, name)
        if (
            self.sites is None
            or label(site) not in self.site_rows
            or fold(heading) not in map(fold, self.sites.columns)
        ):
            return None
        return None if pd.isna(value := _read(self.sites, heading, is_label)[self.site_rows[label(site)]]) else value

    def require(self, name: str, values: pd.Series, applies: Any = True) -> None:
        for row in values.index[values.isna() & applies][:1]:
            if name == SPAWNERS and self.spawners is not None:
                years = self.water_years()[values.isna()]
                raise InputError(
                    f"spawners: there are none for the fry of {span_of_years(years)}. Add them, or set hauls.years."
                )
            if self.sites and self._holder(self._aliases.get(name, name)) is self.sites:
                site = self.column("site")[row]
                lacking = name if label(site) in self.site_rows else "row"
                raise self.sites.error(f"there is no {lacking} for the site {site!r}. Add it.")
            raise self.table.error(f"{name} is missing. Fill it in, or choose rows with hauls.where or regions.", row)

    def narrow(self, names: Collection[str]) -> None:
        """To the season, and to the hauls that have flow, if those columns are in use."""
        season = self._study.season
        if DAY in names and self._is_derived(DAY):
            self._keep(seasons.is_in_season(self.dates[self.kept], season), "are outside the season")
        for name in [name for name in (FLOW_MEAN, FLOW_RANGE) if name in names and self._is_derived(name)]:
            is_known = self._derived(name).notna()
            for row in self.kept[~is_known][:1] if self._study.hauls.without_flow == "refuse" else ():
                days, region = season.mean_days if name == FLOW_MEAN else season.range_days, self._regions()[row]
                window = self.flow(region).reindex(pd.date_range(end=self.dates[row], periods=days))
                raise self.table.error(
                    f"the haul of {self.dates[row]:%Y-%m-%d} needs {days} days of flow, but "
                    f"{window.index[window.isna()][0]:%Y-%m-%d} "
                    f"has none at {' or '.join(self._gauge_names(region))}. {(~is_known).sum():,} hauls are like it. "
                    "Give a fuller "
                    'record, set hauls.without_flow = "drop", or for a short gap set the gauge\'s gaps = '
                    '"interpolate".',
                    row,
                )
            self._keep(is_known, "lack flow before them")

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """Of all the table's rows."""
        return read_days(self.table)[0].normalize()

    @cached_property
    def has_dates(self) -> bool:
        when = read_dates(self.table, as_written=True)
        return when is not None and when.resolution in ("day", "time")

    @cached_property
    def site_rows(self) -> dict[str, int]:
        rows: dict[str, int] = {}
        for row, site in enumerate(self.sites.cells(self._study.site_heading) if self.sites else ()):
            if self.sites and rows.setdefault(label(site), row) != row:
                raise self.sites.error(f"the site {site!r} is there twice. Keep one.", row)
        return rows

    def flow(self, region: str) -> pd.Series:
        if not (names := self._gauge_names(region)):
            raise InputError(f"regions.{region} names no gauge. Give it one.")
        return (
            pd.concat([self._gauges[name] for name in names], axis=1, sort=True).asfreq("D").sum(axis=1, skipna=False)
        )

    def _gauge_names(self, region: str) -> list[str]:
        return self._study.regions.get(region, list(self._gauges))

    def _is_derived(self, name: str) -> bool:
        """A table's own water years stand, but what the study gives a source for is worked out from that."""
        if name in (DAY, "water_year"):
            return self._holder(name) is None and self.has_dates
        return self.spawners is not None if name == SPAWNERS else name in _NEEDS and bool(self._gauges)

    def _derived(self, name: str) -> pd.Series:
        season = self._study.season
        if name == SPAWNERS and self.spawners is not None:
            return self.water_years().map(self.spawners[SPAWNERS]).astype(float)
        dates = self.dates[self.kept]
        if name in (DAY, "water_year"):
            return pd.Series(
                (seasons.season_days if name == DAY else seasons.water_years)(dates, season), self.kept, float
            )
        values, regions = pd.Series(np.nan, self.kept), self._regions()
        for region in regions.unique():
            values[regions == region] = (
                seasons.windows(self.flow(region), season)[name].reindex(dates[regions == region]).to_numpy()
            )
        return values

    def _holder(self, heading: str) -> Table | None:
        return next(
            (each for each in (self.table, self.sites) if each and fold(heading) in map(fold, each.columns)), None
        )

    def _absent(self, name: str, heading: str) -> InputError:
        own = list(filter(None, self.table.columns))
        if name in _NEEDS:
            return self.table.error(
                f"{IN_WORDS[name]} cannot be worked out without {_NEEDS[name]}. The hauls have: {', '.join(own)}."
            )
        # The hauls must name their own sites. Any other column may be among the sites'.
        known = own if name == "site" or self.sites is None else [*own, *filter(None, self.sites.columns)]
        if name in self._aliases:
            hint = f" Set hauls.{name}."
        else:
            others = [each for each in (*known, *self._study.covariates, *_NEEDS) if each != name]
            hint = did_you_mean(name, others) or " Add it to the hauls or the sites, or take it out of the model."
        return self.table.error(f"there is no column {heading!r}.{hint} There are: {', '.join(dict.fromkeys(known))}.")

    def _check_identifiers(self) -> None:
        """Hauls may be numbered anew at each site or on each day."""
        parts = [self.table.cells(self._aliases["site"])] if self._holder(self._aliases["site"]) is self.table else []
        parts += [
            self.table.cells(name)
            for name in self.table.columns
            if fold(name) in DATE_HEADINGS and name not in self.table.duplicate_headings
        ]
        check_identifiers(self.table, "haul", list(zip(*parts, strict=True)))

    def _regions(self) -> pd.Series:
        heading, listed = self._aliases["region"], list(self._study.regions)
        if (holder := self._holder(heading)) is None:
            if len(listed) > 1 or heading != "region":
                raise self._absent("region", heading)
            return pd.Series((listed or [EVERYWHERE])[0], self.kept, "category")
        found = _read(holder, heading, True)
        if holder is not self.table:
            self.require("site", self.column("site"))
            found = found.reindex(self.column("site").astype(str).map(label).map(self.site_rows)).set_axis(self.kept)
        spelling = {label(each): each for each in listed or found[self.kept].dropna().unique()}
        found = found[self.kept].map(lambda each: spelling.get(label(each)), na_action="ignore")
        return pd.Series(pd.Categorical(found.astype(object), list(spelling.values())), self.kept)

    def _keep_regions(self, listed: Collection[str]) -> None:
        regions = self._regions()
        for absent in [name for name in listed if not (regions == name).any()]:
            holder = self._holder(self._aliases["region"]) or self.table
            there = sorted(set(holder.cells(self._aliases["region"])))
            raise InputError(
                f"regions: no haul is in {absent!r}.{did_you_mean(absent, there)} There are: {', '.join(there[:20])}."
            )
        self._keep(regions.notna(), "are in none of the regions")

    def _catch(self) -> pd.Series:
        wanted = self._study.hauls
        if self._holder(wanted.catch) is not self.table:
            raise self.table.error(
                f"there is no column {wanted.catch!r}.{did_you_mean(wanted.catch, self.table.columns)} Set hauls.catch "
                "to "
                f"one of: {', '.join(self.table.columns)}."
            )
        catch = pd.Series(self.table.counts(wanted.catch))
        self._keep(catch[self.kept].notna(), f"have no value for {wanted.catch}")
        for row in self.kept[catch[self.kept] % 1 != 0][: int(not wanted.round_catch)]:
            raise self.table.error(
                f"{wanted.catch} is {catch[row]:g}, which is not a whole number. Give the fry counted, not a density. "
                "For "
                "counts that were expanded from a subsample, set hauls.round_catch = true.",
                row,
            )
        # Any fry at all are at least one.
        return np.floor(catch + 0.5).where((catch == 0) | (catch >= 1), 1.0)

    def _keep(self, is_kept: Any, reason: str) -> None:
        if not np.any(is_kept):
            raise self.table.error(f"all the {len(self.kept):,} hauls {reason}, so none is left to fit.")
        if left_out := int(np.sum(~is_kept)):
            self._notes.append(f"Hauls that {reason} are left out: {left_out:,}.")
        self.kept = self.kept[np.asarray(is_kept)]


def _read(table: Table, heading: str, is_label: bool) -> pd.Series:
    if is_label or is_text(table, heading):
        cells = pd.Series(table.cells(heading), dtype=object)
        return labels(cells.mask(cells.map(table.is_missing)))
    try:
        return pd.Series(table.numbers(heading)[:, 0])
    except InputError as error:
        if not any(map(looks_like_quantity, table.cells(heading))):
            raise
        raise InputError(f"{error} If these are labels, set category = true for it in [covariates].") from None
