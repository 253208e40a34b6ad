"""The posterior is sampled with NUTS (Hoffman and Gelman 2014), by blackjax."""

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.descent import Optimum
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, penalised
from fitting.core.parameters import Parameter
from forcing.errors import InputError
from forcing.grid import Floats

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

_TARGET_ACCEPTANCE = 0.9


@dataclass(frozen=True, eq=False)
class Chains:
    """These are the sampler's draws, with the checks of whether its chains have met."""

    draws: Floats
    """(chain, draw, parameter), on the natural scales."""
    r_hat: Floats
    effective_size: Floats
    """Both are rank-normalised (Vehtari et al. 2021). The size is the lesser of the bulk's and the tails'."""
    divergences: int


def run_chains(
    likelihood: Likelihood, optimum: Optimum, chains: int, draws: int, warmup: int, seed: int, mapper: Mapper
) -> Chains:
    """Warm up each chain near the optimum and draw from it, on a scale without bounds.

    A parameter without a prior has a flat one, on its natural scale and within its bounds.
    """
    blackjax, space = _blackjax(), likelihood.space
    moving = np.flatnonzero(space.lower < space.upper)
    at_optimum = np.hstack([space.values(optimum.point.working)[name].ravel() for name in space.places])
    centre, scale = np.array([_centre_and_scale(likelihood, optimum, index) for index in moving.tolist()]).T

    def naturals(position: Array) -> Array:
        free = centre + scale * position
        moved = jnp.stack([_bounded(space.owners[index], free[at]) for at, index in enumerate(moving)])
        return jnp.asarray(at_optimum).at[moving].set(moved)

    def log_density(position: Array, data: object) -> Array:
        natural, slopes = jax.jvp(naturals, (position,), (jnp.ones_like(position),))
        values = space.values(jnp.asarray(space.start))
        values |= {name: natural[place].reshape(values[name].shape) for name, place in space.places.items()}
        density = (
            jnp.sum(jnp.log(jnp.abs(slopes[moving])))
            - sum(space.log_scales(values).values())
            - penalised(likelihood.model, space, values, data, optimum.point.mode)[0]
        )
        return jnp.where(jnp.isnan(density), -jnp.inf, density)

    def chain(key: Array, data: object) -> tuple[Array, Array]:
        def density(position: Array) -> Array:
            return log_density(position, data)

        def one_draw(state: "HMCState", key: Array) -> tuple["HMCState", tuple[Array, Array]]:
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            return state, (naturals(state.position), info.is_divergent)

        start_key, warm_key, draw_key = jax.random.split(key, 3)
        # Apart, so that R-hat can tell whether the chains have met.
        start = jax.random.uniform(start_key, centre.shape, minval=-2, maxval=2)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, density, is_mass_matrix_diagonal=False, target_acceptance_rate=_TARGET_ACCEPTANCE
        )
        (state, tuned), _ = adaptation.run(warm_key, jnp.where(jnp.isfinite(density(start)), start, 0.0), warmup)
        return jax.lax.scan(one_draw, state, jax.random.split(draw_key, draws))[1]

    def run_chain(number: int) -> tuple[Floats, Floats]:
        with likelihood.device.float64():
            return jax.device_get(compiled(jax.random.fold_in(jax.random.key(seed), number), likelihood.data))

    # blackjax mixes integers with floats.
    with likelihood.device.float64(), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        compiled = likelihood.device.jit(chain).lower(jax.random.key(seed), likelihood.data).compile()
        sampled, diverged = (np.array(part) for part in zip(*mapper(run_chain, range(chains)), strict=True))
        checks = blackjax.diagnostics
        r_hat, bulk, tail = jax.jit(lambda x: (checks.rhat(x), checks.ess_bulk(x), checks.ess_tail(x)))(sampled)
    sizes = np.minimum(np.asarray(bulk), np.asarray(tail))
    return Chains(sampled, np.asarray(r_hat).reshape(-1), sizes.reshape(-1), int(diverged.sum()))


def _blackjax() -> ModuleType:
    try:
        import blackjax
    except ImportError:
        raise InputError("""Sampling needs blackjax. In smoltsim's folder, run: pip install ".[bayes]\"""") from None
    return blackjax


def _bounded(parameter: Parameter, free: Array) -> Array:
    """Map the whole real line onto the parameter's range."""
    lower, upper = parameter.lower, parameter.upper
    if np.isfinite(upper - lower):
        return lower + (upper - lower) * jax.nn.sigmoid(free)
    if np.isfinite(lower):
        return lower + jnp.exp(free)
    return upper - jnp.exp(free) if np.isfinite(upper) else free


def _centre_and_scale(likelihood: Likelihood, optimum: Optimum, index: int) -> tuple[float, float]:
    """Give the optimum and its error on the line that `_bounded` maps, as the sampler's origin and unit."""
    space = likelihood.space
    owner, working, curvature = space.owners[index], optimum.point.working[index], optimum.hessian[index, index]
    error = min(curvature**-0.5 if 0 < curvature < np.inf else 1 + abs(working), space.span[index])
    if optimum.limits[index] or optimum.has_no_effect[index]:
        working = space.start[index]
    working = np.clip(working, space.lower[index] + error / 2, space.upper[index] - error / 2)
    natural, error = float(owner.to_natural(working)), error * float(owner.slope(working))
    gaps = np.array([natural - owner.lower, owner.upper - natural])
    if np.isinf(gaps).all():
        return natural, error
    free = np.log(gaps[0] / gaps[1]) if np.isfinite(gaps).all() else np.log(gaps.min())
    return float(free), min(error * float(np.sum(1 / gaps)), 1.0)
