"""Egg survival follows from daily river temperature, by Eqs 2-3 of Friedman et al. (2019).

The paper takes that model from Martin et al. (2017). Wherever there is an `xp`, it is NumPy or jax.numpy.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from forcing.grid import Floats

Numbers = Floats | Array
"""An array of NumPy's or of JAX's. The same equations serve the tables and the compiled fits."""

LONGEST_INCUBATION_DAYS = 300
TABLE_STEP_C = 0.05


@dataclass(frozen=True, eq=False)
class Incubation:
    """Holds the temperatures that each brood's eggs met, and the rates at which eggs develop and die."""

    broods: NDArray[np.int64]
    """The years whose temperatures are known."""
    temperature_c: Floats
    """The river's temperature as (brood, day), from the first day of spawning."""
    spawning: Floats
    """The share of the redds that is made on each day."""
    mortality_per_c_day: float
    development_per_c_day: float
    development_per_day: float

    def last_days(self, temperature_c: Numbers, xp: ModuleType = np) -> Numbers:
        """Find the last day of incubation, as (brood, spawning day).

        Friedman et al. (2019), "Temperature-dependent egg mortality", not numbered. Development starts at 0, and on day
        i it rises by

            0.001044 * T_i + 0.00056

        Incubation ends on the day when it passes 1. If it never does, the result is the number of days in the record.
        That it cannot fall on a very cold day is our addition.
        """
        developed = _running_total(
            xp.maximum(self.development_per_c_day * temperature_c + self.development_per_day, 0), xp
        )
        return xp.sum(developed[:, None, 1:] - developed[:, : self.spawning.size, None] <= 1, axis=-1)

    def survival(self, critical_c: float | Array, warming_c: float | Array = 0.0, xp: ModuleType = np) -> Numbers:
        """Give each brood's egg survival `S_T`, averaged over its days of spawning.

        Friedman et al. (2019), Eqs 2-3, where `T_crit` is `critical_c` and `b_T` is `mortality_per_c_day`:

            h_i = b_T * max(T_i - T_crit, 0)
            S_T = product over the n days of incubation of exp(-h_i)

        The paper prints Eq. 3 as one less that product, which is the mortality. The n days include that of spawning and
        the last. The derivative by `warming_c` holds the lengths of incubation, which change in whole days.
        """
        temperature_c = xp.asarray(self.temperature_c.copy()) + warming_c
        return self._survival(temperature_c - critical_c, self.last_days(temperature_c, xp), xp)

    def year_weights(self, years: NDArray[np.int64]) -> Floats:
        """Give the (brood, year) matrix that turns the broods' survivals into the calendar years'.

        A year whose temperatures are not known takes the mean of the broods.
        """
        is_own = self.broods[:, None] == years
        return np.where(is_own.any(axis=0), is_own, 1 / self.broods.size)

    def until(self, year: int) -> "Incubation":
        """Keep only the broods that are certain to have hatched by the end of that year."""
        is_known = self.broods < year
        return replace(self, broods=self.broods[is_known], temperature_c=self.temperature_c[is_known])

    def tabulated(self, nodes_c: Floats, warming_c: float = 0.0) -> Floats:
        """Work out the coefficients of an `EggTable`, as (critical temperature, brood).

        They are the survivals less a sixth of their second differences, which the spline puts back.
        """
        last_days = self.last_days(temperature_c := self.temperature_c + warming_c)
        wider = [nodes_c[0] - TABLE_STEP_C, *nodes_c, nodes_c[-1] + TABLE_STEP_C]
        exact = np.array([self._survival(temperature_c - node, last_days, np) for node in wider])
        return exact[1:-1] - np.diff(exact, 2, axis=0) / 6

    def _survival(self, excess_c: Numbers, last_days: Numbers, xp: ModuleType) -> Numbers:
        """Apply Eqs 2-3 to each day's `T_i - T_crit`. The product of exponentials is that of a sum of degree-days."""
        degree_days = _running_total(xp.maximum(excess_c, 0), xp)
        at_end = xp.take_along_axis(degree_days, xp.minimum(last_days + 1, excess_c.shape[1]), axis=1)
        return xp.exp(-self.mortality_per_c_day * (at_end - degree_days[:, : self.spawning.size])) @ self.spawning


class EggTable(NamedTuple):
    """Egg survival as a cubic B-spline in the critical temperature, for fitting.

    Eq. 2 has a corner at every day's temperature, and an optimum often lies on one. The spline rounds them off over
    about 0.1 C, the precision of most gauges, and costs four look-ups a brood.
    """

    first_c: float
    survival: Numbers
    """The spline's coefficients, as (node, year)."""

    @staticmethod
    def nodes_c(lowest_c: float, highest_c: float) -> Floats:
        """Space the nodes evenly over the bounds of `T_crit`, with those beyond them that a cubic needs."""
        return lowest_c + TABLE_STEP_C * np.arange(-1, np.ceil((highest_c - lowest_c) / TABLE_STEP_C) + 4)

    def at(self, critical_c: Numbers, xp: ModuleType = np) -> Numbers:
        """Interpolate egg survival. The years are the last axis, after those of `critical_c`."""
        place = (critical_c - self.first_c) / TABLE_STEP_C
        node = xp.clip(xp.floor(place), 1, self.survival.shape[0] - 3)
        past, index = (place - node)[..., None], node.astype(int)
        short = 1 - past
        weights = short**3, 4 + past**2 * (3 * past - 6), 4 + short**2 * (3 * short - 6), past**3
        parts = [weight * self.survival[index + offset] for offset, weight in enumerate(weights, start=-1)]
        return (parts[0] + parts[1] + parts[2] + parts[3]) / 6


def spawning_shares(days: int, peak_day: int, sd_days: float) -> Floats:
    """Give the share of the redds that is made on each day of the spawning season.

    Friedman et al. (2019), "Temperature-dependent egg mortality", has a normal curve that peaks on 15 November. No such
    curve has the 99.9% that it states between 1 October and 1 December, so ours takes an sd, and is cut at the season's
    ends.
    """
    weights = np.exp(-0.5 * ((np.arange(days) - peak_day) / sd_days) ** 2)
    return weights / weights.sum()


def _running_total(daily: Numbers, xp: ModuleType) -> Numbers:
    """Give each brood's sum before each day, and after the last."""
    return xp.concatenate([xp.zeros_like(daily[:, :1]), xp.cumsum(daily, axis=1)], axis=1)
