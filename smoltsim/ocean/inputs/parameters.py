"""The settings of a study that have a derivative, by their dotted keys. A role is declared with its setting."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from fitting.ocean.roles import OceanParameter, Role
from forcing.errors import InputError, did_you_mean
from forcing.grid import EARTH_RADIUS_M
from ibm.hazards import HEAT, STARVATION
from ibm.model import OWN_GROWTH
from ibm.scenarios import Scenario
from smoltsim.ocean.inputs.predators import PredatorInputs
from smoltsim.ocean.settings.growth import IN_BOTH_MODELS
from smoltsim.ocean.settings.own import numeric_fields
from smoltsim.ocean.settings.predators import Hotspot, PredatorSettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.declare import Section, declarations
from smoltsim.settings.write import dotted, flatten

Parameters = dict[str, OceanParameter]

# With none of these in the study, nothing says what a little of it would do.
_NEED_A_VALUE = ("release.weight_g", "release.length_sd_mm", "ocean.prey.factor", "ocean.prey.constant")


def find_parameters(
    study: OceanStudy,
    predators: Iterable[PredatorInputs],
    scenarios: Iterable[Scenario],
    table_columns: Collection[str],
    entry_length_mm: float,
    half_saturation: float | None,
) -> Parameters:
    """List the settings that have a derivative in this study. An alpha that is still to be solved is NaN.

    Args:
        study: The study, with or without its solved values.
        predators: Their inputs, in the study's order.
        scenarios: Those that the study has the inputs for.
        table_columns: What a table of releases gives, in the place of the settings of the same names.
        entry_length_mm: The cohort's mean length at entry.
        half_saturation: The one in use. A study with its own growth may have none.
    """
    if study.growth.model == "wisconsin":
        parameters = _declared(study.growth, "growth", IN_BOTH_MODELS)
        given = study.growth.wisconsin.model_dump(exclude_none=True)
        parameters |= _declared(study.growth.wisconsin, "growth.wisconsin", given)
    else:
        parameters = _declared(study.growth, "growth")
    parameters["growth.half_saturation"] = replace(parameters["growth.half_saturation"], value=half_saturation or 0.0)
    if half_saturation is None:  # the built-in model then gives nothing but the shape
        parameters = {"growth.shape": parameters["growth.shape"]}
    if "length_mm" in table_columns:
        for key, extra in _declared(study.release, "release", ["extra_length_mm"]).items():
            parameters[key] = replace(extra, added_to=entry_length_mm)
    sizes = [name for name in ("length_mm", "weight_g", "length_sd_mm") if name not in table_columns]
    parameters |= _declared(study.release, "release", sizes)
    parameters |= _declared(study.ocean.prey, "ocean.prey", ("factor", "constant"))
    parameters |= _declared(study.ocean.temperature, "ocean.temperature")
    parameters |= _declared(study.mortality, "mortality")
    for key, cause in ((STARVATION, study.mortality.starvation), (HEAT, study.mortality.heat)):
        if cause.enabled:
            parameters |= _declared(cause, key)
    for key, process in study.own_processes.items():
        if not key.startswith(("movement.", "predators.")):
            parameters |= _own_parameters(process, key, Role.GROWTH if key == OWN_GROWTH else Role.EXPOSURE)
    kinds = dict.fromkeys(scenario.kind for scenario in scenarios)
    for predator, inputs in zip(study.predators.values(), predators, strict=True):
        parameters |= _declared(predator.alpha, f"{inputs.key}.alpha", kinds) | _predator_parameters(predator, inputs)
    return {key: parameter for key, parameter in parameters.items() if key not in _NEED_A_VALUE or parameter.value > 0}


def resolve(key: str, parameters: Mapping[str, OceanParameter], study: OceanStudy) -> list[str]:
    """List the parameters that a user's key names. A predator's `alpha` stands for both of its kinds."""
    if key in parameters:
        return [key]
    if key.endswith(".alpha") and (kinds := [other for other in parameters if other.startswith(f"{key}.")]):
        return kinds
    roles = {other: declared.role for other, _, declared in flatten(study)}
    if any(role is Role.PATHS and f"{key}.".startswith(f"{other}.") for other, role in roles.items()):
        raise InputError(
            f"{key} has no gradient: it acts only through the paths, which gradients hold fixed. Compare hindcasts "
            "with different values of it."
        )
    if key in _NEED_A_VALUE and not study.release.table.file:
        raise InputError(f"{key} needs a value above 0 in the study before it can be varied. Give it one.")
    if key in roles and key.startswith((f"{STARVATION}.survival", f"{HEAT}.survival")):
        raise InputError(f"{key} does nothing in this study. Set {key.rpartition('.')[0]}.enabled = true.")
    if key in roles:
        raise InputError(f"{key} has no gradient. These have: {', '.join(parameters)}.")
    same_name = [other for other in parameters if f".{key}" in other]
    hint = f" Did you mean {same_name[0]!r}?" if same_name else did_you_mean(key, parameters)
    raise InputError(
        f"There is no parameter {key!r} in this study.{hint or ' There are: ' + ', '.join(parameters) + '.'}"
    )


def _predator_parameters(predator: PredatorSettings, inputs: PredatorInputs) -> Parameters:
    """List the parameters of one predator, other than its alphas."""
    key, parameters = inputs.key, Parameters()
    if predator.gape_mean_mm:
        parameters |= _declared(predator, key, ("gape_mean_mm", "gape_sd_mm"))
    if predator.own is not None:
        parameters |= _own_parameters(predator.own, f"{key}.own", Role.EXPOSURE)
    for name, place in predator.places.items():
        parameters |= _declared(place, f"{key}.{name}")
        # An elasticity by a position refers to a move of one radius or range.
        reach_km = place.radius_km if isinstance(place, Hotspot) else place.range_km
        reach_deg = math.degrees(1000 * reach_km / EARTH_RADIUS_M)
        for axis, step in (("lat", reach_deg), ("lon", reach_deg / math.cos(math.radians(place.lat)))):
            parameters[f"{key}.{name}.{axis}"] = replace(parameters[f"{key}.{name}.{axis}"], step=step)
    switching = _declared(predator, key, ["switching_exponent"]) if predator.other_prey else {}
    for name, prey in predator.other_prey.items():
        switching |= _declared(prey, f"{key}.other_prey.{dotted((name,))}")
    if inputs.switches_by_cell:  # the salmon share is then part of each fish's exposure
        switching = {name: replace(parameter, role=Role.EXPOSURE) for name, parameter in switching.items()}
    return parameters | switching


def _own_parameters(process: object, key: str, role: Role) -> Parameters:
    """Make a parameter of each number in a user's process."""
    numbers = numeric_fields(process)
    return {f"{key}.{name}": OceanParameter(value, "", -math.inf, math.inf, role) for name, value in numbers.items()}


def _declared(section: Section, key: str, names: Iterable[str] | None = None) -> Parameters:
    """Make parameters of these settings of a table, or else of all whose role gives them a derivative."""
    declared, parameters = declarations(type(section)), Parameters()
    for name in declared if names is None else names:
        setting, value = declared[name], getattr(section, name)
        if isinstance(setting.role, Role) and setting.role is not Role.PATHS:
            value = math.nan if value is None else value
            parameters[f"{key}.{name}"] = OceanParameter(
                value, setting.unit, *setting.bounds, setting.role, setting.step
            )
    return parameters
