"""The opening of what a study names: its ocean, its currents, its further fields and its annual series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from forcing import synthetic
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats, Region
from forcing.gridded.assemble import Run, open_field, open_ocean
from forcing.gridded.currents import U, V, open_currents
from forcing.gridded.depths import DailyReader, at_depths, stacked
from forcing.gridded.source import Source
from forcing.ocean import Ocean
from forcing.paths import expand
from forcing.tables.series import AnnualSeries, describe_filling, read_annual_amounts
from forcing.tables.table import read_table
from ibm.currents import EAST, NORTH
from smoltsim.io.provenance import SYNTHETIC, describe_files
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.sources import GriddedFiles, Series
from smoltsim.settings.values import IN_MEMORY
from smoltsim.settings.write import dotted

Layer = Callable[[date, int], dict[str, Floats]]
"""A layer takes a first day and a number of days, and gives further fields by name."""
Sources = list[dict[str, Any]]
"""Each entry records where one setting's input came from, as it is written beside the results."""


@dataclass
class OceanInputs:
    """This opens a study's inputs, and keeps a list of them and of the warnings that came with them."""

    sources: Sources = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    run_days: dict[int, int] = field(default_factory=dict)
    """The days in each year's run, for saying how many of them rest on a value that was filled in."""
    own_digests: list[str] = field(default_factory=list)
    """Those of the code and the values of a user's processes, in the study and in its what-if runs."""

    def ocean(self, study: OceanStudy, region: Region, runs: Sequence[Run]) -> Ocean:
        """Open the study's ocean, or make the built-in one. `region` is read unless the study has its own."""
        settings = study.ocean
        temperature = self.source("ocean.temperature", settings.temperature)
        if temperature is None:
            self.sources.append({"setting": "ocean", "source": SYNTHETIC})
            if settings.depths_m:
                self.notes.append("The built-in ocean has no levels, so it is the same at every one of ocean.depths_m.")
            return synthetic.built_in_ocean(settings.synthetic_seed)
        if settings.region.lon:
            (west, east), (south, north) = settings.region.lon, settings.region.lat
            region = Region(west, west + ((east - west) % 360 or 360), south, north)
        prey, bathymetry = (
            self.source("ocean.prey", settings.prey),
            self.source("ocean.bathymetry", settings.bathymetry),
        )
        return open_ocean(temperature, prey, bathymetry, region, runs, self.notes.append, settings.depths_m)

    def currents(self, study: OceanStudy, ocean: Ocean, runs: Sequence[Run]) -> Layer | None:
        """Open the study's currents on the ocean's grid, if it has any."""
        settings, key = study.ocean.currents, "ocean.currents"
        if settings.constant is not None:
            speeds = dict(zip((EAST, NORTH), settings.constant, strict=True))
            return lambda _, days: {name: np.full(days, speed, dtype="f4") for name, speed in speeds.items()}
        if (u_source := self.source(key, settings, study)) is None:
            return None
        v_source = u_source
        if settings.v_files is not None:
            v_source = self.source(key, settings.model_copy(update={"files": settings.v_files}), study) or u_source
        u_levels, v_levels = (
            at_depths(
                replace(source, variable=name), quantity, ocean.grid.extent, study.ocean.depths_m, self.notes.append
            )
            for source, name, quantity in ((u_source, settings.u_variable, U), (v_source, settings.v_variable, V))
        )
        if len(u_levels) != len(v_levels):
            raise InputError(
                f"{key}: one of u and v has levels, and the other has none. Give a pair that belongs together."
            )
        flows = [
            open_currents(pair, settings.axes, ocean.grid, ocean.sea, runs, self.notes.append)
            for pair in zip(u_levels, v_levels, strict=True)
        ]

        def read(first_day: date, days: int) -> dict[str, Floats]:
            east, north = zip(*(flow.read(first_day, days) for flow in flows), strict=True)
            return {EAST: stacked(east), NORTH: stacked(north)}

        return read

    def further_fields(self, study: OceanStudy, ocean: Ocean, runs: Sequence[Run]) -> dict[str, DailyReader]:
        """Open the study's `ocean.fields` on the ocean's grid, by name."""
        readers: dict[str, DailyReader] = {}
        for name, settings in study.ocean.fields.items():
            if source := self.source(dotted(("ocean", "fields", name)), settings, study):
                readers[name] = open_field(source, ocean, runs, self.notes.append, study.ocean.depths_m)
            else:
                readers[name] = partial(_constant_field, settings.constant, ocean.sea.shape)
        if readers and not study.has_own:
            self.notes.append("ocean.fields does nothing, because only a process of your own can read it.")
        return readers

    def series(self, key: str, settings: Series, years: Sequence[int]) -> dict[int, float] | None:
        """Read a value for every one of the years, or give None if the study has no such series."""
        series = self._open_series(key, settings, years)
        if series is None:
            return None
        values = series.at(years, interpolate=settings.gaps == "interpolate", hold=settings.outside == "hold")
        self.notes.extend(describe_filling(series, years, self.run_days))
        return values

    def observations(self, key: str, settings: Series, years: Sequence[int]) -> dict[int, float]:
        """Read only the years that have a value, unless the study asks for others to be filled in."""
        series = self._open_series(key, settings, years)
        if series is None:
            return {}
        first, last = min(series.values), max(series.values)

        def may_fill(year: int) -> bool:
            return settings.gaps == "interpolate" if first < year < last else settings.outside == "hold"

        known = [year for year in years if year in series.values or may_fill(year)]
        if len(known) < len(years):
            self.notes.append(
                f"{key} has no value for {span_of_years(set(years) - set(known))}: left out of the skill."
            )
        self.notes.extend(describe_filling(series, known, self.run_days))
        return series.at(known, interpolate=True, hold=True)

    def _open_series(self, key: str, settings: Series, years: Sequence[int]) -> AnnualSeries | None:
        if settings.file:
            table = read_table(settings.to_source(key), [settings.column] if settings.column else [], self.notes.append)
            self.sources += describe_files(key, [settings.file])
            return read_annual_amounts(table, settings.column, settings.statistic, settings.months)
        if settings.built_in:
            self.sources.append({"setting": key, "source": SYNTHETIC})
            return AnnualSeries(key, SYNTHETIC, {year: getattr(synthetic, settings.built_in)(year) for year in years})
        values = settings.values if settings.constant is None else dict.fromkeys(years, settings.constant)
        return None if values is None else AnnualSeries(key, "the study", values)

    def source(self, key: str, settings: GriddedFiles, study: OceanStudy | None = None) -> Source | None:
        """Find a setting's gridded files, and put them on record. With a study, its temperature's grid may serve."""
        source = settings.to_source(key)
        if source is None:
            return None
        if study and (grid_file := study.ocean.temperature.grid_file):
            source = replace(source, spare_grid_file=expand([grid_file], "ocean.temperature.grid_file")[0])
        if isinstance(source.files, xr.Dataset):
            self.sources.append({"setting": key, "source": IN_MEMORY})
        else:
            self.sources += describe_files(key, source.files)
        self.sources += describe_files(f"{key}.grid_file", filter(None, [source.grid_file]))
        return source


def _constant_field(value: float | None, shape: tuple[int, ...], first_day: date, days: int) -> Floats:
    return np.full((days, *shape), value, dtype="f4")
