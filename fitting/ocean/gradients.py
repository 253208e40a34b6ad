"""One year's derivatives, by every parameter and by the ocean at every place and day."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from fitting.ocean.cohort import Entrants, cohort_outcomes
from fitting.ocean.model import Changes, OceanModel
from ibm.arrays import pytree
from ibm.habitat import Fields
from ibm.trajectory import Trajectory

LENGTHS = ("length_day90_mm", "length_end_mm")


@pytree
class Gradients:
    """These are one year's derivatives. Each leads with the output: survival in each scenario, then the LENGTHS."""

    outputs: Array
    by_parameter: dict[str, Array]
    by_cell: Fields
    by_day: Fields
    """These two are by a degree of warming, and by the logarithm of prey."""


def differentiate(model: OceanModel, changes: Changes, entrants: Entrants, trajectory: Trajectory) -> Gradients:
    """Differentiate one year by the changes and by the ocean. One reverse pass for each output gives all three."""

    def outputs(changes: Changes, ocean: Fields) -> Array:
        varied = replace(
            trajectory, ocean=replace(trajectory.ocean, temperature_c=ocean.temperature_c, prey=ocean.prey)
        )
        outcomes = cohort_outcomes(model, changes, entrants, varied)
        return jnp.hstack([jnp.exp(outcomes["log_survival"]), *(outcomes[name] for name in LENGTHS)])

    def sum_by_cell(slopes: Array) -> Array:
        if trajectory.has_whole_grid:
            return slopes.reshape(-1, model.grid.lon.size).sum(axis=0)
        totals = jnp.zeros(model.grid.lon.size, slopes.dtype)
        return totals.at[trajectory.cell].add(slopes, mode="promise_in_bounds", wrap_negative_indices=False)

    def reverse(which: Array) -> tuple[dict[str, Array], Fields, Fields]:
        by_parameter, by_ocean = pull_back(which)
        by_ocean = Fields(by_ocean.temperature_c, by_ocean.prey * trajectory.ocean.prey)
        by_day = jax.tree.map(lambda slopes: slopes.reshape(len(slopes), -1).sum(axis=1), by_ocean)
        return by_parameter, jax.tree.map(sum_by_cell, by_ocean), by_day

    values, pull_back = jax.vjp(outputs, changes, Fields(trajectory.ocean.temperature_c, trajectory.ocean.prey))
    return Gradients(values, *lax.map(reverse, jnp.eye(values.size, dtype=values.dtype)))
