"""The survey's fish are read and checked here, with each site-year's day and length of channel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forcing.errors import InputError, Note, did_you_mean, span_of_years
from forcing.grid import Floats, Mask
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


def read_fish(table: Table, settings: SurveySettings, needs_days: bool, note: Note) -> pd.DataFrame:
    """Read the survey into the columns `year`, `site`, `pass`, `length_mm`, `fish`, `day` and `site_length_m`.

    `fish` is how many a row stands for. `needs_days` is set if growth is fitted, which makes a bad date an error.
    """
    columns, headings = dict(settings.columns), set(map(fold, table.columns))
    has = {name: bool(column) and fold(column) in headings for name, column in columns.items()}
    if settings.date_column:
        if columns["date"] not in ("date", settings.date_column):
            raise InputError("survey.date_column and survey.columns.date differ. Remove one.")
        has["date"] = True
    else:
        table = replace(table, source=replace(table.source, date_column=columns["date"]))
    if needs_days and columns["date"] and not has["date"] and "day" not in settings.changed():
        _refuse_undeclared_dates(table)
    _check_columns(table, settings, has)
    years = _whole(table, columns["year"], 1000, 9998, "a year, in full") if has["year"] else _dates(table).year
    sites = pd.Series(table.cells(columns["site"]) if has["site"] else "the site", range(len(years)), object)
    if (row := first_row(sites == "")) is not None:
        raise table.error(f"{columns['site']!r} is empty. Fill it in.", row)
    lengths = read_lengths(table, columns["length_mm"])
    fish = pd.DataFrame({"year": np.asarray(years), "site": _in_order(labels(sites)), "length_mm": lengths})
    if (row := first_row(lengths < _SHORTEST_FRY_MM)) is not None:
        slip = "is shorter than a newly hatched trout. If it is a slip, mend it: it may be taken for the site's young."
        table.warn(f"{lengths[row]:g} mm {slip}", row)
    passes = settings.passes or _MOST_PASSES
    fish["pass"] = _whole(table, columns["pass"], 1, passes, f"a pass from 1 to {passes}")
    fish["fish"] = _whole(table, columns["fish"], 0, _MOST_FISH, "a number of fish") if has["fish"] else 1
    if has["fish"] and (fish["fish"].diff() == 1).mean() > 0.8:
        raise table.error(
            f'{columns["fish"]!r} seems to number the fish, not to count them. Set survey.columns.fish = "".'
        )
    if (total := fish["fish"].sum()) > _MOST_FISH:
        raise table.error(f"it has {total:,} fish, over the limit of {_MOST_FISH:,}. Check survey.columns.fish.")
    fish["day"] = pd.NaT
    try:
        fish["day"] = _days(table, fish["year"]) if has["date"] else pd.NaT
    except InputError as error:
        if settings.date_column:
            raise
        # Without growth, dates only serve to notice a second visit.
        if needs_days:
            raise InputError(f'{error} Or set survey.columns.date = "" to use survey.day.') from None
    # A tagged fish may be caught again on another visit.
    check_identifiers(table, "fish", list(zip(years, fish["site"], fish["day"], strict=True)))
    fish["site_length_m"] = _site_lengths(table, settings, fish["site"], has["site_length_m"])
    if settings.years:
        if absent := set(settings.years) - set(years):
            note(f"The survey has no fish in {span_of_years(absent)}.")
        if (fish := fish[fish["year"].isin(settings.years)]).empty:
            raise table.error(f"no fish is in survey.years. It has {span_of_years(years)}.")
    return fish


def first_row(is_wrong: Mask) -> int | None:
    """Find the first row that fails a check, for the message that names it."""
    return int(np.argmax(is_wrong)) if is_wrong.any() else None


def _check_columns(table: Table, settings: SurveySettings, has: dict[str, bool]) -> None:
    """Refuse a survey that lacks a column, mixes species, or seems to have counts that the study does not name."""
    columns, headings = dict(settings.columns), set(map(fold, table.columns))
    required = {"pass": True, "length_mm": True, "site": bool(columns["site"]), "year": not has["date"]}
    for name, column in columns.items():
        is_renamed = column not in (name, "")
        if (required.get(name) or is_renamed) and not has[name]:
            advice = ' For a survey of one site, set it to "".' if name == "site" else ""
            raise table.error(
                f"there is no column {column!r}.{did_you_mean(column, table.columns)} Set survey.columns.{name} to one "
                f"of: {', '.join(filter(None, table.columns))}.{advice}"
            )
    for heading in sorted(headings.intersection(_SPECIES_HEADINGS) - set(map(fold, settings.where))):
        if len(kinds := sorted(set(map(label, table.cells(heading))))) > 1:
            raise table.error(
                f"it has several species: {', '.join(kinds[:8])}. Choose, as in survey.where = "
                f'{{ {heading} = ["{kinds[-1]}"] }}.'
            )
    heading = min(headings.intersection(_COUNT_HEADINGS), default="")
    if heading and columns["fish"] and not has["fish"]:
        raise table.error(
            f'does {heading!r} say how many fish a row stands for? Set survey.columns.fish = "{heading}" if so, and "" '
            "if not."
        )


def _refuse_undeclared_dates(table: Table) -> None:
    """Stop and ask if a column seems to hold the survey's dates, since growth to spring depends greatly on them."""
    day_headings = (*HEADINGS["month"], *HEADINGS["day"], *HEADINGS["day_of_year"])
    for heading in table.columns:
        if "date" in fold(heading).replace("update", "") or fold(heading) in day_headings:
            raise table.error(
                f"does {heading!r} give the day of the survey? If so, set survey.date_column to it, or to the columns "
                'of the year, month and day. If not, set survey.columns.date = "", and survey.day serves.'
            )


def _dates(table: Table) -> pd.DatetimeIndex:
    return read_days(table)[0].normalize()


def _days(table: Table, years: pd.Series) -> pd.Series:
    """Read each row's date, which must lie in its year. A row may lack one."""
    named = table.source.date_column or ""
    cells = table.cells(named if isinstance(named, str) else named[-1])
    rows = [row for row, cell in enumerate(cells) if not table.is_missing(cell)]
    days = pd.Series(_dates(replace(table, rows=[table.rows[row] for row in rows])) if rows else [], rows, "M8[s]")
    if (place := first_row(days.dt.year != years[rows])) is not None:
        row = rows[place]
        raise table.error(f"{days[row]:%Y-%m-%d} is not in {years[row]}. Mend it.", row)
    return days.reindex(years.index)


def _in_order(sites: pd.Series) -> pd.Series:
    """Order the sites as they first appear, which is often along the river."""
    return sites.cat.reorder_categories(sites.unique().tolist())


def _whole(table: Table, column: str, least: int, most: int, what: str) -> Floats:
    """Read a column of whole numbers from `least` to `most`. `what` describes one, for the message."""
    values = table.numbers(column)[:, 0]
    if (row := first_row(~((values >= least) & (values <= most) & (values % 1 == 0)))) is not None:
        raise table.error(f"{table.cells(column)[row]!r} in {column!r} is not {what}. Mend the row, or remove it.", row)
    return values.astype(int)


def read_lengths(table: Table, column: str) -> Floats:
    """Read fish lengths in mm, with NaN for those not measured. Refuse other units, and codes such as 0 or 9999."""
    lengths = table.numbers(column)[:, 0]
    if (lengths > 0).any() and np.median(lengths[lengths > 0]) < _USUAL_LEAST_MM:
        raise table.error(f"most of {column!r} is under {_USUAL_LEAST_MM:g}. Give lengths in millimetres.")
    if (row := first_row((lengths < _SHORTEST_MM) | (lengths > _LONGEST_MM))) is not None:
        raise table.error(
            f"{lengths[row]:g} in {column!r} is no fish's length in mm. If it marks one that was not measured, set "
            f"{table.source.key}.missing = [{lengths[row]:g}].",
            row,
        )
    return lengths


def _site_lengths(table: Table, settings: SurveySettings, sites: pd.Series, is_in_table: bool) -> Floats | float:
    """Give each row's metres of channel: the study's if it has them, or else the table's, or else NaN."""
    if settings.site_length_m is None and is_in_table:
        lengths = table.numbers(settings.columns.site_length_m)[:, 0]
        if (row := first_row(lengths <= 0)) is not None:
            raise table.error(f"the site's length is {lengths[row]:g}. Give it in metres.", row)
        return lengths
    if not isinstance(settings.site_length_m, dict):
        return settings.site_length_m or np.nan
    given = {label(site): length for site, length in settings.site_length_m.items()}
    if lacking := [site for site in sites.cat.categories if label(site) not in given]:
        raise InputError(f"survey.site_length_m has no length for {', '.join(lacking)}. Add one for each site.")
    return sites.map(lambda site: given[label(site)]).to_numpy(float)
