"""Young steelhead grow here on daily temperature, under asymmetric competition.

Only the competition is the paper's equation. Its appendix on bioenergetics was not to be had, so the rest is our own,
after its description.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from forcing.grid import Floats
from ibm.wisconsin import OXYGEN_J_PER_G, thornton_lessem


class Bioenergetics(NamedTuple):
    """Holds the constants of a fish's ration and its costs. A study's [energetics] says what each one is."""

    ration_g_per_day: float
    ration_exponent: float
    cold_c: float
    best_from_c: float
    best_to_c: float
    hot_c: float
    ration_when_cold: float
    ration_when_hot: float
    oxygen_g_per_day: float
    oxygen_exponent: float
    oxygen_per_c: float
    prey_j_per_g: float
    usable_share: float
    fish_j_per_g: float
    condition: float


class Site(NamedTuple):
    """Holds the fish that compete at one site. The older ones keep their lead over the mean of the young."""

    young: Floats | Array
    """How many young of the year each length stands for."""
    older: Floats | Array
    """The fish in each older class."""
    lead_mm: Floats | Array
    """How much longer each older class is than the mean of the young."""
    older_sd_mm: Floats | Array

    def competition(self, lengths_mm: Array, beta: float | Array) -> Array:
        """Sum the competition that a young fish of each length meets from all the site's fish.

        Lopez Arriaza et al. (2017), Eq. 2, for a fish of length `L` and one competitor of length `lambda`:

            C(L | lambda) = exp(beta * (lambda - L))

        The sum factorises, so no pair of fish is ever formed. An older class is normal, so its mean of `exp(beta *
        lambda)` is that of a lognormal.
        """
        weights = jnp.exp(beta * (lengths_mm - self.young @ lengths_mm / self.young.sum()))
        older = self.older @ jnp.exp(beta * self.lead_mm + (beta * self.older_sd_mm) ** 2 / 2)
        return jnp.divide(self.young @ weights + older, weights)


def grow(
    fish: Bioenergetics,
    site: Site,
    lengths_mm: Array,
    temperatures_c: Floats | Array,
    beta: float | Array,
    food: float | Array,
) -> Array:
    """Give the lengths after a day at each temperature. Days that are NaN are passed over.

    This is our own model, after Lopez Arriaza et al. (2017), "Estimating YOY size-distribution on 1 April". At activity
    `a`, a gram of a fish of weight `W` nets

        most * a / (a + half_saturation) - resting * (1 + a)

        most            = CA * W^CB * temperature_factor(T), as usable energy
        resting         = RA * W^RB * exp(RQ * T), as energy
        half_saturation = competition / eta_H, where eta_H is `food`

    The fish takes the best `a`, and so nets

        max(sqrt(most) - sqrt(resting * half_saturation), 0)^2 - resting

    Length follows weight by Fulton's condition. A fish can lose weight, but not length.
    """
    is_day, log_condition = ~jnp.isnan(temperatures_c), jnp.log(fish.condition * 1e-5)
    daily_c = jnp.where(is_day, temperatures_c, 0.0)
    gains = fish.ration_g_per_day * thornton_lessem(fish, daily_c) * fish.prey_j_per_g * fish.usable_share
    costs = fish.oxygen_g_per_day * jnp.exp(fish.oxygen_per_c * daily_c) * OXYGEN_J_PER_G

    def one_day(state: tuple[Array, Array], day: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        (log_weight, lengths_mm), (gain, cost, is_real_day) = state, day
        root_most = jnp.sqrt(gain) * jnp.exp(fish.ration_exponent / 2 * log_weight)
        resting = cost * jnp.exp(fish.oxygen_exponent * log_weight)
        surplus = jnp.maximum(root_most - jnp.sqrt(resting * site.competition(lengths_mm, beta) / food), 0) ** 2
        log_weight = jnp.maximum(log_weight + jnp.where(is_real_day, surplus - resting, 0.0) / fish.fish_j_per_g, -10.0)
        return (log_weight, jnp.maximum(lengths_mm, jnp.exp((log_weight - log_condition) / 3))), None

    start = log_condition + 3 * jnp.log(lengths_mm), lengths_mm
    (_, grown_mm), _ = lax.scan(one_day, start, (jnp.asarray(gains), costs, is_day))
    return grown_mm
