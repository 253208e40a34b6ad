"""The competing models of adult returns, of the young's length and of their abundance are declared here."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import add

import numpy as np
import pandas as pd
from jax import Array

from fitting.core.device import Device
from fitting.core.parameters import Parameter, Values
from fitting.core.regression import regress
from fitting.core.result import FitClass
from forcing.grid import Floats

ONE = "one"
FIXED_RATE, SIZE_CONDITIONAL = "fixed-rate", "size-conditional"


@dataclass(frozen=True)
class Regression:
    """Describes one model as a sum of parameters times columns, to be fitted with normal errors."""

    name: str
    slopes: Mapping[str, str]
    """Each parameter's column, or `ONE`."""
    is_logistic: bool = False
    """Its term x = r A becomes x (1 - x / K)."""

    @property
    def columns(self) -> list[str]:
        """These are the columns of data that it needs."""
        return [column for column in self.slopes.values() if column != ONE]

    @property
    def size(self) -> int:
        """This is the number of its parameters, without the variance."""
        return len(self.slopes) + (1 if self.is_logistic else 0)

    def curve(self, values: Values, table: Mapping[str, Floats | Array]) -> Array:
        """Give the expected response in each row."""
        total = reduce(add, (values[name] * table[column] for name, column in self.slopes.items()))
        return total - (values["r"] * table["adults"]) ** 2 / values["K"] if self.is_logistic else total

    def arrays(self, table: pd.DataFrame) -> dict[str, Floats]:
        """Take its columns from a table, with ones for an intercept."""
        return {column: table.assign(**{ONE: 1.0})[column].to_numpy(float) for column in self.slopes.values()}

    def fit(self, kind: type[FitClass], table: pd.DataFrame, response: str, device: Device) -> FitClass:
        """Fit it by least squares. Even the logistic is linear, in r and r^2 / K, so a search starts at or near its
        end.
        """
        arrays, observed = self.arrays(table), table[response].to_numpy(float)
        matrix = np.column_stack([*arrays.values(), *([-(arrays["adults"] ** 2)] if self.is_logistic else [])])
        scale = np.abs(matrix).max(axis=0).clip(1e-300)
        solved = np.linalg.lstsq(matrix / scale, observed)[0] / scale
        parameters = dict(zip(self.slopes, map(Parameter, solved), strict=False))
        if self.is_logistic:
            most = 1e6 * max(observed.max(), 1.0)
            capacity = np.clip(solved[0] ** 2 / solved[-1], 1e-9 * most, most / 2) if solved[-1] > 0 else 1e-4 * most
            parameters["K"] = Parameter(capacity, upper=most, transform="log")
        return regress(kind, self.curve, parameters, arrays, observed, device)


def adult_models(has_captives: bool) -> list[Regression]:
    """List the fixed-rate and the size-conditional model of the adults `A_t`. Neither has an intercept.

    Lopez Arriaza et al. (2017), Eq. 3:

        A_t = q1 * (0.53 J_t-1 + 0.47 J_t-2) + q2 * (0.53 C_t-1 + 0.47 C_t-2)

    Lopez Arriaza et al. (2017), Eq. 5:

        A_t = q3 * (0.53 J*_t-1 + 0.47 J*_t-2) + q4 * (0.53 C*_t-1 + 0.47 C*_t-2)

    `J_t` is the wild young of the October before year t, and `C_t` the captive-reared fish released in it. A star means
    that each fish is weighted by its chance of smolting and returning. `by_return_year` gives the brackets.
    """
    fixed, by_size = {"q1": "wild"}, {"q3": "wild_returning"}
    if has_captives:
        fixed["q2"], by_size["q4"] = "captive", "captive_returning"
    return [Regression(FIXED_RATE, fixed), Regression(SIZE_CONDITIONAL, by_size)]


def by_return_year(entering: pd.DataFrame, one_year_share: float) -> pd.DataFrame:
    """Move fish from their year of ocean entry to their years of return. The table must leave no year out.

    Lopez Arriaza et al. (2017), Eqs 3 and 5, in brackets, where 0.53 is `one_year_share`:

        0.53 J_t-1 + 0.47 J_t-2
    """
    return one_year_share * entering.shift(1) + (1 - one_year_share) * entering.shift(2)


def length_models(columns: Collection[str]) -> Iterator[Regression]:
    """List the linear models of the young's mean length, as far as there are columns for them.

    Lopez Arriaza et al. (2017), Table 5, has seven: an intercept, with up to two of adults, translocations and flow.
    """
    names = [name for name in ("adults", "translocations", "flow") if name in columns]
    for chosen in [(), *combinations(names, 1), *combinations(names, 2)]:
        yield Regression(" + ".join(chosen) or "intercept only", {"intercept": ONE} | {name: name for name in chosen})


def abundance_models(columns: Collection[str]) -> Iterator[Regression]:
    """List the models of October's young `J_t`, as far as there are columns for them.

    Lopez Arriaza et al. (2017), Table 3, with the adults `A_t` and the translocations `R_t` of the same year:

        fixed production     J_t = K
        proportional         J_t = r A_t
        logistic capacity    J_t = r A_t (1 - r A_t / K)

    Each is also tried with `+ s R_t`. The logistic does not level off at `K`: it peaks at `K / 4` and turns negative.
    """
    for name, slopes in (
        ("fixed production", {"K": ONE}),
        ("proportional", {"r": "adults"}),
        ("logistic capacity", {"r": "adults"}),
    ):
        for suffix, more in (("", {}), (" + translocations", {"s": "translocations"})):
            model = Regression(name + suffix, slopes | more, is_logistic=name.startswith("logistic"))
            if set(model.columns) <= set(columns):
                yield model
