"""The delta method, for quantities that depend on the parameters and on any random effects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Values, element_names, split_by_name
from forcing.grid import Floats

Variance = Callable[[Values, Any], Array]
"""Takes the values and the inverse of the effects' Hessian. Gives the variances that the first so many quantities
would have if the parameters were known, where a model has a cheaper way to them than a solve for each."""


@dataclass(frozen=True, eq=False)
class Linearised:
    names: list[str]
    estimates: Floats
    slopes: Floats
    """(quantity, parameter), with the random effects following their mode."""
    conditional: Floats
    """The covariance that the random effects would leave if the parameters were known, or just its diagonal."""


def linearise(
    function: Callable[[Values], Any],
    flat: Floats,
    shapes: Mapping[str, tuple[int, ...]],
    solved: tuple[Likelihood, Point] | None,
    variance: Variance | None = None,
    *,
    with_covariance: bool = False,
) -> Linearised:
    """`flat` holds the parameters' natural values, which have those `shapes`."""
    names: list[str] = []
    model = solved[0].model if solved else None

    def evaluate(values: Values) -> Array:
        derived = function(values)
        named = derived if isinstance(derived, Mapping) else {"value": derived}
        names[:] = [each for name, value in named.items() for each in element_names(str(name), np.shape(value))]
        return jnp.concatenate([jnp.ravel(jnp.asarray(value, "f8")) for value in named.values()])

    def with_effects(flat: Array, data: Any, mode: Any) -> tuple[Array, Array, Array]:
        assert isinstance(model, LaplaceModel)

        def following(flat: Array) -> Array:
            values = split_by_name(flat, shapes)
            return evaluate(values | model.named(model.following(values, data, mode.effects)))

        values = split_by_name(flat, shapes)
        given = variance(values | model.named(mode.effects), mode.factor.inverse()) if variance else jnp.zeros(0)
        by_effects = jax.jacrev(lambda effects: evaluate(values | model.named(effects))[given.size :])(mode.effects)
        spread = mode.factor.solve(by_effects.T) if by_effects.size else by_effects.T
        variances = jnp.concatenate([given, jnp.sum(by_effects * spread.T, axis=1)])
        conditional = by_effects @ spread if with_covariance else variances
        return evaluate(values | model.named(mode.effects)), jax.jacfwd(following)(flat), conditional

    def plain(flat: Array) -> Array:
        return evaluate(split_by_name(flat, shapes))

    if solved and isinstance(model, LaplaceModel):
        with solved[0].device.float64():
            found = solved[0].device.jit(with_effects)(flat, solved[0].data, solved[1].mode)
        return Linearised(names, *map(np.asarray, found))
    with jax.enable_x64(True):
        # In reverse, so that an infinite slope by one parameter does not spoil those by the others.
        estimates = plain(jnp.asarray(flat))
        slopes = (jax.jacrev if estimates.size < 1000 else jax.jacfwd)(plain)(jnp.asarray(flat))
    return Linearised(
        names, np.asarray(estimates), np.asarray(slopes), np.zeros(estimates.shape * (1 + with_covariance))
    )
