"""Wisconsin bioenergetics, with the equations that Fish Bioenergetics 4.0 (Deslauriers et al. 2017) has for Chinook."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.growth import feeding_level
from ibm.habitat import Fields, Habitat

OXYGEN_J_PER_G = 13_560.0
# Egestion and excretion are powers of degrees C, which mean nothing at or below zero.
_COLDEST_C = 0.1
_LEAST_STRUCTURE_CM = 1e-2


def thornton_lessem(fish: Any, temperature_c: Any, xp: Any = jnp) -> Any:
    """The share of the greatest ration, after Thornton and Lessem (1978): two logistic limbs, each 0.98 at its end
    of the best range. `xp` is NumPy, or JAX's."""

    def limb(edge: Any, share_of_the_way: Any) -> Any:
        exponent = xp.minimum(-share_of_the_way * xp.log(49 * (1 - edge) / edge), 40)
        return 1 / (1 + (1 - edge) / edge * xp.exp(exponent))

    rising = limb(fish.ration_when_cold, (temperature_c - fish.cold_c) / (fish.best_from_c - fish.cold_c))
    return rising * limb(fish.ration_when_hot, (fish.hot_c - temperature_c) / (fish.hot_c - fish.best_to_c))


@pytree
class Budget:
    """For a fish of one gram."""

    gain_j_per_day: Array
    resting_j_per_day: Array
    speed_cm_per_s: Array
    level: Array


@pytree
class Wisconsin:
    half_saturation: Scalar
    shape: Scalar
    ration_share: Scalar
    ration_g_per_day: Scalar
    ration_exponent: Scalar
    cold_c: Scalar
    best_from_c: Scalar
    best_to_c: Scalar
    hot_c: Scalar
    ration_when_cold: Scalar
    ration_when_hot: Scalar
    oxygen_g_per_day: Scalar
    oxygen_exponent: Scalar
    oxygen_per_c: Scalar
    oxygen_per_cm_s: Scalar
    speed_cm_per_s: Scalar
    speed_exponent: Scalar
    speed_per_c: Scalar
    egestion: Scalar
    egestion_exponent: Scalar
    egestion_per_ration: Scalar
    digestion_share: Scalar
    excretion: Scalar
    excretion_exponent: Scalar
    excretion_per_ration: Scalar
    prey_j_per_g: Scalar
    fish_j_per_g: Scalar
    fish_j_per_g2: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> Budget:
        level, warmth_c = feeding_level(today.prey, self.half_saturation), today.temperature_c
        share, log_warmth = self.ration_share * level, jnp.log(jnp.maximum(warmth_c, _COLDEST_C))
        egested = self.egestion * jnp.exp(self.egestion_exponent * log_warmth + self.egestion_per_ration * share)
        excreted = self.excretion * jnp.exp(self.excretion_exponent * log_warmth + self.excretion_per_ration * share)
        kept = (1 - jnp.clip((egested - 0.1) / 0.9, 0, 1)) * (1 - self.digestion_share - excreted)
        return Budget(
            share * self.ration_g_per_day * thornton_lessem(self, warmth_c) * self.prey_j_per_g * kept,
            self.oxygen_g_per_day * OXYGEN_J_PER_G * jnp.exp(self.oxygen_per_c * warmth_c),
            self.speed_cm_per_s * jnp.exp(self.speed_per_c * warmth_c),
            level,
        )

    def rate_cm_per_day(self, here: Budget, structure_cm: Array) -> Array:
        structure_cm = jnp.maximum(structure_cm, _LEAST_STRUCTURE_CM)
        log_weight = 3 * jnp.log(structure_cm)
        activity = self.oxygen_per_cm_s * here.speed_cm_per_s * jnp.exp(self.speed_exponent * log_weight)
        gained = here.gain_j_per_day * jnp.exp(self.ration_exponent * log_weight)
        spent = here.resting_j_per_day * jnp.exp(self.oxygen_exponent * log_weight + activity)
        # A new gram must also raise the energy density of all the others.
        j_per_new_g = self.fish_j_per_g + 2 * self.fish_j_per_g2 * structure_cm**3
        return structure_cm / 3 * (gained - spent) / j_per_new_g

    def feeding_level(self, here: Budget) -> Array:
        return here.level
