"""What a fitted hurdle says, as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fitting.fry.hurdle import TAILS, Hurdle, knee
from smoltsim.models.fry import seasons
from smoltsim.models.fry.cases import Cases
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.settings import DAY, FLOW_MEAN

_POINTS_ON_A_CURVE, _POINTS_FOR_A_KNEE = 61, 200
# An interval for the knee is given only if nearly every draw has one.
_LEAST_SHARE_BENT = 0.9


def predictions(inputs: FryInputs, cases: Cases, hurdle: Hurdle) -> pd.DataFrame:
    shown = dict.fromkeys(
        ["site", "region", "is_new_site", *cases.over, *inputs.numbers, *inputs.categories, "extrapolated"]
    )
    found = hurdle.predict(cases.table, with_unseen=True)
    return pd.concat([cases.table[[name for name in shown if name not in found]], found], axis=1)


def effects(inputs: FryInputs, cases: Cases, hurdle: Hurdle) -> pd.DataFrame:
    """Each column over its range in each region, at a typical site in a typical year."""
    curves = []
    for column, region in ((column, region) for column in inputs.numbers for region in cases.regions):
        if column not in cases.powers and (seen := cases.acting(column, region)).nunique() > 1:
            values = np.linspace(seen.min(), seen.max(), _POINTS_ON_A_CURVE if seen.nunique() > 2 else 2)
            about = pd.DataFrame({"column": column, "region": region, "value": values})
            curves.append(about.join(hurdle.predict(_along(cases, region, column, values))))
    return pd.concat(curves) if curves else pd.DataFrame()


def turning_points(inputs: FryInputs, cases: Cases, hurdle: Hurdle) -> Iterator[dict[str, Any]]:
    """The day on which presence peaks, and the flow below which it falls away."""
    smoothed = {each.covariate.column: each.covariate for each in hurdle.presence.part.design.smooths.values()}
    for column, region in (
        (column, region) for column in (FLOW_MEAN, DAY) if column in smoothed for region in cases.regions
    ):
        seen = cases.acting(column, region)
        if region not in (smoothed[column].regions or [region]) or seen.nunique() < 3:
            continue
        values = (
            np.arange(seen.min(), seen.max() + 1)
            if column == DAY
            else np.linspace(seen.quantile(TAILS[0]), seen.quantile(TAILS[1]), _POINTS_FOR_A_KNEE)
        )
        curves = hurdle.draws(_along(cases, region, column, values))["presence"]
        points = values[curves.argmax(axis=0)] if column == DAY else knee(values, curves)
        is_firm = np.isfinite(points).mean() >= _LEAST_SHARE_BENT
        lower, upper = np.nanquantile(points[1:], TAILS) if is_firm and np.isfinite(curves).all() else (np.nan, np.nan)
        at_point, (at_least, at_most) = np.interp(points[0], values, curves[:, 0]), curves[[0, -1], 0]
        found = {"region": region, "column": column, "value": points[0], "lower": lower, "upper": upper}
        yield found | {"presence": at_point, "presence_at_least": at_least, "presence_at_most": at_most}


def flow_days(inputs: FryInputs, region: str) -> pd.DataFrame:
    """One region's flow, in the seasons that have hauls."""
    hauls, season = inputs.hauls, inputs.study.season
    table = seasons.in_seasons(hauls.flow(region), season)
    table = table[table["water_year"].isin(seasons.water_years(hauls.dates[inputs.rows.index], season))]
    has_classes = hauls.spawners is not None and "class" in hauls.spawners
    classes = (
        {"class": table["water_year"].map(hauls.spawners["class"])}
        if hauls.spawners is not None and has_classes
        else {}
    )
    return table.assign(region=region, **classes)


def _along(cases: Cases, region: str, column: str, values: Any) -> pd.DataFrame:
    return cases.completed(pd.DataFrame(cases.typical(region) | {column: values}))
