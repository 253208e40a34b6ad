"""Death by hunger and by heat, after inSALMO (Railsback et al.). They follow the protocol of a user's own cause."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.habitat import Fields, Habitat
from ibm.senses import SeenFish

STARVATION, HEAT = "mortality.starvation", "mortality.heat"
TRANSIT = "release.table.transit_survival"
"""The keys by which these go among a fish's hazards. That of the transit is all there at entry."""


def logistic_hazard_per_day(value: Scalar, survival_90_at: Scalar, survival_10_at: Scalar) -> Array:
    """Give the hazard under which daily survival is a logistic curve that is 0.9 at `x9` and 0.1 at `x1`.

    h(x) = ln(1 + exp(-ln 9 * (2 * (x - x1) / (x9 - x1) - 1)))
    """
    slope = 2 * math.log(9) / (survival_90_at - survival_10_at)
    return jax.nn.softplus(math.log(9) - slope * (value - survival_10_at))


@pytree
class Starvation:
    """A thin fish may die of hunger."""

    survival_90_at: Scalar
    survival_10_at: Scalar

    def hazard_per_day(self, here: None, fish: SeenFish) -> Array:
        """Give `h(K) - h(1)` at the fish's condition `K`. Without the second term, well-fed fish would starve too."""
        curve = self.survival_90_at, self.survival_10_at
        return jnp.maximum(logistic_hazard_per_day(fish.condition, *curve) - logistic_hazard_per_day(1.0, *curve), 0.0)


@pytree
class Heat:
    """A fish in warm water may die of heat."""

    survival_90_at_c: Scalar
    survival_10_at_c: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        """Give `h(T)` at each cell's temperature."""
        return logistic_hazard_per_day(jnp.asarray(today.temperature_c), self.survival_90_at_c, self.survival_10_at_c)

    def hazard_per_day(self, here: Array, fish: SeenFish) -> Array:
        return here
