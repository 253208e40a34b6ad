"""Opens what a study names: its ocean, its predators' maps and its annual series."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from forcing import files, synthetic
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats
from forcing.hotspots import hotspot_density
from forcing.ocean import Ocean, constant_field
from forcing.records import Source, expand
from forcing.series import AnnualSeries, read_annual_series
from forcing.timeline import TimeRules
from smoltsim.ocean import study as settings
from smoltsim.provenance import describe_files
from smoltsim.settings.values import IN_MEMORY, Series

SYNTHETIC = "built in (synthetic)"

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

    def ocean(self, wanted: settings.Ocean, runs: Sequence[files.Run]) -> Ocean:
        constant_prey = wanted.prey.constant
        temperature = self._source("ocean.temperature", wanted.temperature)
        if temperature is None:
            self.sources.append({"setting": "ocean", "source": SYNTHETIC})
            ocean = synthetic.built_in_ocean(wanted.synthetic_seed)
            return ocean if constant_prey is None else replace(ocean, prey=constant_field(constant_prey, ocean.grid))
        prey = self._source("ocean.prey", wanted.prey) or constant_prey
        assert prey is not None  # the study's own check
        ocean = files.open_ocean(temperature, wanted.temperature.units, prey, runs, self.notes.append)
        if bathymetry := self._source("ocean.bathymetry", wanted.bathymetry):
            depth_m = files.read_depth_m(bathymetry, ocean.grid)
            if unknown := int(np.isnan(depth_m[ocean.sea]).sum()):
                self.notes.append(f"{unknown} sea cells lie outside the bathymetry, and count as off the shelf.")
            ocean = replace(ocean, depth_m=depth_m)
        return ocean

    def predator(self, name: str, study: settings.Study, ocean: Ocean) -> PredatorInputs:
        key, wanted = f"predators.{name}", study.predators[name]
        maxima = wanted.maxima.model_dump(exclude_none=True)

        def maximum(input_name: str, values: Any) -> float:
            if maxima.setdefault(input_name, float(np.max(values, initial=0))) <= 0:
                raise InputError(f"{key}.{input_name} is zero throughout, so it has no maximum to scale by. Remove it.")
            return maxima[input_name]

        def relative(input_name: str, series: Series) -> dict[int, float] | None:
            baseline = () if input_name in maxima else study.normalise_over or study.years
            values = self.series(f"{key}.{input_name}", series, sorted({*study.years, *baseline}))
            if values is None:
                return None
            greatest = maximum(input_name, [values[year] for year in baseline])
            return {year: values[year] / greatest for year in study.years}

        density = self._density(key, wanted, ocean)
        if density is not None:
            density = np.where(ocean.sea, density, 0) / maximum("map", density[ocean.sea])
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
        if wanted.file and wanted.column is not None:
            series = read_annual_series(key, wanted.file, wanted.column, wanted.year_column)
            self.sources += describe_files(key, [wanted.file])
            return series
        if wanted.built_in:
            self.sources.append({"setting": key, "source": SYNTHETIC})
            return AnnualSeries(key, SYNTHETIC, {year: getattr(synthetic, wanted.built_in)(year) for year in years})
        values = wanted.values if wanted.constant is None else dict.fromkeys(years, wanted.constant)
        return None if values is None else AnnualSeries(key, "the study", values)

    def _density(self, key: str, wanted: settings.Predator, ocean: Ocean) -> Floats | None:
        if source := self._source(f"{key}.map", wanted.map):
            return files.read_predator_density(source, ocean.grid, ocean.sea, self.notes.append)
        if not wanted.hotspots:
            return None
        density = hotspot_density([(s.lon, s.lat, s.radius_km, s.weight) for s in wanted.hotspots], ocean.grid)
        if density[ocean.sea].max() < _FAINTEST_HOTSPOT * max(spot.weight for spot in wanted.hotspots):
            raise InputError(
                f"{key}.hotspots reach no sea cell of the grid ({ocean.grid.describe_extent()}). "
                "Check their radius_km, and that west longitudes are negative."
            )
        return density

    def _source(self, key: str, wanted: settings.MapFile) -> Source | None:
        if wanted.files is None:
            return None
        if isinstance(wanted.files, xr.Dataset):
            self.sources.append({"setting": key, "source": IN_MEMORY})
        else:
            self.sources += describe_files(key, expand(wanted.files, key))
        rules = TimeRules()
        if isinstance(wanted, settings.FieldFiles):
            rules = TimeRules(
                wanted.stamp, wanted.repeat_yearly, wanted.outside == "hold", wanted.gaps == "interpolate"
            )
        return Source(key, wanted.files, wanted.variable, rules)
