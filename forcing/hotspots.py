"""A predator's map as a sum of bell-shaped hotspots."""

from collections.abc import Iterable

import numpy as np

from forcing.grid import Floats, Grid, distance_km


def hotspot_density(hotspots: Iterable[tuple[float, float, float, float]], grid: Grid) -> Floats:
    """Each hotspot is a longitude, a latitude, a radius in km and a weight."""
    density = np.zeros(grid.shape)
    for lon, lat, radius_km, weight in hotspots:
        density += weight * np.exp(-((distance_km(grid.lon, grid.lat, lon, lat) / radius_km) ** 2) / 2)
    return density
