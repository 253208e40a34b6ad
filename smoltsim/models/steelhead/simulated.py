"""A study with no files runs on this simulated river, which is of the Carmel's size and follows the chain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import jax
import numpy as np
import pandas as pd
from jax import Array

from fitting.core.device import Device, Effort
from fitting.steelhead.cohorts import SCORES, SHARES, UNIT_SCORES
from fitting.steelhead.growth import Bioenergetics, Site, grow
from fitting.steelhead.regressions import FIXED_RATE, SIZE_CONDITIONAL
from forcing.grid import Floats
from smoltsim.models.steelhead.projection import smolt_curves
from smoltsim.models.steelhead.settings import Energetics, Smolting, SteelheadGrowthSettings, SteelheadStudy
from smoltsim.settings.load import load

YEARS, SITES = np.arange(1996, 2014), [f"site {number}" for number in range(1, 10)]
RATES = {SIZE_CONDITIONAL: {"q3": 1.178, "q4": 0.594}, FIXED_RATE: {"q1": 0.004, "q2": 0.012}}
YOUNG = {"r": 272.5, "K": 282_676.0, "s": 1.9}
"""The logistic model of the young has the estimates of the paper's Table 8."""
CHANNEL_M, SITE_M = 40_000.0, 100.0

_CATCHABILITY, _OLDER_SHARE, _OLDER_LEAD_MM, _OLDER_SD_MM = 0.55, 0.23, 85.0, 20.0
_ADULTS_SD, _YOUNG_SD = 40.0, 8000.0


@dataclass(frozen=True, eq=False)
class River:
    """Holds a simulated river's tables, and the truth behind them."""

    fish: pd.DataFrame
    temperatures: pd.DataFrame
    annual: pd.DataFrame
    truth: pd.DataFrame
    """The numbers, the parameters and the mean length in spring that each site-year was made with."""

    @property
    def settings(self) -> dict[str, object]:
        """These are the settings of a study that fits this river."""
        survey = {"file": self.fish, "site_length_m": SITE_M, "channel_length_m": CHANNEL_M, "passes": 3}
        return {"survey": survey, "temperature": {"file": self.temperatures}, "annual": {"file": self.annual}}


def with_tables(study: SteelheadStudy) -> SteelheadStudy:
    """Give the study the tables of a river that is simulated from its seed."""
    return load(SteelheadStudy, study, simulate(study.seed).settings)


def simulate(seed: int, made_by: str = SIZE_CONDITIONAL) -> River:
    """Simulate 18 years at nine sites, with the adults returning by the model that `made_by` names."""
    rng, smolts, count = np.random.default_rng(seed), smolt_curves(Smolting()), YEARS.size
    days = pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1] + 1}-12-31")
    warmth = rng.normal(0, 0.6, count + 1)[days.year - YEARS[0]] + rng.normal(0, 0.5, days.size)
    temperature_c = pd.Series(14.5 + 4.0 * np.cos(2 * np.pi * (days.day_of_year - 210) / 365) + warmth, days).round(2)
    progress = np.linspace(0, 1, count)
    annual = pd.DataFrame(
        {
            "adults": rng.uniform(250, 700, count).round(),
            "captive_releases": rng.uniform(2000, 14_000, count).round(),
            "captive_mean_mm": (115 + 40 * progress + rng.normal(0, 10, count)).round(),
            "captive_sd_mm": 25.0,
            "translocations": rng.gamma(2, 5000, count).round(),
            "flow": rng.gamma(4, 2, count).round(1),
        },
        pd.Index(YEARS, name="year"),
    )
    captive_share = smolts.returning(annual[["captive_mean_mm"]].to_numpy() + 25.0 * SCORES) @ SHARES
    captives = annual["captive_releases"] * (captive_share if made_by == SIZE_CONDITIONAL else 1.0)
    wild, (wild_rate, captive_rate), truths, fish = dict[int, float](), RATES[made_by].values(), [], []
    for year, elapsed in zip(YEARS.tolist(), progress, strict=True):
        if year - 2 in wild:
            shares = ((1, 0.53), (2, 0.47))
            expected = sum(
                share * (wild_rate * wild[year - lag] + captive_rate * captives[year - lag]) for lag, share in shares
            )
            annual.loc[year, "adults"] = max(round(expected + rng.normal(0, _ADULTS_SD)), 0)
        fry = YOUNG["r"] * annual.loc[year, "adults"]
        total = (
            fry * (1 - fry / YOUNG["K"]) + YOUNG["s"] * annual.loc[year, "translocations"] + rng.normal(0, _YOUNG_SD)
        )
        site_factors = rng.lognormal(0, 0.25, len(SITES))
        young = (max(total, 20_000) * SITE_M / CHANNEL_M * site_factors / site_factors.mean()).round()
        # Food falls over the years in the lower river, and is better in wet ones.
        log_half_saturation = np.where(np.arange(len(SITES)) < 4, 0.2 * elapsed, 0.0) - 0.015 * annual.loc[year, "flow"]
        half_saturation = 3.25 * np.exp(log_half_saturation + rng.normal(0, 0.04) + rng.normal(0, 0.05, len(SITES)))
        beta = rng.uniform(0.008, 0.013, len(SITES))
        truth, in_autumn, in_spring = _grown(year, young, half_saturation, beta, temperature_c)
        share = smolts.returning(in_spring) @ SHARES if made_by == SIZE_CONDITIONAL else 1.0
        wild[year + 1] = CHANNEL_M / SITE_M * float(np.mean(young * share))
        truths.append(truth.assign(spring_mean_mm=in_spring @ SHARES))
        fish += [_caught(row, lengths, rng) for (_, row), lengths in zip(truth.iterrows(), in_autumn, strict=True)]
    temperatures = temperature_c.to_frame("temperature_c")
    return River(pd.concat(fish, ignore_index=True), temperatures, annual, pd.concat(truths, ignore_index=True))


def _grown(
    year: int, young: Floats, half_saturation: Floats, beta: Floats, temperature_c: pd.Series
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Grow one year's young at every site, and give their truth and their lengths in autumn and in spring."""
    older = (young * _OLDER_SHARE / (1 - _OLDER_SHARE)).round()
    food = (young + older * np.exp(beta * _OLDER_LEAD_MM + (beta * _OLDER_SD_MM) ** 2 / 2)) / half_saturation
    summer = temperature_c[f"{year}-05-01" : f"{year}-10-14"].to_numpy()
    # Every winter is padded to a leap year's, so that all share one compiled shape.
    winter = np.append(temperature_c[f"{year}-10-15" : f"{year + 1}-03-31"], np.nan)[:169]
    with Device().float64():
        lengths = jax.device_get(_compiled_growth()(young, older, beta, food, summer, winter))
    truth = {"year": year, "site": SITES, "yoy": young, "older": older, "beta_per_mm": beta, "eta_H": food}
    return pd.DataFrame(truth), *lengths


@cache
def _compiled_growth() -> Callable[..., tuple[Array, Array]]:
    """Compile the growth of all the sites once, for every simulated river."""
    fish, growth = Bioenergetics(**dict(Energetics())), SteelheadGrowthSettings()

    def at_site(
        young: Array, older: Array, beta: Array, food: Array, summer_c: Array, winter_c: Array
    ) -> tuple[Array, Array]:
        site = Site(young * SHARES, older[None], np.array([_OLDER_LEAD_MM]), np.array([_OLDER_SD_MM]))
        in_autumn = grow(fish, site, growth.emergence_mm + growth.emergence_sd_mm * UNIT_SCORES, summer_c, beta, food)
        return in_autumn, grow(fish, site, in_autumn, winter_c, beta, food)

    return Device().program(jax.vmap(at_site, in_axes=(0, 0, 0, 0, None, None)), Effort.LEAST)


def _caught(truth: pd.Series, in_autumn: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a site's fish, and keep those that three passes catch."""
    young = np.interp(rng.normal(size=int(truth["yoy"])), UNIT_SCORES, in_autumn)
    older = rng.normal(in_autumn @ SHARES + _OLDER_LEAD_MM, _OLDER_SD_MM, int(truth["older"]))
    lengths = np.append(young, older).round()
    passes = rng.geometric(_CATCHABILITY, lengths.size)
    fish = pd.DataFrame({"year": truth["year"], "site": truth["site"], "pass": passes, "length_mm": lengths})
    return fish[fish["pass"] <= 3].sort_values("pass", kind="stable")
