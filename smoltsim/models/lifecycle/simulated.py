"""A study with no files runs on this simulated stock, which follows the paper's Table 1 with errors of its size."""

import numpy as np
import pandas as pd

from fitting.lifecycle import model
from fitting.lifecycle.eggs import EggTable
from fitting.lifecycle.model import HATCHERY, NATURAL, OLDEST_AGE, Drivers, Stock
from smoltsim.models.lifecycle import river
from smoltsim.models.lifecycle.settings import Eggs, LifecycleStudy, RiverTemperature, StockSettings
from smoltsim.settings.load import load

YEARS = np.arange(1984, 2017)
TRUTH = {NATURAL: 0.043 * 0.246, HATCHERY: 0.403 * 0.246, "T_crit": 11.56, "beta_W": 1.448, "beta_P": -1.185}
ERROR_SD = 0.46
_TERMS = ("temperature", "flow", "predation")


def with_tables(study: LifecycleStudy) -> LifecycleStudy:
    """Give the study a simulated annual table, and simulated temperatures unless it has its own."""
    annual, temperatures = simulated_tables(study.seed)
    changes = {"annual.file": annual}
    if not study.river_temperature.file:
        changes["river_temperature.file"] = temperatures
    return load(LifecycleStudy, study, changes)


def simulated_tables(seed: int, error_sd: float = ERROR_SD) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the annual table and the river's daily temperatures. Each year's females breed the later returns."""
    rng, count = np.random.default_rng(seed), YEARS.size
    days = pd.period_range(f"{YEARS[0]}-07-01", f"{YEARS[-1] + 1}-06-30", freq="D")
    # About 13 C in October and 9 C in January, and some autumns a degree or two off.
    autumn = rng.normal(0, 0.9, count)[days.year - YEARS[0] - (days.month < 7)]
    season = 3.0 * np.cos(2 * np.pi * (days.day_of_year - 215) / 365)
    temperature_c = pd.Series(12.0 + season + autumn + rng.normal(0, 0.4, days.size), days).round(2)
    eggs = river.incubate(temperature_c, Eggs(), RiverTemperature())[0].survival(TRUTH["T_crit"])
    annual = pd.DataFrame(
        {
            "hatchery_releases": rng.normal(3e7, 5e6, count).round(),
            "harvest_survival": rng.uniform(0.2, 0.7, count),
            "flow": rng.lognormal(9.4, 0.7, count).round(),
            "productivity": rng.normal(0, 1, count).round(2),
            "predation": rng.beta(2, 2, count).round(2),
        },
        pd.Index(YEARS, name="year"),
    )
    entry = annual[["flow", "predation"]]
    scores = (entry - entry.iloc[1:-1].mean()) / entry.iloc[1:-1].std()
    series = {name: column.to_numpy() for name, column in annual.assign(**scores).items()}
    escapement, series["females"] = np.full(count, 3e5), np.full(count, 1e5)
    drivers = Drivers(Stock(**dict(StockSettings())), series, EggTable(0.0, np.empty(0)))
    for place in range(OLDEST_AGE, count):
        both = np.array(model.returns(TRUTH, model.switches(_TERMS), drivers, eggs))[:, place - OLDEST_AGE]
        males, series["females"][place] = np.ceil(both * rng.lognormal(0, error_sd))
        escapement[place] = males + series["females"][place]
    index = (escapement / annual.pop("harvest_survival")).to_numpy()
    annual = annual.assign(escapement=escapement, females=series["females"], ocean_harvest=index - escapement)
    return annual.assign(abundance_index=index), temperature_c.to_timestamp().to_frame("temperature_c")
