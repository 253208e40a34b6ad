"""The seven stock-recruit models of Munsch et al. (2020), which give the log of the annual index from spawners and
flow.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.device import Device
from fitting.core.parameters import Parameter, Values
from fitting.core.regression import regress
from fitting.core.result import FitClass
from forcing.grid import Floats

_LEAST_LOG_FLOW = 0.01


class SpawnersAndFlow(NamedTuple):
    """The predictors of some years, with flow in the two forms of Munsch et al. (2020), Appendix A1."""

    spawners: Floats
    """S, in the study's unit. The paper states none, but its estimates imply 100,000s."""
    flow_score: Floats
    """F in a model with spawners: the standard score of log flow."""
    flow_above_least: Floats
    """F in the model of flow alone: log flow less its minimum, plus 0.01."""

    @classmethod
    def from_flow(cls, spawners: Floats, flow: Floats, fitted_flow: Floats) -> "SpawnersAndFlow":
        """Scale `flow` by the mean, sd and minimum of the fitted years' log flow."""
        logs, fitted = np.log(flow), np.log(fitted_flow)
        score = (logs - fitted.mean()) / (fitted.std(ddof=1) or 1.0)
        return cls(spawners, score, logs - fitted.min() + _LEAST_LOG_FLOW)


@dataclass(frozen=True)
class Recruitment:
    """One stock-recruit model. Its `curve` is "linear", "beverton_holt" or "ricker", or None for flow alone."""

    curve: str | None
    has_flow: bool

    @property
    def name(self) -> str:
        if self.curve is None:
            return "flow"
        return f"{self.curve} + flow" if self.has_flow else self.curve

    def log_index(self, values: Values, years: SpawnersAndFlow) -> Array:
        """The expected log of the index R, from spawners S and flow F.

        Munsch et al. (2020), Appendix A1, where each has a normal error, and the first three come with and without c F:

            linear         log(R) = log(a) + log(S) + c F
            Beverton-Holt  log(R) = log(a) + log(S) - log(1 + b S) + c F
            Ricker         log(R) = log(a) + log(S) - b S + c F
            flow alone     log(R) = c F
        """
        if self.curve is None:
            return values["c"] * years.flow_above_least
        crowding = values.get("b", 0.0) * years.spawners
        loss = jnp.log1p(crowding) if self.curve == "beverton_holt" else crowding
        return jnp.log(values["a"] * years.spawners) - loss + values.get("c", 0.0) * years.flow_score

    def fit(self, kind: type[FitClass], years: SpawnersAndFlow, log_index: Floats, device: Device) -> FitClass:
        """Fit the model by least squares on the log index, as a fit of the class `kind`."""
        return regress(kind, self.log_index, self._parameters(years, log_index), years, log_index, device)

    def _parameters(self, years: SpawnersAndFlow, log_index: Floats) -> dict[str, Parameter]:
        """Declare those of a, b and c that the model has, with starts taken from the data."""
        median_spawners, parameters = float(np.median(years.spawners)), {}
        if self.curve:
            parameters["a"] = Parameter(math.exp(np.mean(log_index - np.log(years.spawners))), transform="log")
        if self.curve == "beverton_holt":
            # At the upper bound the curve is flat to 1%, and only a / b is left to fit.
            parameters["b"] = Parameter(0.5 / median_spawners, upper=100 / float(years.spawners.min()), transform="log")
        if self.curve == "ricker":
            parameters["b"] = Parameter(0.0)
        if self.has_flow:
            parameters["c"] = Parameter(0.0)
        return parameters


MODELS = (
    *(Recruitment(curve, has_flow) for has_flow in (False, True) for curve in ("linear", "beverton_holt", "ricker")),
    Recruitment(None, True),
)
