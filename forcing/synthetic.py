"""Makes the built-in ocean, a seeded, synthetic central California. Every number is our own unless it says otherwise.

Each field is a sum of fixed patterns with daily amplitudes, so a year is one matrix product. A day's values depend
on the seed and the date alone.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from forcing.grid import Floats, Grid, Mask
from forcing.ocean import Ocean

PREY_UNITS = "mmol N m-3"

# 0.43 times the mean prey that the default cohort meets (0.78), so that it feeds at about 0.7 of its greatest rate.
HALF_SATURATION = 0.33

# Longitude, latitude, radius in km and weight: by the Farallones, and at Pioneer Canyon.
MURRE_HOTSPOTS = ((-122.95, 37.80, 20.0, 1.0), (-122.95, 37.33, 15.0, 0.7))

# Monthly mean surface temperature in the Gulf of the Farallones, and its sd between years (GLORYS12, 1993-2021).
GULF_MONTHLY_C = (11.6, 11.7, 11.8, 11.5, 11.5, 11.7, 12.6, 13.4, 13.6, 13.3, 12.7, 12.0)
GULF_SD_C = 1.0

# fmt: off
_COAST = (  # north to south, as (lon, lat)
    (-123.78, 39.70), (-123.82, 39.35), (-123.71, 39.10), (-123.74, 38.95), (-123.53, 38.77), (-123.33, 38.57),
    (-123.13, 38.45), (-123.07, 38.31), (-122.97, 38.24), (-122.96, 38.14), (-123.02, 37.99), (-122.93, 38.03),
    (-122.83, 38.00), (-122.72, 37.90), (-122.64, 37.89), (-122.53, 37.82), (-122.51, 37.77), (-122.49, 37.66),
    (-122.52, 37.53), (-122.45, 37.47), (-122.40, 37.35), (-122.41, 37.20), (-122.33, 37.11), (-122.18, 37.00),
    (-122.04, 36.95), (-121.92, 36.97), (-121.79, 36.81), (-121.82, 36.66), (-121.88, 36.60), (-121.94, 36.64),
    (-121.95, 36.52), (-121.90, 36.31), (-121.68, 36.16), (-121.50, 36.00), (-121.29, 35.67), (-120.90, 35.40),
)
_SHELF_EDGE = (  # the 200 m isobath
    (-123.95, 39.70), (-123.97, 39.30), (-123.92, 38.95), (-123.66, 38.60), (-123.42, 38.30), (-123.47, 38.03),
    (-123.30, 37.86), (-123.08, 37.68), (-122.93, 37.48), (-122.78, 37.28), (-122.58, 37.12), (-122.35, 36.96),
    (-122.12, 36.85), (-121.90, 36.80), (-122.01, 36.64), (-122.01, 36.48), (-122.02, 36.28), (-121.75, 36.13),
    (-121.56, 35.96), (-121.38, 35.62), (-121.05, 35.35),
)
# fmt: on
_POINT_REYES, _POINT_ARENA, _POINT_SUR, _GULF = (-123.10, 38.08), (-123.80, 38.90), (-121.98, 36.28), (-122.8, 37.7)
_WAVES = 24
_PREY_LAG_DAYS = 20
_TILE_VALUES = 64_000


def built_in_ocean(seed: int) -> Ocean:
    """Make the ocean of a seed: 120 x 120 cells of 1/30 degree, with a shelf, upwelling plumes and drifting patches."""
    centres_deg = (np.arange(120) + 0.5) / 30
    grid = Grid.from_degrees(-125.5 + centres_deg, 35.5 + centres_deg)
    points_km = _to_km(np.stack([grid.lon, grid.lat], axis=-1).reshape(-1, 2))
    offshore_km, past_edge_km = _west_of_km(_COAST, points_km), _west_of_km(_SHELF_EDGE, points_km)
    sea = offshore_km > 0
    # 0 at the coast and 1 at the shelf's edge.
    across = np.where(past_edge_km < 0, offshore_km / np.maximum(offshore_km - past_edge_km, 1e-6), 1.0).clip(0, 1)
    slope_km = np.maximum(past_edge_km, 0)
    depth_m = np.where(sea, 10 + 110 * across + 80 * across**6 + 3600 * (1 - np.exp(-slope_km / 35)), 0.0)

    def near(place: tuple[float, float], radius_km: float) -> Floats:
        return np.exp(-((points_km - _to_km(np.array(place))) ** 2).sum(axis=-1) / (2 * radius_km**2))

    plumes = near(_POINT_REYES, 22) + 0.8 * near(_POINT_ARENA, 28) + 0.7 * near(_POINT_SUR, 22)
    gulf = near(_GULF, 20) * sea

    def relative_to_gulf(pattern: Floats) -> Floats:
        return pattern - np.average(pattern, weights=gulf)

    rng = np.random.default_rng([seed, 0])
    heading_rad, wavelength_km = rng.uniform(0, 2 * np.pi, _WAVES), np.geomspace(25, 160, _WAVES)
    wavenumber = 2 * np.pi / wavelength_km[:, None] * np.stack([np.cos(heading_rad), np.sin(heading_rad)], axis=-1)
    wave_phase = wavenumber @ points_km.T + rng.uniform(0, 2 * np.pi, (_WAVES, 1))
    patches = np.concatenate([np.cos(wave_phase), np.sin(wave_phase)]) / np.sqrt(_WAVES / 2)
    drift_km_per_day = np.array([0.3, -0.6]) + rng.normal(0, 1.0, (_WAVES, 2))

    uniform = np.ones(sea.size)
    offshore_warmth_c = relative_to_gulf(2.0 * (1 - np.exp(-offshore_km.clip(0) / 90)) - points_km[:, 1] / 220)
    upwelling_chill_c = relative_to_gulf(-1.8 * plumes - 0.9 * np.exp(-offshore_km.clip(0) / 30))
    # Krill peaks three quarters of the way across the shelf, and is richest downstream of Point Reyes.
    krill = 0.12 + 0.6 * np.exp(-(((across - 0.75) / 0.5) ** 2) - slope_km / 30) * (0.7 + 0.5 * near(_POINT_REYES, 60))
    fields = _SyntheticFields(
        seed=seed,
        sea=sea.reshape(grid.shape),
        wave_rad_per_day=(wavenumber * drift_km_per_day).sum(axis=-1),
        wave_patterns=_coarsened(0.25 * patches),
        temperature_patterns=_coarsened(np.vstack([uniform, offshore_warmth_c, upwelling_chill_c])),
        log_prey_patterns=_coarsened(np.vstack([uniform, np.log(krill)])),
    )
    uncut = np.zeros(grid.shape, dtype=bool)
    return Ocean(grid, fields.sea, depth_m.reshape(grid.shape), fields.read, PREY_UNITS, uncut, grid.extent)


def murre_abundance(year: int) -> float:
    """Illustrate the murres of Vasbinder et al. (2024), with values of our own: a rise after 2000 to a peak in 2007."""
    return float(np.interp(year, [1990, 2000, 2007, 2009, 2010], [0.25, 0.38, 1.0, 0.88, 0.93]))


def murre_diet(year: int) -> float:
    """Illustrate Vasbinder et al. (2024), with values of our own: the diet's share of salmon peaks in 1995 and 2005."""
    return float(0.02 + 0.07 * np.exp(-(((year - 1995) / 1.8) ** 2)) + 0.08 * np.exp(-(((year - 2005) / 2.0) ** 2)))


@dataclass(frozen=True, eq=False)
class _SyntheticFields:
    """Makes any days' temperature and prey from fixed patterns, which are (pattern, cell) arrays."""

    seed: int
    sea: Mask
    wave_rad_per_day: Floats
    wave_patterns: Floats
    """The drifting patches, which both fields have."""
    temperature_patterns: Floats
    log_prey_patterns: Floats

    def read(self, first_day: date, days: int) -> tuple[Floats, Floats]:
        dates = np.datetime64(first_day) + np.arange(days)
        phase = np.outer(dates.astype(float), self.wave_rad_per_day)
        wave_weights = _coarsened(np.column_stack([np.cos(phase), np.sin(phase)]))
        temperature_weights, log_prey_weights = self._weights(dates)
        temperature_c, prey = (np.empty((days, self.sea.size), "f4") for _ in range(2))
        # A tile of cells at a time, so that the sums in float64 never leave the processor's cache.
        width = max(_TILE_VALUES // max(days, 1), 1)
        for tile in (slice(first, first + width) for first in range(0, self.sea.size, width)):
            waves = wave_weights @ self.wave_patterns[:, tile]
            np.add(temperature_weights @ self.temperature_patterns[:, tile], waves, out=temperature_c[:, tile])
            np.add(log_prey_weights @ self.log_prey_patterns[:, tile], waves, out=prey[:, tile])
        np.exp(prey, out=prey)
        return temperature_c.reshape(-1, *self.sea.shape), prey.reshape(-1, *self.sea.shape)

    def _weights(self, dates: NDArray[np.datetime64]) -> tuple[Floats, Floats]:
        """Give each day's amplitudes of the patterns of temperature, and of those of log prey."""
        lateness, strength, warmth = self._year_draws(dates)
        day, steady = _day_of_year(dates), np.ones(dates.size)
        gulf_c = np.interp(day, (np.arange(12) + 0.5) * 365 / 12, GULF_MONTHLY_C, period=365)
        # Years of strong upwelling tend to be cold.
        gulf_c += GULF_SD_C * (0.8 * warmth - 0.6 * strength)
        temperature = np.column_stack([gulf_c, steady, _upwelling(day, lateness, strength)])
        log_prey = np.column_stack([np.log(0.5 + 0.7 * _upwelling(day - _PREY_LAG_DAYS, lateness, strength)), steady])
        return _coarsened(temperature), _coarsened(log_prey)

    def _year_draws(self, dates: NDArray[np.datetime64]) -> Floats:
        """Draw each year's lateness, strength and warmth: standard normal, and blended over January with the last's."""
        years = dates.astype("datetime64[Y]").astype(int) + 1970
        first_year = years.min() - 1
        draws = np.array(
            [np.random.default_rng([self.seed, 1, y]).standard_normal(3) for y in range(first_year, years.max() + 1)]
        )
        new = np.minimum(_day_of_year(dates) / 31, 1)[:, None]
        return (new * draws[years - first_year] + (1 - new) * draws[years - first_year - 1]).T


def _upwelling(day: Floats, lateness: Floats, strength: Floats) -> Floats:
    """Give the strength of upwelling on a day of the year, which is near 0 in winter and 1 in a typical summer."""
    return np.exp(0.3 * strength) * expit((day - 85 - 20 * lateness) / 12) * expit((270 - day) / 22)


def _coarsened(values: Floats) -> Floats:
    """Round to 22 binary places, so that sums of products are exact in float64.

    BLAS adds in an order that goes with its threads and the number of days, and a last bit can send a fish another way.
    """
    return np.round(values * 2.0**22) / 2.0**22


def _day_of_year(dates: NDArray[np.datetime64]) -> Floats:
    return (dates - dates.astype("datetime64[Y]")).astype(float) + 0.5


def _to_km(lon_lat: Floats) -> Floats:
    """Give the distances east and north of the Gulf, on a flat map."""
    return (lon_lat - np.array(_GULF)) * 111.2 * np.array([np.cos(np.radians(_GULF[1])), 1.0])


def _west_of_km(line: tuple[tuple[float, float], ...], points_km: Floats) -> Floats:
    """Give the distance from a line that runs north to south. It is positive on its seaward side."""
    vertices_km = _to_km(np.array(line))
    start, along = vertices_km[:-1], np.diff(vertices_km, axis=0)
    east, north = points_km[:, :1] - start[:, 0], points_km[:, 1:] - start[:, 1]
    share = ((east * along[:, 0] + north * along[:, 1]) / (along**2).sum(axis=-1)).clip(0, 1)
    distance = np.hypot(east - share * along[:, 0], north - share * along[:, 1]).min(axis=1)
    # A ray due east from the sea crosses the line an odd number of times.
    is_north = points_km[:, 1:] > vertices_km[:, 1]
    crossings = ((is_north[:, 1:] != is_north[:, :-1]) & (east < north / along[:, 1] * along[:, 0])).sum(axis=1)
    return np.where(crossings % 2 == 1, distance, -distance)
