"""Each region's annual index, beside the spawners and the flow of its years."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.core.device import Device
from fitting.core.status import ConvergenceError
from fitting.fry.design import Covariate
from fitting.fry.index import YEAR, IndexModel
from forcing.errors import span_of_years
from smoltsim.models.fry import seasons
from smoltsim.models.fry.hauls import region_phrase
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, SPAWNERS


def index_models(inputs: FryInputs) -> Iterator[tuple[str, IndexModel]]:
    """Yield each region that has enough hauls, with the model of its index. Years that are left out are noted.

    As Munsch et al. (2020), Appendix A1, do for the Bay, a region with no count part keeps only the months of its peak,
    and has no smooth of the day. The covariates that describe sites are centred on the region's hauls.
    """
    settings, main_effects = inputs.study.index, [term[0] for term in inputs.terms["presence"] if len(term) == 1]
    site_covariates = {
        name: covariate
        for name, covariate in inputs.covariates.items()
        if name in main_effects and inputs.describes_sites(covariate.column)
    }
    if inputs.water_years is None:
        return
    for region, rows in inputs.rows.assign(**{YEAR: inputs.water_years}).groupby("region", observed=True):
        # With no count part anywhere, nothing marks a region as one where fry are rare.
        is_rare = inputs.study.count.fit and not rows["is_counted"].any()
        if is_rare:
            rows = rows[inputs.hauls.dates[rows.index].month.isin(settings.presence_only_months)]
        is_enough = rows.groupby(YEAR, observed=True)["catch"].transform("size") >= settings.least_hauls
        if not is_enough.all() or rows.empty:
            years = span_of_years(rows.loc[~is_enough, YEAR].astype(int)) or "any year"
            inputs.notes.append(
                f"There is no index{region_phrase(region)} for {years}, with under {settings.least_hauls} hauls: "
                "see [index]."
            )
        if (rows := rows[is_enough]).empty:
            continue
        landscape = {
            name: replace(covariate, mean=covariate.mean + covariate.sd * covariate.scores(rows).mean())
            for name, covariate in site_covariates.items()
        }
        has_season = not is_rare and rows[DAY].nunique() > 5
        smooths = {DAY: inputs.smooth(DAY, inputs.covariates.get(DAY, Covariate(DAY)), rows)} if has_season else {}
        yield region, IndexModel(rows, landscape, smooths)


def annual_index(
    inputs: FryInputs, region: str, model: IndexModel, device: Device, rng: np.random.Generator
) -> pd.DataFrame | str:
    """Tabulate a region's index with its years' spawners and median flow, or say why there is none.

    One region's failure does not lose the rest.
    """
    try:
        table = model.index(device, rng)
    except ConvergenceError as error:
        return f"There is no index{region_phrase(region)}. {error}"
    table.insert(0, "region", region)
    if inputs.hauls.spawners is not None:
        table[SPAWNERS] = table[YEAR].map(inputs.hauls.spawners[SPAWNERS])
    if inputs.has_flow:
        daily = seasons.in_seasons(inputs.hauls.flow(region), inputs.study.season)
        table["flow_median_m3s"] = table[YEAR].map(daily.groupby(YEAR)["flow_m3s"].median())
    return table
