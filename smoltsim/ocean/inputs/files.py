"""Opens what a study names: its ocean, its currents and its annual series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from forcing import synthetic
from forcing.errors import span_of_years
from forcing.grid import Floats, Region
from forcing.gridded.assemble import Run, open_ocean
from forcing.gridded.currents import open_currents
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

Layer = Callable[[date, int], dict[str, Floats]]
"""From a first day and a number of days to further fields, by name."""


@dataclass
class OceanInputs:
    """Keeps a list of what it has opened, and of the caveats that came with it."""

    sources: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    run_days: dict[int, int] = field(default_factory=dict)
    """The days in each year's run, for saying how many of them rest on a value that was filled in."""

    def ocean(self, study: OceanStudy, region: Region, runs: Sequence[Run]) -> Ocean:
        """`region` is read unless the study has its own."""
        wanted = study.ocean
        temperature = self.source("ocean.temperature", wanted.temperature)
        if temperature is None:
            self.sources.append({"setting": "ocean", "source": SYNTHETIC})
            return synthetic.built_in_ocean(wanted.synthetic_seed)
        if wanted.region.lon:
            (west, east), (south, north) = wanted.region.lon, wanted.region.lat
            region = Region(west, west + ((east - west) % 360 or 360), south, north)
        prey, bathymetry = self.source("ocean.prey", wanted.prey), self.source("ocean.bathymetry", wanted.bathymetry)
        return open_ocean(temperature, prey, bathymetry, region, runs, self.notes.append)

    def currents(self, study: OceanStudy, ocean: Ocean, runs: Sequence[Run]) -> Layer | None:
        wanted, key = study.ocean.currents, "ocean.currents"
        if wanted.constant is not None:
            speeds = dict(zip((EAST, NORTH), wanted.constant, strict=True))
            return lambda _, days: {name: np.full(days, speed, dtype="f4") for name, speed in speeds.items()}
        if (of_u := self.source(key, wanted, study)) is None:
            return None
        of_v = (
            of_u
            if wanted.v_files is None
            else self.source(key, wanted.model_copy(update={"files": wanted.v_files}), study)
        )
        assert of_v
        sources = replace(of_u, variable=wanted.u_variable), replace(of_v, variable=wanted.v_variable)
        flow = open_currents(sources, wanted.axes, ocean.grid, ocean.sea, runs, self.notes.append)
        return lambda first_day, days: dict(zip((EAST, NORTH), flow.read(first_day, days), strict=True))

    def series(self, key: str, wanted: Series, years: Sequence[int]) -> dict[int, float] | None:
        """A value for every one of the years."""
        series = self._open_series(key, wanted, years)
        if series is None:
            return None
        values = series.at(years, interpolate=wanted.gaps == "interpolate", hold=wanted.outside == "hold")
        self.notes.extend(describe_filling(series, years, self.run_days))
        return values

    def observations(self, key: str, wanted: Series, years: Sequence[int]) -> dict[int, float]:
        """Only the years that have a value, unless the study asks for more."""
        series = self._open_series(key, wanted, years)
        if series is None:
            return {}
        first, last = min(series.values), max(series.values)
        allowed = {True: wanted.gaps == "interpolate", False: wanted.outside == "hold"}
        known = [year for year in years if year in series.values or allowed[first < year < last]]
        if len(known) < len(years):
            self.notes.append(
                f"{key} has no value for {span_of_years(set(years) - set(known))}: left out of the skill."
            )
        self.notes.extend(describe_filling(series, known, self.run_days))
        return series.at(known, interpolate=True, hold=True)

    def _open_series(self, key: str, wanted: Series, years: Sequence[int]) -> AnnualSeries | None:
        if wanted.file:
            table = read_table(wanted.to_source(key), [wanted.column] if wanted.column else [], self.notes.append)
            self.sources += describe_files(key, [wanted.file])
            return read_annual_amounts(table, wanted.column, wanted.statistic, wanted.months)
        if wanted.built_in:
            self.sources.append({"setting": key, "source": SYNTHETIC})
            return AnnualSeries(key, SYNTHETIC, {year: getattr(synthetic, wanted.built_in)(year) for year in years})
        values = wanted.values if wanted.constant is None else dict.fromkeys(years, wanted.constant)
        return None if values is None else AnnualSeries(key, "the study", values)

    def source(self, key: str, wanted: GriddedFiles, study: OceanStudy | None = None) -> Source | None:
        """With a study, its temperature's grid file is at hand."""
        source = wanted.to_source(key)
        if source and study and (grid_file := study.ocean.temperature.grid_file):
            source = replace(source, spare_grid_file=expand([grid_file], "ocean.temperature.grid_file")[0])
        if source:
            files = source.files
            self.sources += (
                [{"setting": key, "source": IN_MEMORY}] if isinstance(files, xr.Dataset) else describe_files(key, files)
            )
            self.sources += describe_files(f"{key}.grid_file", filter(None, [source.grid_file]))
        return source
