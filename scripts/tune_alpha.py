"""Tune alpha by gradient, so that 3% of the cohort survives in scenario 2 (on the synthetic ocean)."""

import jax
import jax.numpy as jnp

import smoltsim

TARGET = 0.03
simulate = smoltsim.simulation(years="1995-2000")


@jax.jit
@jax.value_and_grad
def miss_and_slope(alpha: jax.Array) -> jax.Array:
    survival = simulate({"predators.murre.alpha": alpha})["survival"]  # (year, scenario)
    return jnp.log(survival[:, 1].mean() / TARGET)


alpha = jnp.asarray(0.01)
for iteration in range(20):
    miss, slope = miss_and_slope(alpha)
    print(f"{iteration}  alpha {alpha:.6f} a day  survival {TARGET * jnp.exp(miss):.4%}")
    if abs(miss) < 1e-5:
        break
    alpha -= miss / slope  # Newton's method
