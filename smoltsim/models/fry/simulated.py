"""A watershed of our own making, for a study with no files. Its effects are of about the paper's shapes and sizes."""

from collections.abc import Callable
from itertools import accumulate

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.fry.design import Integers
from fitting.fry.families import draw_if_present
from forcing.grid import Floats
from smoltsim.models.fry import paper, seasons
from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE, SPAWNERS, FrySeasonSettings, FryStudy
from smoltsim.settings.load import load

YEARS = np.arange(1999, 2017)
SITES = {"river": 10, "delta": 20, "bay": 8}
LANDSCAPE = {
    "presence": {"off_main_stem": -0.9, "downstream": -0.5, "seaward": -0.6, "bay_flow": 0.8, "seaward:bay_flow": 0.3},
    "count": {"off_main_stem": -0.5, "downstream": -0.3},
}
THETA = 0.6
SMOOTHS: dict[str, Callable[[pd.Series], pd.Series]] = {
    DAY: lambda day: 3.5 * np.exp(-(((day - 72) / 50) ** 2)),
    SPAWNERS: lambda count: 2 * count / (count + 1e5),
    FLOW_MEAN: lambda flow: 2.5 * np.tanh((flow - 200) / 300),
    FLOW_RANGE: lambda flow: 0.6 * np.tanh(flow / 300),
}
"""These are the true effects on the logit of presence. On the log of the count each is half as strong."""

_INTERCEPTS = {
    "presence": {"river": -4.6, "delta": -5.6, "bay": -5.8},
    "count": {"river": -0.3, "delta": -0.9, "bay": -1},
}
_SITE_SD, _YEAR_SD, _DAYS_APART = 0.5, 0.25, 12


def with_tables(study: FryStudy) -> FryStudy:
    """Give the study simulated tables as its files, and the paper's regions if it lists none."""
    hauls, sites, flow, spawners = simulated_tables(study.seed)
    gauges = {name: {"file": flow[[name]]} for name in flow}
    changes = {"hauls.file": hauls, "sites.file": sites, "spawners.file": spawners, "gauges": gauges}
    return load(FryStudy, study, changes | {"regions": study.regions or paper.REGIONS})


def simulated_tables(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulate the hauls, the sites, the daily flow and the spawners."""
    rng, season = np.random.default_rng(seed), FrySeasonSettings()
    flow, sites = _flow(rng, season), _sites(rng)
    spawners = pd.DataFrame(
        {SPAWNERS: rng.lognormal(12.2, 0.7, YEARS.size).round()}, pd.Index(YEARS, name="water_year")
    )
    days = flow.index[seasons.is_in_season(flow.index, season)]
    visits = [
        pd.DataFrame({"site": site, "date": days[rng.integers(_DAYS_APART) :: _DAYS_APART]}) for site in sites.index
    ]
    rows = pd.concat(visits, ignore_index=True).join(sites, on="site")
    dates = pd.DatetimeIndex(rows["date"])
    rows = rows.assign(water_year=seasons.water_years(dates, season), **{DAY: seasons.season_days(dates, season)})
    rows[SPAWNERS] = rows["water_year"].map(spawners[SPAWNERS])
    for region, gauges in paper.REGIONS.items():
        here = rows["region"] == region
        windows = seasons.windows(flow[gauges].sum(axis=1), season)
        rows.loc[here, [FLOW_MEAN, FLOW_RANGE]] = windows.loc[dates[here]].to_numpy()
    return rows[["site", "date"]].assign(catch=_catches(rows, rng)), sites, flow, spawners


def _catches(rows: pd.DataFrame, rng: np.random.Generator) -> Integers:
    """Draw each haul's catch from the hurdle model, with the effects above and new ones for the sites and years."""
    is_bay = rows["region"] == "bay"
    raw = {name: rows[f"{name}_km"] for name in ("off_main_stem", "downstream", "seaward")}
    raw["bay_flow"] = rows[FLOW_MEAN].where(is_bay)
    scores = {name: ((values - values.mean()) / values.std()).fillna(0) for name, values in raw.items()}
    scores["seaward:bay_flow"] = scores["seaward"] * scores["bay_flow"]
    smooth = sum(shape(rows[name]) * (~is_bay | (name != FLOW_MEAN)) for name, shape in SMOOTHS.items())
    predictors = {}
    for part, strength in (("presence", 1.0), ("count", 0.5)):
        effects = [
            rng.normal(0, sd, rows[name].nunique())[pd.factorize(rows[name])[0]]
            for name, sd in (("site", _SITE_SD), ("water_year", _YEAR_SD))
        ]
        landscape = sum(slope * scores[name] for name, slope in LANDSCAPE[part].items())
        intercepts = rows["region"].map(_INTERCEPTS[part])
        predictors[part] = (intercepts + strength * smooth + landscape + sum(effects)).to_numpy()
    is_present = rng.uniform(size=len(rows)) < expit(predictors["presence"])
    return np.where(is_present, draw_if_present(predictors["count"], THETA, rng), 0).astype(int)


def _flow(rng: np.random.Generator, season: FrySeasonSettings) -> pd.DataFrame:
    """Simulate two rivers' daily flow in m3/s, with a winter peak, wet and dry years, and storms."""
    days = pd.date_range(f"{YEARS[0] - 1}-10-01", f"{YEARS[-1]}-09-30")
    wetness = rng.normal(0, 0.4, YEARS.size)[seasons.water_years(days, season) - YEARS[0]]
    storms = _fading(0.97, _fading(0.7, 0.3 * rng.normal(0, 0.11, days.size)))
    sacramento = np.exp(6.0 + 0.4 * np.cos(2 * np.pi * (days.day_of_year - 50) / 365) + wetness + storms)
    return pd.DataFrame({"sacramento": sacramento, "san_joaquin": 0.17 * sacramento}, days).round(1)


def _sites(rng: np.random.Generator) -> pd.DataFrame:
    """Make each region's sites, with their distances spread evenly and in random order."""
    names = [f"{region} {number + 1}" for region, count in SITES.items() for number in range(count)]
    sites = pd.DataFrame({"region": [name.split()[0] for name in names]}, pd.Index(names, name="site"))
    for column, region, most_km in (
        ("off_main_stem_km", "delta", 40),
        ("downstream_km", "delta", 90),
        ("seaward_km", "bay", 60),
    ):
        sites.loc[sites["region"] == region, column] = rng.permutation(np.linspace(0, most_km, SITES[region])).round(1)
    return sites


def _fading(kept: float, shocks: Floats) -> Floats:
    """Sum daily shocks, of which each day keeps a share of the day before's sum."""
    return np.array(list(accumulate(shocks.tolist(), lambda before, shock: kept * before + shock)))
