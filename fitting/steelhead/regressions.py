"""The competing models of adult returns, of the young's length and of their abundance."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fitting.core.device import Device
from fitting.core.parameters import Parameter, Values
from fitting.core.regression import regress
from fitting.core.result import LikelihoodFit

F = TypeVar("F", bound=LikelihoodFit)

ONE = "one"
FIXED_RATE, SIZE_CONDITIONAL = "fixed-rate", "size-conditional"


@dataclass(frozen=True)
class Regression:
    name: str
    slopes: Mapping[str, str]
    """Each parameter's column, or `ONE`."""
    is_logistic: bool = False
    """Its term x = r A becomes x (1 - x / K)."""

    @property
    def columns(self) -> list[str]:
        return [column for column in self.slopes.values() if column != ONE]

    @property
    def size(self) -> int:
        return len(self.slopes) + self.is_logistic

    def curve(self, values: Values, table: Mapping[str, Any]) -> Any:
        total = sum(values[name] * table[column] for name, column in self.slopes.items())
        return total - (values["r"] * table["adults"]) ** 2 / values["K"] if self.is_logistic else total

    def arrays(self, table: pd.DataFrame) -> dict[str, Any]:
        return {column: table.assign(**{ONE: 1.0})[column].to_numpy(float) for column in self.slopes.values()}

    def fit(self, kind: type[F], table: pd.DataFrame, response: str, device: Device) -> F:
        """Even the logistic is linear, in r and r^2 / K, so every search starts at or near its end."""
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


def adult_models(has_captives: bool) -> Iterator[Regression]:
    """Eqs 3 and 5, with no intercept."""
    for name, slopes in (
        (FIXED_RATE, {"q1": "wild", "q2": "captive"}),
        (SIZE_CONDITIONAL, {"q3": "wild_returning", "q4": "captive_returning"}),
    ):
        yield Regression(name, dict(list(slopes.items())[: 1 + has_captives]))


def by_return_year(entering: pd.DataFrame, one_year_share: float) -> pd.DataFrame:
    """From the years of ocean entry, which must leave none out."""
    return one_year_share * entering.shift(1) + (1 - one_year_share) * entering.shift(2)


def length_models(columns: Collection[str]) -> Iterator[Regression]:
    """Table 5, as far as there are those columns."""
    names = [name for name in ("adults", "translocations", "flow") if name in columns]
    for chosen in [
        (),
        *((name,) for name in names),
        *((a, b) for place, a in enumerate(names) for b in names[place + 1 :]),
    ]:
        yield Regression(" + ".join(chosen) or "intercept only", {"intercept": ONE} | {name: name for name in chosen})


def abundance_models(columns: Collection[str]) -> Iterator[Regression]:
    """Table 3, as far as there are those columns."""
    for name, slopes in (
        ("fixed production", {"K": ONE}),
        ("proportional", {"r": "adults"}),
        ("logistic capacity", {"r": "adults"}),
    ):
        for suffix, more in (("", {}), (" + translocations", {"s": "translocations"})):
            if set((model := Regression(name + suffix, slopes | more, name.startswith("logistic"))).columns) <= set(
                columns
            ):
                yield model
