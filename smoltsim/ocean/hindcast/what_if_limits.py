"""What-if runs that could never finish are refused before any is set up. The limits are ours."""

from forcing.errors import InputError
from smoltsim.ocean.hindcast import variants
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.run import sizes
from smoltsim.ocean.settings.what_if import USUAL_SEEDS
from smoltsim.runtime import limits

MOST_RELEASES = 1_000_000
MOST_YEAR_RUNS = 5_000_000
# At the benchmark's 24 ns a step, this is nine months of one core.
MOST_FISH_STEPS = 1e15

# The least that a fish, a day of a batch's log and a result take. The results are copied as they are joined.
_BYTES_PER_FISH, _BYTES_PER_BATCH_DAY, _BYTES_PER_RESULT = 300, 20, 16


def check_size(plan: Plan, changes: int) -> None:
    """Refuse what-if runs that need too much time or memory.

    `changes` counts the runs of the study's own release, with the baseline among them.
    """
    study, days = plan.study, max(season.days for season in plan.seasons.values())
    years, seeds, releases = len(study.years), study.what_if.seeds or USUAL_SEEDS, 0
    fewer = "values in what_if.sweep" if study.what_if.sweep else "what_if.changes"
    if study.what_if.by_release:
        entry_days, lengths_mm = variants.release_grid(plan)
        releases, fewer = len(entry_days) * len(lengths_mm), "what_if.release_days or what_if.release_lengths_mm"
        if releases > MOST_RELEASES:
            raise InputError(
                f"{len(entry_days):,} days of entry at {len(lengths_mm):,} lengths make {releases:,} releases, and the "
                f"limit is {MOST_RELEASES:,}. Give fewer {fewer}."
            )
    advice = f"Lower what_if.seeds, run fewer years, or give fewer {fewer}"
    runs = changes + 1 if releases else changes
    if runs * seeds * years > MOST_YEAR_RUNS:
        raise InputError(
            f"{runs:,} what-if runs with {seeds:,} seeds make {runs * seeds * years:,} years to simulate, and the "
            f"limit is {MOST_YEAR_RUNS:,}. {advice}."
        )
    grid_fish = releases * len(plan.passes) * study.release.per_day
    steps = (changes * sizes.count_fish(plan) + grid_fish) * seeds * years * days * study.time.steps_per_day
    if steps > MOST_FISH_STEPS:
        raise InputError(
            f"The what-if runs come to {steps:.2g} steps of one super-individual, and the limit is "
            f"{MOST_FISH_STEPS:.0g}, which is months of computing. {advice}, or lower release.per_day."
        )
    if results := (changes * len(variables.WHAT_IF_OUTPUTS) + releases) * seeds * years * len(plan.scenarios):
        limits.room_in_memory(_BYTES_PER_RESULT * results, f"the {results:,} results of the what-if runs. {advice}")
    if releases:
        limits.room_in_memory(
            _BYTES_PER_FISH * grid_fish + _BYTES_PER_BATCH_DAY * releases * days,
            f"a year of {releases:,} releases of {study.release.per_day:,} super-individuals. Lower release.per_day, "
            f"or give fewer {fewer}",
        )
