"""A predator's map as a sum of bell-shaped hotspots."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from forcing.grid import EARTH_RADIUS_M


def hotspot_density(hotspots: Iterable[Sequence[Any]], lon: Any, lat: Any, xp: Any = np) -> Any:
    """Each hotspot is a longitude, a latitude, a radius in km and a weight. `xp` is NumPy, or JAX's for gradients."""
    density = xp.zeros_like(lon)
    for centre_lon, centre_lat, radius_km, weight in hotspots:
        across = (
            xp.cos(xp.radians(lat)) * xp.cos(xp.radians(centre_lat)) * xp.sin(xp.radians(lon - centre_lon) / 2) ** 2
        )
        haversine = xp.sin(xp.radians(lat - centre_lat) / 2) ** 2 + across
        # The addend keeps the root's derivatives finite at the very centre.
        away_km = 2 * EARTH_RADIUS_M / 1000 * xp.arcsin(xp.sqrt(xp.minimum(haversine, 0.999) + 1e-20))
        density += weight * xp.exp(-((away_km / radius_km) ** 2) / 2)
    return density
