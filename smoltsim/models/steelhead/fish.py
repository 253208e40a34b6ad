"""The survey's fish, checked, with each site-year's day and length of channel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forcing.errors import InputError, Note, did_you_mean, span_of_years
from forcing.grid import Floats
from forcing.tables.cells import fold
from forcing.tables.dated import read_days
from forcing.tables.dates import HEADINGS
from forcing.tables.identifiers import check_identifiers
from forcing.tables.labels import label, labels
from forcing.tables.table import Table
from smoltsim.models.steelhead.settings import SurveySettings

SITE_YEAR = ["year", "site"]

_MOST_PASSES, _MOST_FISH = 20, 50_000_000
_SHORTEST_MM, _LONGEST_MM, _USUAL_LEAST_MM = 5.0, 2000.0, 25.0
_SHORTEST_FRY_MM = 15.0
_COUNT_HEADINGS = (
    "count",
    "n",
    "number",
    "n_fish",
    "fish_count",
    "quantity",
    "frequency",
    "tally",
    "num",
    "num_fish",
    "no_fish",
    "nfish",
    "catch",
    "total",
)
_SPECIES_HEADINGS = ("species", "spp", "sp", "species_code", "common_name", "taxon")


def read_fish(table: Table, wanted: SurveySettings, needs_days: bool, note: Note) -> pd.DataFrame:
    """A row for each of the table's, with `year`, `site`, `pass`, `length_mm`, `fish`, `day` and `site_length_m`."""
    columns, headings = dict(wanted.columns), set(map(fold, table.columns))
    has = {name: bool(column) and fold(column) in headings for name, column in columns.items()}
    if wanted.date_column:
        if columns["date"] not in ("date", wanted.date_column):
            raise InputError("survey.date_column and survey.columns.date differ. Remove one.")
        has["date"] = True
    else:
        table = replace(table, source=replace(table.source, date_column=columns["date"]))
    if needs_days and columns["date"] and not has["date"] and "day" not in wanted.changed():
        _ask_about_dates(table)
    for name, column in columns.items():
        is_needed = (
            name in ("pass", "length_mm")
            or (name == "site" and column)
            or column not in (name, "")
            or (name == "year" and not has["date"])
        )
        if is_needed and not has[name]:
            raise table.error(
                f"there is no column {column!r}.{did_you_mean(column, table.columns)} Set survey.columns.{name} to one "
                "of: "
                f"{', '.join(filter(None, table.columns))}."
                + ' For a survey of one site, set it to "".'
                * (name == "site")
            )
    for heading in sorted(headings.intersection(_SPECIES_HEADINGS) - set(map(fold, wanted.where))):
        if len(kinds := sorted(set(map(label, table.cells(heading))))) > 1:
            raise table.error(
                f"it has several species: {', '.join(kinds[:8])}. Choose, as in survey.where = "
                f'{{ {heading} = ["{kinds[-1]}"] }}.'
            )
    for heading in sorted(headings.intersection(_COUNT_HEADINGS)) if columns["fish"] and not has["fish"] else ():
        raise table.error(
            f'does {heading!r} say how many fish a row stands for? Set survey.columns.fish = "{heading}" if so, and "" '
            "if not."
        )
    years = (
        _whole(table, columns["year"], 1000, 9998, "a year, in full") if has["year"] else _dates(table).year.to_numpy()
    )
    sites = pd.Series(table.cells(columns["site"]) if has["site"] else ["the site"] * len(years), dtype=object)
    for row in np.flatnonzero(sites == "")[:1].tolist():
        raise table.error(f"{columns['site']!r} is empty. Fill it in.", row)
    fish = pd.DataFrame(
        {"year": years, "site": _in_order(labels(sites)), "length_mm": _lengths(table, columns["length_mm"])}
    )
    for row in np.flatnonzero(fish["length_mm"] < _SHORTEST_FRY_MM)[:1].tolist():
        slip = "is shorter than a newly hatched trout. If it is a slip, mend it: it may be taken for the site's young."
        table.warn(f"{fish['length_mm'][row]:g} mm {slip}", row)
    fish["pass"] = _whole(
        table, columns["pass"], 1, wanted.passes or _MOST_PASSES, f"a pass from 1 to {wanted.passes or _MOST_PASSES}"
    )
    fish["fish"] = _whole(table, columns["fish"], 0, _MOST_FISH, "a number of fish") if has["fish"] else 1
    if has["fish"] and (fish["fish"].diff() == 1).mean() > 0.8:
        raise table.error(
            f'{columns["fish"]!r} seems to number the fish, not to count them. Set survey.columns.fish = "".'
        )
    if fish["fish"].sum() > _MOST_FISH:
        raise table.error(
            f"it has {fish['fish'].sum():,} fish, over the limit of {_MOST_FISH:,}. Check survey.columns.fish."
        )
    fish["day"] = pd.NaT
    try:
        fish["day"] = _days(table, fish["year"]) if has["date"] else pd.NaT
    except InputError as error:
        if wanted.date_column:
            raise
        # Without growth, dates only serve to notice a second visit.
        if needs_days:
            raise InputError(f'{error} Or set survey.columns.date = "" to use survey.day.') from None
    # A tagged fish may be caught again on another visit.
    check_identifiers(table, "fish", list(zip(years, fish["site"], fish["day"], strict=True)))
    fish["site_length_m"] = _site_lengths(table, wanted, fish["site"], has["site_length_m"])
    if wanted.years:
        if absent := set(wanted.years) - set(years):
            note(f"The survey has no fish in {span_of_years(absent)}.")
        if (fish := fish[fish["year"].isin(wanted.years)]).empty:
            raise table.error(f"no fish is in survey.years. It has {span_of_years(years)}.")
    return fish


def _ask_about_dates(table: Table) -> None:
    """Growth to spring depends greatly on the day of the survey."""
    of_days = (*HEADINGS["month"], *HEADINGS["day"], *HEADINGS["day_of_year"])
    for heading in table.columns:
        if "date" in fold(heading).replace("update", "") or fold(heading) in of_days:
            raise table.error(
                f"does {heading!r} give the day of the survey? If so, set survey.date_column to it, or to the columns "
                'of the year, month and day. If not, set survey.columns.date = "", and survey.day serves.'
            )


def _dates(table: Table) -> pd.DatetimeIndex:
    return read_days(table)[0].normalize()


def _days(table: Table, years: pd.Series) -> pd.Series:
    """A row may lack its date."""
    named = table.source.date_column or ""
    cells = table.cells(named if isinstance(named, str) else named[-1])
    rows = [row for row, cell in enumerate(cells) if not table.is_missing(cell)]
    days = pd.Series(_dates(replace(table, rows=[table.rows[row] for row in rows])) if rows else [], rows, "M8[s]")
    for row in days.index[days.dt.year != years[rows]][:1]:
        raise table.error(f"{days[row]:%Y-%m-%d} is not in {years[row]}. Mend it.", row)
    return days.reindex(years.index)


def _in_order(sites: pd.Series) -> pd.Series:
    """As they first appear, which is often along the river."""
    return sites.cat.reorder_categories(sites.unique().tolist())


def _whole(table: Table, column: str, least: int, most: int, what: str) -> Floats:
    values = table.numbers(column)[:, 0]
    for row in np.flatnonzero(~((values >= least) & (values <= most) & (values % 1 == 0)))[:1].tolist():
        raise table.error(f"{table.cells(column)[row]!r} in {column!r} is not {what}. Mend the row, or remove it.", row)
    return values.astype(int)


def _lengths(table: Table, column: str) -> Floats:
    lengths = table.numbers(column)[:, 0]
    check_lengths(table, lengths, column)
    return lengths


def check_lengths(table: Table, lengths: Floats, column: str) -> None:
    if (lengths > 0).any() and np.median(lengths[lengths > 0]) < _USUAL_LEAST_MM:
        raise table.error(f"most of {column!r} is under {_USUAL_LEAST_MM:g}. Give lengths in millimetres.")
    for row in np.flatnonzero((lengths < _SHORTEST_MM) | (lengths > _LONGEST_MM))[:1].tolist():
        raise table.error(
            f"{lengths[row]:g} in {column!r} is no fish's length in mm. If it marks one that was not measured, set "
            f"{table.source.key}.missing = [{lengths[row]:g}].",
            row,
        )


def _site_lengths(table: Table, wanted: SurveySettings, sites: pd.Series, is_in_table: bool) -> Floats | float:
    if wanted.site_length_m is None and is_in_table:
        lengths = table.numbers(wanted.columns.site_length_m)[:, 0]
        for row in np.flatnonzero(lengths <= 0)[:1].tolist():
            raise table.error(f"the site's length is {lengths[row]:g}. Give it in metres.", row)
        return lengths
    if not isinstance(wanted.site_length_m, dict):
        return wanted.site_length_m or np.nan
    given = {label(site): length for site, length in wanted.site_length_m.items()}
    if lacking := [site for site in sites.cat.categories if label(site) not in given]:
        raise InputError(f"survey.site_length_m has no length for {', '.join(lacking)}. Add one for each site.")
    return sites.map(lambda site: given[label(site)]).to_numpy(float)
