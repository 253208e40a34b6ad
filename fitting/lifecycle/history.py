"""A stock's history holds all that is known of it, year by year, and can be cut back to an earlier year."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from fitting.lifecycle.eggs import EggTable, Incubation, Numbers
from fitting.lifecycle.model import COVARIATES, LAGS, OLDEST_AGE, Drivers, Stock, years_used
from forcing.grid import Floats, Mask


@dataclass(frozen=True, eq=False)
class History:
    """Holds a stock's series, lined up by calendar year.

    Attributes:
        stock: Its constants.
        table: `escapement` and the series in their own units, NaN where unknown. No year is left out.
        fitted_years: The years of return that are fitted.
        standard_years: The years over which the covariates are standardised.
        incubation: The eggs' temperatures, if a candidate has that term.
        nodes_c: The values of `T_crit` at which egg survival is tabulated.
        eggs_by_brood: `incubation`, tabulated at `nodes_c`.
        flow_shift_sd: What a scenario adds to the standard scores of flow.
    """

    stock: Stock
    table: pd.DataFrame
    fitted_years: tuple[int, ...]
    standard_years: tuple[int, ...]
    incubation: Incubation | None
    nodes_c: Floats
    eggs_by_brood: Floats
    flow_shift_sd: float = 0.0

    @property
    def return_years(self) -> NDArray[np.int64]:
        """The model predicts these years, whether or not they are fitted."""
        return self.table.index.to_numpy()[OLDEST_AGE:]

    @property
    def is_fitted(self) -> Mask:
        """This marks the fitted years among `return_years`."""
        return np.isin(self.return_years, self.fitted_years)

    @property
    def log_observed(self) -> Floats:
        """This is `ln E_t` in each of `return_years`, or NaN where it is not fitted."""
        return np.log(np.where(self.is_fitted, self.table["escapement"].to_numpy()[OLDEST_AGE:], np.nan))

    @cached_property
    def means_and_sds(self) -> pd.DataFrame:
        """This has each covariate's mean and sample sd over `standard_years`."""
        covariates = self.table.loc[list(self.standard_years), [name for name in COVARIATES if name in self.table]]
        return pd.DataFrame({"mean": covariates.mean(), "sd": covariates.std()})

    @cached_property
    def standardised(self) -> pd.DataFrame:
        """This is the table with the covariates as standard scores.

        Friedman et al. (2019), "Transformations, model fitting, and model selection", not numbered:

            W = (flow - mean) / sd
        """
        mean, sd = self.means_and_sds["mean"], self.means_and_sds["sd"]
        return self.table.assign(**((self.table[mean.index] - mean) / sd.where(sd > 0, np.inf)))

    def years_used(self, name: str) -> list[int]:
        """List the years in which a series bears on the fit."""
        return years_used(name, self.fitted_years)

    @cached_property
    def drivers(self) -> Drivers:
        """These are the model's arrays. An unknown value bears on no fitted year, and is given a harmless 1."""
        table = self.standardised.reindex(columns=[name for name in LAGS if name != "temperature"]).fillna(1.0)
        series = {name: column.to_numpy(float) for name, column in table.items()}
        series["flow"] = series["flow"] + self.flow_shift_sd
        return Drivers(self.stock, series, EggTable(self.nodes_c[0], self.by_year(self.eggs_by_brood)))

    def by_year(self, by_brood: Numbers) -> Numbers:
        """Turn a last axis of broods into one of calendar years. With no temperatures, egg survival is 1."""
        if self.incubation is None or not self.incubation.broods.size:
            return np.ones((*by_brood.shape[:-1], len(self.table)))
        return by_brood @ self.incubation.year_weights(self.table.index.to_numpy()).astype(by_brood.dtype)

    def egg_survival(self, critical_c: float | Array, warming_c: float | Array = 0.0, xp: ModuleType = np) -> Numbers:
        """Give each year's `S_T` by Eqs 2-3 themselves, without the spline's rounding."""
        return self.by_year(self.incubation.survival(critical_c, warming_c, xp) if self.incubation else np.ones(0))

    def warmed(self, warming_c: float) -> "History":
        """Tabulate egg survival for a river that is warmer by that much on every day."""
        assert self.incubation is not None
        return replace(self, eggs_by_brood=self.incubation.tabulated(self.nodes_c, warming_c))

    def until(self, last: int) -> "History":
        """Forget the years after `last`, so that they cannot reach the fit, the standard scores or the mean `S_T`."""
        table = self.table.copy()
        table.loc[last + 1 :, table.columns != "trend"] = np.nan
        fitted = tuple(year for year in self.fitted_years if year <= last)
        standard = tuple(year for year in self.standard_years if year <= last)
        incubation = self.incubation.until(last) if self.incubation else None
        earlier = replace(self, table=table, fitted_years=fitted, incubation=incubation)
        return replace(
            earlier,
            standard_years=standard if len(standard) > 2 else tuple(earlier.years_used("trend")),
            eggs_by_brood=self.eggs_by_brood[:, : incubation.broods.size if incubation else 0],
        )
