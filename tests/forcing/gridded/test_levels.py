"""Vertical levels."""

import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reading import SEA, WEEK, daily, plan_for, roms_week, temperature_of

from smoltsim import InputError

DEPTHS_M = np.array([2.0, 10.0, 30.0, 60.0])


def layered(order=1, scale=1.0, attrs=None):
    profile = xr.DataArray(15 - DEPTHS_M / 10, {"depth": ("depth", scale * DEPTHS_M, attrs or {"units": "m"})})
    ocean = oceans.dataset(0.0, time=WEEK) + profile
    ocean["temp"][:, 1, :, 2:] = np.nan  # a row that is only about 20 m deep
    return ocean.isel(depth=slice(None, None, order))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("scale", "attrs"), [(1, None), (100, {"units": "centimeters"}), (-1, {"units": "m", "positive": "up"})]
)
@pytest.mark.parametrize(
    ("depth_m", "deep_c", "shallow_c"),
    [
        (None, 14.8, 14.8),
        (0, 14.8, 14.8),
        (10, 14.0, 14.0),
        (20, 13.0, 14.0),
        ([2, 50], 12.4, 14.4),
        ([0, 10], 14.48, 14.48),
    ],
)
def test_fixed_depths(order, scale, attrs, depth_m, deep_c, shallow_c):
    read = temperature_of(layered(order, scale, attrs), {"ocean.temperature.depth_m": depth_m})
    assert_allclose(read[0, :2, 0], [deep_c, shallow_c], rtol=1e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_sigma_levels(write_netcdf, order):
    ocean = roms_week(temp=lambda day, depth: 15 - depth / 100)
    path, top = write_netcdf(ocean.isel(s_rho=slice(None, None, order))), ocean["temp"].values[0, -1]
    assert_array_equal(temperature_of(path)[0, SEA], top[SEA])
    assert_allclose(temperature_of(path, depth_m=50)[0, SEA], 14.5, rtol=1e-6)
    assert_allclose(temperature_of(path, depth_m=[20, 100])[0, SEA], 14.4, rtol=1e-6)


def test_roms_levels_without_a_coordinate_count_from_the_bottom():
    ocean = roms_week(temp=lambda day, depth: 15 - depth / 100)
    assert_array_equal(temperature_of(ocean.drop_vars("s_rho")), temperature_of(ocean))
    with pytest.raises(InputError, match=r"cannot be worked out without 'Cs_r'.*level"):
        plan_for(ocean.drop_vars("Cs_r"), depth_m=10)


def test_a_dimension_that_is_not_known_to_be_depth_needs_an_index():
    ensemble = layered().rename(depth="member")
    with pytest.raises(InputError, match=r"4 values along 'member'.*ocean.temperature.level"):
        plan_for(ensemble)
    assert_allclose(daily(ensemble, level=1), 14.0)


def test_a_depth_in_a_file_of_one_level_is_refused(clean):
    with pytest.raises(InputError, match="has a single level"):
        plan_for(clean, depth_m=20)


@pytest.mark.parametrize(
    ("levels", "setting", "shelf_c"),
    [(4, {"level": 2}, np.nan), (4, {"depth_m": [2, 30]}, 14.4), (3, {"depth_m": [2, 30]}, 14.4)],
)
def test_nemo_s_zeros_below_the_floor_are_never_averaged_in(write_netcdf, levels, setting, shelf_c):
    ocean = layered().transpose("time", "depth", ...)
    mesh = write_netcdf(
        ocean["temp"].isel(time=0, drop=True).notnull().astype("i1").rename("tmask").rename(depth="z").drop_vars("z")
    )
    changes = {f"ocean.temperature.{key}": value for key, value in (setting | {"grid_file": mesh}).items()}
    assert_allclose(temperature_of(ocean.fillna(0).isel(depth=slice(levels)), changes)[0, 1, 0], shelf_c, rtol=1e-5)


def test_depths_that_the_file_does_not_reach_are_refused_or_warned_of():
    with pytest.raises(InputError, match="the levels go from 2 to 60 m"):
        plan_for(layered(), depth_m=200)
    assert "no level near the surface" in plan_for(layered().isel(depth=[3])).inputs.notes[0]
    assert "no level" not in str(plan_for(layered().isel(depth=[3]), depth_m=60).inputs.notes)


def test_numbered_levels_need_their_depths_or_an_index():
    numbered = layered().rename(depth="lev").assign_coords(lev=("lev", [1, 2, 3, 4], {"axis": "Z"}))
    with pytest.raises(InputError, match="which is the surface"):
        plan_for(numbered)
    assert_allclose(daily(numbered.assign(Z=("lev", -DEPTHS_M, {"units": "m"})), depth_m=20), 13)
