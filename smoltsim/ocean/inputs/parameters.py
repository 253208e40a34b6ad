"""The settings that have a derivative, by their dotted keys."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from fitting.ocean.model import BACKGROUND, PREY_FACTORS, WARMING
from forcing.errors import InputError, did_you_mean
from forcing.grid import EARTH_RADIUS_M
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.settings.growth import OF_BOTH_MODELS
from smoltsim.ocean.settings.own import numbers_of
from smoltsim.ocean.settings.predators import Hotspot, PredatorSettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.declare import Section, declarations
from smoltsim.settings.write import dotted, flatten

STEERING = ("movement.", "ocean.currents.", "release.lon", "release.lat")
"""These act through the paths alone."""


@dataclass(frozen=True)
class OceanParameter:
    value: float
    unit: str
    lower: float
    upper: float
    step: float | None = None
    """For a setting with an arbitrary zero, the change that an elasticity refers to in the place of its value."""
    added_to: float | None = None
    """For an addition, the amount that an elasticity refers to."""

    @property
    def scale(self) -> float:
        return self.added_to or self.step or self.value


def find_parameters(plan: Plan, study: OceanStudy) -> dict[str, OceanParameter]:
    """`study` is the plan's, filled in or not. An alpha that is still to be solved is NaN."""
    knobs = _of_growth(study)
    knobs["growth.half_saturation"] = replace(knobs["growth.half_saturation"], value=plan.half_saturation)
    if "length_mm" in plan.releases.given:
        for key, knob in _of(study.release, "release", ["extra_length_mm"]):
            knobs[key] = replace(knob, step=1.0, added_to=plan.entry_length_mm)
    sizes = [name for name in ("length_mm", "weight_g", "length_sd_mm") if name not in plan.releases.given]
    others = {
        **dict(_of(study.release, "release", sizes)),
        **dict(_of(study.ocean.prey, "ocean.prey", (key.rpartition(".")[2] for key in PREY_FACTORS))),
    }
    # With no prey at all, nothing says where more of it would be.
    knobs |= {key: knob for key, knob in others.items() if knob.value > 0}
    knobs[WARMING] = replace(dict(_of(study.ocean.temperature, "ocean.temperature", ["offset_c"]))[WARMING], step=1.0)
    knobs[BACKGROUND] = dict(_of(study.mortality, "mortality", ["background_per_day"]))[BACKGROUND]
    for name, predator in study.predators.items():
        key = dotted(("predators", name))
        knobs |= _of(predator.alpha, f"{key}.alpha", dict.fromkeys(scenario.kind for scenario in plan.scenarios))
        knobs |= _of_predator(predator, key)
    return knobs


def resolve(key: str, knobs: Mapping[str, OceanParameter], study: OceanStudy) -> list[str]:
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
    if key in ("release.weight_g", "release.length_sd_mm", *PREY_FACTORS) and not study.release.table.file:
        raise InputError(f"{key} needs a value above 0 in the study before it can be varied. Give it one.")
    if any(key == other for other, *_ in flatten(study)):
        raise InputError(f"{key} has no gradient. These have: {', '.join(knobs)}.")
    same_name = [other for other in knobs if f".{key}" in other]
    hint = f" Did you mean {same_name[0]!r}?" if same_name else did_you_mean(key, knobs)
    raise InputError(f"There is no parameter {key!r} in this study.{hint or ' There are: ' + ', '.join(knobs) + '.'}")


def _of_growth(study: OceanStudy) -> dict[str, OceanParameter]:
    growth = study.growth
    if growth.model == "wisconsin":
        knobs = dict(_of(growth, "growth", OF_BOTH_MODELS)) | dict(_of(growth.wisconsin, "growth.wisconsin"))
    else:
        knobs = dict(_of(growth, "growth", (name for name, _ in growth if name not in ("model", "wisconsin"))))
    is_temperature = {key: knob.unit == "degrees C" or key.endswith("temperature_k") for key, knob in knobs.items()}
    return {key: replace(knob, step=1.0) if is_temperature[key] else knob for key, knob in knobs.items()}


def _of_predator(predator: PredatorSettings, key: str) -> Iterator[tuple[str, OceanParameter]]:
    if predator.gape_mean_mm:
        yield from _of(predator, key, ("gape_mean_mm", "gape_sd_mm"))
    if predator.own is not None:
        for name, value in numbers_of(predator.own).items():
            yield f"{key}.own.{name}", OceanParameter(value, "", -math.inf, math.inf)
    for name, place in predator.places.items():
        reach_km = place.radius_km if isinstance(place, Hotspot) else place.range_km
        reach_deg = math.degrees(1000 * reach_km / EARTH_RADIUS_M)
        steps = {"lat": reach_deg, "lon": reach_deg / math.cos(math.radians(place.lat))}
        for its_key, knob in _of(place, f"{key}.{name}"):
            yield its_key, replace(knob, step=steps.get(its_key.rpartition(".")[2]))
    if predator.other_prey:
        yield from _of(predator, key, ["switching_exponent"])
    for name, prey in predator.other_prey.items():
        yield from _of(prey, f"{key}.other_prey.{dotted((name,))}", ("preference", "overlap"))


def _of(section: Section, key: str, names: Iterable[str] | None = None) -> Iterator[tuple[str, OceanParameter]]:
    declared = declarations(type(section))
    for name in declared if names is None else names:
        value = getattr(section, name)
        unit, bounds = declared[name].extra("unit"), declared[name].bounds
        yield f"{key}.{name}", OceanParameter(math.nan if value is None else value, unit, *bounds)
