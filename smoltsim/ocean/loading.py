"""An ocean study from a file, with the defaults that depend on other settings filled in."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from forcing import synthetic
from forcing.errors import InputError, did_you_mean
from smoltsim.ocean.study import Hotspot, Study
from smoltsim.settings.load import check, read_toml, with_changes
from smoltsim.settings.write import to_toml

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study | None

_MURRE_GAPE = {"gape_mean_mm": 104.0, "gape_sd_mm": 15.0}
_BUILT_IN_MURRE = {
    "hotspots": [dict(zip(Hotspot.model_fields, hotspot, strict=True)) for hotspot in synthetic.MURRE_HOTSPOTS],
    "abundance": {"built_in": "murre_abundance"},
    "diet": {"built_in": "murre_diet"},
}


def load_study(study: StudyLike = None, changes: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study, without opening the files that it names.

    Args:
        study: A study file's path, a dictionary laid out like one, or a `Study`. None is the built-in study.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. None returns a setting to its default.

    Raises:
        InputError: A setting is unknown or out of range.
    """
    path = None
    if isinstance(study, str | os.PathLike):
        study = read_toml(path := Path(study))
    return check(Study, _with_murre_defaults(with_changes(study or {}, changes or {})), path)


def template(changes: Mapping[str, Any]) -> str:
    """A study file that runs as it is, with every other setting as a comment."""
    heading = (
        "A smoltsim study. Run it with: smoltsim hindcast study.toml\n\n"
        "As it stands it runs on the built-in ocean, which is synthetic. For your own, fill in [ocean.temperature], "
        "[ocean.prey] and growth.half_saturation. A line that starts with one # shows a default or an example: remove "
        "the # to change it. Paths are relative to this file."
    )
    shown = with_changes({"format_version": 0, "years": 0, "seed": 0}, changes)
    return to_toml(load_study(None, changes), heading, only=shown)


def _with_murre_defaults(raw: dict[str, Any]) -> dict[str, Any]:
    predators = raw.setdefault("predators", {"murre": {}})
    if not isinstance(predators, dict):
        return raw
    for name, predator in predators.items():
        if name != "murre" and isinstance(predator, dict) and not _MURRE_GAPE.keys() & predator.keys():
            hint = did_you_mean(str(name), ["murre"])
            raise InputError(
                f"predators.{name} needs gape_mean_mm and gape_sd_mm, which only murre has by default.{hint}"
            )
    if isinstance(murre := predators.get("murre"), dict):
        temperature = raw["ocean"].get("temperature") if isinstance(raw.get("ocean"), dict) else None
        defaults: dict[str, Any] = dict(_MURRE_GAPE)
        if not (isinstance(temperature, dict) and "files" in temperature):
            defaults |= _BUILT_IN_MURRE | ({"hotspots": []} if murre.get("map") else {})
        predators["murre"] = defaults | murre
    return raw
