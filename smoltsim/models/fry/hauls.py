"""The hauls that a study keeps, and any column of them: their own, their sites', or one that is derived."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean, span_of_years
from forcing.grid import Mask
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


def region_phrase(region: str) -> str:
    """The words that name a region within a sentence, such as " in delta". A study with no regions has none."""
    return "" if region == EVERYWHERE else f" in {region}"


def spellings(names: Iterable[str]) -> dict[str, str]:
    """Index names by their `label`, so that one that is written another way finds the spelling that the data have."""
    return {label(name): name for name in names}


class HaulTable:
    """The table of hauls, with the sites, gauges and spawners that give it further columns.

    Its series are indexed by the table's rows, so that a fault can name its line.

    Attributes:
        kept: The rows that are still in the study. Each reason for leaving some out is noted.
        catch: The fry in every row, as whole numbers.
    """

    def __init__(self, study: FryStudy, sources: Sources) -> None:
        self._study, self._notes = study, sources.notes
        self.table = sources.table("hauls", study.hauls, [study.hauls.catch])
        self.sites: Table | None = None
        if study.sites.file:
            source = replace(study.sites.to_source("sites"), lists=study.site_heading)
            self.sites = sources.read(source, [study.site_heading])
        self.spawners = seasons.read_spawners(sources, study.spawners) if study.spawners.file else None
        self._gauges = {
            name: seasons.read_gauge(sources, f"gauges.{name}", gauge) for name, gauge in study.gauges.items()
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
        """Whether a column is among the hauls or the sites, or can be derived."""
        return self._is_derived(name) or self._table_with(self._aliases.get(name, name)) is not None

    def column(self, name: str, is_label: bool = False) -> pd.Series:
        """Give a column for the kept hauls, as numbers or else as categories, with NaN where a value is missing."""
        if name == "region":
            return self._regions()
        if self._is_derived(name):
            values = self._derived(name)
            return labels(values.map("{:.10g}".format)).where(values.notna()) if is_label else values
        table = self._table_with(heading := self._aliases.get(name, name))
        if table is None or (name == "site" and table is not self.table):
            raise self._absent(name, heading)
        values = _read(table, heading, is_label or name == "site")
        if not is_label and name != "site" and is_text(table, heading) and may_be_numbers(table, heading):
            table.warn(
                f"{heading!r} holds text such as {values.dropna().iloc[0]!r}, so it is fitted as categories. If it "
                f"is a number, write the numbers alone. If not, covariates.{name}.category = true says so."
            )
        return self._by_haul(values, table)

    def water_years(self) -> pd.Series:
        """Give each kept haul's water year as a whole number, or refuse one that is no year."""
        given = self.column("water_year")
        years = pd.to_numeric(given.astype(object), errors="coerce")
        for row in years.index[~(years.between(1000, 9998) & (years % 1 == 0))][:1]:
            raise self.table.error(
                f"water_year is {'missing' if pd.isna(given[row]) else given[row]}. Write years in full, as in 2016, "
                "or rename that column to have them from the dates.",
                row,
            )
        return years.astype(int)

    def site_value(self, site: str, name: str, is_label: bool) -> float | str | None:
        """Look a site's value up in the table of sites. It is None if that has no such value."""
        heading = self._aliases.get(name, name)
        if self.sites is None or label(site) not in self.site_rows or not _has_column(self.sites, heading):
            return None
        value = _read(self.sites, heading, is_label)[self.site_rows[label(site)]]
        return None if pd.isna(value) else value

    def require(self, name: str, values: pd.Series, applies: Mask | bool = True) -> None:
        """Refuse the first haul that lacks a value where it `applies`, naming the table that should have it."""
        for row in values.index[values.isna() & applies][:1]:
            if name == SPAWNERS and self.spawners is not None:
                years = self.water_years()[values.isna()]
                raise InputError(
                    f"spawners: there are none for the fry of {span_of_years(years)}. Add them, or set hauls.years."
                )
            if self.sites and self._table_with(self._aliases.get(name, name)) is self.sites:
                site = self.column("site")[row]
                lacking = name if label(site) in self.site_rows else "row"
                raise self.sites.error(f"there is no {lacking} for the site {site!r}. Add it.")
            raise self.table.error(f"{name} is missing. Fill it in, or choose rows with hauls.where or regions.", row)

    def narrow(self, names: Collection[str]) -> None:
        """Keep only the hauls in the season, and those that have flow, if those columns are among `names`."""
        season = self._study.season
        if DAY in names and self._is_derived(DAY):
            self._keep(seasons.is_in_season(self.dates[self.kept], season), "are outside the season")
        for name in [name for name in (FLOW_MEAN, FLOW_RANGE) if name in names and self._is_derived(name)]:
            is_known = self._derived(name).notna()
            if self._study.hauls.without_flow == "refuse" and not is_known.all():
                row = self.kept[~is_known][0]
                days, region = season.mean_days if name == FLOW_MEAN else season.range_days, self._regions()[row]
                window = self.flow(region).reindex(pd.date_range(end=self.dates[row], periods=days))
                raise self.table.error(
                    f"the haul of {self.dates[row]:%Y-%m-%d} needs {days} days of flow, but "
                    f"{window.index[window.isna()][0]:%Y-%m-%d} has none at {' or '.join(self._gauge_names(region))}. "
                    f"{(~is_known).sum():,} hauls are like it. Give a fuller "
                    'record, set hauls.without_flow = "drop", or for a short gap set the gauge\'s gaps = '
                    '"interpolate".',
                    row,
                )
            self._keep(is_known, "lack flow before them")

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each of the table's rows, kept or not."""
        return read_days(self.table)[0].normalize()

    @cached_property
    def has_dates(self) -> bool:
        when = read_dates(self.table, as_written=True)
        return when is not None and when.resolution in ("day", "time")

    @cached_property
    def site_rows(self) -> dict[str, int]:
        """Each site's row in the table of sites, by its `label`."""
        rows: dict[str, int] = {}
        for row, site in enumerate(self.sites.cells(self._study.site_heading) if self.sites else ()):
            if self.sites and rows.setdefault(label(site), row) != row:
                raise self.sites.error(f"the site {site!r} is there twice. Keep one.", row)
        return rows

    def flow(self, region: str) -> pd.Series:
        """Sum the daily flow at a region's gauges, in m3/s. A day that any of them lacks is NaN."""
        if not (names := self._gauge_names(region)):
            raise InputError(f"regions.{region} names no gauge. Give it one.")
        gauges = pd.concat([self._gauges[name] for name in names], axis=1, sort=True)
        return gauges.asfreq("D").sum(axis=1, skipna=False)

    def _by_haul(self, values: pd.Series, table: Table) -> pd.Series:
        """Give each kept haul its value from a column of `table`, which is that of the hauls or of the sites."""
        if table is self.table:
            return values[self.kept]
        sites = self.column("site")
        self.require("site", sites)
        return values.reindex(sites.astype(str).map(label).map(self.site_rows)).set_axis(self.kept)

    def _gauge_names(self, region: str) -> list[str]:
        return self._study.regions.get(region, list(self._gauges))

    def _is_derived(self, name: str) -> bool:
        """Whether a column is worked out, and not read.

        A table's own water years and days stand, but what the study gives a source for is worked out from that.
        """
        if name in (DAY, "water_year"):
            return self._table_with(name) is None and self.has_dates
        return self.spawners is not None if name == SPAWNERS else name in _NEEDS and bool(self._gauges)

    def _derived(self, name: str) -> pd.Series:
        """Work out the spawners, the day of the season, the water year or a window of flow for each kept haul."""
        season = self._study.season
        if name == SPAWNERS and self.spawners is not None:
            return self.water_years().map(self.spawners[SPAWNERS]).astype(float)
        dates = self.dates[self.kept]
        if name in (DAY, "water_year"):
            from_dates = seasons.season_days if name == DAY else seasons.water_years
            return pd.Series(from_dates(dates, season), self.kept, float)
        values, regions = pd.Series(np.nan, self.kept), self._regions()
        for region in regions.unique():
            daily = seasons.windows(self.flow(region), season)[name]
            values[regions == region] = daily.reindex(dates[regions == region]).to_numpy()
        return values

    def _table_with(self, heading: str) -> Table | None:
        """The table that has a column: that of the hauls, or else that of the sites."""
        return next((table for table in (self.table, self.sites) if table and _has_column(table, heading)), None)

    def _absent(self, name: str, heading: str) -> InputError:
        """Make the error for a column that is nowhere, with advice on how to supply it."""
        in_hauls = list(filter(None, self.table.columns))
        if name in _NEEDS:
            return self.table.error(
                f"{IN_WORDS[name]} cannot be worked out without {_NEEDS[name]}. The hauls have: {', '.join(in_hauls)}."
            )
        # The hauls must name their own sites. Any other column may be among the sites'.
        known = in_hauls if name == "site" or self.sites is None else [*in_hauls, *filter(None, self.sites.columns)]
        if name in self._aliases:
            hint = f" Set hauls.{name}."
        else:
            others = [other for other in (*known, *self._study.covariates, *_NEEDS) if other != name]
            hint = did_you_mean(name, others) or " Add it to the hauls or the sites, or take it out of the model."
        return self.table.error(f"there is no column {heading!r}.{hint} There are: {', '.join(dict.fromkeys(known))}.")

    def _check_identifiers(self) -> None:
        """Check that no haul is there twice. Hauls may be numbered anew at each site or on each day."""
        parts = (
            [self.table.cells(self._aliases["site"])] if self._table_with(self._aliases["site"]) is self.table else []
        )
        parts += [
            self.table.cells(name)
            for name in self.table.columns
            if fold(name) in DATE_HEADINGS and name not in self.table.duplicate_headings
        ]
        check_identifiers(self.table, "haul", list(zip(*parts, strict=True)))

    def _regions(self) -> pd.Series:
        """Give each kept haul's region, spelt as the study lists it. It is NaN if the study does not list it."""
        heading, listed = self._aliases["region"], list(self._study.regions)
        if (table := self._table_with(heading)) is None:
            if len(listed) > 1 or heading != "region":
                raise self._absent("region", heading)
            return pd.Series((listed or [EVERYWHERE])[0], self.kept, "category")
        regions = self._by_haul(_read(table, heading, is_label=True), table)
        spelling = spellings(listed or regions.dropna().unique())
        regions = regions.map(lambda region: spelling.get(label(region)), na_action="ignore")
        return pd.Series(pd.Categorical(regions.astype(object), list(spelling.values())), self.kept)

    def _keep_regions(self, listed: Collection[str]) -> None:
        regions = self._regions()
        for absent in [name for name in listed if not (regions == name).any()]:
            table = self._table_with(self._aliases["region"]) or self.table
            known = sorted(set(table.cells(self._aliases["region"])))
            raise InputError(
                f"regions: no haul is in {absent!r}.{did_you_mean(absent, known)} There are: {', '.join(known[:20])}."
            )
        self._keep(regions.notna(), "are in none of the regions")

    def _catch(self) -> pd.Series:
        """Read the catches, and leave out the hauls that have none written. Fractions are rounded only if allowed."""
        hauls = self._study.hauls
        if self._table_with(hauls.catch) is not self.table:
            raise self.table.error(
                f"there is no column {hauls.catch!r}.{did_you_mean(hauls.catch, self.table.columns)} Set hauls.catch "
                f"to one of: {', '.join(self.table.columns)}."
            )
        catch = pd.Series(self.table.counts(hauls.catch))
        self._keep(catch[self.kept].notna(), f"have no value for {hauls.catch}")
        fractional = self.kept[catch[self.kept] % 1 != 0]
        if len(fractional) and not hauls.round_catch:
            row = fractional[0]
            raise self.table.error(
                f"{hauls.catch} is {catch[row]:g}, which is not a whole number. Give the fry counted, not a density. "
                "For counts that were expanded from a subsample, set hauls.round_catch = true.",
                row,
            )
        # Any fry at all are at least one.
        return np.floor(catch + 0.5).where((catch == 0) | (catch >= 1), 1.0)

    def _keep(self, is_kept: Mask | pd.Series, reason: str) -> None:
        """Narrow `kept`, with a note that the rest are left out because they `reason`."""
        if not np.any(is_kept):
            raise self.table.error(f"all the {len(self.kept):,} hauls {reason}, so none is left to fit.")
        if left_out := int(np.sum(~is_kept)):
            self._notes.append(f"Hauls that {reason} are left out: {left_out:,}.")
        self.kept = self.kept[np.asarray(is_kept)]


def _has_column(table: Table, heading: str) -> bool:
    return fold(heading) in map(fold, table.columns)


def _read(table: Table, heading: str, is_label: bool) -> pd.Series:
    """Read a whole column: as categories if it is text or `is_label`, and otherwise as numbers."""
    if is_label or is_text(table, heading):
        cells = pd.Series(table.cells(heading), dtype=object)
        return labels(cells.mask(cells.map(table.is_missing)))
    try:
        return pd.Series(table.numbers(heading)[:, 0])
    except InputError as error:
        if not any(map(looks_like_quantity, table.cells(heading))):
            raise
        raise InputError(f"{error} If these are labels, set category = true for it in [covariates].") from None
