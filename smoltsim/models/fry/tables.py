"""What a fitted hurdle says, as tables."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from fitting.core.likelihood import TAILS
from fitting.fry.hurdle import Hurdle, knee
from forcing.grid import Floats
from smoltsim.models.fry import seasons
from smoltsim.models.fry.cases import Cases
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, FLOW_MEAN

_POINTS_ON_A_CURVE, _POINTS_FOR_A_KNEE = 61, 200
# An interval for the knee is given only if nearly every draw has one.
_LEAST_SHARE_BENT = 0.9


def predictions(inputs: FryInputs, cases: Cases, hurdle: Hurdle) -> pd.DataFrame:
    """Predict presence and catch in each case, for any one year: the numbers of Munsch et al. (2020), Fig. 5."""
    shown = dict.fromkeys(
        ["site", "region", "is_new_site", *cases.over, *inputs.numbers, *inputs.categories, "extrapolated"]
    )
    predicted = hurdle.predict(cases.table, with_new_levels=True)
    return pd.concat([cases.table[[name for name in shown if name not in predicted]], predicted], axis=1)


def effects(inputs: FryInputs, cases: Cases, hurdle: Hurdle) -> pd.DataFrame:
    """Predict along each column's range in each region, at a typical site in a typical year.

    These are the numbers of Munsch et al. (2020), Fig. 3, and the fitted curves of their Figs A3-A6.
    """
    curves = []
    for column, region in product(inputs.numbers, cases.regions):
        if column not in cases.powers and (observed := cases.values_in(column, region)).nunique() > 1:
            values = np.linspace(observed.min(), observed.max(), _POINTS_ON_A_CURVE if observed.nunique() > 2 else 2)
            labels = pd.DataFrame({"column": column, "region": region, "value": values})
            curves.append(labels.join(hurdle.predict(_along(cases, region, column, values))))
    return pd.concat(curves) if curves else pd.DataFrame()


def turning_points(cases: Cases, hurdle: Hurdle) -> Iterator[dict[str, str | float]]:
    """Find the day on which presence peaks, and the flow below which it falls away, in each region with that smooth."""
    smoothed = {smooth.covariate.column: smooth.covariate for smooth in hurdle.presence.part.design.smooths.values()}
    for column, region in product([column for column in (FLOW_MEAN, DAY) if column in smoothed], cases.regions):
        observed = cases.values_in(column, region)
        if region not in (smoothed[column].regions or [region]) or observed.nunique() < 3:
            continue
        if column == DAY:
            values = np.arange(observed.min(), observed.max() + 1)
        else:
            values = np.linspace(observed.quantile(TAILS[0]), observed.quantile(TAILS[1]), _POINTS_FOR_A_KNEE)
        curves = hurdle.draws(_along(cases, region, column, values))["presence"]
        points = values[curves.argmax(axis=0)] if column == DAY else knee(values, curves)
        is_firm = np.isfinite(points).mean() >= _LEAST_SHARE_BENT
        lower, upper = np.nanquantile(points[1:], TAILS) if is_firm and np.isfinite(curves).all() else (np.nan, np.nan)
        at_point, (at_least, at_most) = np.interp(points[0], values, curves[:, 0]), curves[[0, -1], 0]
        point = {"region": region, "column": column, "value": points[0], "lower": lower, "upper": upper}
        yield point | {"presence": at_point, "presence_at_least": at_least, "presence_at_most": at_most}


def flow_days(inputs: FryInputs, region: str) -> pd.DataFrame:
    """Give one region's daily flow in the seasons that have hauls, with each year's class if that is known."""
    hauls, season = inputs.hauls, inputs.study.season
    table = seasons.in_seasons(hauls.flow(region), season)
    table = table[table["water_year"].isin(seasons.water_years(hauls.dates[inputs.rows.index], season))]
    table = table.assign(region=region)
    if hauls.spawners is not None and "class" in hauls.spawners:
        table["class"] = table["water_year"].map(hauls.spawners["class"])
    return table


def _along(cases: Cases, region: str, column: str, values: Floats) -> pd.DataFrame:
    """Make the rows in which one column takes these values, and all else is typical of the region."""
    return cases.completed(pd.DataFrame(cases.typical(region) | {column: values}))
