"""An ocean study from a file, with the defaults that depend on other settings filled in."""

import os
from collections.abc import Mapping
from typing import Any

from forcing import synthetic
from forcing.errors import InputError, Note, did_you_mean
from smoltsim.ocean.settings.own import has_survey
from smoltsim.ocean.settings.predators import Hotspot
from smoltsim.ocean.settings.species import with_species_values
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.load import check, read_raw, with_changes
from smoltsim.settings.write import to_plain, to_toml

StudyLike = str | os.PathLike[str] | Mapping[str, object] | OceanStudy | None
_RawStudy = dict[str, Any]
"""A study's tables as they were given. Nothing in them has been checked."""

MURRE_GAPE = {"gape_mean_mm": 104.0, "gape_sd_mm": 15.0}
_BUILT_IN_MURRE = {
    "hotspots": [dict(zip(Hotspot.model_fields, hotspot, strict=True)) for hotspot in synthetic.MURRE_HOTSPOTS],
    "abundance": {"built_in": "murre_abundance"},
    "diet": {"built_in": "murre_diet"},
}
# A default of the murre's gives way to any of these settings, which take its place.
_REPLACED_BY = {
    "gape_mean_mm": ["own"],
    "gape_sd_mm": ["own"],
    "hotspots": ["own", "colonies", "map"],
    "diet": ["other_prey"],
}


def load_study(study: StudyLike = None, changes: Mapping[str, object] | None = None) -> OceanStudy:
    """Read and check an ocean study, without opening the files that it names.

    Args:
        study: A study file's path, a dictionary laid out like one, or a loaded study. None is the built-in study.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. None returns a setting to its default.

    Returns:
        The study, with every default filled in. Its tables and settings are attributes, which cannot be changed.

    Raises:
        InputError: The study's file cannot be read, or a setting is unknown or out of range.

    Example:
        >>> import smoltsim
        >>> study = smoltsim.load_study({"years": "1995-1997"}, {"release.per_day": 200})
        >>> study.years, study.release.per_day
        ((1995, 1996, 1997), 200)
        >>> study.predators["murre"].gape_mean_mm
        104.0
    """
    return read_study(study, changes, tunes_alpha=False)


def read_study(
    study: StudyLike, changes: Mapping[str, object] | None, tunes_alpha: bool, note: Note | None = None
) -> OceanStudy:
    """Do as `load_study` does, and tell `note` if the study's file is empty."""
    if_empty: list[str] = []
    raw, path = read_raw(OceanStudy, study, if_empty.append)
    raw.setdefault("predators", {"murre": {}})
    # One hotspot can be changed only once the default ones are there.
    later = {key: value for key, value in (changes or {}).items() if ".hotspots." in key}
    changed = with_changes(OceanStudy, raw, {key: value for key, value in (changes or {}).items() if key not in later})
    if "growth" in changed:
        changed["growth"] = with_species_values(changed["growth"], raw.get("growth"))
    loaded = check(OceanStudy, with_changes(OceanStudy, _with_murre_defaults(changed), later), path)
    _refuse_idle_changes(loaded, raw, changed, tunes_alpha)
    if note and if_empty:
        is_synthetic = loaded.ocean.temperature.files is None
        note(f"{if_empty[0]} The run is on the built-in ocean, which is synthetic." if is_synthetic else if_empty[0])
    return loaded


def template(command: str, changes: Mapping[str, object]) -> str:
    """Write a study file that runs as it is, with every other setting as a comment."""
    heading = (
        f"A smoltsim study. Run it with: smoltsim {command} study.toml\n\n"
        "As it stands it runs on the built-in ocean, which is synthetic. For your own, fill in [ocean.temperature], "
        "[ocean.prey] and growth.half_saturation. A line that starts with one # shows a default or an example: remove "
        "the # to change it. Paths are relative to this file."
    )
    usual = {key: value for key, value in to_plain(load_study()).items() if key in ("format_version", "years", "seed")}
    return to_toml(load_study(None, changes), heading, only=with_changes(OceanStudy, usual, changes))


def _refuse_idle_changes(study: OceanStudy, before: _RawStudy, after: _RawStudy, tunes_alpha: bool) -> None:
    """Refuse a change that would do nothing.

    A study that was written beside results holds its alphas and maxima, so what they were found from no longer counts.
    """
    name, predator = next(iter(study.predators.items()))
    target, old_target = (raw.get("mortality", {}).get("predation_target") for raw in (after, before))
    is_fixed = predator.alpha.size_only is not None and predator.alpha.with_map is not None
    if target != old_target and is_fixed and not (study.mortality.solve_multiplier or tunes_alpha):
        raise InputError(
            f"Changing mortality.predation_target does nothing, because alpha is given. Clear it with --set "
            f"predators.{name}.alpha= or set mortality.solve_multiplier = true."
        )
    if after.get("normalise_over") != before.get("normalise_over") and predator.maxima.abundance is not None:
        raise InputError(
            f"Changing normalise_over does nothing, because the maxima are held. Clear them with --set "
            f"predators.{name}.maxima="
        )


def _with_murre_defaults(raw: _RawStudy) -> _RawStudy:
    """Give the murre its defaults, and refuse any other predator that has no gape."""
    predators = raw.get("predators")
    if not isinstance(predators, dict):
        return raw
    for name, predator in predators.items():
        is_bare = isinstance(predator, dict) and not {*MURRE_GAPE, "own", "gape_limited"} & predator.keys()
        if name != "murre" and is_bare:
            raise InputError(
                f"predators.{name} needs gape_mean_mm and gape_sd_mm, which only murre has by default. For an apex "
                f"predator, set gape_limited = false.{did_you_mean(str(name), ['murre'])}"
            )
    if isinstance(murre := predators.get("murre"), dict):
        temperature = raw["ocean"].get("temperature") if isinstance(raw.get("ocean"), dict) else None
        has_own_ocean = isinstance(temperature, dict) and "files" in temperature
        defaults: dict[str, object] = {**MURRE_GAPE} if has_own_ocean else {**MURRE_GAPE, **_BUILT_IN_MURRE}
        for name in _REPLACED_BY:
            if name in defaults and _is_replaced(name, murre):
                default = defaults.pop(name)
                if _is_default(murre.get(name), default):  # an earlier run wrote it out
                    del murre[name]
        predators["murre"] = defaults | murre
    return raw


def _is_replaced(name: str, murre: Mapping[str, object]) -> bool:
    """Say whether the study sets something that takes the place of this default of the murre's."""
    if name in MURRE_GAPE and murre.get("gape_limited") is False:
        return True
    # A process with no survey leaves the map to the study.
    others = [
        other for other in _REPLACED_BY[name] if (name, other) != ("hotspots", "own") or has_survey(murre.get(other))
    ]
    return any(_is_set(murre.get(other), other) for other in others)


def _is_set(value: object, name: str) -> bool:
    if name == "map" and isinstance(value, dict):
        return value.get("files") is not None
    return value not in (None, [], {})


def _is_default(value: object, default: object) -> bool:
    if isinstance(value, dict) and isinstance(default, dict):
        return default.items() <= value.items()
    return isinstance(value, float | list) and value == default
