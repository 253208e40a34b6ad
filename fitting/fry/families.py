"""The distributions of the two parts of a hurdle: whether there are fry, and how many if there are.

Munsch et al. (2020), Appendix A1, number no equation. Their hurdle, for a catch y and a chance of presence pi, is:

    Pr(y = 0) = 1 - pi
    Pr(y = x) = pi * g(x)    for x > 0,    g = ZeroTruncNegBinom(mu, k)

Its first printing raises pi to the power x, which is an error. The parts share no parameter, so each is fitted alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betaincc

from fitting.core.terms import softplus
from forcing.grid import Floats

_MOST_REDRAWS = 20


def presence_nll(logit: Array, is_present: Floats) -> Array:
    """The Bernoulli nll of whether each haul had fry, summed.

    Munsch et al. (2020), Appendix A1, the hurdle's first part:

        Pr(y > 0) = pi = logistic(logit)
    """
    return jnp.sum(softplus(logit) - is_present * logit)


def presence_curvature(logit: Array) -> Array:
    """The second derivative of each haul's nll by its logit, which is pi * (1 - pi)."""
    share = jax.nn.sigmoid(logit)
    return share * (1 - share)


def count_nll(log_mean: Array, catch: Floats, theta: Array, tally: tuple[Floats, Floats]) -> Array:
    """The nll of positive catches under a negative binomial without its zeros, summed.

    Munsch et al. (2020), Appendix A1, the hurdle's second part, which they name but do not write out:

        g(y) = NegBinom(y; mu, theta) / (1 - P(0)),    P(0) = (1 + mu / theta)^(-theta)

    `log_mean` is log(mu), of the distribution with its zeros, whose variance is mu + mu^2 / theta. So our theta falls
    as the overdispersion, the paper's k, rises. `tally` has the distinct catches and how often each was made, which
    spares most of the gamma functions.
    """
    odds, log_gamma = log_mean - jnp.log(theta), jax.lax.lgamma
    spread = softplus(odds)
    constants = tally[1] @ (log_gamma(theta) + log_gamma(tally[0] + 1) - log_gamma(tally[0] + theta))
    return jnp.sum((catch + theta) * spread - catch * odds + jnp.log(-jnp.expm1(-theta * spread))) + constants


def count_curvature(log_mean: Array, catch: Floats, theta: Array) -> Array:
    """The second derivative of each haul's nll by its log mean."""
    odds = log_mean - jnp.log(theta)
    share, log_zero = jax.nn.sigmoid(odds), -theta * softplus(odds)
    zero_odds = jnp.exp(log_zero) / -jnp.expm1(log_zero)
    return (theta * (1 + zero_odds) + catch) * share * (1 - share) - (theta * share) ** 2 * zero_odds * (1 + zero_odds)


def mean_if_present(log_mean: Floats, theta: Floats | float) -> Floats:
    """The mean catch of the hauls that have any.

        E(y | y > 0) = mu / (1 - P(0))

    Munsch et al. (2020), Appendix A1, take this to be mu itself. With a small theta the two differ greatly.
    """
    return np.exp(log_mean) / -np.expm1(-theta * np.log1p(np.exp(log_mean) / theta))


def draw_if_present(log_mean: Floats, theta: float, rng: np.random.Generator) -> Floats:
    """Draw a positive catch for each haul, by drawing from the negative binomial again while it gives zero."""
    success, catch = theta / (theta + np.exp(np.clip(log_mean, -20, 25))), np.zeros(log_mean.size)
    empty = np.arange(log_mean.size)
    for _ in range(_MOST_REDRAWS):
        catch[empty] = rng.negative_binomial(theta, success[empty])
        empty = empty[catch[empty] == 0]
    # Where a zero is all but certain, drawing again would never end.
    chance_of_more = rng.uniform(0, betaincc(theta, 1, success[empty]))
    catch[empty] = _upper_quantile(chance_of_more, theta, success[empty])
    return catch


def _upper_quantile(chance_of_more: Floats, theta: float, success: Floats) -> Floats:
    """Find the least positive catch that is exceeded with at most this chance, by doubling and then halving.

    It is `scipy.stats.nbinom.isf`, whose module takes longer to import than a small fit takes.
    """
    too_low, enough = np.zeros(success.size), np.ones(success.size)
    while (is_low := betaincc(theta, enough + 1, success) > chance_of_more).any():
        too_low, enough = np.where(is_low, enough, too_low), np.where(is_low, 2 * enough, enough)
    while (is_open := (too_low < (middle := (too_low + enough) // 2)) & (middle < enough)).any():
        is_low = betaincc(theta, middle + 1, success) > chance_of_more
        too_low, enough = np.where(is_open & is_low, middle, too_low), np.where(is_open & ~is_low, middle, enough)
    return enough
