"""Wisconsin bioenergetics, with the equations that Fish Bioenergetics 4.0 (Deslauriers et al. 2017) has for salmon."""

from types import ModuleType
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from ibm.arrays import Numbers, Scalar, pytree, settled
from ibm.fish import Body
from ibm.growth import feeding_level
from ibm.habitat import Fields, Habitat

OXYGEN_J_PER_G = 13_560.0
# Egestion and excretion are powers of degrees C, which mean nothing at or below zero.
_COLDEST_C = 0.1
_LEAST_STRUCTURE_CM = 1e-2


class TemperatureResponse(Protocol):
    """These say how appetite depends on temperature. They are CQ, CTO, CTM, CTL, CK1 and CK4, in that order."""

    @property
    def cold_c(self) -> float | Numbers: ...
    @property
    def best_from_c(self) -> float | Numbers: ...
    @property
    def best_to_c(self) -> float | Numbers: ...
    @property
    def hot_c(self) -> float | Numbers: ...
    @property
    def ration_when_cold(self) -> float | Numbers: ...
    @property
    def ration_when_hot(self) -> float | Numbers: ...


def thornton_lessem(fish: TemperatureResponse, temperature_c: float | Numbers, xp: ModuleType = jnp) -> Numbers:
    """Give the share of the greatest ration that a fish can eat at this temperature. `xp` is NumPy, or JAX's.

    Thornton and Lessem (1978) multiply two logistic limbs, each of which is 0.98 at its end of the best range:

        limb(K, u) = 1 / (1 + (1 - K) / K * exp(-u * ln(49 * (1 - K) / K)))
        F(T)       = limb(CK1, (T - CQ) / (CTO - CQ)) * limb(CK4, (CTL - T) / (CTL - CTM))
    """

    def limb(edge: float | Numbers, share_of_the_way: float | Numbers) -> Numbers:
        exponent = xp.minimum(-share_of_the_way * xp.log(49 * (1 - edge) / edge), 40)
        return 1 / (1 + (1 - edge) / edge * xp.exp(exponent))

    rising = limb(fish.ration_when_cold, (temperature_c - fish.cold_c) / (fish.best_from_c - fish.cold_c))
    return rising * limb(fish.ration_when_hot, (fish.hot_c - temperature_c) / (fish.hot_c - fish.best_to_c))


@pytree
class Budget:
    """A budget holds the terms that depend on the cell alone, for a fish of one gram."""

    gain_j_per_day: Array
    temperature_c: Array
    level: Array


@pytree
class Wisconsin:
    """Wisconsin bioenergetics is our alternative to the paper's DEBkiss. Its growth has a best temperature.

    The study's `[growth.wisconsin]` table gives each field's symbol and source. `W` is in g, `T` in degrees C, and
    rates are for a gram and a day.
    """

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
    large_from_g: Scalar | None = None
    large_j_per_g: Scalar = 0.0
    large_j_per_g2: Scalar = 0.0

    def survey(self, today: Fields, habitat: Habitat) -> Budget:
        """Work out each cell's budget, where a fish eats the share `p = ration_share * f` of its greatest ration.

        ration   = p * CA * W^CB * F(T)
        egested  = (FA * T^FB * exp(FG * p) - 0.1) / 0.9        of the ration
        excreted = UA * T^UB * exp(UG * p)                      of the rest
        gain     = ration * prey energy * (1 - egested) * (1 - SDA - excreted)
        """
        level, warmth_c = feeding_level(today.prey, self.half_saturation), today.temperature_c
        share, log_warmth = self.ration_share * level, jnp.log(jnp.maximum(warmth_c, _COLDEST_C))
        egested = self.egestion * jnp.exp(self.egestion_exponent * log_warmth + self.egestion_per_ration * share)
        excreted = self.excretion * jnp.exp(self.excretion_exponent * log_warmth + self.excretion_per_ration * share)
        kept = (1 - jnp.clip((egested - 0.1) / 0.9, 0, 1)) * (1 - self.digestion_share - excreted)
        return Budget(
            share * self.ration_g_per_day * thornton_lessem(self, warmth_c) * self.prey_j_per_g * kept,
            jnp.asarray(warmth_c),
            level,
        )

    def rate_cm_per_day(self, here: Budget, structure_cm: Array) -> Array:
        """Give the rate of change of structural length, `L = W^(1/3)`, from what is left after respiration.

        U           = ACT * W^RK4 * exp(BACT * T)
        respiration = RA * W^RB * exp(RQ * T + RTO * U) * 13,560 J/g
        dW/dt       = W * (gain - respiration) / (Alpha1 + 2 * Beta1 * W)

        A species whose energy density has two lines takes Alpha2 and Beta2 above their cutoff.
        """
        here, structure_cm = settled(here), jnp.maximum(structure_cm, _LEAST_STRUCTURE_CM)
        log_weight = 3 * jnp.log(structure_cm)
        speed_cm_per_s = self.speed_cm_per_s * jnp.exp(
            self.speed_exponent * log_weight + self.speed_per_c * here.temperature_c
        )
        exponent = (
            self.oxygen_exponent * log_weight
            + self.oxygen_per_c * here.temperature_c
            + self.oxygen_per_cm_s * speed_cm_per_s
        )
        gained = here.gain_j_per_day * jnp.exp(self.ration_exponent * log_weight)
        spent = self.oxygen_g_per_day * OXYGEN_J_PER_G * jnp.exp(exponent)
        # A new gram must also raise the energy density of all the others.
        j_per_new_g = self.fish_j_per_g + 2 * self.fish_j_per_g2 * structure_cm**3
        if self.large_from_g is not None:
            when_large = self.large_j_per_g + 2 * self.large_j_per_g2 * structure_cm**3
            j_per_new_g = jnp.where(structure_cm**3 > self.large_from_g, when_large, j_per_new_g)
        return structure_cm / 3 * (gained - spent) / j_per_new_g

    def gain_g_per_day(self, here: Budget, fish: Body) -> Array:
        """Give the same growth as a user's own model would, in wet weight: `dW/dt = 3 * L^2 * dL/dt`."""
        return 3 * fish.structure_cm**2 * self.rate_cm_per_day(here, fish.structure_cm)

    def feeding_level(self, here: Budget) -> Array:
        return here.level
