"""Each output is declared once, for the NetCDF attributes, the table's columns and the reference page."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import xarray as xr
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Output:
    """The declaration of one variable of a NetCDF file."""

    dims: tuple[str, ...]
    units: str | None
    meaning: str
    attrs: dict[str, str] = field(default_factory=dict)


def label(
    declared: dict[str, Output], values: Mapping[str, ArrayLike | None], coordinates: tuple[str, ...]
) -> xr.Dataset:
    """Make a Dataset of the values, with their declared dimensions and attributes. One that is None is left out."""
    variables = {}
    for name, output in declared.items():
        if (array := values.get(name)) is not None:
            attrs = {"long_name": output.meaning, **({"units": output.units} if output.units else {}), **output.attrs}
            variables[name] = xr.Variable(output.dims, array, attrs)
    return xr.Dataset(variables).set_coords([name for name in coordinates if name in variables])


_YEAR, _BOTH, _MAP, _FISH = ("year",), ("year", "scenario"), ("row", "column"), ("trajectory",)
_TRACK, _RECORD = ("year", "track", "age"), ("trajectory", "obs")
_LON, _LAT = {"standard_name": "longitude"}, {"standard_name": "latitude"}
_SCENARIO = {
    "scenario": Output(("scenario",), None, "Scenario of Vasbinder et al. (2024)"),
    "scenario_name": Output(("scenario",), None, "What the scenario's predation depends on"),
}

ANNUAL = {
    "survival": Output(_BOTH, "1", "The cohort's worth at the end over its worth at release"),
    "predation_mortality": Output(_BOTH, "1", "-ln(worth at the end / worth at the end without predators)"),
    "predation_mortality_90d": Output(_BOTH, "1", "Predation mortality, with each fish taken 90 days after entry"),
    "length_day90_mm": Output(_YEAR, "mm", "Mean length 90 days after entry, whether or not the fish survive"),
    "length_end_mm": Output(_YEAR, "mm", "Mean length at the end, whether or not the fish survive"),
    "days_to_escape": Output(_YEAR, "day", "Mean whole days to the escape length, among the fish that reach it"),
    "share_escaped": Output(_YEAR, "1", "Share of super-individuals that reach the escape length"),
    "survivors": Output(_BOTH, "1", "Fish of the cohort that are alive at the end"),
    "feeding_level": Output(_YEAR, "1", "Mean feeding level, f"),
    "share_on_shelf": Output(_YEAR, "1", "Share of fish-days that end on the shelf"),
    "share_moves_blocked": Output(_YEAR, "1", "Share of moves that the coast or the grid's edge prevented"),
    "spread_day90_km": Output(_YEAR, "km", "Root-mean-square distance from the centroid, 90 days after entry"),
    "spread_end_km": Output(_YEAR, "km", "Root-mean-square distance from the centroid, at the end"),
    "share_left": Output(
        _YEAR, "1", "Share of super-individuals that have left the grid by the end, if edges are open"
    ),
}

ON_OBSERVED_SCALE = "survival_on_observed_scale"
"""The further annual output of a study that has a scale for survival."""

WHAT_IF_OUTPUTS = (
    "survival",
    "predation_mortality",
    "predation_mortality_90d",
    "length_day90_mm",
    "length_end_mm",
    "survivors",
)
"""The annual outputs that what-if runs have too. This is a file format: a checkpoint holds them as unnamed columns in
this order, so any change here needs a new CHECKPOINT_VERSION."""

GROUP_OUTPUTS = WHAT_IF_OUTPUTS
"""The annual outputs that the groups of a release table have too. No checkpoint holds them, so more can be added."""

HINDCAST_COORDINATES = {
    "year": Output(_YEAR, None, "Year of the first day of entry"),
    **_SCENARIO,
    "age": Output(("age",), "day", "Days since entry; the entry day is 1, and values are read at a day's end"),
    "predator": Output(("predator",), None, "The predator's name"),
    "group": Output(("group",), None, "The group's name, if a release table has them"),
    "cause": Output(("cause",), None, "A cause of death, if the deaths are split among their causes"),
    "state": Output(("state",), None, "A state's name, if the fish carry any"),
    "lon": Output(_MAP, "degrees_east", "Longitude of the cell's centre", _LON),
    "lat": Output(_MAP, "degrees_north", "Latitude of the cell's centre", _LAT),
}

HINDCAST = {
    **HINDCAST_COORDINATES,
    **ANNUAL,
    **{
        f"group_{name}": Output((*_BOTH, "group"), ANNUAL[name].units, f"As {name}, for each group of a release table")
        for name in GROUP_OUTPUTS
    },
    "died": Output((*_BOTH, "cause"), "1", "Share of the cohort that died of each cause. With survival they add to 1"),
    "state_at_end": Output(("year", "state"), None, "Mean of each state at the end, whether or not the fish survive"),
    "eaten": Output((*_BOTH, "predator"), "1", "Share of the cohort that each predator ate, if there are several"),
    "predator_share": Output(
        (*_BOTH, "predator"), "1", "Each predator's share of the fish eaten, if there are several"
    ),
    ON_OBSERVED_SCALE: Output(
        _BOTH, "1", "Survival times observed.survival_scale, if the study has one; then it is in annual.csv too"
    ),
    "observed_survival": Output(_YEAR, "1", "Observed survival, if the study gives it"),
    "length_at_age_mm": Output(("year", "age"), "mm", "The cohort's mean length"),
    "predation_at_age_per_day": Output((*_BOTH, "age"), "day-1", "Mean predation hazard of the cohort on the shelf"),
    "predation_map_per_day": Output(
        ("scenario", *_MAP), "day-1", "Mean hazard of the fish that end one of their first 90 days there"
    ),
    "fish_days": Output(_MAP, "1", "Days that the cohort's super-individuals ended in a shelf cell, in their first 90"),
    "days_to_escape_if_held": Output(
        _MAP, "day", "Days to the escape length for a fish held in the cell from mid-cohort; the median over years"
    ),
    "prey": Output(_MAP, None, "Mean prey over the 90 days from mid-cohort, in the prey field's units"),
    "sea": Output(_MAP, "1", "1 where fish can swim, and 0 on land or without data"),
    "depth_m": Output(_MAP, "m", "Depth of the sea floor, if the study has bathymetry"),
    "alpha_size_only": Output(("predator",), "day-1", "Alpha in scenario 1"),
    "alpha_with_map": Output(("predator",), "day-1", "Alpha in scenarios 2 to 4"),
    "predator_map": Output(("predator", *_MAP), "1", "Predator density over its maximum"),
    "predator_abundance": Output(("predator", "year"), "1", "Predator abundance over its maximum"),
    "predator_diet": Output(("predator", "year"), "1", "Salmon share of the diet over its maximum"),
    "salmon_share": Output(("predator", "year"), "1", "Salmon share of the diet, as given or from prey switching"),
    "release_lon": Output(("site",), "degrees_east", "Longitude at which fish entered", _LON),
    "release_lat": Output(("site",), "degrees_north", "Latitude at which fish entered", _LAT),
    "track_lon": Output(_TRACK, "degrees_east", "Longitude of a few of the cohort's fish", _LON),
    "track_lat": Output(_TRACK, "degrees_north", "Latitude of a few of the cohort's fish", _LAT),
    "track_site": Output(_TRACK[:2], None, "Where each of those entered: a place along site, from 0"),
}

PATH_OUTPUTS = (
    *(name for name, output in ANNUAL.items() if output.dims == _YEAR),
    *("length_at_age_mm", "fish_days", "track_lon", "track_lat", "state_at_end"),
)
"""The outputs that depend on the paths alone. Where the fish avoid predators, they differ among the scenarios."""


def _by_scenario(name: str) -> Output:
    """Declare an output again with a scenario dimension, which comes first or else after the year."""
    dims = HINDCAST[name].dims
    axis = 1 if dims[0] == "year" else 0
    return replace(HINDCAST[name], dims=(*dims[:axis], "scenario", *dims[axis:]))


BY_SCENARIO = HINDCAST | {name: _by_scenario(name) for name in PATH_OUTPUTS}
"""What hindcast.nc holds where each scenario has paths of its own."""


def on_fullest_paths(results: xr.Dataset) -> xr.Dataset:
    """Keep one value of each output that depends on the paths alone: that of the last scenario."""
    names = [name for name in PATH_OUTPUTS if name in results]
    return results.assign({name: results[name].isel(scenario=-1, drop=True, missing_dims="ignore") for name in names})


_WHAT_IF, _BY_RELEASE = ("what_if", "seed", *_BOTH), ("seed", *_BOTH, "release_day", "release_length_mm")

WHAT_IF_COORDINATES = {
    "what_if": Output(_WHAT_IF[:1], None, "The change's name; the first is the baseline"),
    "seed": Output(("seed",), None, "The seed of a member of the ensemble"),
    "release_day": Output(("release_day",), None, "The day of entry, as month-day"),
    "release_length_mm": Output(("release_length_mm",), "mm", "The mean length at entry"),
}

WHAT_IF = {
    **WHAT_IF_COORDINATES,
    **{
        f"what_if_{name}": Output(_WHAT_IF, ANNUAL[name].units, f"As {name}, for each change and seed")
        for name in WHAT_IF_OUTPUTS
    },
    "survival_by_release": Output(
        _BY_RELEASE, "1", "Survival to the run's end of fish that enter on one day at one size"
    ),
}

TRACK_COORDINATES = {
    "trajectory": Output(_FISH, None, "The super-individual's number", {"cf_role": "trajectory_id"}),
    **_SCENARIO,
    "time": Output(
        _RECORD,
        "days since 1970-01-01 00:00:00",
        "Record k is the state k days after entry",
        {"standard_name": "time", "calendar": "proleptic_gregorian", "units_metadata": "leap_seconds: none"},
    ),
    "lon": Output(_RECORD, "degrees_east", "Longitude", _LON),
    "lat": Output(_RECORD, "degrees_north", "Latitude", _LAT),
}

TRACKS = {
    **TRACK_COORDINATES,
    "year": Output(_FISH, None, "The year of its run"),
    "member": Output(_FISH, None, "Its number among those of its day or its table's row, from 0"),
    "group": Output(_FISH, None, "Its group, if a release table has them"),
    "path_scenario": Output(_FISH, None, "Where the fish avoid predators, the one scenario that it lives in"),
    "in_cohort": Output(_FISH, "1", "1 if it belongs to the cohort"),
    "length": Output(_RECORD, "mm", "Body length"),
    "weight": Output(_RECORD, "g", "Wet weight"),
    "depth": Output(_RECORD, "m", "Depth in the day's last step, if fish have one", {"positive": "down"}),
    "has_left": Output(_RECORD, "1", "1 once it has left the grid, if edges are open"),
    "worth": Output(("trajectory", "scenario", "obs"), "1", "The living fish that it stands for"),
}


def tracks_with_states(names: Iterable[str]) -> dict[str, Output]:
    """Declare tracks.nc with a variable for each state that the fish carry."""
    return TRACKS | {name: Output(_RECORD, None, f"The state {name}") for name in names}
