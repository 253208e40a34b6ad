"""The model once more, straight from its equations: one fish, float64, degrees and angles, and no JAX."""

import math

import numpy as np
from scipy.special import ndtr

KAPPA, T_A, T_REF, D_V, Y_VA, Y_AV, J_M, J_AM, SHAPE = 0.4612, 1e4, 293.15, 0.2, 0.8, 0.8, 6.69e-4, 0.0775, 0.2237
GAPE_MEAN_MM, GAPE_SD_MM, STEP_DAYS, METRES_PER_DEGREE = 104.0, 15.0, 0.25, math.radians(6_371_000)


def grow(structure_cm, temperature_c, feeding_level):
    c = math.exp(T_A / T_REF - T_A / (temperature_c + 273.15))
    assimilation = c * feeding_level * J_AM * structure_cm**2
    maintenance = c * J_M * structure_cm**3
    if KAPPA * assimilation >= maintenance:
        flux = Y_VA * (KAPPA * assimilation - maintenance)
    elif assimilation > maintenance:
        flux = 0.0
    else:
        flux = (assimilation - maintenance) / Y_AV
    return structure_cm + STEP_DAYS * flux / (3 * D_V * structure_cm**2)


def is_sea(sea, row, column):
    return 0 <= row < sea.shape[0] and 0 <= column < sea.shape[1] and bool(sea[row, column])


def richest(prey, sea, row, column):
    best = row, column
    for other_row in (row - 1, row, row + 1):
        for other_column in (column - 1, column, column + 1):
            beside = is_sea(sea, other_row, column) or is_sea(sea, row, other_column)
            if is_sea(sea, other_row, other_column) and beside and prey[other_row, other_column] > prey[best]:
                best = other_row, other_column
    return best


def stays_at_sea(sea, start, end):
    """Cuts the line, in (row, column), at every cell edge, and looks at the middle of each piece."""
    start, end = np.array(start, dtype=float), np.array(end, dtype=float)
    cuts = {0.0, 1.0}
    for first, last in zip(start, end, strict=True):
        edges = np.arange(round(min(first, last)), round(max(first, last))) + 0.5
        cuts.update((edges - first) / (last - first))
    cuts = np.sort(list(cuts))
    return all(
        is_sea(sea, *np.round(start + share * (end - start)).astype(int)) for share in (cuts[1:] + cuts[:-1]) / 2
    )


def live(ocean, density, half_saturation, lon, lat, turns_rad):
    """A row at entry and at each day's end: lon, lat, length, weight, the two exposures and the moves blocked."""
    lons, lats, temperature, prey = (ocean[name].values.astype(float) for name in ("lon", "lat", "temp", "krill"))
    sea = np.isfinite(temperature[0])

    def indices(lon, lat):
        return (lat - lats[0]) / (lats[1] - lats[0]), (lon - lons[0]) / (lons[1] - lons[0])

    length_mm, size_only, with_map, blocked = 87.1, 0.0, 0.0, 0
    structure_cm = SHAPE * length_mm / 10
    days = [(lon, lat, length_mm, structure_cm**3, size_only, with_map, blocked)]
    for step, turn_rad in enumerate(turns_rad):
        day, cell = step // 4, tuple(round(index) for index in indices(lon, lat))
        food, before_mm = prey[day][cell], length_mm
        structure_cm = grow(structure_cm, temperature[day][cell], food / (food + half_saturation))
        length_mm = max(length_mm, 10 * structure_cm / SHAPE)

        share = (1 - ndtr(((before_mm + length_mm) / 2 - GAPE_MEAN_MM) / GAPE_SD_MM)) / ndtr(GAPE_MEAN_MM / GAPE_SD_MM)
        size_only += STEP_DAYS * share
        with_map += STEP_DAYS * share * density[cell]

        row, column = richest(prey[day], sea, *cell)
        east_m_per_degree = METRES_PER_DEGREE * math.cos(math.radians(lats[cell[0]]))
        east_m, north_m = (lons[column] - lon) * east_m_per_degree, (lats[row] - lat) * METRES_PER_DEGREE
        distance_m = min(math.hypot(east_m, north_m), before_mm / 1000 * STEP_DAYS * 86_400)
        heading = math.atan2(north_m, east_m) + turn_rad
        new_lon = lon + distance_m * math.cos(heading) / east_m_per_degree
        new_lat = lat + distance_m * math.sin(heading) / METRES_PER_DEGREE
        if stays_at_sea(sea, indices(lon, lat), indices(new_lon, new_lat)):
            lon, lat = new_lon, new_lat
        else:
            blocked += 1
        if step % 4 == 3:
            days.append((lon, lat, length_mm, structure_cm**3, size_only, with_map, blocked))
    return np.array(days)
