"""One year's derivatives, by every parameter and by the ocean at every place and day."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from fitting.ocean.model import Entrants, OceanModel
from ibm.arrays import pytree
from ibm.habitat import Fields
from ibm.trajectory import Trajectory

LENGTHS = ("length_day90_mm", "length_end_mm")


@pytree
class Gradients:
    """Each array leads with the output: survival in each scenario, and then the LENGTHS."""

    outputs: Array
    by_parameter: dict[str, Array]
    by_cell: Fields
    by_day: Fields
    """By a degree, and by the logarithm of prey."""


def differentiate(model: OceanModel, values: Mapping[str, Array], entrants: Entrants, trail: Trajectory) -> Gradients:
    """One reverse pass for each output gives all three kinds."""

    def outputs(values: Mapping[str, Array], felt: Fields) -> Array:
        found = model.run(values, entrants, Trajectory(trail.cell, replace(felt, others=trail.felt.others)))
        return jnp.hstack([jnp.exp(found["log_survival"]), *(found[name] for name in LENGTHS)])

    def by_cell(slopes: Array) -> Array:
        totals = jnp.zeros(model.grid.lon.size, slopes.dtype)
        return totals.at[trail.cell].add(slopes, mode="promise_in_bounds", wrap_negative_indices=False)

    def reverse(which: Array) -> tuple[dict[str, Array], Fields, Fields]:
        by_parameter, felt = pull_back(which)
        felt = Fields(felt.temperature_c, felt.prey * trail.felt.prey)
        return by_parameter, jax.tree.map(by_cell, felt), jax.tree.map(lambda slopes: slopes.sum(axis=(1, 2)), felt)

    found, pull_back = jax.vjp(outputs, values, replace(trail.felt, others={}))
    return Gradients(found, *lax.map(reverse, jnp.eye(found.size, dtype=found.dtype)))
