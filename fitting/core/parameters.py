"""Named parameters, and the flat vector on their working scales that the optimiser moves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats

Values = Mapping[str, Any]
"""Each parameter's value by name, on its natural scale."""

# A transform never reaches its limit. The search stops this far out on the working scale.
_LOG_EDGE = 80.0
_LOGIT_EDGE = 30.0


@dataclass(frozen=True)
class Parameter:
    """One number to fit, or an array of them.

    Attributes:
        start: Where the search starts, or the value if it is fixed.
        lower: The least that it may be.
        upper: The most.
        transform: The scale on which it is fitted and its interval is symmetric: `"log"` for a positive amount, or
            `"logit"` for one strictly between `lower` and `upper`, which are 0 and 1 if unset.
        fixed: Hold it at `start`.
        prior: A JAX function that gives the log density of its natural value.
    """

    start: Any
    lower: float = -math.inf
    upper: float = math.inf
    transform: Literal["log", "logit"] | None = None
    fixed: bool = False
    prior: Callable[[Array], Array] | None = None

    def to_natural(self, working: Any) -> Any:
        is_jax = isinstance(working, jax.Array)
        if self.transform == "logit":
            return self.lower + (self.upper - self.lower) * (jax.nn.sigmoid if is_jax else expit)(working)
        return (jnp if is_jax else np).exp(working) if self.transform else working

    def to_working(self, natural: Any) -> Floats:
        natural = np.asarray(natural, dtype=float)
        with np.errstate(divide="ignore"):
            if self.transform == "logit":
                return logit((natural - self.lower) / (self.upper - self.lower))
            return np.log(natural) if self.transform else natural

    def slope(self, working: Floats) -> Floats:
        """Of the natural value."""
        if self.transform == "logit":
            return (self.upper - self.lower) * expit(working) * expit(-working)
        return np.exp(working) if self.transform else np.ones_like(working)


class Scale(Parameter):
    """An sd whose mode is sought on its log scale, so that a prior that peaks at zero does not hold it there."""


@dataclass(frozen=True, eq=False)
class Space:
    """Arrays have a value for each free number, on its working scale."""

    parameters: Mapping[str, Parameter]
    start: Floats
    lower: Floats
    upper: Floats
    """Where the two are equal the number is pinned: fixed, but without compiling again."""

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Space":
        """A bare number or array stands for a free, unbounded parameter that starts there."""
        if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
            raise InputError('Give the parameters by name, as in {"mean": 0.0, "sd": Parameter(1.0, transform="log")}.')
        checked = {name: _checked(name, given) for name, given in parameters.items()}
        boxes = [_box(parameter) for parameter in checked.values() if not parameter.fixed]
        if not sum(box.size for box in boxes):
            raise InputError("There is nothing to fit. Free at least one parameter.")
        return cls(checked, *np.hstack(boxes))

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each free parameter in the vector."""
        sizes = {name: parameter.start.size for name, parameter in self.parameters.items() if not parameter.fixed}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @cached_property
    def names(self) -> list[str]:
        return [each for name in self.places for each in element_names(name, self.parameters[name].start.shape)]

    @cached_property
    def owners(self) -> list[Parameter]:
        return [self.parameters[name] for name, place in self.places.items() for _ in range(place.start, place.stop)]

    @cached_property
    def is_transformed(self) -> Any:
        return np.array([owner.transform is not None for owner in self.owners])

    @cached_property
    def span(self) -> Floats:
        """A change that counts as large. Infinite where nothing says what that is."""
        return np.minimum((self.upper - self.lower) / 5, np.where(self.is_transformed, 1.0, np.inf))

    def values(self, working: Any) -> dict[str, Any]:
        """For a JAX or a NumPy vector alike."""
        as_array = jnp.asarray if isinstance(working, jax.Array) else np.asarray
        return {
            name: as_array(
                given.start if given.fixed else given.to_natural(working[self.places[name]].reshape(given.start.shape))
            )
            for name, given in self.parameters.items()
        }

    def working(self, values: Values) -> Floats:
        """Parameters that are not named take their start. Values are brought within their bounds."""
        working = self.start.copy()
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"There is no parameter {name!r}.{did_you_mean(name, self.parameters)}")
            if not (given := self.parameters[name]).fixed:
                within = np.broadcast_to(np.clip(value, given.lower, given.upper), given.start.shape)
                working[self.places[name]] = given.to_working(within).ravel()
        return np.clip(working, self.lower, self.upper)

    def slopes(self, working: Floats) -> Floats:
        return np.hstack([self.parameters[name].slope(working[place]) for name, place in self.places.items()])

    def pinned(self, where: Any, working: Any) -> "Space":
        start, lower, upper = arrays = np.array([self.start, self.lower, self.upper])
        arrays[:, where] = working
        return replace(self, start=start, lower=lower, upper=upper)

    def at_edge(self, working: Floats, limits: Any) -> Any:
        """Where the search stopped short of a transform's limit with the nll still falling, unlike in `limits`."""
        is_open = np.isinf([owner.to_working([owner.lower, owner.upper]) for owner in self.owners]).T
        at_end = np.array([working <= self.lower, working >= self.upper])
        return (is_open & at_end).any(axis=0) & (self.lower < self.upper) & (limits == 0)

    def log_scales(self, values: Values) -> dict[str, Array]:
        """What turns the prior of each `Scale` into that of its logarithm."""
        return {name: jnp.log(values[name]) for name in self.places if isinstance(self.parameters[name], Scale)}

    def log_prior(self, values: Values) -> dict[str, Array]:
        priors = {name: self.parameters[name].prior for name in self.places}
        scales = self.log_scales(values)
        return {name: jnp.sum(prior(values[name]) + scales.get(name, 0)) for name, prior in priors.items() if prior}


def split_by_name(flat: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()]).tolist()
    parts = zip(shapes.items(), ends, strict=True)
    return {name: flat[end - math.prod(shape) : end].reshape(shape)[()] for (name, shape), end in parts}


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [name + (str(list(index)) if index else "") for index in np.ndindex(shape)]


def _checked(name: str, given: Any) -> Parameter:
    given = given if isinstance(given, Parameter) else Parameter(given)
    try:
        start, lower, upper = np.array(given.start, dtype=float), float(given.lower), float(given.upper)
    except (TypeError, ValueError):
        raise InputError(f"The start of {name} must be a number or an array, and each bound one number.") from None
    if given.transform not in (None, "log", "logit"):
        raise InputError(f'The transform of {name} must be "log", "logit" or None, not {given.transform!r}.')
    if given.prior is not None and not callable(given.prior):
        raise InputError(f"The prior of {name} must be a function that gives a log density.")
    if given.transform:
        lower = 0.0 if lower == -math.inf else lower
        upper = 1.0 if upper == math.inf and given.transform == "logit" else upper
    if not lower < upper or (given.transform == "log" and lower < 0):
        raise InputError(f"{name} cannot lie between {lower:g} and {upper:g} on that scale. Mend its bounds.")
    checked = replace(given, start=start, lower=lower, upper=upper)
    if not ((start >= lower) & (start <= upper)).all() or not np.isfinite(start).all():
        raise InputError(f"{name} starts at {start}. Give it a finite start from {lower:g} to {upper:g}.")
    if not given.fixed and not np.isfinite(checked.to_working(start)).all():
        raise InputError(f"{name} starts at {start}, which its {given.transform} scale cannot reach. Start it inside.")
    return checked


def _box(parameter: Parameter) -> Floats:
    """The start, the lower and the upper bound, as rows."""
    start = parameter.to_working(parameter.start).ravel()
    lower, upper = parameter.to_working([parameter.lower, parameter.upper])
    if parameter.transform == "log":
        lower = lower if np.isfinite(lower) else start - _LOG_EDGE
        upper = upper if np.isfinite(upper) else start + _LOG_EDGE
    elif parameter.transform:
        lower, upper = np.minimum(start, -_LOGIT_EDGE), np.maximum(start, _LOGIT_EDGE)
    return np.array(np.broadcast_arrays(start, lower, upper))
