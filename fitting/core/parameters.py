"""Parameters have names and natural values, and the optimiser moves one flat vector of their working values.

The working scale is the log or the logit for a parameter with a transform, and otherwise the natural scale itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats, Mask

Values = Mapping[str, Any]
"""Each parameter's value by name, on its natural scale: a number, or a NumPy or a JAX array."""
ValueDict = dict[str, Any]
"""The same as a dictionary of the caller's own."""

Sides = NDArray[np.int_]
"""-1 or 1 for each free number that has gone to its transform's lower or upper limit, and otherwise 0."""
Index = int | slice | Sequence[int] | Sequence[bool] | NDArray[np.integer] | Mask

# A transform never reaches its limit. The search stops this far out on the working scale.
_LOG_EDGE = 80.0
_LOGIT_EDGE = 30.0


@dataclass(frozen=True)
class Parameter:
    """A parameter is one number to fit, or an array of them, with its bounds, its scale and any prior.

    Args:
        start: Where the search starts, or the value if it is fixed.
        lower: The least that it may be.
        upper: The most that it may be.
        transform: The scale on which it is fitted and its interval is symmetric: `"log"` for a positive amount, or
            `"logit"` for one strictly between `lower` and `upper`, which are 0 and 1 if unset.
        fixed: Hold it at `start`.
        prior: A JAX function that gives the log density of its natural value.

    Example:
        >>> import smoltsim
        >>> from jax.scipy.stats import binom
        >>> survival = smoltsim.Parameter(0.5, transform="logit")
        >>> fit = smoltsim.fit_likelihood(lambda p: -binom.logpmf(3.0, 100.0, p["s"]), {"s": survival})
        >>> fit.table.loc["s", ["estimate", "lower", "upper"]].astype(float).round(3).tolist()
        [0.03, 0.01, 0.089]
    """

    start: Any
    lower: float = -math.inf
    upper: float = math.inf
    transform: Literal["log", "logit"] | None = None
    fixed: bool = False
    prior: Callable[[Array], Array] | None = None

    @overload
    def to_natural(self, working: Array) -> Array: ...
    @overload
    def to_natural(self, working: float | np.floating | Floats) -> Floats: ...
    def to_natural(self, working: Array | float | np.floating | Floats) -> Array | float | np.floating | Floats:
        is_jax = isinstance(working, jax.Array)
        if self.transform == "logit":
            return self.lower + (self.upper - self.lower) * (jax.nn.sigmoid if is_jax else expit)(working)
        return (jnp if is_jax else np).exp(working) if self.transform else working

    def to_working(self, natural: ArrayLike) -> Floats:
        natural = np.asarray(natural, dtype=float)
        with np.errstate(divide="ignore"):
            if self.transform == "logit":
                return logit((natural - self.lower) / (self.upper - self.lower))
            return np.log(natural) if self.transform else natural

    def slope(self, working: Floats) -> Floats:
        """Give the derivative of the natural value by the working one."""
        if self.transform == "logit":
            return (self.upper - self.lower) * expit(working) * expit(-working)
        return np.exp(working) if self.transform else np.ones_like(working)


class Scale(Parameter):
    """A scale is an sd whose mode is sought on its log scale, so that a prior peaking at 0 cannot hold it there."""


@dataclass(frozen=True, eq=False)
class Space:
    """The space is all the parameters of a fit. Its arrays have a value for each free number, on its working scale."""

    parameters: Mapping[str, Parameter]
    start: Floats
    lower: Floats
    upper: Floats
    """Where the two are equal the number is pinned: fixed, but without compiling again."""

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, object]) -> "Space":
        """Check the parameters. A bare number or array stands for a free, unbounded one that starts there."""
        if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
            raise InputError('Give the parameters by name, as in {"mean": 0.0, "sd": Parameter(1.0, transform="log")}.')
        checked = {name: _checked(name, given) for name, given in parameters.items()}
        boxes = [_box(parameter) for parameter in checked.values() if not parameter.fixed]
        if not sum(box.size for box in boxes):
            raise InputError("There is nothing to fit. Free at least one parameter.")
        return cls(checked, *np.hstack(boxes))

    @cached_property
    def places(self) -> dict[str, slice]:
        """Each free parameter has a slice of the vector."""
        sizes = {name: np.size(parameter.start) for name, parameter in self.parameters.items() if not parameter.fixed}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @cached_property
    def names(self) -> list[str]:
        """Each free number has a name, such as `sd` or `beta[2]`."""
        return [
            element for name in self.places for element in element_names(name, np.shape(self.parameters[name].start))
        ]

    @cached_property
    def owners(self) -> list[Parameter]:
        """Each free number belongs to a `Parameter`."""
        return [self.parameters[name] for name, place in self.places.items() for _ in range(place.start, place.stop)]

    @cached_property
    def is_transformed(self) -> Mask:
        return np.array([owner.transform is not None for owner in self.owners])

    @cached_property
    def span(self) -> Floats:
        """A span is a change that counts as large: a fifth of the range, and at most 1 on a transformed scale.

        It is infinite where nothing says what is large, and 0 for a pinned number.
        """
        return np.minimum((self.upper - self.lower) / 5, np.where(self.is_transformed, 1.0, np.inf))

    def values(self, working: Array | Floats) -> ValueDict:
        """Give every parameter's natural value by name, as JAX arrays for a JAX vector and otherwise as NumPy's."""
        as_array = jnp.asarray if isinstance(working, jax.Array) else np.asarray
        values = {name: parameter.start for name, parameter in self.parameters.items()}
        for name, place in self.places.items():
            values[name] = self.parameters[name].to_natural(working[place].reshape(np.shape(values[name])))
        return {name: as_array(value) for name, value in values.items()}

    def working(self, values: Values) -> Floats:
        """Give the vector for natural values, brought within their bounds. Parameters not named take their start."""
        working = self.start.copy()
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"There is no parameter {name!r}.{did_you_mean(name, self.parameters)}")
            if not (given := self.parameters[name]).fixed:
                within = np.broadcast_to(np.clip(value, given.lower, given.upper), np.shape(given.start))
                working[self.places[name]] = given.to_working(within).ravel()
        return np.clip(working, self.lower, self.upper)

    def slopes(self, working: Floats) -> Floats:
        """Give the derivative of each natural value by its working one."""
        return np.hstack([self.parameters[name].slope(working[place]) for name, place in self.places.items()])

    def pinned(self, where: Index, working: ArrayLike) -> "Space":
        """Give a copy in which the numbers at `where` are held at these working values."""
        start, lower, upper = arrays = np.array([self.start, self.lower, self.upper])
        arrays[:, where] = working
        return replace(self, start=start, lower=lower, upper=upper)

    def at_edge(self, working: Floats, limits: Sides) -> Mask:
        """Mark where the search stopped short of a transform's limit with the nll still falling, unlike in `limits`."""
        is_open = np.isinf([owner.to_working([owner.lower, owner.upper]) for owner in self.owners]).T
        at_end = np.array([working <= self.lower, working >= self.upper])
        return (is_open & at_end).any(axis=0) & (self.lower < self.upper) & (limits == 0)

    def log_scales(self, values: Values) -> dict[str, Array]:
        """Give the Jacobian term that turns the prior of each `Scale` into that of its logarithm."""
        return {name: jnp.log(values[name]) for name in self.places if isinstance(self.parameters[name], Scale)}

    def log_prior(self, values: Values) -> dict[str, Array]:
        """Give the log density of each free parameter that has a prior."""
        priors = {name: self.parameters[name].prior for name in self.places}
        scales = self.log_scales(values)
        return {name: jnp.sum(prior(values[name]) + scales.get(name, 0)) for name, prior in priors.items() if prior}


def split_by_name(flat: Array | Floats, shapes: Mapping[str, tuple[int, ...]]) -> ValueDict:
    """Cut a flat vector into arrays of these shapes. A shape of () gives a number."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()]).tolist()
    parts = zip(shapes.items(), ends, strict=True)
    return {name: flat[end - math.prod(shape) : end].reshape(shape)[()] for (name, shape), end in parts}


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Name each element of an array, as in `beta[0, 1]`. A number keeps the bare name."""
    return [name + (str(list(index)) if index else "") for index in np.ndindex(shape)]


def _checked(name: str, given: object) -> Parameter:
    """Give the parameter with an array for its start and its transform's bounds filled in, or refuse it."""
    if not isinstance(given, Parameter):
        given = Parameter(given)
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
    """Give the working start, lower bound and upper bound, as three rows."""
    start = parameter.to_working(parameter.start).ravel()
    lower, upper = parameter.to_working([parameter.lower, parameter.upper])
    if parameter.transform == "log":
        lower = lower if np.isfinite(lower) else start - _LOG_EDGE
        upper = upper if np.isfinite(upper) else start + _LOG_EDGE
    elif parameter.transform:
        lower, upper = np.minimum(start, -_LOGIT_EDGE), np.maximum(start, _LOGIT_EDGE)
    return np.array(np.broadcast_arrays(start, lower, upper))
