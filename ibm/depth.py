"""How deep the fish swim. All of it is ours: the paper's fish have no depth.

A rule lays out a few layers for each day. A layer has a depth in every cell, which is never below the bed. The ocean is
interpolated to each layer and surveyed there, so a process sees plain (row, column) fields. In each step a fish is in
one layer.
"""

import math
from dataclasses import replace
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from ibm.arrays import Numbers, Scalar, gather, pytree, static
from ibm.habitat import DAY_OF_YEAR, DEPTH, Fields, Habitat


@pytree
class DepthRule:
    """A rule says at which depths fish may be, and how each picks among them."""

    kind: Literal["fixed", "day_and_night", "temperature", "growth"] = static()
    """By day and night there is a layer for each step. By growth there is one for each level. Otherwise, one."""
    steps_per_day: int = static()
    levels_m: tuple[float, ...] = static()
    """The depths at which the ocean was read."""
    bed_m: Numbers
    """It is infinite where it is not known."""
    day_m: Scalar = 0.0
    night_m: Scalar = 0.0
    preferred_c: Scalar = 0.0

    def layers_m(self, today: Fields, habitat: Habitat) -> Array:
        """Give the depth of each of the day's layers, as (layer, row, column)."""
        bed_m = jnp.asarray(self.bed_m)
        match self.kind:
            case "fixed":
                depths_m = [self.day_m]
            case "growth":
                depths_m = list(self.levels_m)
            case "temperature":
                depths_m = [self._nearest_to_preferred_m(jnp.asarray(today.temperature_c), bed_m)]
            case "day_and_night":
                shares = daylight_shares(jnp.asarray(today.others[DAY_OF_YEAR]), habitat, self.steps_per_day)
                return jnp.minimum(self.night_m + shares * (self.day_m - self.night_m), bed_m[None])
        return jnp.stack([jnp.minimum(depth_m, bed_m) for depth_m in depths_m])

    def at_depth(self, today: Fields, depth_m: Array, cell: Array | None = None) -> Fields:
        """Interpolate the ocean linearly to a depth in every cell, or else in the cells that are given.

        Above the first level and below the last, the nearest one is held.
        """

        def in_cells(values: Array) -> Array:
            return values if cell is None else gather(values, cell)

        def interpolated(values: Array) -> Array:
            if jnp.ndim(values) < 3:  # it has no levels
                return in_cells(values)
            at_levels = [in_cells(level) for level in values]
            result = at_levels[0]
            for level, (upper_m, lower_m) in enumerate(zip(self.levels_m, self.levels_m[1:], strict=False)):
                share = jnp.clip((depth_m - upper_m) / (lower_m - upper_m), 0.0, 1.0)
                result = result + share * (at_levels[level + 1] - at_levels[level])
            return result

        felt = jax.tree.map(interpolated, today)
        return replace(felt, others={**felt.others, DEPTH: depth_m})

    def _nearest_to_preferred_m(self, temperature_c: Array, bed_m: Array) -> Array:
        """Find the depth above the bed whose temperature is nearest the preferred one. The shallowest wins a tie."""
        best_m = jnp.full(bed_m.shape, self.levels_m[0], dtype=bed_m.dtype)
        if temperature_c.ndim < 3:
            return best_m
        least_miss_c = jnp.abs(temperature_c[0] - self.preferred_c)
        for level, (upper_m, lower_m) in enumerate(zip(self.levels_m, self.levels_m[1:], strict=False)):
            short_c, change_c = self.preferred_c - temperature_c[level], temperature_c[level + 1] - temperature_c[level]
            share_above_bed = jnp.clip((bed_m - upper_m) / (lower_m - upper_m), 0.0, 1.0)
            share = jnp.clip(short_c / jnp.where(change_c == 0, jnp.inf, change_c), 0.0, share_above_bed)
            miss_c = jnp.abs(short_c - share * change_c)
            is_nearer = (bed_m > upper_m) & (miss_c < least_miss_c - 1e-5)
            best_m = jnp.where(is_nearer, upper_m + share * (lower_m - upper_m), best_m)
            least_miss_c = jnp.where(is_nearer, miss_c, least_miss_c)
        return best_m


def daylight_shares(day_of_year: Array, habitat: Habitat, steps_per_day: int) -> Array:
    """Give the share of each step that the sun is up in each cell, as (step, row, column). A day starts at 00:00 UTC.

    The sun's declination on day `n` is that of Cooper (1969). Refraction and the equation of time are left out.

        declination = 23.45 degrees * sin(2 pi * (284 + n) / 365)
        daylight    = arccos(-tan(latitude) * tan(declination)) / pi        as a share of the day, around local noon
    """
    declination = math.radians(23.45) * jnp.sin(2 * math.pi * (284 + day_of_year) / 365)
    daylight = jnp.arccos(jnp.clip(-jnp.tan(jnp.radians(habitat.lat)) * jnp.tan(declination), -1.0, 1.0)) / math.pi
    sunrise = 0.5 - habitat.lon / 360 - daylight / 2
    since_sunrise = (jnp.arange(steps_per_day + 1, dtype=sunrise.dtype) / steps_per_day)[:, None, None] - sunrise[None]
    daylight_so_far = jnp.floor(since_sunrise) * daylight[None] + jnp.minimum(since_sunrise % 1, daylight[None])
    return jnp.clip(jnp.diff(daylight_so_far, axis=0) * steps_per_day, 0.0, 1.0)
