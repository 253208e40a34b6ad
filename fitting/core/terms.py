"""A likelihood returns its terms: a number, an array, or a dictionary of either."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fitting.core.parameters import Values
from forcing.errors import InputError

Terms = ArrayLike | Sequence["Terms"] | Mapping[str, "Terms"]

Nll = Callable[[Values, Any], Terms]
"""A model takes the parameters and its own kind of data, and gives the terms of the negative log likelihood."""


def total(terms: Terms) -> Array:
    """Sum all the terms, and refuse any that are in float32."""
    sums = [jnp.sum(term) for term in jax.tree.leaves(terms)]
    if not sums:
        raise InputError("The likelihood returned nothing. Return the negative log likelihood, or its terms.")
    if any(term.dtype.kind == "f" and term.dtype != "f8" for term in sums):
        raise InputError("The likelihood is in float32, which is too coarse to fit. Remove its cast to float32.")
    return sum((term.astype("f8") for term in sums[1:]), start=sums[0].astype("f8"))


@jax.custom_jvp
def softplus(logit: Array) -> Array:
    """Give log(1 + exp(logit)), which is part of many terms.

    JAX's own has derivatives that each work out the logarithm again, and so are slower to compile and to run.
    """
    return jnp.maximum(logit, 0) + jnp.log1p(jnp.exp(-jnp.abs(logit)))


@softplus.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return softplus(*primals), jax.lax.logistic(*primals) * tangents[0]


def describe_not_finite(evaluate: Callable[[], Terms], log_priors: Mapping[str, Array]) -> str:
    """Name the terms and priors that are not finite. The text is empty if all of them are."""
    terms = evaluate()
    named = {f"the term {name!r}": term for name, term in terms.items()} if isinstance(terms, Mapping) else {}
    priors = {f"the log prior of {name}": term for name, term in log_priors.items()}
    problems = [_describe(name, term) for name, term in {**(named or {"the nll": terms}), **priors}.items()]
    hint = _first_failure(evaluate) if problems[0] and not named else ""
    return "; ".join(filter(None, problems)) + hint


def _describe(name: str, term: Terms) -> str:
    flat = np.hstack([np.ravel(np.asarray(leaf)) for leaf in jax.tree.leaves(term)])
    if not (bad := np.flatnonzero(~np.isfinite(flat))).size:
        return ""
    where = f" in {bad.size} of {flat.size} places, first at index {bad[0]}" if flat.size > 1 else ""
    return f"{name} is {flat[bad[0]]}{where}"


def _first_failure(evaluate: Callable[[], Terms]) -> str:
    """Ask JAX which operation first gave NaN or infinity."""
    try:
        with jax.debug_nans(True), jax.debug_infs(True):
            evaluate()
    except FloatingPointError as error:
        return f" (JAX says: {str(error).splitlines()[0].partition('. ')[0]})"
    return ""
