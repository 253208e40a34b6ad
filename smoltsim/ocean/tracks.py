"""Every fish's daily state, as CF trajectories.

Worth needs alpha, which needs every year. So the years are run again, one at a time, rather than all kept.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import netCDF4
import numpy as np
import xarray as xr

from forcing.gridded.stores import NETCDF_LOCK
from ibm.scenarios import hazard
from ibm.summaries import degrees_of
from smoltsim.ocean import outputs
from smoltsim.ocean.alphas import Alphas
from smoltsim.ocean.assemble import scenario_labels
from smoltsim.ocean.engine import Engine

_CHUNK_TRAJECTORIES = 500


def year_tracks(engine: Engine, alphas: Alphas, year: int) -> xr.Dataset:
    """With times as plain numbers, and NaN after the run's end."""
    plan, study = engine.plan, engine.plan.study
    season, release, per_day = plan.seasons[year], plan.release(year), plan.tracks_per_day
    entry_day, member = np.divmod(np.arange(len(season.entry_dates) * per_day, dtype="i4"), per_day)
    tracked = (entry_day * study.release.per_day + member).astype("i4")
    daily = engine.simulate(year, tracked)[1].tracks
    at_entry = jax.tree.map(lambda values: np.asarray(values)[tracked], release.fish(len(plan.predators)))

    age_days = np.arange(max(other.days for other in plan.seasons.values()) + 1)
    day = entry_day[:, None] + age_days
    at_sea = day <= season.days

    def by_age(first: Any, later: Any) -> Any:
        # A fish waits unchanged until it enters, so the evening before holds its release state.
        return np.take_along_axis(np.column_stack([first, later.T]), np.minimum(day, season.days), axis=1)

    def padded(values: Any) -> Any:
        return np.where(at_sea, values, np.nan).astype("f4")

    fish = jax.tree.map(by_age, at_entry, daily)
    lon, lat = degrees_of(fish.position, plan.ocean.grid)
    background = study.mortality.background_per_day * age_days
    hazards = (hazard(fish.exposures, s.kind, alphas.weights(plan, s, year)) for s in plan.scenarios)
    earlier = sum(len(other.entry_dates) * per_day for other_year, other in plan.seasons.items() if other_year < year)
    values = {
        **scenario_labels(plan),
        "trajectory": earlier + np.arange(tracked.size, dtype="i4"),
        "time": np.where(at_sea, np.datetime64(season.first_day).astype(float) + day, np.nan),
        "lon": padded(lon),
        "lat": padded(lat),
        "year": np.full(tracked.size, year, dtype="i4"),
        "member": member,
        "in_cohort": season.in_cohort[entry_day].astype("i1"),
        "length": padded(fish.length_mm),
        "weight": padded(fish.structure_cm**3),
        "worth": np.stack([padded(study.release.worth * np.exp(-total - background)) for total in hazards]),
    }
    return outputs.label(outputs.TRACKS, values, tuple(outputs.TRACK_COORDINATES)).assign_attrs(
        featureType="trajectory"
    )


def write_tracks(path: Path, years: Iterable[xr.Dataset], attrs: dict[str, Any]) -> None:
    """Each year is appended as it comes, so memory does not grow with the years."""
    for index, tracks in enumerate(years):
        with NETCDF_LOCK:
            if index == 0:
                _start_file(path, tracks.assign_attrs(attrs))
                continue
            with netCDF4.Dataset(path, "a") as file:
                start = file.dimensions["trajectory"].size
                for name, variable in tracks.variables.items():
                    if "trajectory" in variable.dims:
                        rows = slice(start, start + tracks.sizes["trajectory"])
                        file[str(name)][
                            tuple(rows if dim == "trajectory" else slice(None) for dim in variable.dims)
                        ] = variable.values


def _start_file(path: Path, tracks: xr.Dataset) -> None:
    chunk = {
        "scenario": 1,
        "trajectory": min(_CHUNK_TRAJECTORIES, tracks.sizes["trajectory"]),
        "obs": tracks.sizes["obs"],
    }
    encoding = {
        name: {"zlib": True, "complevel": 1, "chunksizes": [chunk[str(dim)] for dim in variable.dims]}
        for name, variable in tracks.variables.items()
        if "obs" in variable.dims
    }
    tracks.to_netcdf(path, engine="netcdf4", encoding=encoding, unlimited_dims=["trajectory"])
