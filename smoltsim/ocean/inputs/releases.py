"""Who enters the sea in each year: from the daily release or a table, checked, and placed on the grid."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Protocol

import numpy as np
import pandas as pd

from forcing.errors import InputError, Note, span_of_years
from forcing.grid import Region, distance_km, wrap_degrees
from forcing.ocean import Ocean
from forcing.tables.releases import EVERY_YEAR, read_releases
from forcing.tables.table import Table, read_table
from smoltsim.io.provenance import describe_files
from smoltsim.ocean.inputs.files import OceanInputs
from smoltsim.ocean.inputs.season import Season, is_between, on_or_after, run_span
from smoltsim.ocean.settings.study import OceanStudy

ONE_GROUP = "all"
_KEY = "release.table"
# Several times as far as fish get in their first year on any ocean that we have run without currents.
_USUAL_REACH_KM = 1000.0
# A date for every year is moved on by its transit as in this one, which has no leap day near it.
_COMMON_YEAR = 2001
_ORDER = ["date", "group", "lon", "lat", "length_mm", "length_sd_mm", "number"]


class _Row(Protocol):
    """One row of `Releases.rows` has these among its columns."""

    row: int
    """Its number in the table's file."""
    year: int
    month_day: str
    """These two are the day of entry, after any transit."""
    transit_days: int
    lon: float
    lat: float


@dataclass(frozen=True, eq=False)
class Releases:
    """These are a study's releases of fish, in all its years.

    The defaults are those of Vasbinder et al. (2024), section 2.5: 100 super-individuals a day through April and May,
    each worth a million fish of 87.1 mm.
    """

    study: OceanStudy
    rows: pd.DataFrame
    """There is one for each release, with every column filled in."""
    table: Table | None
    given: frozenset[str]
    """The columns that a table gave."""

    @classmethod
    def from_study(cls, study: OceanStudy, inputs: OceanInputs) -> "Releases":
        """Take the study's daily release, or read its table."""
        for year in study.years:
            first_day, last_day = run_span(study, year)
            inputs.run_days[year] = (last_day - first_day).days + 1 - study.release.delay_days
        settings = study.release.table
        if settings.file is None:
            return cls.from_rows(study, pd.DataFrame({"year": [EVERY_YEAR], "month_day": [None], "row": [None]}))
        headings = dict(settings.columns)
        hints = [heading for name, heading in headings.items() if heading not in (name, "")]
        table = read_table(settings.to_source(_KEY), hints, inputs.notes.append)
        inputs.sources += describe_files(_KEY, [settings.file])
        rows = read_releases(table, headings, inputs.notes.append)
        for name in study.release.changed():
            if {"worth": "number"}.get(name, name) in rows:
                advice = " To alter every length, set release.extra_length_mm." if name == "length_mm" else ""
                inputs.notes.append(f"release.{name} does nothing, because {_KEY} has a column for it.{advice}")
        if "transit_days" in rows:
            rows = _entering_after_transit(rows, inputs.notes.append)
        return cls.from_rows(study, rows, table)

    @classmethod
    def from_rows(cls, study: OceanStudy, rows: pd.DataFrame, table: Table | None = None) -> "Releases":
        """Fill in the columns that the rows lack. A row with no `month_day` stands for each day of the release."""
        release = study.release
        defaults = {name: getattr(release, name) for name in ("lon", "lat", "length_mm", "length_sd_mm")}
        defaults |= {
            "number": release.per_day * release.worth,
            "weight_g": release.weight_g or np.nan,
            "group": ONE_GROUP,
            "transit_days": 0,
        }
        filled = rows.assign(**{name: value for name, value in defaults.items() if name not in rows})
        return cls(study, filled[filled["number"] > 0], table, frozenset(rows))._sized()

    @property
    def region(self) -> Region:
        """The part of the ocean's files that is read, unless the study says."""
        lon, lat = self.rows["lon"].to_numpy(), self.rows["lat"].to_numpy()
        lon = lon[0] + wrap_degrees(lon - lon[0])
        middle = np.median(lon), np.median(lat)
        return Region.around(*middle, _USUAL_REACH_KM + min(distance_km(lon, lat, *middle).max(), _USUAL_REACH_KM))

    def seasons(self) -> dict[int, Season]:
        """Lay the releases out on each year's calendar."""
        self._check_dates()
        return {year: self._season(year) for year in self.study.years}

    def placed(self, ocean: Ocean, note: Note) -> "Releases":
        """Give the same releases, with each row's `cell`, `row_offset` and `column_offset` on the ocean's grid."""
        sites = self.rows.drop_duplicates(["lon", "lat"])
        located = [self._place(ocean, site, note) for site in sites.itertuples()]
        places = pd.DataFrame(located, columns=["lon", "lat", "cell", "row_offset", "column_offset"])
        return replace(self, rows=self.rows.merge(places, on=["lon", "lat"], how="left"))

    def _error(self, problem: str, row: int) -> InputError:
        return self.table.error(problem, int(row)) if self.table else InputError(re.sub("^the ", "The ", problem))

    def _named(self, column: str) -> str:
        """Name a value as the user gave it: as a column of the table, or as a setting."""
        return column if self.table and column in self.given else f"release.{column}"

    def _sized(self) -> "Releases":
        """Check the sizes, and add the extra length. Each row keeps the one that was stated as `stated_length_mm`."""
        shape, extra_mm, rows = self.study.growth.shape, self.study.release.extra_length_mm, self.rows
        if rows.empty:
            raise InputError(f"{_KEY} releases no fish. Give some row a number above 0.")
        full_cm = shape * rows["length_mm"] / 10
        for row in rows[rows["weight_g"] > 1.01 * full_cm**3].itertuples():
            raise self._error(
                f"{self._named('weight_g')} = {row.weight_g:g} is more than the {full_cm[row.Index] ** 3:.3g} g of a "
                f"{row.length_mm:g} mm fish in full condition. For plumper fish set growth.shape = "
                f"{10 * row.weight_g ** (1 / 3) / row.length_mm:.4f}.",
                row.row,
            )
        length_mm = rows["length_mm"] + extra_mm
        for row in rows[length_mm < 10].itertuples():
            raise self._error(
                f"release.extra_length_mm = {extra_mm:g} leaves fish of {row.length_mm + extra_mm:g} mm. They need 10.",
                row.row,
            )
        for row in rows[rows["length_sd_mm"] > length_mm / 3].itertuples():
            raise self._error(
                f"{self._named('length_sd_mm')} = {row.length_sd_mm:g} is more than a third of the length, which a "
                "normal distribution cannot hold. Lower it, or split the release into rows of several sizes.",
                row.row,
            )
        return replace(self, rows=rows.assign(length_mm=length_mm, stated_length_mm=rows["length_mm"]))

    def _check_dates(self) -> None:
        """Refuse a row whose date is outside the run."""
        study = self.study
        years = {*study.years, *(study.normalise_over or ())}
        first, last = study.release.first_day, study.time.end
        for row in self.rows[self.rows["month_day"].notna()].itertuples():
            when = f"{row.year}-{row.month_day}" if row.year else row.month_day
            if row.transit_days:
                when = f"of entry after transit_days, {when},"
            if not is_between(row.month_day, first, last):
                raise self._error(
                    f"the date {when} is outside the run, which is from {first} to {last}. Mend it, or change "
                    "release.first_day or time.end.",
                    row.row,
                )
            if row.year and self._run_year(row) not in years and study.release.table.other_years == "refuse":
                raise self._error(
                    f"the date {when} is outside the run, whose years are {span_of_years(years)}. Mend it, change "
                    f'years, or set {_KEY}.other_years = "skip".',
                    row.row,
                )

    def _run_year(self, row: _Row) -> int:
        """Give the year whose run a dated row belongs to. A run may cross the new year."""
        return row.year - 1 if row.month_day < self.study.release.first_day else row.year

    def _season(self, year: int) -> Season:
        first_day, rows = run_span(self.study, year)[0], self.rows
        if is_daily := bool(rows["month_day"].isna().all()):
            count = (on_or_after(first_day, self.study.release.last_day) - first_day).days + 1
            rows = rows.iloc[[0] * count].assign(date=[first_day + timedelta(days=day) for day in range(count)])
            return Season.from_rows(self.study, year, rows.reset_index(drop=True), is_daily)
        rows = rows[[not row.year or self._run_year(row) == year for row in rows.itertuples()]]
        if rows.empty:
            raise InputError(f"{_KEY} releases no fish in {year}. Add a row for it, or leave it out of years.")
        days = [_entry_date(row, first_day) for row in rows.itertuples()]
        # In one order, so that the rows' own does not alter the draws.
        order = [*_ORDER, *self.given & {"transit_survival"}]
        return Season.from_rows(
            self.study, year, rows.assign(date=days).sort_values(order).reset_index(drop=True), is_daily
        )

    def _place(self, ocean: Ocean, site: _Row, note: Note) -> tuple[float, float, int, float, float]:
        """Give a site's longitude, latitude, cell and offsets. One that is not at sea is refused, or moved."""
        lon, lat, grid = site.lon, site.lat, ocean.grid
        where = f"off the grid ({grid.extent if self.study.ocean.region.lon else ocean.extent})"
        if place := grid.cell_at(lon, lat):
            cell, (row_offset, column_offset) = place
            if ocean.sea[cell]:
                return lon, lat, int(np.ravel_multi_index(cell, grid.shape)), row_offset, column_offset
            where = "on land, or where the ocean has no data"
        away_km = np.where(ocean.sea, distance_km(grid.lon, grid.lat, lon, lat), np.inf)
        problem = (
            f"the release at lon = {lon:g}, lat = {lat:g} is {where}. The nearest sea cell is {away_km.min():.1f} km "
            f"away, at {grid.describe_cell(int(away_km.argmin()))}."
        )
        if not self.study.release.move_to_sea:
            mend = f"Change {self._named('lon')} and {self._named('lat')}, or set release.move_to_sea = true."
            raise self._error(f"{problem} {mend}", site.row)
        note(str(self._error(f"{problem} The fish enter there.", site.row)))
        return lon, lat, int(away_km.argmin()), 0.0, 0.0


def _entering_after_transit(rows: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Move each row's date on from its release to its entry into the sea."""
    transit_days = np.floor(rows["transit_days"] + 0.5).astype(int)
    if (transit_days != rows["transit_days"]).any():
        note(f"{_KEY}: transit_days is rounded to whole days, since fish enter at the start of a day.")
    entries = [
        date.fromisoformat(f"{year or _COMMON_YEAR:04d}-{month_day}") + timedelta(days=days)
        for year, month_day, days in zip(rows["year"], rows["month_day"], transit_days.tolist(), strict=True)
    ]
    years = np.where(rows["year"] == EVERY_YEAR, EVERY_YEAR, [entry.year for entry in entries])
    return rows.assign(year=years, month_day=[f"{entry:%m-%d}" for entry in entries], transit_days=transit_days)


def _entry_date(row: _Row, first_day: date) -> date:
    """Give a row's day of entry in the run that begins on `first_day`."""
    if row.year:
        return date.fromisoformat(f"{row.year:04d}-{row.month_day}")
    entry = on_or_after(first_day, row.month_day)
    transit = [entry - timedelta(days=days) for days in range(1, row.transit_days + 1)]
    # A transit over a leap day ends a day sooner in the calendar.
    return max(entry - timedelta(days=1), first_day) if any(f"{day:%m-%d}" == "02-29" for day in transit) else entry
