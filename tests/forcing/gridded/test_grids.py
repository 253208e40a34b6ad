"""Grids in any arrangement, and the region that is read."""

import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LAT, LON
from reading import SEA, plan_for, roms_week, temperature_of

import smoltsim
from forcing.gridded import stores
from smoltsim import InputError


@pytest.mark.parametrize(
    "recast",
    [
        lambda clean: clean.assign_coords(lon=LON % 360),
        lambda clean: clean.isel(lat=slice(None, None, -1)),
        lambda clean: clean.isel(lon=slice(None, None, -1), time=slice(None, None, -1)),
        lambda clean: clean.transpose("lon", "time", "lat"),
        lambda clean: clean.rename(lon="longitude", lat="LAT", temp="thetao"),
        lambda clean: clean.expand_dims(member=1, zlev=[0.0]),
        lambda clean: clean.rename(lon="x", lat="y").assign_coords(
            x=("x", LON, {"units": "degrees_east"}), y=("y", LAT, {"standard_name": "latitude"})
        ),
    ],
)
def test_another_arrangement_is_the_same_ocean(clean, write_netcdf, recast):
    assert_array_equal(temperature_of(write_netcdf(recast(clean))), clean["temp"])


@pytest.mark.parametrize("middle", [0, 180])
@pytest.mark.parametrize("first", [0, -180])
def test_a_domain_across_either_seam(clean, middle, first):
    lon = (LON + 123 + middle - first) % 360 + first
    across = clean.assign_coords(lon=lon).sortby("lon")
    assert_array_equal(temperature_of(across, {"release.lon": middle + 0.27}), clean["temp"])


def test_names_that_nothing_explains_can_be_given(clean):
    odd = clean.rename(lon="a", lat="b", temp="warmth")
    with pytest.raises(InputError, match=r"has no longitude.*ocean.temperature.lon"):
        plan_for(odd, {"ocean.temperature.variable": "warmth"})
    assert_array_equal(temperature_of(odd, {"ocean.temperature.variable": "warmth"}, lon="a", lat="b"), clean["temp"])


def test_a_separate_grid_file_gives_coordinates_mask_and_depths(write_netcdf):
    whole, static = roms_week(0.0), ["lon_rho", "lat_rho", "mask_rho", "h"]
    history = write_netcdf(whole.drop_vars(static))
    with pytest.raises(InputError, match=r"ocean.temperature.grid_file"):
        plan_for(history)
    grid_file = write_netcdf(whole[static].rename(eta_rho="y", xi_rho="x"), "grid.nc")
    plan = plan_for(history, {"ocean.temperature.grid_file": grid_file})
    assert_array_equal(plan.ocean.sea, SEA)
    assert_allclose(plan.ocean.depth_m[SEA], whole["h"].values[SEA], rtol=1e-6)


def test_a_grid_with_zeros_for_coordinates_is_refused():
    lon, lat = oceans.rotated_grid(10)
    lon[12:15, 12:15] = lat[12:15, 12:15] = 0
    with pytest.raises(InputError, match=r"folds over.*grid_file"):
        plan_for(oceans.curvilinear(lon, lat, 12.0, 1.0))


@pytest.mark.parametrize("release_lon", [-122.73, 0.1, 179.9])
def test_of_a_global_file_only_the_region_level_and_days_in_use_are_read(write_netcdf, monkeypatch, release_lon):
    lon, lat = np.arange(0, 361, 2.0), np.arange(-80, 81, 2.0)
    world = oceans.dataset(
        15 + 5 * np.sin(np.radians(lon)), time=pd.date_range("2001-04-01", periods=60), lon=lon, lat=lat
    )
    path, sizes, raw = write_netcdf(world.astype("f4").expand_dims(depth=[0.0, 10.0], axis=1)), [], stores.Variable.raw

    def spy(variable, *arguments):
        values = raw(variable, *arguments)
        sizes.append(values.size * (variable.name == "temp"))
        return values

    monkeypatch.setattr(stores.Variable, "raw", spy)
    plan = plan_for(path, {"release.lon": release_lon})
    assert_allclose(plan.fields(2001).temperature_c[0], 15 + 5 * np.sin(np.radians(plan.ocean.grid.lon)), rtol=1e-6)
    assert_allclose(np.diff(plan.ocean.grid.lon), 2)
    assert plan.ocean.sea.size < 200
    assert sum(sizes) == (3 + 1 + 7) * plan.ocean.sea.size, (
        "three records for the coast, one for the units, and the week"
    )


def test_fish_that_reach_the_edge_of_the_region_are_warned_of():
    study = oceans.study(oceans.dataset(krill=-LON - 120))
    (at_the_file_s_own_edge,) = smoltsim.hindcast(study, {"growth.half_saturation": 1}).notes
    assert "ocean.region" not in at_the_file_s_own_edge
    result = smoltsim.hindcast(study, {"ocean.region": {"lon": [-123, -122.5], "lat": [37.5, 38]}})
    assert result.dataset.sizes["column"] < 14
    assert "Set a wider ocean.region" in result.notes[0]


def test_a_grid_file_that_runs_the_other_way_is_refused(clean, write_netcdf):
    mask = xr.Dataset({"lsmask": (("lat", "lon"), SEA.astype("i1"))}, {"lat": LAT, "lon": LON})
    mirrored = write_netcdf(mask.isel(lat=slice(None, None, -1)), "mirrored.nc")
    with pytest.raises(InputError, match=r"not that of .*mirrored.nc"):
        plan_for(clean, {"ocean.temperature.grid_file": mirrored})
    changes = {
        "ocean.temperature.grid_file": write_netcdf(mask),
        "ocean.prey.files": clean.isel(lat=slice(None, None, -1)),
    }
    assert_array_equal(plan_for(clean, changes).ocean.sea, SEA)


def test_true_coordinates_come_before_nominal_axes(clean, write_netcdf):
    lon, lat = np.meshgrid(LON, LAT)
    nominal = clean.assign_coords(lon=LON + 0.2).assign(
        geolon=(("lat", "lon"), lon, {"units": "degrees_east"}),
        geolat=(("lat", "lon"), lat, {"units": "degrees_north"}),
    )
    assert_allclose(plan_for(write_netcdf(nominal)).ocean.grid.lon, lon)
