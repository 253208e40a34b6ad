"""One ocean, written as ROMS files on a rotated grid and as a regular grid, gives one hindcast."""

import dataclasses

import jax
import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smoltsim
from ibm.hindcast import HindcastYear
from ibm.tally import OutputSpec
from smoltsim.ocean.run.prepare import prepare

DAYS = pd.date_range("2001-04-01 12:00", "2001-12-31 12:00")
MURRE = {"hotspots": [{"lon": -122.95, "lat": 37.8, "radius_km": 25}]}


def is_sea(lon, lat):
    return lon < -122.5 - 0.3 * (lat - 37.75)


def temperature_c(day, lon, lat):
    return 12 + 1.2 * np.sin((day - 150) / 60) - 1.5 * (lon + 123) - (lat - 37.75)


def krill(day, lon, lat):
    """A patch that wanders round the shelf."""
    centre = -123.0 + 0.2 * np.cos(day / 25), 37.75 + 0.2 * np.sin(day / 25)
    return 0.3 + np.exp(-((0.79 * (lon - centre[0])) ** 2 + (lat - centre[1]) ** 2) / 0.15)


@pytest.fixture(scope="module")
def roms_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roms")
    lon, lat = oceans.rotated_grid(35, 51, 55, (2.4, 2.0))

    def below(surface):
        # Only the top level has the surface's value.
        return lambda day, depth: surface(day, lon, lat) * (1 - 0.1 * np.arange(5)[::-1, None, None])

    for month in range(4, 13):
        dataset = oceans.roms(lon, lat, is_sea(lon, lat), DAYS[DAYS.month == month], below(temperature_c), below(krill))
        dataset.to_netcdf(folder / f"avg_{month}.nc")
    return study_of(folder / "avg_*.nc")


def study_of(files):
    return oceans.study(
        files, release={"first_day": "04-01", "last_day": "05-31"}, time={"end": "12-31"}, predators={"murre": MURRE}
    )


def test_roms_files_agree_with_a_regular_grid(roms_study):
    lon, lat = np.arange(-123.7, -122.3, 0.025), np.arange(37.2, 38.3, 0.02)
    where = (DAYS.day_of_year.to_numpy()[:, None, None] - 0.5, lon, lat[:, None])
    regular = oceans.dataset(temperature_c(*where), krill(*where), sea=is_sea(*where[1:]), time=DAYS, lon=lon, lat=lat)
    ours, theirs = smoltsim.hindcast(roms_study).dataset, smoltsim.hindcast(study_of(regular)).dataset

    # The cells differ, so a fish's surroundings differ by up to half a cell, or about a kilometre.
    for name in ("length_day90_mm", "length_end_mm", "days_to_escape", "alpha_size_only", "survival"):
        assert_allclose(ours[name], theirs[name], rtol=0.005, err_msg=name)
    assert_allclose(ours["alpha_with_map"], theirs["alpha_with_map"], rtol=0.02)
    assert np.hypot(ours["track_lon"] - theirs["track_lon"], ours["track_lat"] - theirs["track_lat"]).mean() < 0.02


def test_1e37_on_land_leaves_gradients_finite(roms_study):
    plan = prepare(roms_study, {"time.end": "06-10", "release.per_day": 1}, None, None, "cpu").plan
    fixed = jax.device_put((plan.habitat, plan.assemble(2001).year.release, OutputSpec(119.0, 0, np.arange(1))))

    def length_mm(growth, fields):
        (fish, _), _ = oceans.simulate_year(
            HindcastYear(dataclasses.replace(plan.assemble(2001).year.model, growth=growth), *fixed), fields
        )
        return fish.length_mm.mean()

    by_growth, by_fields = jax.jit(jax.grad(length_mm, (0, 1)))(
        plan.assemble(2001).year.model.growth, plan.fields(2001)
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((by_growth, by_fields)))
    assert by_fields.temperature_c.sum() > 0
    assert not np.asarray(by_fields.prey)[:, ~plan.ocean.sea].any()
