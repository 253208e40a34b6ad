"""Fish at a depth, in an ocean whose profiles are known."""

import jax
import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim
from forcing.grid import Grid
from ibm.depth import daylight_shares
from ibm.habitat import Habitat

LEVELS_M = [0.0, 10.0, 20.0, 40.0]
TIMES = oceans.DAYS[::14]
STILL = {"ocean.depths_m": LEVELS_M, "movement.behaviour": "none", "time.end": "05-20"}


@smoltsim.process
class Thermometer:
    """It sums the temperature that a fish feels."""

    factor: float = 1.0

    def survey(self, today, habitat):
        return today.temperature_c

    def start(self, fish):
        return 0.0

    def change_per_day(self, here, fish):
        return self.factor * here


def layered(temp=(16, 14, 12, 8), krill=(1, 1, 1, 1)):
    levels = [oceans.dataset(float(t), float(k), time=TIMES) for t, k in zip(temp, krill, strict=True)]
    return xr.concat(
        levels, xr.Variable("depth", LEVELS_M, {"units": "m", "positive": "down"}).to_index_variable()
    ).transpose("time", ...)


def floor(depth_m):
    depths = np.full((oceans.LAT.size, oceans.LON.size), depth_m)
    return xr.Dataset({"deptho": (("lat", "lon"), depths)}, {"lat": oceans.LAT, "lon": oceans.LON})


def sun_is_up(day_of_year, lon, lat):
    """By the sun's height at each minute of the day, in UTC."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day_of_year) / 365)
    hour_angle = np.radians((np.arange(1440) + 0.5) / 4 + lon - 180)
    lat = np.radians(lat)
    return np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle) > 0


@pytest.mark.parametrize("day", [1, 80, 172, 300])
def test_the_share_of_daylight_follows_the_sun_s_height(day):
    grid, sea = Grid.from_degrees([-123.0, -20, 50], [-45.0, 0, 38, 60, 80]), np.ones((5, 3), dtype=bool)
    shares = daylight_shares(np.float32(day), Habitat.build(grid, sea, sea), 4)
    by_minute = sun_is_up(day, grid.lon[..., None], grid.lat[..., None])
    assert_allclose(np.moveaxis(shares, 0, -1), by_minute.reshape(5, 3, 4, -1).mean(axis=-1), atol=0.004)


@pytest.mark.parametrize(
    ("rule", "bed_m", "depth_m", "felt_c"),
    [
        ({"day_m": 15}, 100.0, 15, 13),
        ({"day_m": 30}, 25.0, 25, 11),
        ({"preferred_c": 10.5}, 100.0, 27.5, 10.5),
        ({"preferred_c": 5}, 30.0, 30, 10),
    ],
)
def test_a_fish_grows_as_one_at_the_surface_of_the_water_at_its_depth(rule, bed_m, depth_m, felt_c):
    ocean, krill = layered(krill=(1, 2, 3, 5)), 1 + depth_m / 10
    deep = smoltsim.hindcast(
        oceans.one_day(ocean, STILL | {"movement.depth": rule, "ocean.bathymetry.files": floor(bed_m)})
    )
    flat = smoltsim.hindcast(oceans.one_day(oceans.dataset(float(felt_c), krill), STILL | {"ocean.depths_m": None}))
    assert_allclose(deep.annual["length_end_mm"], flat.annual["length_end_mm"], rtol=1e-6)
    assert_allclose(deep.tracks(2001)["depth"][0, 1:], depth_m, rtol=1e-5)


def test_day_and_night_are_weighed_by_daylight_and_a_shallow_predator_hunts_by_night():
    changes = {
        "movement.depth": {"day_m": 30, "night_m": 5},
        "states.degree_days": Thermometer(),
        "predators.murre": {"gape_limited": False, "alpha": 0.1, "greatest_depth_m": 12},
    }
    result = smoltsim.hindcast(oceans.one_day(layered(), STILL | changes))
    daylight = sun_is_up(np.arange(121, 141)[:, None], oceans.LON[12], oceans.LAT[9]).reshape(80, -1).mean(axis=1)
    depths_m = 5 + 25 * daylight
    assert_allclose(result.dataset["state_at_end"].item(), (16 - 0.2 * depths_m).sum() / 4, rtol=2e-4)
    assert_allclose(result.annual["predation_mortality"], 0.1 * (depths_m <= 12).sum() / 4, rtol=1e-5)
    assert 0 < (depths_m <= 12).mean() < 1


def test_fish_choose_the_depth_of_fastest_growth_and_drift_with_its_current():
    ocean = layered(temp=(12, 12, 12, 12), krill=(1, 2, 6, 3))
    north = xr.DataArray([0.0, -0.01, 0.01, 0.0], dims="depth") + 0 * ocean["temp"]
    currents = xr.Dataset({"uo": 0 * north, "vo": north}).transpose(*ocean["temp"].dims)
    for component in currents.values():
        component.attrs = {"units": "m s-1"}
    changes = {"movement.depth.choose": "growth", "ocean.currents.files": currents}
    tracks = smoltsim.hindcast(oceans.one_day(ocean, STILL | changes)).tracks(2001)
    assert_allclose(tracks["depth"][0, 1:], 20)
    assert_allclose(111.195 * (tracks["lat"][0, -1] - oceans.LAT[9]), 0.01 * 86.4 * 20, rtol=1e-3)


@pytest.mark.parametrize("looks_afar", [False, True])
def test_a_simulation_at_depth_matches_the_hindcast_and_its_own_differences(looks_afar):
    @smoltsim.process
    class Chill:
        per_c: float

        def survey(self, today, habitat):
            warmth_c = today.temperature_c
            return (warmth_c.max() if looks_afar else 20) - warmth_c

        def hazard_per_day(self, here, fish):
            return self.per_c * here * fish.depth_m / 10

    surface = oceans.patchy().sel(time=TIMES)
    ocean = xr.concat([surface - 0.01 * z * surface for z in LEVELS_M], layered()["depth"]).transpose("time", ...)
    changes = {
        "movement.behaviour": "search",
        "movement.depth": {"day_m": 25, "night_m": 5},
        "mortality.own.chill": Chill(0.002),
    }
    study = oceans.one_day(ocean, STILL | changes | {"predators.murre.alpha": 0.05}, per_day=4)
    simulate = smoltsim.simulation(study)
    assert_allclose(simulate.annual["survival"], smoltsim.hindcast(study).annual["survival"], rtol=2e-5)
    with jax.enable_x64(True):

        def survival(warming_c):
            return simulate({"ocean.temperature.offset_c": warming_c}, hold_paths=True)["survival"][0, 0]

        assert_allclose(jax.jvp(survival, (0.0,), (1.0,))[1], (survival(1e-4) - survival(-1e-4)) / 2e-4, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ocean.depths_m": [10, 0]}, "shallowest first"),
        ({"ocean.depths_m": [0, 500]}, r"0 to 40 m\. Set ocean\.depths_m"),
        ({"movement.depth.choose": "growth"}, r"two or more in ocean\.depths_m"),
        ({"movement.depth": {"day_m": 3, "preferred_c": 12}}, "give one rule"),
    ],
)
def test_bad_depths_are_refused(changes, words):
    with pytest.raises(smoltsim.InputError, match=words):
        smoltsim.hindcast(oceans.one_day(layered(), changes))
