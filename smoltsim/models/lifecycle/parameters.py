"""The parameters get their default starts and bounds here, and then a study's changes to them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fitting.core.parameters import Parameter
from fitting.lifecycle.model import HATCHERY, NATURAL, TERMS
from forcing.errors import InputError
from smoltsim.models.lifecycle.settings import LifecycleStudy, Limits

_SURVIVAL, _BETA = Parameter(0.01, 1e-8, 1.0, "log"), Parameter(0.0, -10.0, 10.0)
_DEFAULTS = {
    NATURAL: _SURVIVAL,
    HATCHERY: _SURVIVAL,
    "T_crit": Parameter(12.0, 8.0, 16.0),
    "K": Parameter(1e5, 100.0, 1e8, "log"),
    **dict.fromkeys(("beta_W", "beta_O", "beta_P", "beta_trend"), _BETA),
    "ocean_multiplier": Parameter(1.0, 0.0, 10.0),
}
_POSSIBLE = {"T_crit": (-2.0, 35.0), "K": (1e-30, np.inf), NATURAL: (1e-30, 1.0), HATCHERY: (1e-30, 1.0)}


def build_parameters(study: LifecycleStudy, terms: Collection[str], has_hatchery: bool) -> dict[str, Parameter]:
    """Give the start and the bounds of each parameter that these terms need.

    Unless the study says otherwise, the ocean's multiplier is fixed at 1, and the survival of releases at its
    lower bound if there are none.
    """
    names = [NATURAL, HATCHERY, *(name for term, name in TERMS.items() if term in terms)]
    given = dict(study.parameters)
    if not study.ocean.fit_multiplier and given["ocean_multiplier"] == Limits():
        given["ocean_multiplier"] = Limits(fixed=1.0)
    if not has_hatchery and given[HATCHERY] == Limits():
        given[HATCHERY] = Limits(fixed=_SURVIVAL.lower)
    return {name: _changed(name, given[name]) for name in names}


def _changed(name: str, limits: Limits) -> Parameter:
    """Apply a study's limits to one parameter's defaults, and refuse those that are impossible."""
    default, key = _DEFAULTS[name], f"parameters.{name}"
    least, most = _POSSIBLE.get(name, (-50.0, 50.0))
    given = limits.model_dump(exclude_none=True)
    for part, value in given.items():
        if not least <= value <= most:
            raise InputError(f"{key}.{part} = {value:g} is out of range. It must be from {least:g} to {most:g}.")
    if (fixed := limits.fixed) is not None:
        if len(given) > 1:
            raise InputError(f"{key} is fixed, so it has no start and no bounds. Remove them, or `fixed`.")
        return replace(
            default, start=fixed, lower=min(default.lower, fixed), upper=max(default.upper, fixed), fixed=True
        )
    lower, upper = given.get("lower", default.lower), given.get("upper", default.upper)
    start = given.get("start", min(max(default.start, lower), upper))
    if not lower <= start <= upper or lower == upper:
        raise InputError(f"{key} cannot go from {lower:g} to {upper:g}, starting at {start:g}. Mend its bounds.")
    return replace(default, start=start, lower=lower, upper=upper)
