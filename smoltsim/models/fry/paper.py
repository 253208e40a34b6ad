"""The full model of Munsch et al. (2020), as settings."""

from collections.abc import Callable, Collection, Mapping
from typing import TypedDict

from forcing.tables.labels import label
from smoltsim.models.fry.hauls import spellings
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, IN_WORDS, SPAWNERS

REGIONS = {"river": ["sacramento"], "delta": ["sacramento"], "bay": ["sacramento", "san_joaquin"]}

# Each covariate's column, and the one region where it applies.
_COVARIATES = {
    "off_main_stem": ("off_main_stem_km", "delta"),
    "downstream": ("downstream_km", "delta"),
    "seaward": ("seaward_km", "bay"),
    "bay_flow": (FLOW_MEAN, "bay"),
}
_IN_BOTH = ["region", "off_main_stem", "downstream"]
_TERMS = {"presence": [*_IN_BOTH, "seaward", "bay_flow", "seaward:bay_flow"], "count": _IN_BOTH}
_SMOOTHS, _RANDOM = [DAY, SPAWNERS, FLOW_MEAN, FLOW_RANGE], ["site", "water_year"]


class PaperPart(TypedDict, total=False):
    """The settings of `[presence]` or `[count]`."""

    terms: list[str]
    smooths: list[str]
    random: list[str]
    where: Mapping[str, object]


class PaperModel(TypedDict):
    """The sections of a study file that say what the model is."""

    covariates: dict[str, dict[str, object]]
    presence: PaperPart
    count: PaperPart


def paper_model(regions: Collection[str], has: Callable[[str], bool]) -> PaperModel:
    """Write the paper's model, as far as the study has its regions and `has` its columns.

    Munsch et al. (2020), Appendix A1:

        logit(pi) = gamma_0 + gamma_1 X_1 + ... + gamma_6 X_6 + gamma_7 X_5 X_6 + smooths + site + water year
        log(mu)   = beta_0 + beta_1 X_1 + beta_2 X_3 + beta_3 X_4 + smooths + site + water year

    X_1 and X_2 are `region`, X_3 is `off_main_stem`, X_4 `downstream`, X_5 `seaward` and X_6 `bay_flow`. The smooth
    of mean flow is not used in the Bay. The paper also prints beta_4 X_5, but that is zero outside the Bay, which has
    no count part.
    """
    spelling = spellings(regions)
    covariates: dict[str, dict[str, object]] = {
        name: {"column": column, "regions": [spelling[region]]}
        for name, (column, region) in _COVARIATES.items()
        if has(column) and region in spelling
    }
    known = {*covariates, "region"} if len(regions) > 1 else set(covariates)

    def part(name: str) -> PaperPart:
        terms = [term for term in _TERMS[name] if known >= set(term.split(":"))]
        return {"terms": terms, "smooths": list(filter(has, _SMOOTHS)), "random": list(filter(has, _RANDOM))}

    presence, count = part("presence"), part("count")
    upstream = [region for region in regions if label(region) != "bay"]
    if 0 < len(upstream) < len(regions):
        count["where"] = {"region": upstream}
        if has(FLOW_MEAN):
            covariates[FLOW_MEAN] = {"regions": upstream}
    elif "bay_flow" in covariates:  # the Bay is all there is, and the smooth has the flow's straight part
        presence["terms"].remove("bay_flow")
    return {"covariates": covariates, "presence": presence, "count": count}


def lacking(model: PaperModel, regions: Collection[str]) -> list[str]:
    """Say in words what `paper_model` had to leave out. Of the paper's regions, only those in the study are named."""
    spelling = spellings(regions)
    absent = [source for name, source in _COVARIATES.items() if name not in model["covariates"]]
    landscape = [
        f"{IN_WORDS.get(column, column)} in {spelling[region]}" for column, region in absent if region in spelling
    ]
    if len(landscape) < len(absent):
        landscape.append("the terms for regions that this study lacks")
    used = model["presence"]["smooths"] + model["presence"]["random"]
    return [IN_WORDS[name] for name in (*_SMOOTHS, *_RANDOM) if name not in used] + landscape
