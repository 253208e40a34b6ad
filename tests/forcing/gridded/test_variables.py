"""Finding variables, their units, bathymetry and maps."""

import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from oceans import LAT, LON
from reading import SEA, WEEK, daily, plan_for, temperature_of

from smoltsim import InputError


@pytest.mark.parametrize(
    ("units", "offset", "scale"),
    [
        ("K", 273.15, 1),
        ("kelvin", 273.15, 1),
        ("Celsius", 0, 1),
        ("degC", 0, 1),
        ("degree_C", 0, 1),
        ("degF", 32, 1.8),
    ],
)
def test_temperature_is_converted_and_unpacked(clean, write_netcdf, units, offset, scale):
    other = clean.assign(temp=(clean["temp"].astype(float) * scale + offset).assign_attrs(units=units))
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": offset + 12 * scale, "_FillValue": -32768}
    assert_allclose(temperature_of(write_netcdf(other, encoding={"temp": packing})), clean["temp"], atol=6e-4)


def test_285_labelled_celsius_is_refused():
    with pytest.raises(InputError, match=r"is 285 at sea.*ocean.temperature.units"):
        plan_for(oceans.dataset(285.0, time=WEEK))
    assert_allclose(daily(oceans.dataset(285.0, time=WEEK), {"ocean.temperature.units": "K"}), 11.85, atol=1e-4)


def test_no_prey_or_two_are_refused_with_what_the_file_holds(clean):
    with pytest.raises(
        InputError, match=r"no variable is known to be prey. It holds: temp, chl. .*ocean.prey.variable"
    ):
        plan_for(clean.rename(krill="chl"))
    with pytest.raises(InputError, match=r"'krill' and 'Pzooplankton' could each be prey"):
        plan_for(clean.assign(Pzooplankton=clean["krill"]))


@pytest.mark.parametrize(
    ("name", "sign", "attrs"),
    [
        ("h", 1, {}),
        ("elevation", -1, {}),
        ("z", -1, {}),
        ("depth", -1, {"positive": "up"}),
        ("z", 1, {"positive": "down"}),
    ],
)
def test_bathymetry_as_depth_or_as_elevation(clean, name, sign, attrs):
    lon = np.linspace(-124, -122, 57)
    depth_m = np.broadcast_to(1000 * (-122.5 - lon), (2, lon.size))
    floor = xr.Dataset({name: (("lat", "lon"), sign * depth_m, attrs)}, {"lon": lon, "lat": [39.0, 37.0]})
    plan = plan_for(clean, {"ocean.bathymetry.files": floor})
    assert_allclose(plan.ocean.depth_m[0, :21], 1000 * (-122.5 - LON[:21]), rtol=1e-5)
    with pytest.raises(InputError, match=r"land or nothing under most"):
        plan_for(clean, {"ocean.bathymetry": {"files": floor, "positive": "up" if sign > 0 else "down"}})


def test_a_gridded_predator_map_is_regridded_and_scaled(clean):
    lon = np.linspace(-124, -122, 9)
    birds = xr.DataArray(np.tile(lon + 124, (2, 1)), {"lat": [37.0, 39.0], "lon": lon}, name="birds")
    density = plan_for(clean, {"predators.murre.map.files": birds}).predators["murre"].map
    assert_allclose(density, SEA * (LON + 124) / (LON[20] + 124), rtol=1e-5)


def test_bathymetry_of_either_sign_is_asked_about_and_centimetres_are_converted(clean):
    floor = xr.DataArray(np.where(SEA, -100.0, 900.0), {"lat": LAT, "lon": LON}, name="bathymetry")
    with pytest.raises(InputError, match=r"both signs.*ocean.bathymetry.positive"):
        plan_for(clean, {"ocean.bathymetry.files": floor})
    for files in (floor.clip(max=0), (-100 * floor.clip(max=0)).assign_attrs(units="centimeter")):
        assert_allclose(plan_for(clean, {"ocean.bathymetry.files": files}).ocean.depth_m[SEA], 100)


def test_a_layer_s_thickness_named_h_is_not_bathymetry(clean):
    assert plan_for(clean.assign(h=clean["krill"] * 0 + 2)).ocean.depth_m is None


def test_an_undeclared_code_in_a_packed_file_is_given_as_it_is_stored(clean):
    stored = (
        (100 * clean["temp"])
        .round()
        .fillna(-32767)
        .astype("i2")
        .assign_attrs(units="K", add_offset=273.15, scale_factor="0.01f")
    )
    read = temperature_of(clean.assign(temp=stored), {"ocean.temperature.missing_value": -32767})
    assert_allclose(read, clean["temp"], atol=0.006)
