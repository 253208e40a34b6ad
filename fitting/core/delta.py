"""The delta method gives errors to quantities that depend on the parameters and on any random effects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.laplace import LaplaceModel, Mode
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Values, element_names, split_by_name
from forcing.grid import Floats

Derived = Callable[[Values], object]
"""A JAX function of the values by name. It gives a number, an array, or a dictionary of them."""

Variance = Callable[[Values, Any], Array]
"""A model's shortcut takes the values and the inverse of the effects' Hessian, in the model's own class of `Matrix`.
It gives the variances that the first so many quantities would have if the parameters were known, more cheaply than
by a solve for element."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """Derived quantities are held here with their slopes, from which their errors follow."""

    names: list[str]
    estimates: Floats
    slopes: Floats
    """(quantity, parameter), with the random effects following their mode."""
    conditional: Floats
    """The covariance that the random effects would leave if the parameters were known, or just its diagonal."""


def linearise(
    function: Derived,
    flat: Floats,
    shapes: Mapping[str, tuple[int, ...]],
    solved: tuple[Likelihood, Point] | None,
    variance: Variance | None = None,
    *,
    with_covariance: bool = False,
) -> Linearised:
    """Evaluate and differentiate `function` at the estimates.

    For quantities g of parameters theta and random effects u, whose Hessian is H, the covariance is as in TMB:

        G Cov(theta) G' + (dg/du) inv(H) (dg/du)',    G = dg/dtheta + (dg/du) (du/dtheta)

    The result holds G as `slopes` and the second term as `conditional`. `flat` holds the parameters' natural values,
    which have those `shapes`. `solved` is None for a fit that was loaded.
    """
    names: list[str] = []
    model = solved[0].model if solved else None

    def evaluate(values: Values) -> Array:
        derived = function(values)
        named: Values = derived if isinstance(derived, Mapping) else {"value": derived}
        names[:] = [element for name, value in named.items() for element in element_names(str(name), np.shape(value))]
        return jnp.concatenate([jnp.ravel(jnp.asarray(value, "f8")) for value in named.values()])

    def with_effects(flat: Array, data: object, mode: Mode) -> tuple[Array, Array, Array]:
        assert isinstance(model, LaplaceModel)

        def following(flat: Array) -> Array:
            values = split_by_name(flat, shapes)
            return evaluate(values | model.named(model.following(values, data, mode.effects)))

        values = split_by_name(flat, shapes)
        shortcut = variance(values | model.named(mode.effects), mode.factor.inverse()) if variance else jnp.zeros(0)
        by_effects = jax.jacrev(lambda effects: evaluate(values | model.named(effects))[shortcut.size :])(mode.effects)
        spread = mode.factor.solve(by_effects.T) if by_effects.size else by_effects.T
        variances = jnp.concatenate([shortcut, jnp.sum(by_effects * spread.T, axis=1)])
        conditional = by_effects @ spread if with_covariance else variances
        return evaluate(values | model.named(mode.effects)), jax.jacfwd(following)(flat), conditional

    def plain(flat: Array) -> Array:
        return evaluate(split_by_name(flat, shapes))

    if solved and isinstance(model, LaplaceModel):
        with solved[0].device.float64():
            parts = solved[0].device.jit(with_effects)(flat, solved[0].data, solved[1].mode)
        return Linearised(names, *map(np.asarray, parts))
    with jax.enable_x64(True):
        # In reverse, so that an infinite slope by one parameter does not spoil those by the others.
        estimates = plain(jnp.asarray(flat))
        slopes = (jax.jacrev if estimates.size < 1000 else jax.jacfwd)(plain)(jnp.asarray(flat))
    shape = (estimates.size, estimates.size) if with_covariance else estimates.shape
    return Linearised(names, np.asarray(estimates), np.asarray(slopes), np.zeros(shape))
