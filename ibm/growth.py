"""DEBkiss growth (Jager et al. 2013), with starvation."""

import jax.numpy as jnp
from jax import Array

from ibm.arrays import Numbers, Scalar, pytree
from ibm.fish import Body
from ibm.habitat import Fields, Habitat

ZERO_CELSIUS_K = 273.15


def feeding_level(prey: Numbers, half_saturation: Scalar) -> Array:
    """Give the share of its greatest ration that a fish eats, `f = X / (X + K)`, where the prey is `X`."""
    return jnp.divide(prey, prey + half_saturation)


@pytree
class Feeding:
    """These are the terms of DEBkiss that depend on the cell alone: `c` for temperature, and `f` for prey."""

    temperature_factor: Array
    level: Array


@pytree
class DebKiss:
    """DEBkiss turns prey and temperature into growth, through a budget of dry weight.

    Vasbinder et al. (2024), section 2.3, use it, but leave its equations and parameters to the supplement of Fiechter
    et al. (2015), which we do not have. So these follow Jager et al. (2013), and the study's `[growth]` table gives the
    basis of each default. A fish of structural length `L` cm weighs `L^3` g.
    """

    half_saturation: Scalar
    assimilation_g_per_cm2_day: Scalar
    maintenance_g_per_cm3_day: Scalar
    kappa: Scalar
    growth_yield: Scalar
    starvation_yield: Scalar
    dry_density_g_per_cm3: Scalar
    arrhenius_k: Scalar
    reference_temperature_k: Scalar
    shape: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> Feeding:
        """Work out each cell's temperature factor and feeding level, with `T` in kelvin and prey `X`.

        c = exp(T_A / T_ref - T_A / T)
        f = X / (X + K)
        """
        # As one fraction: the difference of two terms near 35 would lose five bits of a float32.
        warmer_k = today.temperature_c + (ZERO_CELSIUS_K - self.reference_temperature_k)
        exponent = self.arrhenius_k * warmer_k / (self.reference_temperature_k * (today.temperature_c + ZERO_CELSIUS_K))
        return Feeding(jnp.exp(exponent), feeding_level(today.prey, self.half_saturation))

    def rate_cm_per_day(self, here: Feeding, structure_cm: Array) -> Array:
        """Give the rate at which structural length `L` grows, or shrinks in starvation.

        Vasbinder et al. (2024), section 2.3, in the symbols of Jager et al. (2013):

            J_A   = c * f * J_Am * L^2              assimilation
            J_M   = c * j_M * L^3                   maintenance
            J_V   = y_VA * (kappa * J_A - J_M)      if kappa * J_A >= J_M
                  = 0                               if J_A > J_M > kappa * J_A
                  = (J_A - J_M) / y_AV              otherwise: the fish burns structure
            dL/dt = J_V / (3 * d_V * L^2)
        """
        # Fluxes are for a unit of surface, at the reference temperature.
        assimilation = here.level * self.assimilation_g_per_cm2_day
        maintenance = structure_cm * self.maintenance_g_per_cm3_day
        built = self.growth_yield * jnp.maximum(self.kappa * assimilation - maintenance, 0.0)
        burnt = jnp.maximum(maintenance - assimilation, 0.0) / self.starvation_yield
        return here.temperature_factor * (built - burnt) / (3 * self.dry_density_g_per_cm3)

    def gain_g_per_day(self, here: Feeding, fish: Body) -> Array:
        """Give the same growth as a user's own model would, in wet weight: `dW/dt = 3 * L^2 * dL/dt`."""
        return 3 * fish.structure_cm**2 * self.rate_cm_per_day(here, fish.structure_cm)

    def feeding_level(self, here: Feeding) -> Array:
        return here.level
