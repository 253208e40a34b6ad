"""A study's tables, checked and laid out by day and year. Nothing is compiled until this is done."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitting.sar.model import Counts
from forcing.errors import InputError, did_you_mean, span_of_years
from forcing.grid import Floats
from forcing.tables.cells import fold
from forcing.tables.dated import read_dated_values, read_dates, value_columns
from forcing.tables.passages import ADULTS_HEADINGS, PassageColumns, read_passages
from forcing.tables.series import by_year
from smoltsim.models.input_tables import Sources
from smoltsim.models.sar import simulated
from smoltsim.models.sar.settings import SEASONS, Group, SarStudy
from smoltsim.runtime.limits import room_in_memory

_GROUP_HEADINGS = ("reartype", "rearingtype", "rear", "rearing", "origin")
_MOST_GROUPS = 12
# A rough estimate for the Hessian of the fullest model, for each day and each pair of years.
_BYTES_PER_BLOCK_ENTRY = 2000


@dataclass(frozen=True, eq=False)
class GroupData:
    """One group's smolts and adults as (day, year), with the covariates and effects that the study gives it."""

    name: str
    """It is empty if the study has just one group."""
    years: NDArray[np.int_]
    days: NDArray[np.int_]
    """The years and the days cover the whole window, with no gaps."""
    smolts: Floats
    adults: Floats
    environment: pd.DataFrame
    """The group's covariates in their own units, for every year that has any."""
    fitted_years: list[int]
    random: tuple[str, ...]

    @property
    def means_and_sds(self) -> pd.DataFrame:
        """Each covariate's `mean` and sample `std` over the fitted years."""
        fitted = self.environment.reindex(self.fitted_years)
        return pd.DataFrame({"mean": fitted.mean(), "std": fitted.std()})

    def standardised(self, values: pd.DataFrame) -> pd.DataFrame:
        return (values - self.means_and_sds["mean"]) / self.means_and_sds["std"]

    @property
    def scores(self) -> pd.DataFrame:
        """The covariates' standard scores over the window. One is NaN only in a year without fish."""
        return self.standardised(self.environment.reindex(self.years))

    def counts(self, covariates: Iterable[str]) -> Counts:
        """The arrays that the likelihood takes, with these covariates."""
        return Counts.from_arrays(
            self.smolts, self.adults, self.scores[list(covariates)].fillna(0).to_numpy(dtype=float)
        )


class SarInputs(Sources):
    """A study of smolt-to-adult returns with its tables read, checked and split into `groups`."""

    def __init__(self, study: SarStudy) -> None:
        super().__init__()
        self.study = study
        self.groups: list[GroupData] = []
        if study.counts.file is None:
            self.add_synthetic("counts")
            passages, environment = simulated.simulated_tables(study.seed)
        else:
            passages, environment = self._passages(), self._environment()
        names = passages["group"].unique().tolist()
        for name in [name for name in study.groups if fold(name) not in map(fold, names)]:
            hint = f"The groups are {', '.join(names)}." if any(names) else "The counts have no groups: set counts.by."
            raise InputError(f"groups.{name} is not in the counts.{did_you_mean(name, names)} {hint}")
        if len(names) > _MOST_GROUPS:
            raise InputError(
                f"counts.by gives {len(names)} groups, over the limit of {_MOST_GROUPS}. Choose some with counts.where."
            )
        for name in names:
            try:
                self.groups.append(self._group(name, len(names) > 1, passages[passages["group"] == name], environment))
            except InputError as error:
                if len(names) == 1:
                    raise
                among = f"That is the group {name!r}, of {', '.join(map(repr, names))}: see counts.where."
                raise InputError(f"{error} {among}") from None
        self.notes = list(dict.fromkeys(self.notes))

    @property
    def is_search(self) -> bool:
        return self.study.search.run

    def _passages(self) -> pd.DataFrame:
        """Read the counts, as rows of group, year, day, smolts and adults."""
        counts, columns = self.study.counts, self.study.counts.columns
        table = self.table("counts", counts, [columns.adults or ADULTS_HEADINGS[0]])
        # Groups that are to be pooled are still read apart, since a day may be there once for each.
        usual = (name for name in table.columns if re.sub(r"[\W_]", "", name.lower()) in _GROUP_HEADINGS)
        by = counts.by or next(usual, None)
        rows = read_passages(table, PassageColumns(columns.year, columns.day, columns.smolts, columns.adults, by))
        return rows.assign(group="") if counts.by == "" else rows

    def _environment(self) -> pd.DataFrame:
        """Read the covariates by year: the annual table's columns, and each monthly index's seasonal means.

        The seasons are those of Chasco et al. (2021), "Environmental data" and Table 2.
        """
        settings, columns = self.study.environment, dict[str, dict[int, float]]()
        if settings.file:
            table, in_use = self.table("environment", settings, []), self._names_in_use()
            dates = read_dates(table)
            names = value_columns(table, dates)
            for name in table.duplicate_headings if "all" in in_use else ():
                table.warn(f"{table.describe_duplicate(name)} Until then, none of them is a covariate.")
            known = {"", *names, *table.duplicate_headings, *settings.where, *(dates.columns if dates else ())}
            if "all" in in_use and (others := set(table.columns) - known):
                self.notes.append(
                    f"These columns hold text or labels, and are no covariates: {', '.join(sorted(others))}."
                )
            named = [name for name in table.columns if fold(name) in in_use]
            for name in dict.fromkeys(names + named if "all" in in_use else named):
                dated = read_dated_values(table, name)
                if dated.values.index.year.has_duplicates:
                    raise table.error("it has several rows for a year. For a monthly index, use environment.monthly.")
                columns[name] = by_year(table, dated, None, None)
            columns |= {name: {} for name in names if name not in columns}
        for index, source in settings.monthly.items():
            key = f"environment.monthly.{index}"
            if source.file is None:
                raise InputError(f"{key} needs a file.")
            table = self.table(key, source, [source.column] if source.column else [])
            if (dated := read_dated_values(table, source.column)).resolution == "year":
                raise table.error("it has one value a year. Give such a table as environment.file.")
            for season, months in SEASONS.items():
                if (name := f"{index}.{season}") in columns:
                    raise InputError(f"{name} is in environment.file and comes from {key} too. Rename the index.")
                is_misspelt = fold(name) in self._names_in_use() and not dated.misspelt.keys().isdisjoint(months)
                has_season = set(months) <= set(dated.values.dropna().index.month)
                columns[name] = by_year(table, dated, "mean", months) if has_season or is_misspelt else {}
        return pd.DataFrame({name: pd.Series(values, dtype=float) for name, values in columns.items()})

    def _names_in_use(self) -> set[str]:
        """The covariates that any group names, folded, so that a fault in a column that is not used stops nothing."""
        lists = [self._covariate_names(group) for group in (Group(), *self.study.groups.values())]
        return {fold(name) for names in lists for name in ([names] if isinstance(names, str) else names)}

    def _covariate_names(self, group: Group) -> list[str] | str:
        """A group's covariates, or "all": its own, or else the study's, or else the default."""
        for names in (group.covariates, self.study.covariates):
            if names is not None:
                return names
        if self.is_search:
            return "all"
        return list(simulated.MODEL.covariates) if self.is_synthetic else []

    def _group(self, name: str, is_one_of_many: bool, rows: pd.DataFrame, environment: pd.DataFrame) -> GroupData:
        """Check one group's rows, and lay those within the window out by day and year."""
        counts, whose = self.study.counts, group_phrase(name)
        group_model = next((model for key, model in self.study.groups.items() if fold(key) == fold(name)), Group())
        rows = rows[rows["smolts"] > 0]
        inside = rows[rows["day"].between(*counts.days or (0, np.inf))]
        if counts.years:
            inside = inside[inside["year"].isin(counts.years)]
        if inside.empty:
            message = f"No smolts{whose} are within counts.years and counts.days."
            if len(rows):
                message += (
                    f" They are in {span_of_years(rows['year'])}, on days {rows['day'].min()}-{rows['day'].max()}."
                )
            raise InputError(message)
        if left_out := int(rows["smolts"].sum() - inside["smolts"].sum()):
            self.notes.append(f"{left_out:,} smolts{whose} are outside counts.years or counts.days, and are left out.")
        if not 0 < inside["adults"].sum() < inside["smolts"].sum():
            raise InputError(
                f"{'All' if inside['adults'].any() else 'No'} smolts{whose} returned, "
                "so there is nothing to fit. Check counts.columns.adults."
            )
        fitted_years = list(counts.years or range(inside["year"].min(), inside["year"].max() + 1))
        first_day, last_day = counts.days or (inside["day"].min(), inside["day"].max())
        if not counts.days and not 1 <= first_day <= last_day <= 366:
            raise InputError(
                f"The counts run from day {first_day} to {last_day}. Mend them, or if that is meant, set counts.days."
            )
        if not counts.days and np.diff(np.unique(inside["day"]), prepend=first_day).max() > 180:
            raise InputError(
                f"Smolts{whose} pass on days {first_day} and {last_day}, with half a year of none between. If a season "
                "crosses the new year, give its days in one year, counting on past 365, and set counts.days."
            )
        span, length = fitted_years[-1] - fitted_years[0] + 1, int(last_day - first_day + 1)
        room_in_memory(
            _BYTES_PER_BLOCK_ENTRY * length * span**2,
            f"{length:,} days in {span:,} years. Narrow counts.days or counts.years",
        )
        years, days = np.arange(fitted_years[0], fitted_years[-1] + 1), np.arange(first_day, last_day + 1)
        smolts, adults = np.zeros((2, days.size, years.size))
        for grid, column in ((smolts, "smolts"), (adults, "adults")):
            np.add.at(grid, (inside["day"] - days[0], inside["year"] - years[0]), inside[column])
        with_fish = years[smolts.any(axis=0)].tolist()
        if empty := set(fitted_years) - set(with_fish):
            self.notes.append(f"There are no smolts{whose} in {span_of_years(empty)}.")
        chosen = self._covariates(self._covariate_names(group_model), environment, with_fish)
        random = tuple(self.study.random if group_model.random is None else group_model.random)
        group = GroupData(name if is_one_of_many else "", years, days, smolts, adults, chosen, fitted_years, random)
        _check_forecast(self.study, group)
        return group

    def _covariates(self, names: list[str] | str, environment: pd.DataFrame, years: list[int]) -> pd.DataFrame:
        """Pick the named covariates, which must vary and cover these years. With "all", the rest are left out."""
        headings, chosen, dropped = {fold(name): name for name in environment}, dict[str, pd.Series](), []
        for name in list(environment) if names == "all" else names:
            if name not in environment and fold(name) not in headings:
                hint = (
                    f" It has: {', '.join(environment)}."
                    if headings
                    else " Add environment.file or environment.monthly."
                )
                raise InputError(
                    f"covariates: {name!r} is not in the environment.{did_you_mean(name, environment) or hint}"
                )
            values = environment[name if name in environment else headings[fold(name)]]
            if lacking := set(years) - set(values.dropna().index):
                problem = f"has no value for {span_of_years(lacking)}"
            elif np.ptp(values[years]) <= 1e-12 * values[years].abs().max():
                problem = "never varies"
            else:
                chosen[name] = values
                continue
            if names != "all":
                raise InputError(f"covariates: {name} {problem}. Remove it, or change counts.years.")
            dropped.append(f"{name} {problem}")
        if headings and not names and self.study.covariates is None:
            self.notes.append("No covariate is fitted. Name some in `covariates`, or rank them with --search.")
        if dropped:
            self.notes.append(f"These covariates are left out: {'; '.join(dropped)}.")
        at_once = min(len(chosen), self.study.search.most_covariates) if self.is_search else len(chosen)
        if at_once >= len(years):
            raise InputError(
                f"{len(years)} years cannot tell {len(chosen)} covariates apart. Name fewer, "
                "or rank them with --search."
            )
        return pd.DataFrame(chosen, environment.index)


def group_phrase(name: str) -> str:
    """The words that name a group within a sentence, such as " of wild". A group with no name has none."""
    return f" of {name}" if name else ""


def labelled(group: str, text: str) -> str:
    """Put a group's name before the text, if it has one."""
    return f"{group}: {text}" if group else text


def _check_forecast(study: SarStudy, group: GroupData) -> None:
    """Refuse a forecast of a year that is not new, or with a covariate that no group has."""
    for year in study.forecast.years or ():
        if year <= group.years[-1]:
            raise InputError(
                f"forecast.years has {year}, which is not after the fitted years. End counts.years sooner."
            )
    for case in study.forecast.cases:
        known = {*group.environment, *(name for own in study.groups.values() for name in own.covariates or ())}
        if isinstance(study.covariates, list):
            known.update(study.covariates)
        for name in case.covariates.keys() - known:
            raise InputError(
                f"forecast.cases: {name!r} in {case.name!r} is not one of the covariates.{did_you_mean(name, known)}"
            )
