"""The seven models of the log of the annual index, from spawners and flow."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.device import Device
from fitting.core.parameters import Parameter, Values
from fitting.core.regression import regress
from fitting.core.result import LikelihoodFit
from forcing.grid import Floats

F = TypeVar("F", bound=LikelihoodFit)

_LEAST_LOG_FLOW = 0.01


class Years(NamedTuple):
    spawners: Any
    flow_score: Any
    """The standard score of log flow."""
    flow_above_least: Any
    """Log flow less its minimum, plus 0.01."""

    @classmethod
    def of(cls, spawners: Floats, flow: Floats, fitted_flow: Floats) -> "Years":
        logs, fitted = np.log(flow), np.log(fitted_flow)
        return cls(
            spawners, (logs - fitted.mean()) / (fitted.std(ddof=1) or 1.0), logs - fitted.min() + _LEAST_LOG_FLOW
        )


@dataclass(frozen=True)
class Recruitment:
    curve: str | None
    has_flow: bool

    @property
    def name(self) -> str:
        return " + ".join(filter(None, [self.curve, "flow" * self.has_flow]))

    def log_index(self, values: Values, years: Years) -> Array:
        if self.curve is None:
            return values["c"] * years.flow_above_least
        crowding = values.get("b", 0.0) * years.spawners
        loss = jnp.log1p(crowding) if self.curve == "beverton_holt" else crowding
        return jnp.log(values["a"] * years.spawners) - loss + values.get("c", 0.0) * years.flow_score

    def fit(self, kind: type[F], years: Years, log_index: Floats, device: Device) -> F:
        return regress(kind, self.log_index, self._parameters(years, log_index), years, log_index, device)

    def _parameters(self, years: Years, log_index: Floats) -> dict[str, Parameter]:
        usual, parameters = float(np.median(years.spawners)), {}
        if self.curve:
            parameters["a"] = Parameter(math.exp(np.mean(log_index - np.log(years.spawners))), transform="log")
        if self.curve == "beverton_holt":
            # At the upper bound the curve is flat to 1%, and only a / b is left to fit.
            parameters["b"] = Parameter(0.5 / usual, upper=100 / float(years.spawners.min()), transform="log")
        if self.curve == "ricker":
            parameters["b"] = Parameter(0.0)
        if self.has_flow:
            parameters["c"] = Parameter(0.0)
        return parameters


MODELS = (
    *(Recruitment(curve, has_flow) for has_flow in (False, True) for curve in ("linear", "beverton_holt", "ricker")),
    Recruitment(None, True),
)
