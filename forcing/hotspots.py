"""Makes a predator's map from a few places: bell-shaped hotspots, and colonies that it forages from."""

from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from forcing.grid import EARTH_RADIUS_M, Floats

if TYPE_CHECKING:
    from jax import Array

Map = TypeVar("Map", Floats, "Array")


def density_around(places: Iterable[Mapping[str, "float | Array"]], lon: Map, lat: Map, xp: ModuleType = np) -> Map:
    """Sum the places' densities at each cell. The shapes are our own.

    At a great-circle distance `d` from a place of weight `w`:

        hotspot:  w * exp(-(d / radius_km)^2 / 2)
        colony:   w * max(1 - d / range_km, 0)^2

    Each place has a lon, a lat and a weight, with a radius_km if it is a hotspot or a range_km if it is a colony.
    `xp` is NumPy, or JAX's for gradients.
    """
    density = xp.zeros_like(lon)
    for place in places:
        narrowing = xp.cos(xp.radians(lat)) * xp.cos(xp.radians(place["lat"]))
        across = narrowing * xp.sin(xp.radians(lon - place["lon"]) / 2) ** 2
        haversine = xp.sin(xp.radians(lat - place["lat"]) / 2) ** 2 + across
        # The addend keeps the root's derivatives finite at the very centre.
        away_km = 2 * EARTH_RADIUS_M / 1000 * xp.arcsin(xp.sqrt(xp.minimum(haversine, 0.999) + 1e-20))
        if "range_km" in place:
            density += place["weight"] * xp.maximum(1 - away_km / place["range_km"], 0) ** 2
        else:
            density += place["weight"] * xp.exp(-((away_km / place["radius_km"]) ** 2) / 2)
    return density
