"""What a likelihood returns: a number, an array of terms, or a dictionary of either."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.parameters import Values
from forcing.errors import InputError

Nll = Callable[[Values, Any], Any]
"""Takes the parameters and the data, and gives the terms of the negative log likelihood."""


def total(terms: Any) -> Array:
    sums = [jnp.sum(term) for term in jax.tree.leaves(terms)]
    if not sums:
        raise InputError("The likelihood returned nothing. Return the negative log likelihood, or its terms.")
    if any(term.dtype.kind == "f" and term.dtype != "f8" for term in sums):
        raise InputError("The likelihood is in float32, which is too coarse to fit. Remove its cast to float32.")
    return sum(term.astype("f8") for term in sums)  # type: ignore[return-value]


def describe_not_finite(evaluate: Callable[[], Any], log_priors: Mapping[str, Any]) -> str:
    """Empty if every term is finite."""
    terms = evaluate()
    named = {f"the term {name!r}": term for name, term in terms.items()} if isinstance(terms, Mapping) else {}
    priors = {f"the log prior of {name}": term for name, term in log_priors.items()}
    problems = [_describe(name, term) for name, term in ((named or {"the nll": terms}) | priors).items()]
    return "; ".join(filter(None, problems)) + ("" if named or not problems[0] else _first_failure(evaluate))


def _describe(name: str, term: Any) -> str:
    flat = np.hstack([np.ravel(np.asarray(leaf)) for leaf in jax.tree.leaves(term)])
    if not (bad := np.flatnonzero(~np.isfinite(flat))).size:
        return ""
    where = f" in {bad.size} of {flat.size} places, first at index {bad[0]}"
    return f"{name} is {flat[bad[0]]}{where * (flat.size > 1)}"


def _first_failure(evaluate: Callable[[], Any]) -> str:
    try:
        with jax.debug_nans(True), jax.debug_infs(True):
            evaluate()
    except FloatingPointError as error:
        return f" (JAX says: {str(error).splitlines()[0].partition('. ')[0]})"
    return ""
