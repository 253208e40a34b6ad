"""A negative log likelihood (nll) is joined here to its parameters and data, and compiled in float64."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fitting.core.device import Device, Effort
from fitting.core.laplace import LaplaceModel, Mode
from fitting.core.parameters import Index, Space, Values
from fitting.core.program import Program
from fitting.core.terms import Nll, describe_not_finite, total
from forcing.errors import InputError
from forcing.grid import Floats

LEVEL = 0.95
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
DEVIATE = float(ndtri((1 + LEVEL) / 2))

_JUST_INSIDE = 1e-12

_ValueAndGradient = tuple[tuple[Array, Mode | None], Array]


@dataclass(frozen=True, eq=False)
class Point:
    """This is the objective and its gradient at one vector of working values."""

    working: Floats
    value: float
    """The nll less the log prior. Infinite if it or its gradient is not finite."""
    gradient: Floats
    mode: Mode | None = None
    """The mode of the random effects, if there are any."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A likelihood is a model with its parameters and data, ready for the optimiser.

    Copies with other data or with pinned parameters share the compiled code.
    """

    model: Nll | LaplaceModel
    space: Space
    data: Any
    """A pytree on the device, whose layout only the model knows."""
    observations: int | None
    device: Device
    _value_and_gradient: Program
    _hessian: Program
    _cold: Mode | None
    deviate: float = DEVIATE
    """Half an interval, in standard errors or as the signed root of a likelihood ratio."""

    @classmethod
    def build(
        cls,
        model: Nll | LaplaceModel,
        parameters: Mapping[str, object],
        data: object = None,
        observations: int | None = None,
        device: Device | None = None,
    ) -> "Likelihood":
        """Check the parameters and put the data on the device. The code is compiled when it is first used."""
        space, device = Space.from_parameters(parameters), device or Device()
        data, cold = device.put(data), None
        # A model that gives its own curvature is a large one.
        by_columns = isinstance(model, LaplaceModel) and model.curvature is not None and device.is_cpu
        if isinstance(model, LaplaceModel):
            with device.float64():
                cold = jax.device_put(model.cold(space.values(space.start), data, device.store), device.device)

        def objective(working: Array, data: object, guess: Mode | None) -> _ValueAndGradient:
            return _value_and_gradient(model, space, working, data, guess, LaplaceModel.find_mode)

        def curvature(working: Array, data: object, mode: Mode | None) -> Array:
            def gradient(working: Array) -> Array:
                return _value_and_gradient(model, space, working, data, mode, LaplaceModel.following)[1]

            if not by_columns:
                return jax.jacfwd(gradient)(working)
            # All the columns at once need scratch memory of the data's size for each parameter. That outgrows the
            # processor's cache, and over 32 MB glibc maps it afresh at every call, so time grows faster than the data.
            return jax.lax.map(jax.linearize(gradient, working)[1], jnp.eye(working.size))

        # A brief fit needs few Hessians, and theirs is the longest program.
        hessian = device.program(curvature, Effort.FULL if device.effort is Effort.FULL else Effort.LEAST)
        return cls(model, space, data, observations, device, device.program(objective), hessian, cold)

    def start_compiling(self) -> None:
        """Compile the gradient and the Hessian side by side, where otherwise each would wait for its first use."""
        with self.device.float64():
            for program in (self._value_and_gradient, self._hessian):
                program.start_compiling(self.space.start, self.data, self._cold)

    def for_long_work(self) -> "Likelihood":
        """Give a copy whose code is compiled with full effort, as the many refits of a profile or a bootstrap repay."""
        options = self.device.options(Effort.FULL)
        return replace(
            self,
            device=replace(self.device, effort=Effort.FULL),
            _value_and_gradient=self._value_and_gradient.with_options(options),
            _hessian=self._hessian.with_options(options),
        )

    def __call__(self, values: Values) -> Array:
        """Give the nll at natural values, for a caller's own JAX code."""
        if not jax.enable_x64.value and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
            raise InputError(
                "The likelihood is in float64, but your jax.grad, jit or vmap is in float32, which would round its "
                "results without a word. Call it inside `with jax.enable_x64(True):`, or first run "
                'jax.config.update("jax_enable_x64", True).'
            )
        with self.device.float64():
            values = {name: jnp.asarray(value, "f8") for name, value in values.items()}
            return _nll(self.model, values, self.data, self._cold)[0]

    def with_data(self, data: object) -> "Likelihood":
        return replace(self, data=self.device.put(data))

    def pinned(self, where: Index, working: ArrayLike) -> "Likelihood":
        """Give a copy in which the numbers at `where` are held at these working values."""
        return replace(self, space=self.space.pinned(where, working))

    def at(self, working: Floats, near: Point | None = None) -> Point:
        """Evaluate the objective within the bounds. The search for any random effects starts from those of `near`."""
        working = np.clip(working, self.space.lower, self.space.upper)
        guess = self._cold if near is None or near.value == np.inf else near.mode
        point = self._evaluate(working, guess)
        if point.value == np.inf and ((inside := self._inside(working)) != working).any():
            return replace(self._evaluate(inside, guess), working=working)
        return point

    def hessian(self, point: Point) -> Floats:
        """Give the objective's exact Hessian, on the working scales."""
        with self.device.float64():
            hessian = np.asarray(self._hessian(self._inside(point.working), self.data, point.mode))
        return (hessian + hessian.T) / 2

    def log_prior(self, working: Floats) -> float:
        with self.device.float64():
            return float(sum(self.space.log_prior(self.space.values(working)).values()))

    def explain_not_finite(self, point: Point) -> str:
        """Say which term, or which derivative, fails at a start, and what to try."""
        with self.device.float64():
            values, model = self.space.values(jnp.asarray(point.working)), self.model
            terms = model.joint if isinstance(model, LaplaceModel) else model
            effects = self.device.put(model.starts) if isinstance(model, LaplaceModel) else {}
            problem = describe_not_finite(lambda: terms({**values, **effects}, self.data), self.space.log_prior(values))
        if not problem and point.mode is not None and np.isnan(point.mode.factor.log_determinant):
            problem = "the random effects have no single most likely value, as when their own density is left out"
        steep = [name for name, slope in zip(self.space.names, point.gradient, strict=True) if not np.isfinite(slope)]
        problem = problem or f"the derivative by {', '.join(steep)} is not finite"
        shown = ", ".join(f"{name} = {np.array2string(np.asarray(values[name]), threshold=6)}" for name in values)
        return (
            f"At the start values ({shown}), {problem}. Start nearer to the data, bound the parameters to where the "
            "model is defined, and check the data for missing values."
        )

    def _evaluate(self, working: Floats, guess: Mode | None) -> Point:
        with self.device.float64():
            (value, mode), gradient = self._value_and_gradient(working, self.data, guess)
        value, gradient = float(value), np.asarray(gradient)
        return Point(working, value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf, gradient, mode)

    def _inside(self, working: Floats) -> Floats:
        """Move values just off their bounds, where a likelihood is often 0 times infinity, as a binomial's is at 0."""
        lower, upper = self.space.lower, self.space.upper
        inward = (working <= lower).astype(float) - (working >= upper)
        return working + inward * _JUST_INSIDE * np.minimum(upper - lower, 1 + np.abs(working))


def _value_and_gradient(
    model: Nll | LaplaceModel,
    space: Space,
    working: Array,
    data: object,
    mode: Mode | None,
    effects_from: Callable[[LaplaceModel, Values, object, Mode], Array],
) -> _ValueAndGradient:
    """Give the objective with the mode of any random effects, and its gradient.

    `effects_from` gives the effects at their mode for these values, from the `mode` that is given.
    """
    if mode is None or not isinstance(model, LaplaceModel):
        slope = jax.value_and_grad(lambda at: penalised(model, space, space.values(at), data, None), has_aux=True)
        return slope(working)

    def values_and_penalty(working: Array) -> tuple[Values, Array]:
        values = space.values(working)
        return values, -sum(space.log_prior(values).values(), jnp.zeros(()))

    (values, penalty), pull_back = jax.vjp(values_and_penalty, working)
    effects = effects_from(model, values, data, mode)
    slopes, (nll, factor) = model.slopes(values, data, effects)
    return (nll + penalty, Mode(effects, factor)), pull_back((slopes, jnp.ones(())))[0]


def penalised(
    model: Nll | LaplaceModel, space: Space, values: Values, data: object, guess: Mode | None
) -> tuple[Array, Mode | None]:
    """Give the objective, which is the nll less the log prior, and the mode of any random effects."""
    nll, mode = _nll(model, values, data, guess)
    return nll - sum(space.log_prior(values).values()), mode


def _nll(model: Nll | LaplaceModel, values: Values, data: object, guess: Mode | None) -> tuple[Array, Mode | None]:
    if isinstance(model, LaplaceModel):
        assert guess is not None
        return model.marginal(values, data, guess)
    return total(model(values, data)), None
