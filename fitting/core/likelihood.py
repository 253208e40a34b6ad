"""A negative log likelihood with its parameters and data, compiled in float64."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.parameters import Space, Values
from forcing.errors import InputError
from forcing.grid import Floats

Nll = Callable[[Values, Any], Any]
"""Takes the parameters and the data. Gives a number, an array of terms, or a dictionary of either, to be summed."""

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`. It may use many workers, or show progress."""


@dataclass(frozen=True)
class Device:
    """Where a fit runs."""

    device: Any = None
    compiler_options: Mapping[str, Any] = field(default_factory=dict)

    @contextmanager
    def float64(self) -> Iterator[None]:
        """Holds for this thread alone, so it changes no setting of the caller's."""
        with jax.enable_x64(True), jax.default_device(self.device):
            yield

    def jit(self, function: Callable[..., Any]) -> Any:
        return jax.jit(function, compiler_options=dict(self.compiler_options))

    def put(self, data: Any) -> Any:
        def one(leaf: Any) -> Array:
            leaf = leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)
            if leaf.dtype.kind not in "biuf":
                raise InputError(f"The data must be arrays of numbers, and one holds {leaf.dtype}. Code it as numbers.")
            return jax.device_put(leaf.astype("f8") if leaf.dtype.kind == "f" else leaf, self.device)

        with self.float64():
            return jax.tree.map(one, data)


@dataclass(frozen=True, eq=False)
class Point:
    working: Floats
    value: float
    """The nll less the log prior. Infinite if it or its gradient is not finite."""
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Copies with other data or with pinned parameters share the compiled code."""

    nll: Nll
    space: Space
    data: Any
    observations: int | None
    device: Device
    _value_and_gradient: Any
    _hessian: Any

    @classmethod
    def build(
        cls,
        nll: Nll,
        parameters: Mapping[str, Any],
        data: Any = None,
        observations: int | None = None,
        device: Device | None = None,
    ) -> "Likelihood":
        space, device = Space.of(parameters), device or Device()

        def objective(working: Array, data: Any) -> Array:
            return penalised(nll, space, space.values(working), data)

        compiled = device.jit(jax.value_and_grad(objective)), device.jit(jax.hessian(objective))
        return cls(nll, space, device.put(data), observations, device, *compiled)

    def __call__(self, values: Values) -> Array:
        """The nll, for a caller's own JAX code."""
        if not jax.enable_x64.value and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
            raise InputError(
                "The likelihood is in float64, but your jax.grad, jit or vmap is in float32, which would round its "
                "results without a word. Call it inside `with jax.enable_x64(True):`, or first run "
                'jax.config.update("jax_enable_x64", True).'
            )
        with self.device.float64():
            return _total(self.nll({name: jnp.asarray(value, "f8") for name, value in values.items()}, self.data))

    def with_data(self, data: Any) -> "Likelihood":
        return replace(self, data=self.device.put(data))

    def pinned(self, where: Any, working: Any) -> "Likelihood":
        return replace(self, space=self.space.pinned(where, working))

    def at(self, working: Floats) -> Point:
        working = np.clip(working, self.space.lower, self.space.upper)
        with self.device.float64():
            value, gradient = map(np.asarray, self._value_and_gradient(working, self.data))
        is_finite = np.isfinite(value) and np.isfinite(gradient).all()
        return Point(working, float(value) if is_finite else np.inf, gradient)

    def hessian(self, working: Floats) -> Floats:
        with self.device.float64():
            hessian = np.asarray(self._hessian(working, self.data))
        return (hessian + hessian.T) / 2

    def log_prior(self, working: Floats) -> float:
        with self.device.float64():
            return float(sum(self.space.log_prior(self.space.values(working)).values()))

    def explain_not_finite(self, point: Point) -> str:
        """Which term, or which derivative, fails there."""
        with self.device.float64():
            values = self.space.values(jnp.asarray(point.working))
            terms = self.nll(values, self.data)
            named = {f"the term {name!r}": term for name, term in terms.items()} if isinstance(terms, Mapping) else {}
            priors = {f"the log prior of {name}": term for name, term in self.space.log_prior(values).items()}
            problems = [_describe(name, term) for name, term in ((named or {"the nll": terms}) | priors).items()]
            cause = "" if named or not problems[0] else _first_failure(lambda: self.nll(values, self.data))
        steep = [name for name, slope in zip(self.space.names, point.gradient, strict=True) if not np.isfinite(slope)]
        problem = "; ".join(filter(None, problems)) or f"the derivative by {', '.join(steep)} is not finite"
        shown = ", ".join(f"{name} = {np.array2string(np.asarray(values[name]), threshold=6)}" for name in values)
        return (
            f"At the start values ({shown}), {problem}{cause}. Start nearer to the data, bound the parameters to "
            "where the model is defined, and check the data for missing values."
        )


def penalised(nll: Nll, space: Space, values: Values, data: Any) -> Array:
    return _total(nll(values, data)) - sum(space.log_prior(values).values())


def _total(terms: Any) -> Array:
    sums = [jnp.sum(term) for term in jax.tree.leaves(terms)]
    if not sums:
        raise InputError("The likelihood returned nothing. Return the negative log likelihood, or its terms.")
    if any(term.dtype.kind == "f" and term.dtype != "f8" for term in sums):
        raise InputError("The likelihood is in float32, which is too coarse to fit. Remove its cast to float32.")
    return sum(term.astype("f8") for term in sums)  # type: ignore[return-value]


def _describe(name: str, term: Any) -> str:
    flat = np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves(term)])
    if not (bad := np.flatnonzero(~np.isfinite(flat))).size:
        return ""
    return f"{name} is {flat[bad[0]]}" + f" in {bad.size} of {flat.size} places, first at index {bad[0]}" * (
        flat.size > 1
    )


def _first_failure(evaluate: Callable[[], Any]) -> str:
    try:
        with jax.debug_nans(True), jax.debug_infs(True):
            evaluate()
    except FloatingPointError as error:
        return f" (JAX says: {str(error).splitlines()[0].partition('. ')[0]})"
    return ""
