"""The settings that have a derivative, by their dotted keys."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from fitting.ocean.model import BACKGROUND, HOTSPOT_KEYS, PREY_FACTORS, WARMING
from forcing.errors import InputError, did_you_mean
from forcing.grid import EARTH_RADIUS_M
from smoltsim.ocean.plan import Plan
from smoltsim.ocean.study import Study
from smoltsim.settings.declare import Section, declarations
from smoltsim.settings.write import dotted, flatten

STEERING = ("movement.", "release.lon", "release.lat")
"""These act through the paths alone."""


@dataclass(frozen=True)
class Knob:
    value: float
    unit: str
    lower: float
    upper: float
    step: float | None = None
    """For a setting with an arbitrary zero, the change that an elasticity refers to in the place of its value."""


def find_knobs(plan: Plan, study: Study) -> dict[str, Knob]:
    """`study` is the plan's, filled in or not. An alpha that is still to be solved is NaN."""
    knobs = dict(_of(study.growth, "growth"))
    knobs["growth.half_saturation"] = replace(knobs["growth.half_saturation"], value=plan.half_saturation)
    knobs["growth.reference_temperature_k"] = replace(knobs["growth.reference_temperature_k"], step=1.0)
    others = {
        **dict(_of(study.release, "release", ("length_mm", "weight_g"))),
        **dict(_of(study.ocean.prey, "ocean.prey", (key.rpartition(".")[2] for key in PREY_FACTORS))),
    }
    # With no prey at all, nothing says where more of it would be.
    knobs |= {key: knob for key, knob in others.items() if knob.value > 0}
    knobs[WARMING] = replace(dict(_of(study.ocean.temperature, "ocean.temperature", ["offset_c"]))[WARMING], step=1.0)
    knobs[BACKGROUND] = dict(_of(study.mortality, "mortality", ["background_per_day"]))[BACKGROUND]
    for name, predator in study.predators.items():
        key = dotted(("predators", name))
        knobs |= _of(predator.alpha, f"{key}.alpha", dict.fromkeys(scenario.kind for scenario in plan.scenarios))
        knobs |= _of(predator, key, ("gape_mean_mm", "gape_sd_mm"))
        for number, hotspot in enumerate(predator.hotspots, start=1):
            knobs |= _of(hotspot, place := f"{key}.hotspots.{number}", HOTSPOT_KEYS)
            radius_deg = math.degrees(1000 * hotspot.radius_km / EARTH_RADIUS_M)
            for axis, step in (("lat", radius_deg), ("lon", radius_deg / math.cos(math.radians(hotspot.lat)))):
                knobs[f"{place}.{axis}"] = replace(knobs[f"{place}.{axis}"], step=step)
    return knobs


def resolve(key: str, knobs: Mapping[str, Knob], study: Study) -> list[str]:
    """The knobs that a key names. A predator's `alpha` stands for both of its kinds."""
    if key in knobs:
        return [key]
    if key.endswith(".alpha") and (kinds := [other for other in knobs if other.startswith(f"{key}.")]):
        return kinds
    if key.startswith(STEERING):
        raise InputError(
            f"{key} has no gradient: it acts only through the paths, which gradients hold fixed. Compare hindcasts "
            "with different values of it."
        )
    if key in ("release.weight_g", *PREY_FACTORS):
        raise InputError(f"{key} needs a value above 0 in the study before it can be varied. Give it one.")
    if any(key == other for other, *_ in flatten(study)):
        raise InputError(f"{key} has no gradient. These have: {', '.join(knobs)}.")
    same_name = [other for other in knobs if f".{key}" in other]
    hint = f" Did you mean {same_name[0]!r}?" if same_name else did_you_mean(key, knobs)
    raise InputError(f"There is no parameter {key!r} in this study.{hint or ' There are: ' + ', '.join(knobs) + '.'}")


def _of(section: Section, key: str, names: Iterable[str] | None = None) -> Iterator[tuple[str, Knob]]:
    declared = declarations(type(section))
    for name in names or declared:
        value = getattr(section, name)
        unit, bounds = declared[name].extra("unit"), declared[name].bounds
        yield f"{key}.{name}", Knob(math.nan if value is None else value, unit, *bounds)
