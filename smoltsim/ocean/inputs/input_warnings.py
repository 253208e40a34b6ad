"""Settings that are allowed, but look like a slip in the units. Every threshold here is ours."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from forcing import synthetic
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.settings.species import species_values
from smoltsim.ocean.settings.study import OceanStudy

# The smallest salmon fry are near 30 mm, and the largest steelhead smolts near 300 mm.
_USUAL_ENTRY_LENGTHS_MM = (25.0, 400.0)
_LEAST_ENTRY_CONDITION = 0.5
# A predator takes about one in a thousand of the fish that are three sd beyond its gape.
_GAPE_REACH_SDS = 3.0
# The murre's is 0.14, which becomes 0.014 if the sd alone is in cm.
_LEAST_GAPE_SD_OVER_MEAN = 0.02
_MOST_REACH_KM = 3000.0
_FASTEST_CURRENT_M_PER_S = 2.5
_FASTEST_SWIM_LENGTHS_PER_S = 5.0
_MOST_NAMES = 30

SLOW_STARVATION = (
    "Under DEBkiss's defaults a fish with no food loses only about 4% of its weight in a month, which is far too slow, "
    'and warming always helps it. For hunger or warming to count, set growth.model = "wisconsin".'
)


def input_warnings(plan: Plan) -> Iterator[str]:
    """Give the warnings that need no fish to be run."""
    study = plan.study
    yield from _idle_warnings(study)
    yield from _growth_model_warnings(study)
    yield from _size_warnings(plan)
    yield from predator_warnings(plan)
    speed_m_per_s = study.ocean.currents.factor * float(np.hypot(*study.ocean.currents.constant or (0, 0)))
    if speed_m_per_s > _FASTEST_CURRENT_M_PER_S:
        yield (
            f"ocean.currents.constant gives {speed_m_per_s:.3g} m/s, which is faster than any ocean current. If it is "
            "in cm/s, divide it by 100."
        )
    if study.movement.behaviour != "none" and study.movement.speed_lengths_per_s > _FASTEST_SWIM_LENGTHS_PER_S:
        yield (
            f"movement.speed_lengths_per_s is {study.movement.speed_lengths_per_s:g}, which no salmon keeps up. It is "
            "in body lengths a second, and not in cm/s."
        )
    if not study.ocean.is_built_in and plan.half_saturation == synthetic.HALF_SATURATION:
        yield (
            "growth.half_saturation is the built-in ocean's. Set it for your own prey, or clear it to get a suggestion."
        )


def predator_warnings(plan: Plan) -> Iterator[str]:
    """Give one warning of each kind about gapes and maps, however many predators it holds for."""
    shortest_mm = _entrants(plan)["length_mm"].min()
    small, sharp, wide = [], [], []
    for name, predator in plan.study.predators.items():
        key, mean_mm, sd_mm = plan.predators[name].key, predator.gape_mean_mm, predator.gape_sd_mm
        if mean_mm and sd_mm:
            if mean_mm < _USUAL_ENTRY_LENGTHS_MM[0] or mean_mm + _GAPE_REACH_SDS * sd_mm < shortest_mm:
                small.append(f"{key}.gape_mean_mm = {mean_mm:g}")
            elif sd_mm < _LEAST_GAPE_SD_OVER_MEAN * mean_mm:
                sharp.append(f"{key}.gape_sd_mm = {sd_mm:g}")
        for place, settings in predator.places.items():
            for reach in {"radius_km", "range_km"} & dict(settings).keys():
                if (reach_km := getattr(settings, reach)) > _MOST_REACH_KM:
                    wide.append(f"{key}.{place}.{reach} = {reach_km:g}")
    if small:
        yield (
            f"With {listed(small)}, the gape is far below the length of a smolt, and these enter at {shortest_mm:g} mm "
            "or more. A gape is in mm: if it is in cm or m, convert it and its sd."
        )
    if sharp:
        yield (
            f"With {listed(sharp)}, the gape's sd is under {_LEAST_GAPE_SD_OVER_MEAN:.0%} of its mean, so the risk "
            "ends all at once. If the sd is in cm or m, convert it to mm."
        )
    if wide:
        yield f"With {listed(wide)}, the predator is spread over a whole ocean. If that is in metres, convert it to km."


def listed(names: Sequence[str]) -> str:
    """Join names as a sentence would, and cut the list short where there are very many."""
    if len(names) > _MOST_NAMES:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES:,} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def _idle_warnings(study: OceanStudy) -> Iterator[str]:
    """Warn of settings that were changed, but that this study has no use for."""
    if idle := study.growth.idle:
        mend = ' These fish grow as Chinook. Set growth.model = "wisconsin".' if idle[0] == "growth.species" else ""
        yield f"{idle[0]} does nothing, because growth.model is {study.growth.model}.{mend}"
    if idle := study.mortality.idle:
        yield f"{idle[0]} does nothing. Set {idle[0].rpartition('.')[0]}.enabled = true."
    if idle := study.movement.idle:
        yield f'{idle[0]} does nothing. It needs movement.behaviour = "kinesis", with the cue that it is for.'
    limited = [name for name, predator in study.predators.items() if predator.greatest_depth_m is not None]
    if limited and not (study.ocean.depths_m or study.movement.depth.changed()):
        yield f"The greatest_depth_m of {listed(limited)} does nothing, because the fish have none. Set movement.depth."


def _growth_model_warnings(study: OceanStudy) -> Iterator[str]:
    """Warn where a result rests on how DEBkiss starves, and where a species' values give way to the study's."""
    growth, ocean = study.growth, study.ocean
    is_asked = study.mortality.starvation.enabled or ocean.temperature.offset_c > 0 or ocean.prey.factor < 1
    if is_asked and growth.model == "debkiss" and growth.own is None:
        yield SLOW_STARVATION
    if growth.model == "wisconsin" and growth.species != "chinook":
        usual = species_values(growth.species)
        if given := [name for name, value in usual.items() if getattr(growth.wisconsin, name) != value]:
            yield (
                f"growth.wisconsin gives {listed(given)}, in the place of the values of {growth.species}. If an "
                "earlier run wrote them for another species, remove them."
            )


def _size_warnings(plan: Plan) -> Iterator[str]:
    """Warn of lengths and weights at entry that no smolt has."""
    entrants, study = _entrants(plan), plan.study
    lengths_mm, (least_mm, most_mm) = entrants["length_mm"], _USUAL_ENTRY_LENGTHS_MM
    if lengths_mm.min() < least_mm:
        yield (
            f"Some fish enter at {lengths_mm.min():g} mm, which is smaller than any salmon fry. Lengths at entry are "
            "in mm: if they are in cm or inches, convert them."
        )
    if lengths_mm.max() > most_mm:
        yield (
            f"Some fish enter at {lengths_mm.max():g} mm, which is larger than any smolt. Check the lengths at entry, "
            "which are in mm."
        )
    condition = (entrants["weight_g"] / (study.growth.shape * entrants["stated_length_mm"] / 10) ** 3).min()
    if condition < _LEAST_ENTRY_CONDITION:
        yield (
            f"Some fish enter with {100 * condition:.2g}% of the weight that suits their length. The weight at entry "
            "is in g: if it is in kg or ounces, convert it."
        )
    if (escape_mm := study.analysis.escape_length_mm) and escape_mm <= lengths_mm.min():
        yield (
            f"analysis.escape_length_mm is {escape_mm:g}, and the fish enter at {lengths_mm.min():g} mm or more, so "
            "days_to_escape says nothing. If it is in cm, convert it to mm."
        )


def _entrants(plan: Plan) -> pd.DataFrame:
    """Gather the sizes of every year's batches in one table."""
    return pd.concat(season.batches[["length_mm", "stated_length_mm", "weight_g"]] for season in plan.seasons.values())
