"""A study's tables, checked. Nothing is compiled until this is done."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean, span_of_years
from forcing.tables.cells import Row, fold
from forcing.tables.dated import read_dated_rows, read_dated_values, read_dates, value_columns
from forcing.tables.dates import DATE_HEADINGS
from forcing.tables.identifiers import check_identifiers
from forcing.tables.labels import label
from forcing.tables.rivers import read_temperatures
from forcing.tables.table import Table
from smoltsim.models.input_tables import Sources
from smoltsim.models.steelhead import simulated
from smoltsim.models.steelhead.fish import check_lengths, read_fish
from smoltsim.models.steelhead.settings import SteelheadStudy


class SteelheadInputs(Sources):
    def __init__(self, study: SteelheadStudy) -> None:
        super().__init__()
        self.study = self._told = study
        if study.survey.file is None:
            self._told = self.simulate(study, simulated.with_tables)
        survey = self._told.survey
        table = self.table(
            "survey",
            survey,
            [column for name, column in survey.columns if column and name in ("site", "pass", "length_mm")],
        )
        self.fish = read_fish(table, survey, bool(self._told.temperature.file), self.notes.append)
        self.channel_length_m = survey.channel_length_m
        self.temperatures = self._temperatures() if self._told.temperature.file else {}
        self.annual = self._annual() if self._told.annual.file else pd.DataFrame()
        self.captive_lengths = self._captives() if self._told.captives.file else {}
        self._check_captives()

    @property
    def has_captives(self) -> bool:
        return "captive_releases" in self.annual and bool(self.annual["captive_releases"].any())

    def _check_captives(self) -> None:
        has_sizes = self.captive_lengths or {"captive_mean_mm", "captive_sd_mm"} <= set(self.annual)
        if self.has_captives and not has_sizes:
            raise InputError(
                "annual has captive releases, but not their lengths. Add captives.file, or "
                "annual.columns.captive_mean_mm "
                "and captive_sd_mm."
            )
        if has_sizes and "captive_releases" not in self.annual:
            raise InputError(
                "The captives have lengths, but no numbers. Add annual.file and annual.columns.captive_releases."
            )

        if (
            "adults" in self.annual
            and "captive_releases" not in self.annual
            and self._told.annual.columns.captive_releases is None
        ):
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
        """For the sites that have any."""
        wanted, sites = self._told.temperature, self.fish["site"].unique().tolist()
        table = self.table("temperature", wanted, [wanted.column] if wanted.column else [])
        by_site = (
            wanted.columns.site if wanted.columns.site is not None else "site" * ("site" in map(fold, table.columns))
        )
        if wanted.columns.site is None and not by_site:
            _ask_about_sites(table, sites)
        if not by_site or fold(by_site) in map(fold, wanted.where):
            return dict.fromkeys(sites, read_temperatures(table, wanted.column))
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
        if strays := [site for site in rows if site not in map(label, sites)]:
            self.notes.append(
                f"temperature: these sites are not in the survey, and are not used: {', '.join(strays[:10])}."
            )
        column = wanted.column or read_dated_rows(replace(table, source=source), None)[1]
        live = {site: own for site, own in tables.items() if not all(map(own.is_missing, own.cells(column)))}
        return {site: read_temperatures(own, column) for site, own in live.items()}

    def _annual(self) -> pd.DataFrame:
        wanted = self._told.annual
        table = self.table("annual", wanted, [column for _, column in wanted.columns if column])
        headings, series = set(map(fold, table.columns)), {}
        if (when := read_dates(table)) and when.resolution == "month":
            raise table.error(
                "its dates are read as months. Give each as the one year of its spring, as 2001 for 2000-01."
            )
        for heading in value_columns(table, when):
            unset = [name for name, column in wanted.columns if column is None and name not in headings]
            if fold(heading) not in {fold(column or name) for name, column in wanted.columns} and (
                hint := did_you_mean(heading, unset)
            ):
                self.notes.append(f"annual: the column {heading!r} is not used.{hint} See annual.columns.")
        for name, column in wanted.columns:
            if column or (column is None and name in headings):
                values = read_dated_values(
                    table, column or name, None if name == "flow" else table.refuse_negative
                ).values
                if values.index.year.has_duplicates:
                    raise table.error("it has several rows for a year. Give one.")
                series[name] = values.set_axis(values.index.year)
        if not series:
            raise table.error(f"no column is named {', '.join(dict(wanted.columns))}. Name them in annual.columns.")
        if "captive_mean_mm" in series and (series["captive_mean_mm"].where(series["captive_mean_mm"] > 0) < 25).any():
            raise table.error("the captives' mean length is under 25. Give it in millimetres.")
        return pd.DataFrame(series)

    def _captives(self) -> dict[int, np.ndarray]:
        wanted = self._told.captives
        table = self.table("captives", wanted, [wanted.columns.year, column := wanted.column or "length_mm"])
        years, lengths = table.numbers(wanted.columns.year)[:, 0], table.numbers(column)[:, 0]
        check_lengths(table, lengths, column)
        for row in np.flatnonzero(~((years >= 1000) & (years % 1 == 0)))[:1].tolist():
            raise table.error(f"{table.cells(wanted.columns.year)[row]!r} is not a year. Write years in full.", row)
        check_identifiers(table, "fish", years.tolist())
        return {int(year): own.to_numpy() for year, own in pd.Series(lengths, years).dropna().groupby(level=0)}


def _ask_about_sites(table: Table, sites: list[str]) -> None:
    """Several sites' loggers would otherwise be averaged."""
    for heading in table.columns:
        if heading and fold(heading) not in {*DATE_HEADINGS, *map(fold, table.source.where)}:
            there = set(map(label, set(table.cells(heading))))
            if len(there & set(map(label, sites))) > max(1, len(there) / 3):
                raise table.error(
                    f'does {heading!r} name the survey\'s sites? Set temperature.columns.site = "{heading}" if so, and '
                    '"" if not.'
                )
