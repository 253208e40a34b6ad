"""The delta method gives errors to quantities that depend on the parameters and on any random effects."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.device import Effort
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
    can_jit: bool = False,
) -> Linearised:
    """Evaluate and differentiate `function` at the estimates.

    For quantities g of parameters theta and random effects u, whose Hessian is H, the covariance is as in TMB:

        G Cov(theta) G' + (dg/du) inv(H) (dg/du)',    G = dg/dtheta + (dg/du) (du/dtheta)

    The result holds G as `slopes` and the second term as `conditional`. `flat` holds the parameters' natural values,
    which have those `shapes`. `solved` is None for a fit that was loaded.

    Without random effects the function is compiled only if it `can_jit`, since a user's may branch on a value.
    """
    model = solved[0].model if solved else None

    def evaluate(values: Values) -> tuple[Array, Values]:
        """Give the quantities in one vector, and by name."""
        derived = function(values)
        named: Values = derived if isinstance(derived, Mapping) else {"value": derived}
        # JAX would sort a plain dictionary.
        named = OrderedDict((str(name), jnp.asarray(value, "f8")) for name, value in named.items())
        return jnp.concatenate([jnp.ravel(value) for value in named.values()]), named

    def with_effects(flat: Array, data: object, mode: Mode) -> tuple[Values, Array, Array]:
        assert isinstance(model, LaplaceModel)

        def following(flat: Array) -> tuple[Array, Values]:
            values = split_by_name(flat, shapes)
            return evaluate(values | model.named(model.following(values, data, mode)))

        values = split_by_name(flat, shapes)
        shortcut = variance(values | model.named(mode.effects), mode.factor.inverse()) if variance else jnp.zeros(0)
        by_effects = jax.jacrev(lambda at: evaluate(values | model.named(at))[0][shortcut.size :])(mode.effects)
        spread = mode.factor.solve(by_effects.T) if by_effects.size else by_effects.T
        variances = jnp.concatenate([shortcut, jnp.sum(by_effects * spread.T, axis=1)])
        slopes, named = jax.jacfwd(following, has_aux=True)(flat)
        return named, slopes, by_effects @ spread if with_covariance else variances

    def plain(flat: Array) -> tuple[Values, Array, None]:
        estimates, named = evaluate(split_by_name(flat, shapes))
        # In reverse, so that an infinite slope by one parameter does not spoil those by the others.
        jacobian = jax.jacrev if estimates.size < 1000 else jax.jacfwd
        return named, jacobian(lambda at: evaluate(split_by_name(at, shapes))[0])(flat), None

    if solved and (can_jit or isinstance(model, LaplaceModel)):
        likelihood, point = solved
        with likelihood.device.float64():
            arguments = (flat, likelihood.data, point.mode) if point.mode else (flat,)
            program = likelihood.device.program(with_effects if point.mode else plain, Effort.LEAST)  # it runs once
            named, slopes, conditional = program(*arguments)
    else:
        with jax.enable_x64(True):
            named, slopes, conditional = plain(jnp.asarray(flat))
    names = [element for name, value in named.items() for element in element_names(name, value.shape)]
    estimates = np.concatenate([np.asarray(value).ravel() for value in named.values()])
    if conditional is None:
        conditional = np.zeros((estimates.size, estimates.size) if with_covariance else estimates.shape)
    return Linearised(names, estimates, np.asarray(slopes), np.asarray(conditional))
