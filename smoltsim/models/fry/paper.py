"""The full model of Munsch et al. (2020), as settings."""

from collections.abc import Callable, Collection
from typing import Any

from fitting.fry.design import expand
from forcing.tables.labels import label
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, IN_WORDS, SPAWNERS

REGIONS = {"river": ["sacramento"], "delta": ["sacramento"], "bay": ["sacramento", "san_joaquin"]}

_COVARIATES: dict[str, dict[str, Any]] = {
    "off_main_stem": {"column": "off_main_stem_km", "regions": ["delta"]},
    "downstream": {"column": "downstream_km", "regions": ["delta"]},
    "seaward": {"column": "seaward_km", "regions": ["bay"]},
    "bay_flow": {"column": FLOW_MEAN, "regions": ["bay"]},
}
_IN_BOTH = ["region", "off_main_stem", "downstream"]
_TERMS = {"presence": [*_IN_BOTH, "seaward", "bay_flow", "seaward:bay_flow"], "count": _IN_BOTH}
_SMOOTHS, _RANDOM = [DAY, SPAWNERS, FLOW_MEAN, FLOW_RANGE], ["site", "water_year"]


def paper_model(regions: Collection[str], has: Callable[[str], bool]) -> dict[str, Any]:
    """As far as there are those regions and `has` those columns."""
    spelling = {label(region): region for region in regions}
    covariates = {
        name: each | {"regions": [spelling[each["regions"][0]]]}
        for name, each in _COVARIATES.items()
        if has(each["column"]) and each["regions"][0] in spelling
    }
    upstream = [region for region in regions if label(region) != "bay"] or list(regions)
    known = {*covariates, *["region"] * (len(regions) > 1)}
    parts: dict[str, dict[str, Any]] = {
        part: {
            "terms": [term for term in terms if known >= set(expand([term])[0])],
            "smooths": list(filter(has, _SMOOTHS)),
            "random": list(filter(has, _RANDOM)),
        }
        for part, terms in _TERMS.items()
    }
    if len(upstream) < len(regions):
        parts["count"]["where"] = {"region": upstream}
        covariates |= {FLOW_MEAN: {"regions": upstream}} if has(FLOW_MEAN) else {}
    elif "bay_flow" in covariates:  # the Bay is all there is, and the smooth has the flow's straight part
        parts["presence"]["terms"].remove("bay_flow")
    return {"covariates": covariates, **parts}


def lacking(model: dict[str, Any], regions: Collection[str]) -> list[str]:
    """What `paper_model` had to leave out, in words. Of the paper's regions, only those in the study are named."""
    spelling = {label(region): region for region in regions}
    absent = [each for name, each in _COVARIATES.items() if name not in model["covariates"]]
    landscape = [
        f"{IN_WORDS.get(each['column'], each['column'])} in {spelling[each['regions'][0]]}"
        for each in absent
        if each["regions"][0] in spelling
    ]
    if len(landscape) < len(absent):
        landscape.append("the terms for regions that this study lacks")
    used = model["presence"]["smooths"] + model["presence"]["random"]
    return [IN_WORDS[name] for name in (*_SMOOTHS, *_RANDOM) if name not in used] + landscape
