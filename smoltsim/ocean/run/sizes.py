"""How much memory and disk an ocean run takes. The figures are the benchmark's, rounded up."""

from pathlib import Path

from forcing.memory import BYTES_PER_MODEL_CELL
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.runtime import limits

_BYTES_PER_FISH, _BYTES_PER_FISH_AND_PREDATOR = 260, 80
_BYTES_PER_FISH_AND_NUMBER = 40
_BYTES_PER_TRAJECTORY_STEP = 60
_BYTES_PER_TRACK_DAY, _STORED_BYTES_PER_TRACK_DAY = 200, 16
_STORED_BYTES_PER_FISH_AND_PREDATOR, _STORED_BYTES_PER_CELL = 24, 30


def count_fish(plan: Plan) -> int:
    """Count the super-individuals of one year with one seed."""
    return plan.most_batches * len(plan.passes) * plan.study.release.per_day


def count_cells(plan: Plan) -> int:
    """Count the grid's cells, once for each depth at which it is read."""
    return plan.ocean.sea.size * max(len(plan.study.ocean.depths_m), 1)


def year_bytes(plan: Plan) -> int:
    """Estimate the memory that one year takes as it runs."""
    per_fish = _BYTES_PER_FISH + _BYTES_PER_FISH_AND_PREDATOR * len(plan.predators)
    per_fish += _BYTES_PER_FISH_AND_NUMBER * (len(plan.state_names) + len(plan.further_causes))
    depth = plan.processes.depth
    layers = depth.steps_per_day if depth and depth.kind == "day_and_night" else 1
    return per_fish * count_fish(plan) + BYTES_PER_MODEL_CELL * max(count_cells(plan), layers * plan.ocean.sea.size)


def years_in_memory(plan: Plan, with_trajectories: bool = False) -> int:
    """Say how many years can run at once, and refuse a study of which not even one can."""
    season = plan.seasons[plan.study.years[0]]
    steps = count_fish(plan) * season.in_cohort.mean() * season.days * plan.study.time.steps_per_day
    if not plan.has_local_surveys:  # the trajectory then holds every cell of every day
        steps += count_cells(plan) * season.days
    return limits.room_in_memory(
        year_bytes(plan) + (_BYTES_PER_TRAJECTORY_STEP * steps if with_trajectories else 0),
        f"a year of {count_fish(plan):,} super-individuals on {plan.ocean.sea.size:,} cells. Lower release.per_day, or "
        "set a smaller ocean.region",
    )


def check_tracks(plan: Plan, folder: Path | None = None) -> None:
    """Refuse tracks that would not fit in memory, or on the disk that holds `folder`."""
    tracks = plan.most_batches * len(plan.passes) * plan.tracks_per_day
    days, advice = tracks * plan.seasons[plan.study.years[0]].days, "Lower analysis.tracks_per_day"
    limits.room_in_memory(year_bytes(plan) + _BYTES_PER_TRACK_DAY * days, f"a year of {tracks:,} tracks. {advice}")
    if folder:
        limits.check_disk(folder, _STORED_BYTES_PER_TRACK_DAY * days * len(plan.seasons), f"tracks.nc. {advice}")


def stored_year_bytes(plan: Plan) -> float:
    """Estimate the size of what is kept of a year until alpha is solved."""
    fish = count_fish(plan) * plan.seasons[plan.study.years[0]].in_cohort.mean()
    by_cell = _STORED_BYTES_PER_CELL * plan.ocean.sea.size * len(plan.passes)
    return _STORED_BYTES_PER_FISH_AND_PREDATOR * fish * len(plan.predators) + by_cell
