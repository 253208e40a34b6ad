"""The hindcast's report: which figures it has, and what is said of each."""

from collections.abc import Iterator

import xarray as xr

from smoltsim.ocean.figures.causes import deaths_by_cause
from smoltsim.ocean.figures.comparisons import comparisons
from smoltsim.ocean.figures.ocean_figures import OceanFigures
from smoltsim.ocean.outputs.tabulate import HindcastSummary
from smoltsim.ocean.outputs.variables import ON_OBSERVED_SCALE, on_fullest_paths
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.page import Panel

_CAUSES_CAPTION = (
    "What the cohort died of. Each day's deaths are split in the ratio of that day's hazards. The causes compete, so "
    "without one of them many of its fish would die of another."
)


def draw_figures(results: xr.Dataset, study: OceanStudy, summary: HindcastSummary) -> Iterator[Panel]:
    """Draw the report's figures in their order, each with its title and caption."""
    figures = OceanFigures(on_fullest_paths(results), study, summary["escape_length_mm"], summary["entry_length_mm"])
    where = f"inshore of {study.analysis.shelf_depth_m:g} m" if "depth_m" in results else "anywhere at sea"
    yield Panel("survival", "Survival", _survival_caption(study.observed.survival_scale), figures.survival())
    if "died" in results:
        yield Panel("causes", "Deaths by cause", _CAUSES_CAPTION, deaths_by_cause(results))
    yield from comparisons(results.isel(scenario=-1), study)
    for number, name in enumerate(study.predators, start=1):
        yield Panel(
            f"predator_{number}",
            f"Predator: {name}",
            "After the paper's Fig. 1. (a) The longest prey that its individuals take, with the mean and one "
            "sd either way. (b) Its density. (c, d) The series that make its pressure in scenarios 4 and 3.",
            figures.predator(name),
        )
    yield Panel(
        "growth_and_risk",
        "Growth and risk",
        "After the paper's Fig. 2. (a) The cohort's mean length. (b) The hazard that a fish of each length "
        "runs. (c) For a fish that stays in one cell from the cohort's middle day of entry: the median over "
        "the years, and blank where it never gets there. (d, e) The mean hazard in the first 90 days, in the "
        f"cells {where} where the cohort went. It is a mean over visits, so it is low where grown "
        "fish stay, even by the release.",
        figures.growth_and_risk(),
    )
    for scenario in figures.scenarios:
        yield Panel(
            f"scenario_{scenario}",
            f"Scenario {scenario}: {results['scenario_name'].sel(scenario=scenario).item()}",
            f"After the paper's {f'Fig. {scenario + 1}' if scenario > 1 else 'Figs 3-5'}. (a) Each year's "
            "predation mortality less the mean of all years: red years are worse for salmon. (b, c) The mean "
            f"hazard of the cohort's fish {where}.",
            figures.scenario(scenario),
        )
    yield Panel(
        "taylor",
        *_taylor_text("observed_survival" in results, ON_OBSERVED_SCALE in results),
        figures.taylor(summary["period"]),
    )
    yield Panel(
        "tracks",
        "Tracks",
        "Fish from across the cohort's days of entry: red for their first 90 days, blue after that, and a dot "
        "at the end. Prey is the mean of all years over the 90 days from the middle day of entry. On a smooth "
        "field the search gathers every fish in one cell, so read this with the spread in the table above.",
        figures.tracks(),
    )


def _survival_caption(scale: float | None) -> str:
    caption = "The share of the cohort that is alive at the end of each year's run, after every cause of death."
    if scale is None:
        return caption
    return (
        f"(a) {caption} (b) The same times observed.survival_scale, which stands for the losses that the observations "
        "include and the model lacks, such as those in the river and in later life."
    )


def _taylor_text(has_observations: bool, is_scaled: bool) -> tuple[str, str]:
    """Give the Taylor diagram's title and caption."""
    reading = (
        "The angle is the correlation and the radius is the ratio of standard deviations. Green rings are the centred "
        "root-mean-square difference, over the reference's sd. A perfect match lies on the star."
    )
    if has_observations:
        survival = "annual survival, on the observed scale," if is_scaled else "annual survival"
        return "Skill: Taylor diagram", f"After the paper's Fig. 6: {survival} against the observations. {reading}"
    return (
        "Taylor diagram: the scenarios against each other",
        "After the paper's Fig. 6. This study has no observed.survival, so this is not skill: it shows how much of the "
        f"fullest scenario's annual survival the simpler ones capture. {reading}",
    )
