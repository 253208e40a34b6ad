"""A study's movements, checked against its ocean: the swims, the migration, the shore and the depth."""

import math
from datetime import date, timedelta

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Floats, Mask, distance_km, with_neighbours
from forcing.ocean import Ocean
from ibm.coastline import Coastline
from ibm.depth import DepthRule
from ibm.habitat import DAY_OF_YEAR
from ibm.kinesis import Kinesis
from ibm.migration import SEASON, Migration
from ibm.model import Movement
from ibm.movement import AreaSearch, Diffusion, RandomWalk, ScoredSearch
from ibm.routes import Routes
from ibm.shore import Shore
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.inputs.season import Season, on_or_after
from smoltsim.ocean.settings.movement import MigrationSettings, MovementSettings, Waypoint
from smoltsim.ocean.settings.study import OceanStudy

_WAYPOINTS = "movement.migration.waypoints"
# By day and night, the whole ocean is surveyed once for each step.
_MOST_STEPS_BY_DAY_AND_NIGHT = 96


def swims(settings: MovementSettings) -> tuple[Movement | None, ...]:
    """Make the behaviour, the diffusion and a user's own movements, in that order."""
    diffusion = Diffusion(settings.diffusivity_m2_per_s) if settings.diffusivity_m2_per_s else None
    return _behaviour(settings), diffusion, *settings.own


def shore(study: OceanStudy, ocean: Ocean, note: Note) -> Shore | None:
    """Trace the coast, unless the paper's rule is all that the study needs."""
    swims_slide, has_open_edges = study.movement.coast == "slide", study.movement.edge == "open"
    if not (swims_slide or has_open_edges or study.ocean.currents.is_on):
        return None
    if has_open_edges and (count := int((ocean.unread_sea & with_neighbours(ocean.sea)).sum())):
        note(
            f"By the bathymetry, {count} cells that have no temperature or prey, and that border on the model's sea, "
            "are sea too. They are open edges: a fish that moves into one has left."
        )
    return Shore(Coastline.trace(ocean.grid, ocean.sea, ocean.unread_sea), swims_slide, has_open_edges)


def migration(
    settings: MigrationSettings, ocean: Ocean, on_shelf: Mask, releases: Releases, note: Note
) -> Migration | None:
    """Make the migration, if there is one. A waypoint that the fish cannot reach by water is refused."""
    if not settings.is_on:
        return None
    windows = (
        (settings.start_days_at_sea or 0.0, settings.end_days_at_sea or math.inf),
        (settings.start_length_mm or 0.0, settings.end_length_mm or math.inf),
    )
    if settings.heading_deg is not None:
        return Migration(settings.speed, *windows, heading_rad=math.radians(settings.heading_deg))
    if settings.on_shelf and ocean.depth_m is None:
        note("movement.migration.on_shelf does nothing, because the study has no ocean.bathymetry.")
    cells = [_waypoint_cell(number, waypoint, ocean) for number, waypoint in enumerate(settings.waypoints, start=1)]
    routes = Routes.find(ocean.grid, ocean.sea, cells, settings.within_km, on_shelf if settings.on_shelf else None)
    for place, waypoint in enumerate(settings.waypoints):
        for site in releases.rows.drop_duplicates("cell").itertuples():
            if not routes.has_way(place, site.cell):
                raise InputError(
                    f"{_WAYPOINTS}[{place + 1}], at lon = {waypoint.lon:g}, lat = {waypoint.lat:g}, cannot be reached "
                    f"by water from the release at lon = {site.lon:g}, lat = {site.lat:g}. On this grid land, or sea "
                    "without data, lies between them. Move one of the two, or use a finer grid."
                )
    return Migration(settings.speed, *windows, routes=routes)


def depth_rule(study: OceanStudy, ocean: Ocean, note: Note) -> DepthRule | None:
    """Make the rule for the fish's depth, if they have one."""
    settings, levels_m, steps_per_day = study.movement.depth, tuple(study.ocean.depths_m), study.time.steps_per_day
    if not (levels_m or settings.changed()):
        return None
    if ocean.depth_m is None:
        note("The study has no ocean.bathymetry, so nothing keeps the fish above the bed.")
    bed_m = np.full(ocean.sea.shape, np.inf) if ocean.depth_m is None else np.nan_to_num(ocean.depth_m, nan=np.inf)
    if settings.choose or settings.preferred_c is not None:
        if len(levels_m) < 2:
            raise InputError("For fish to choose their depth, give two or more in ocean.depths_m, as in [0, 10, 20].")
        if settings.preferred_c is None:
            return DepthRule("growth", steps_per_day, levels_m, bed_m)
        return DepthRule("temperature", steps_per_day, levels_m, bed_m, preferred_c=settings.preferred_c)

    given_m = [depth_m for depth_m in (settings.day_m, settings.night_m) if depth_m is not None]
    if not given_m:
        note(f"movement.depth is not set, so the fish stay at {levels_m[0]:g} m, the first of ocean.depths_m.")
    elif not levels_m:
        note("ocean.depths_m is not set, so the fish feel the same ocean at every depth.")
    elif min(given_m) < levels_m[0] or max(given_m) > levels_m[-1]:
        note("movement.depth goes beyond ocean.depths_m. There the fish feel the nearest of those depths.")
    day_m, night_m = (given_m[0], given_m[-1]) if given_m else (levels_m[0], levels_m[0])
    if day_m != night_m and steps_per_day > _MOST_STEPS_BY_DAY_AND_NIGHT:
        raise InputError(
            "With one depth by day and another by night, time.step_hours must be "
            f"{24 / _MOST_STEPS_BY_DAY_AND_NIGHT:g} or more, because the ocean is surveyed at every step."
        )
    return DepthRule("fixed" if day_m == night_m else "day_and_night", steps_per_day, levels_m, bed_m, day_m, night_m)


def calendar(study: OceanStudy, year: int, first_day: date, days: int) -> dict[str, Floats]:
    """Give what the movements look for among the fields: the day of the year, and the migration's season."""
    settings, fields = study.movement.migration, {}
    dates = [first_day + timedelta(days=day) for day in range(days)]
    if study.movement.depth.night_m is not None:
        fields[DAY_OF_YEAR] = np.array([day.timetuple().tm_yday for day in dates], dtype="f4")
    if settings.first_day or settings.last_day:
        first, last = _migration_span(study, year)
        fields[SEASON] = np.array([first <= day <= last for day in dates], dtype="f4")
    return fields


def check_migration_span(study: OceanStudy, year: int, season: Season) -> None:
    """Refuse dates between which no fish would migrate."""
    (first, last), last_of_run = _migration_span(study, year), season.first_day + timedelta(days=season.days - 1)
    if max(first, season.first_day) > min(last, last_of_run):
        raise InputError(
            f"By movement.migration.first_day and last_day, no fish would migrate in the run, which is from "
            f"{season.first_day:%m-%d} to {last_of_run:%m-%d}. Give days within it, with the earlier one first."
        )


def _migration_span(study: OceanStudy, year: int) -> tuple[date, date]:
    """Give the migration's first and last days. One is in the next year only if the run goes on into that day."""

    def in_run(month_day: str) -> date:
        is_next_year = month_day <= study.time.end < study.release.first_day
        return on_or_after(date(year + 1 if is_next_year else year, 1, 1), month_day)

    first, last = study.movement.migration.first_day, study.movement.migration.last_day
    return in_run(first) if first else date.min, in_run(last) if last else date.max


def _behaviour(settings: MovementSettings) -> Movement | None:
    """Make the way of swimming. The paper's plain search is used where it can be, because it is the fastest."""
    if settings.behaviour == "none":
        return None
    if settings.behaviour == "random_walk":
        return RandomWalk(settings.speed_lengths_per_s)
    if settings.behaviour == "kinesis":
        kinesis = settings.kinesis
        if kinesis.cue == "temperature":
            return Kinesis(settings.speed_lengths_per_s, kinesis.best_c, kinesis.sigma_c, by_temperature=True)
        return Kinesis(settings.speed_lengths_per_s, kinesis.best_feeding, kinesis.sigma_feeding, by_temperature=False)
    search = AreaSearch.build(settings.speed_lengths_per_s, settings.turn_sd_deg, settings.turn_limit_deg)
    if settings.behaviour == "search" and not (settings.avoidance or settings.softness):
        return search
    # Below this, float32 cannot hold the softness.
    softness = max(settings.softness, 1e-30) if settings.softness else None
    return ScoredSearch(search, settings.behaviour == "growth", settings.avoidance, softness)


def _waypoint_cell(number: int, waypoint: Waypoint, ocean: Ocean) -> int:
    """Find the cell of a waypoint, and refuse one that is not at sea."""
    grid, where = ocean.grid, f"off the grid ({ocean.grid.extent})"
    if place := grid.cell_at(waypoint.lon, waypoint.lat):
        if ocean.sea[place[0]]:
            return int(np.ravel_multi_index(place[0], grid.shape))
        where = "on land, or where the ocean has no data"
    away_km = np.where(ocean.sea, distance_km(grid.lon, grid.lat, waypoint.lon, waypoint.lat), np.inf)
    raise InputError(
        f"{_WAYPOINTS}[{number}], at lon = {waypoint.lon:g}, lat = {waypoint.lat:g}, cannot be reached by water: it is "
        f"{where}. Move it. The nearest sea cell is {away_km.min():.1f} km away, at "
        f"{grid.describe_cell(int(away_km.argmin()))}."
    )
