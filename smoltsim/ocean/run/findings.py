"""What is not believable about each release group's fish in one year. Every threshold here is ours.

Groups, and the sites within a group, are judged apart, since pooling would hide one that is trapped.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Mask
from smoltsim.ocean.inputs.plan import Plan

THIN_CONDITION = 0.8
"""At this condition the default hazard of starvation is as great as background mortality."""
HUNGRY_FEEDING_LEVEL = 0.2
_MOST_THIN, _MOST_DAYS_TOO_WARM = 0.05, 1.0
_NEARLY_ALL = 0.9
_MOST_ON_EDGE, _MOST_LEFT = 0.25, 0.5
# Cells are few if there are no more than the first of these, and at least the second of fish for each.
_FEW_CELLS, _FISH_PER_CELL = 4, 4


class Kind(StrEnum):
    """The kinds of finding. Their values are stored in checkpoints, and are fixed for good."""

    IN_BAY = "in_bay"
    IN_FIRST_CELL = "in_first_cell"
    ON_EDGE = "on_edge"
    IN_FEW_CELLS = "in_few_cells"
    LEFT = "left"
    STARVING = "starving"
    TOO_WARM = "too_warm"


class Finding(NamedTuple):
    kind: Kind
    who: str
    """The fish that it holds for, as a phrase such as "the group 'bay'"."""


Findings = tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class FishHistories:
    """What is known of the cohort's fish at the end of a year, as (batch, member) arrays."""

    cell_day90: NDArray[np.integer]
    cell_end: NDArray[np.integer]
    has_left: Mask
    least_condition: Floats
    days_too_warm: Floats
    feeding_level: Floats
    """This one is the mean for each batch."""


def find(plan: Plan, year: int, histories: FishHistories) -> Findings:
    """Judge each group and site of the year's cohort."""
    season, findings = plan.seasons[year], list[Finding]()
    batches = season.batches[season.in_cohort].reset_index(drop=True)
    at_entry = (batches["weight_g"] / (plan.study.growth.shape * batches["stated_length_mm"] / 10) ** 3).to_numpy(float)
    sites_in_group = batches.groupby("group")["cell"].nunique()
    for (group, cell), rows in batches.groupby(["group", "cell"]).indices.items():
        who = f"the group {group!r}" if plan.groups else "the cohort"
        if sites_in_group[group] > 1:
            who = f"the part of {who} that enters at ({batches['lon'][rows[0]]:g}, {batches['lat'][rows[0]]:g})"
        own = FishHistories(**{name: values[rows] for name, values in vars(histories).items()})
        weights = np.broadcast_to(batches["number"].to_numpy(float)[rows, None], own.cell_end.shape)
        kinds = (*_places(plan, int(cell), own, weights), *_hardships(plan, own, weights, at_entry[rows]))
        findings += [Finding(kind, who) for kind in kinds]
    return tuple(findings)


def to_text(findings: Findings) -> str:
    """Write findings as a checkpoint holds them."""
    return json.dumps(findings)


def from_text(text: str) -> Findings:
    return tuple(Finding(Kind(kind), who) for kind, who in json.loads(text))


def _places(plan: Plan, first_cell: int, fish: FishHistories, weights: Floats) -> Iterator[Kind]:
    """Give the one thing that best says why these fish are not where real ones would be, if there is any."""

    def share(is_so: Mask) -> float:
        return float(np.average(is_so & ~fish.has_left, weights=weights))

    def in_bay(cells: NDArray[np.integer]) -> Mask:
        return plan.ocean.is_enclosed(cells)

    by_cell = np.bincount(np.unique(fish.cell_end, return_inverse=True)[1].ravel(), (weights * ~fish.has_left).ravel())
    in_few_cells = np.sort(by_cell)[::-1][: min(_FEW_CELLS, weights.size // _FISH_PER_CELL)].sum() / weights.sum()
    if in_bay(np.array(first_cell)) and share(in_bay(fish.cell_day90) & in_bay(fish.cell_end)) > 1 / 2:
        yield Kind.IN_BAY
    elif share((fish.cell_day90 == first_cell) & (fish.cell_end == first_cell)) > 1 / 2:
        yield Kind.IN_FIRST_CELL
    elif share(plan.ocean.by_edge.take(fish.cell_end)) > _MOST_ON_EDGE:
        yield Kind.ON_EDGE
    elif in_few_cells > _NEARLY_ALL:
        yield Kind.IN_FEW_CELLS
    elif np.average(fish.has_left, weights=weights) > _MOST_LEFT:
        yield Kind.LEFT


def _hardships(plan: Plan, fish: FishHistories, weights: Floats, condition_at_entry: Floats) -> Iterator[Kind]:
    """Say whether these fish starve, or are too warm, while the study lets none die of it."""
    mortality = plan.study.mortality
    # A fish that enters thin and then feeds up is not starving.
    thin_below = np.fmin(THIN_CONDITION, 0.99 * condition_at_entry)[:, None]
    is_thin = np.average(fish.least_condition < thin_below, weights=weights) > _MOST_THIN
    is_hungry = np.average(fish.feeding_level, weights=weights[:, 0]) < HUNGRY_FEEDING_LEVEL
    if not mortality.starvation.enabled and (is_thin or (is_hungry and plan.study.growth.own is None)):
        yield Kind.STARVING
    if not mortality.heat.enabled and np.average(fish.days_too_warm, weights=weights) >= _MOST_DAYS_TOO_WARM:
        yield Kind.TOO_WARM
