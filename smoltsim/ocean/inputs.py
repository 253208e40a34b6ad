"""Opens what a study names: its ocean, its predators' maps and its annual series."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from forcing import synthetic
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats, Region
from forcing.gridded.assemble import Run, open_ocean, read_predator_density
from forcing.gridded.source import Source
from forcing.hotspots import hotspot_density
from forcing.ocean import Ocean
from forcing.tables.series import AnnualSeries, read_annual_amounts
from forcing.tables.table import read_table
from smoltsim.ocean import study as settings
from smoltsim.provenance import SYNTHETIC, describe_files
from smoltsim.settings.sources import GriddedFiles, Series
from smoltsim.settings.values import IN_MEMORY

# Several times as far as fish get in their first year on any ocean that we have run.
_USUAL_REACH_KM = 1000.0

# Farther than about five radii from every hotspot, a map scaled up to its maximum is no longer what was meant.
_FAINTEST_HOTSPOT = 1e-6


@dataclass(frozen=True, eq=False)
class PredatorInputs:
    """Each is over its maximum, and is None where the study does not give it."""

    map: Floats | None
    abundance: dict[int, float] | None
    diet: dict[int, float] | None
    maxima: dict[str, float]


@dataclass
class Inputs:
    """Keeps a list of what it has opened, and of the caveats that came with it."""

    sources: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def ocean(self, study: settings.Study, runs: Sequence[Run]) -> Ocean:
        wanted = study.ocean
        temperature = self._source("ocean.temperature", wanted.temperature)
        if temperature is None:
            self.sources.append({"setting": "ocean", "source": SYNTHETIC})
            return synthetic.built_in_ocean(wanted.synthetic_seed)
        region = Region.around(study.release.lon, study.release.lat, _USUAL_REACH_KM)
        if wanted.region.lon:
            (west, east), (south, north) = wanted.region.lon, wanted.region.lat
            region = Region(west, west + ((east - west) % 360 or 360), south, north)
        prey, bathymetry = self._source("ocean.prey", wanted.prey), self._source("ocean.bathymetry", wanted.bathymetry)
        return open_ocean(temperature, prey, bathymetry, region, runs, self.notes.append)

    def predator(self, name: str, study: settings.Study, ocean: Ocean) -> PredatorInputs:
        key, wanted = f"predators.{name}", study.predators[name]
        maxima = wanted.maxima.model_dump(exclude_none=True)

        def over_maximum(input_name: str, values: Any, baseline: Any) -> Any:
            is_held = input_name in maxima
            if (greatest := maxima.setdefault(input_name, float(np.max(baseline, initial=0)))) <= 0:
                raise InputError(f"{key}.{input_name} is zero throughout, so it has no maximum to scale by. Remove it.")
            if is_held and np.max(values) > greatest * (1 + 1e-6):
                self.notes.append(
                    f"{key}.{input_name} reaches {np.max(values) / greatest:.3g} times the maximum that the study "
                    f"holds ({greatest:.3g}), and so does predation. If it is on a new scale, remove {key}.maxima."
                )
            return np.asarray(values) / greatest

        def relative(input_name: str, series: Series) -> dict[int, float] | None:
            baseline = () if input_name in maxima else study.normalise_over or study.years
            values = self.series(f"{key}.{input_name}", series, sorted({*study.years, *baseline}))
            if values is None:
                return None
            run, usual = ([values[year] for year in years] for years in (study.years, baseline))
            return dict(zip(study.years, over_maximum(input_name, run, usual).tolist(), strict=True))

        density = self._density(key, wanted, ocean)
        if density is not None:
            density = over_maximum("map", np.where(ocean.sea, density, 0), density[ocean.sea])
        return PredatorInputs(density, relative("abundance", wanted.abundance), relative("diet", wanted.diet), maxima)

    def series(self, key: str, wanted: Series, years: Sequence[int]) -> dict[int, float] | None:
        """A value for every one of the years."""
        series = self._open_series(key, wanted, years)
        if series is None:
            return None
        return series.at(years, interpolate=wanted.gaps == "interpolate", hold=wanted.outside == "hold")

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

    def _density(self, key: str, wanted: settings.Predator, ocean: Ocean) -> Floats | None:
        if source := self._source(f"{key}.map", wanted.map):
            return read_predator_density(source, ocean.grid, ocean.sea, self.notes.append)
        if not wanted.hotspots:
            return None
        density = hotspot_density(
            [(s.lon, s.lat, s.radius_km, s.weight) for s in wanted.hotspots], ocean.grid.lon, ocean.grid.lat
        )
        if density[ocean.sea].max() < _FAINTEST_HOTSPOT * max(spot.weight for spot in wanted.hotspots):
            raise InputError(
                f"{key}.hotspots reach no sea cell of the grid ({ocean.grid.extent}). "
                "Check their radius_km, and that west longitudes are negative."
            )
        return density

    def _source(self, key: str, wanted: GriddedFiles) -> Source | None:
        source = wanted.to_source(key)
        if source:
            files = source.files
            self.sources += (
                [{"setting": key, "source": IN_MEMORY}] if isinstance(files, xr.Dataset) else describe_files(key, files)
            )
            self.sources += describe_files(f"{key}.grid_file", filter(None, [source.grid_file]))
        return source
