"""Every fish's daily state, as CF trajectories.

Worth needs alpha, which needs every year. So the years are run again, one at a time, rather than all kept.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path

import jax
import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from forcing.grid import Floats
from forcing.gridded.stores import NETCDF_LOCK
from forcing.netcdf_paths import netcdf_path
from ibm.fish import Fish
from ibm.hindcast import HindcastYear
from ibm.losses import Risks
from ibm.scenarios import Scenario
from ibm.summaries import degrees_of
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.outputs.dataset import scenario_labels
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.run.engine import Engine

_CHUNK_TRAJECTORIES = 500


def year_tracks(engine: Engine, alphas: Alphas, year: int, per_batch: int | None = None) -> xr.Dataset:
    """Run a year again, and track `per_batch` fish of each batch. Times are plain numbers, and NaN after the end."""
    plan, per_batch = engine.plan, per_batch or engine.plan.tracks_per_day
    batch, member = np.divmod(np.arange(len(plan.seasons[year].batches) * per_batch, dtype="i4"), per_batch)
    tracked = (batch * plan.study.release.per_day + member).astype("i4")
    members = [engine.hindcast_year(year, tracked, scenario) for scenario in plan.passes]
    passes = zip(plan.passes, members, engine.simulate(year, members), strict=True)
    parts = [
        _pass_tracks(plan, alphas, year, scenario, member_year, log.tracks)
        for scenario, member_year, (_, log) in passes
    ]
    values: dict[str, ArrayLike] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    earlier = sum(len(season.batches) for other, season in plan.seasons.items() if other < year)
    values["trajectory"] = earlier * per_batch * len(parts) + np.arange(tracked.size * len(parts), dtype="i4")
    declared = variables.tracks_with_states(plan.state_names)
    tracks = variables.label(declared, values | scenario_labels(plan), tuple(variables.TRACK_COORDINATES))
    return tracks.assign_attrs(featureType="trajectory")


def _pass_tracks(
    plan: Plan, alphas: Alphas, year: int, steering_scenario: Scenario, member_year: HindcastYear, daily: Fish
) -> dict[str, ArrayLike]:
    """Lay out one set of paths by fish and age, with each fish's worth in the scenarios that share those paths.

    Worth is the number of living fish that a super-individual stands for (Vasbinder et al. 2024, section 2.5).
    """
    season, per_day, tracked = plan.seasons[year], plan.study.release.per_day, np.asarray(member_year.outputs.tracked)
    batch, member = np.divmod(tracked, per_day)
    at_entry = jax.tree.map(lambda values: np.asarray(values)[tracked], member_year.fish_at_entry())
    age_days = np.arange(max(other.days for other in plan.seasons.values()) + 1)
    day = season.entry_day[batch][:, None] + age_days
    at_sea, mortality = day <= season.days, plan.mortality(year, alphas.by_key(plan))

    def by_age(first: Floats, later: Floats) -> Floats:
        # A fish waits unchanged until it enters, so the evening before holds its release state.
        return np.take_along_axis(np.column_stack([first, later.T]), np.minimum(day, season.days), axis=1)

    def padded(values: ArrayLike) -> Floats:
        return np.where(at_sea, values, np.nan).astype("f4")

    def worth(scenario: Scenario) -> Floats:
        if plan.pass_of(scenario) != steering_scenario:
            return padded(np.nan)
        worth_at_entry = season.batches["number"].to_numpy()[batch, None] / per_day
        return padded(worth_at_entry * mortality.share_alive(scenario, Risks.run_by(fish), age_days))

    fish = jax.tree.map(by_age, at_entry, daily)
    lon, lat = degrees_of(fish.position, plan.ocean.grid)
    further = {"depth": fish.depth_m, "has_left": fish.has_left, **fish.states}
    return {
        **{name: padded(values) for name, values in further.items() if values is not None},
        "time": np.where(at_sea, np.datetime64(season.first_day).astype(float) + day, np.nan),
        "lon": padded(lon),
        "lat": padded(lat),
        "year": np.full(tracked.size, year, dtype="i4"),
        "member": member,
        "in_cohort": season.in_cohort[batch].astype("i1"),
        "length": padded(fish.length_mm),
        "weight": padded(fish.structure_cm**3),
        "worth": np.stack(list(map(worth, plan.scenarios)), axis=1),
        **({"group": season.batches["group"].to_numpy(object)[batch]} if plan.groups else {}),
        **(
            {"path_scenario": np.full(tracked.size, steering_scenario.number, dtype="i4")}
            if len(plan.passes) > 1
            else {}
        ),
    }


def write_tracks(path: Path, years: Iterable[xr.Dataset], attrs: Mapping[str, object]) -> None:
    """Write tracks.nc. Each year is appended as it comes, so memory does not grow with the years."""
    for index, tracks in enumerate(years):
        with NETCDF_LOCK, netcdf_path(path) as usable_path:
            if index == 0:
                _start_file(usable_path, tracks.assign_attrs(attrs))
                continue
            with netCDF4.Dataset(usable_path, "a") as file:
                start = file.dimensions["trajectory"].size
                rows = slice(start, start + tracks.sizes["trajectory"])
                for name, variable in tracks.variables.items():
                    if "trajectory" in variable.dims:  # it is always the first
                        file[str(name)][rows] = variable.values


def _start_file(path: str, tracks: xr.Dataset) -> None:
    """Write the first year, compressed, in a file that more trajectories can be appended to."""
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
