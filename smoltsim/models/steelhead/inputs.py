"""A study's tables are read and checked here, before anything is compiled."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean, span_of_years
from forcing.grid import Floats
from forcing.tables.cells import Row, fold
from forcing.tables.dated import read_dated_rows, read_dated_values, read_dates, value_columns
from forcing.tables.dates import DATE_HEADINGS
from forcing.tables.identifiers import check_identifiers
from forcing.tables.labels import label
from forcing.tables.rivers import read_temperatures
from forcing.tables.table import Table
from smoltsim.models.input_tables import Sources
from smoltsim.models.steelhead import simulated
from smoltsim.models.steelhead.fish import first_row, read_fish, read_lengths
from smoltsim.models.steelhead.settings import SteelheadStudy


class SteelheadInputs(Sources):
    """Reads and checks all that the chain needs. With no survey, it simulates a river.

    Attributes:
        study: The study as it was given.
        fish: The survey, as `read_fish` gives it.
        channel_length_m: The length of the river that the sites stand for, if it is given.
        temperatures: The daily temperatures of each site that has any.
        annual: The yearly series that there are, by year.
        captive_lengths: The lengths in mm of the captive-reared fish that were measured, by year.
    """

    def __init__(self, study: SteelheadStudy) -> None:
        super().__init__()
        self.study = self._with_tables = study
        if study.survey.file is None:
            self._with_tables = self.simulate(study, simulated.with_tables)
        survey = self._with_tables.survey
        required = [column for name, column in survey.columns if column and name in ("site", "pass", "length_mm")]
        table = self.table("survey", survey, required)
        self.fish = read_fish(table, survey, bool(self._with_tables.temperature.file), self.notes.append)
        self.channel_length_m = survey.channel_length_m
        self.temperatures = self._temperatures() if self._with_tables.temperature.file else {}
        self.annual = self._annual() if self._with_tables.annual.file else pd.DataFrame()
        self.captive_lengths = self._captives() if self._with_tables.captives.file else {}
        self._check_captives()

    @property
    def has_captives(self) -> bool:
        """This is true if captive-reared fish were released in any year."""
        return "captive_releases" in self.annual and bool(self.annual["captive_releases"].any())

    def _check_captives(self) -> None:
        """Refuse releases without lengths and lengths without releases, and note the years that lack either."""
        has_sizes = self.captive_lengths or {"captive_mean_mm", "captive_sd_mm"} <= set(self.annual)
        if self.has_captives and not has_sizes:
            raise InputError(
                "annual has captive releases, but not their lengths. Add captives.file, or "
                "annual.columns.captive_mean_mm and captive_sd_mm."
            )
        if has_sizes and "captive_releases" not in self.annual:
            raise InputError(
                "The captives have lengths, but no numbers. Add annual.file and annual.columns.captive_releases."
            )
        is_unset = self._with_tables.annual.columns.captive_releases is None
        if is_unset and "adults" in self.annual and "captive_releases" not in self.annual:
            self.notes.append(
                "annual has no column captive_releases, so all the adults are taken to be wild. Name it in "
                'annual.columns.captive_releases, or set that to "" if there were none.'
            )
        if self.has_captives:
            springs = sorted(set(self.fish["year"] + 1) & set(self.annual.index))
            if blank := [year for year in springs if np.isnan(self.annual.loc[year, "captive_releases"])]:
                self.notes.append(
                    f"The captive releases of {span_of_years(blank)} are blank, so the models leave out the adults of "
                    "the next two years. Enter 0 where there were none."
                )
            sizes = self.annual.reindex(columns=["captive_mean_mm", "captive_sd_mm"]).dropna().index
            if unknown := set(self.annual.index[self.annual["captive_releases"] > 0]) - {*sizes, *self.captive_lengths}:
                self.notes.append(
                    f"The captives of {span_of_years(unknown)} have no lengths, so the size-conditional model lacks "
                    "their returns."
                )

    def _temperatures(self) -> dict[str, pd.Series]:
        """Read the daily temperatures of the sites that have any. A table with no column of sites serves them all."""
        settings, sites = self._with_tables.temperature, self.fish["site"].unique().tolist()
        table = self.table("temperature", settings, [settings.column] if settings.column else [])
        by_site = settings.columns.site
        if by_site is None and "site" in map(fold, table.columns):
            by_site = "site"
        if by_site is None:
            _refuse_undeclared_sites(table, sites)
        if not by_site or fold(by_site) in map(fold, settings.where):
            return dict.fromkeys(sites, read_temperatures(table, settings.column))
        rows: dict[str, list[Row]] = {}
        for row, site in zip(table.rows, table.cells(by_site), strict=True):
            rows.setdefault(label(site), []).append(row)
        if not rows.keys() & set(map(label, sites)):
            raise table.error(
                f'{by_site!r} names none of the survey\'s sites. Mend it, or set temperature.columns.site = "".'
            )
        # Numbered sites are then not taken for temperatures.
        source = replace(table.source, where={**table.source.where, by_site: sites})
        tables = {site: replace(table, source=source, rows=rows[label(site)]) for site in sites if label(site) in rows}
        if unsurveyed := [site for site in rows if site not in map(label, sites)]:
            self.notes.append(
                f"temperature: these sites are not in the survey, and are not used: {', '.join(unsurveyed[:10])}."
            )
        column = settings.column or read_dated_rows(replace(table, source=source), None)[1]
        with_readings = {
            site: logger for site, logger in tables.items() if not all(map(logger.is_missing, logger.cells(column)))
        }
        return {site: read_temperatures(logger, column) for site, logger in with_readings.items()}

    def _annual(self) -> pd.DataFrame:
        """Read the yearly series, and note any unused column whose heading looks like a slip."""
        settings = self._with_tables.annual
        table = self.table("annual", settings, [column for _, column in settings.columns if column])
        headings, series = set(map(fold, table.columns)), {}
        if (when := read_dates(table)) and when.resolution == "month":
            raise table.error(
                "its dates are read as months. Give each as the one year of its spring, as 2001 for 2000-01."
            )
        unset = [name for name, column in settings.columns if column is None and name not in headings]
        used = {fold(column or name) for name, column in settings.columns}
        for heading in value_columns(table, when):
            if fold(heading) not in used and (hint := did_you_mean(heading, unset)):
                self.notes.append(f"annual: the column {heading!r} is not used.{hint} See annual.columns.")
        for name, column in settings.columns:
            if column or (column is None and name in headings):
                check = None if name == "flow" else table.refuse_negative
                values = read_dated_values(table, column or name, check).values
                if values.index.year.has_duplicates:
                    raise table.error("it has several rows for a year. Give one.")
                series[name] = values.set_axis(values.index.year)
        if not series:
            raise table.error(f"no column is named {', '.join(dict(settings.columns))}. Name them in annual.columns.")
        if "captive_mean_mm" in series and (series["captive_mean_mm"].where(series["captive_mean_mm"] > 0) < 25).any():
            raise table.error("the captives' mean length is under 25. Give it in millimetres.")
        return pd.DataFrame(series)

    def _captives(self) -> dict[int, Floats]:
        """Read the captive-reared fish's lengths, by the year of the spring after their release."""
        settings = self._with_tables.captives
        table = self.table("captives", settings, [settings.columns.year, column := settings.column or "length_mm"])
        years, lengths = table.numbers(settings.columns.year)[:, 0], read_lengths(table, column)
        if (row := first_row(~((years >= 1000) & (years % 1 == 0)))) is not None:
            raise table.error(f"{table.cells(settings.columns.year)[row]!r} is not a year. Write years in full.", row)
        check_identifiers(table, "fish", years.tolist())
        return {int(year): group.to_numpy() for year, group in pd.Series(lengths, years).dropna().groupby(level=0)}


def _refuse_undeclared_sites(table: Table, sites: list[str]) -> None:
    """Stop and ask if a column seems to name the sites, whose loggers would otherwise be averaged."""
    for heading in table.columns:
        if heading and fold(heading) not in {*DATE_HEADINGS, *map(fold, table.source.where)}:
            names = set(map(label, set(table.cells(heading))))
            if len(names & set(map(label, sites))) > max(1, len(names) / 3):
                raise table.error(
                    f'does {heading!r} name the survey\'s sites? Set temperature.columns.site = "{heading}" if so, and '
                    '"" if not.'
                )
