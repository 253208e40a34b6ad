"""Valid ranges, default fills, unsigned integers and records of zeros."""

import json

import netCDF4
import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reading import SEA, WEEK, daily, in_time, notes_of, plan_for, roms_week

import smoltsim
from smoltsim import InputError

AT_LAND, AT_SEA = "--at=-122.41,37.7", "--at=-123.3,37.5"


@pytest.fixture
def stored_prey(write_netcdf):
    """Writes prey with just these numbers and attributes, beside a temperature that has no land."""

    def write(dtype, at_sea, on_land, attrs):
        path = write_netcdf(oceans.dataset(time=WEEK).drop_vars("krill"))
        with netCDF4.Dataset(path, "a") as file:
            prey = file.createVariable("krill", dtype, ("time", "lat", "lon"))
            prey[:] = np.broadcast_to(np.where(SEA, at_sea, on_land), prey.shape).astype(dtype)
            prey.setncatts(attrs)
        return path

    return write


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("dtype", "at_sea", "on_land", "attrs"),
    [
        ("f4", 2, 9999, {"valid_range": [0.0, 100.0]}),
        ("f4", 2, 9999, {"valid_max": 100}),
        ("f8", 2, -1, {"valid_min": 0.0}),
        ("i2", 200, 9999, {"scale_factor": 0.01, "valid_range": np.array([0, 5000], "i2")}),
        ("i2", 200, 9999, {"scale_factor": 0.01, "valid_range": [0.0, 50.0]}),
        ("i2", 200, 9999, {"scale_factor": 0.01, "valid_range": np.array([0, 50], "i2")}),
        ("i2", -200, 9999, {"scale_factor": -0.01, "valid_max": np.int16(0)}),
        ("i2", 100, -32767, {"scale_factor": 0.01, "add_offset": 1.0}),
        ("i4", 200, -2147483647, {"scale_factor": 0.01}),
        ("u2", 200, 65535, {"scale_factor": 0.01}),
        ("i1", 200, 255, {"scale_factor": 0.01, "_Unsigned": "true", "missing_value": np.int16(255)}),
        ("i1", 200, 255, {"scale_factor": 0.01, "_Unsigned": "true", "missing_value": np.int8(-1)}),
        ("i1", 200, 255, {"scale_factor": 0.01, "_Unsigned": "true", "valid_range": np.array([0, -6], "i1")}),
    ],
)
def test_each_way_to_mark_land_holds_in_a_file_a_store_and_a_dataset(stored_prey, dtype, at_sea, on_land, attrs):
    path = stored_prey(dtype, at_sea, on_land, attrs)
    undecoded = xr.load_dataset(path, mask_and_scale=False)
    undecoded[["krill"]].to_zarr(path.with_suffix(".zarr"))
    for prey in (path, xr.load_dataset(path), undecoded, path.with_suffix(".zarr")):
        plan = plan_for(path, {"ocean.prey.files": prey})
        assert_array_equal(plan.ocean.sea, SEA)
        assert_allclose(plan.fields(2001).prey[:, SEA], 2, rtol=1e-6)


def test_inspect_calls_a_value_outside_the_valid_range_land(stored_prey, command):
    path = stored_prey("f4", 2, 9999, {"valid_range": [0.0, 100.0]})
    found = [command("inspect", path, "--variable", "krill", "--json", at).out for at in (AT_LAND, AT_SEA)]
    assert [json.loads(each)["value"] for each in found] == [None, 2]


def test_a_byte_has_no_default_fill(stored_prey):
    assert plan_for(stored_prey("u1", 200, 255, {"scale_factor": 0.01})).ocean.sea.all()


def test_a_range_left_from_other_units_is_ignored_with_a_note(clean):
    clean["temp"].attrs["valid_range"] = [270.0, 320.0]
    assert_array_equal(daily(clean), clean["temp"][:, 0, 0])
    assert "no value within its stated valid range of 270 to 320" in notes_of(clean)


def test_a_slight_undershoot_is_no_hole_but_a_value_out_of_range_is(clean):
    clean["krill"].attrs["valid_range"] = [0.0, 100.0]
    clean["krill"][1, 4, 6] = -1e-4
    assert plan_for(clean).fields(2001).prey[1, 4, 6] == 0
    clean["krill"][1, 4, 6] = 101
    with pytest.raises(InputError, match=r"2001-05-01 is missing.*valid range of 0 to 100"):
        daily(clean)


@pytest.mark.parametrize("days", [[1, 4], [0, 3]])
@pytest.mark.parametrize("zero_on_land", [False, True])
def test_records_of_zeros_are_refused_with_their_dates(clean, days, zero_on_land):
    clean["temp"][days] = 0 if zero_on_land else np.where(SEA, 0, np.nan)
    dates = ", ".join(f"{day:%Y-%m-%d}" for day in WEEK[days])
    for read in (daily, smoltsim.inspect):
        with pytest.raises(InputError, match=f"exactly 0 everywhere.*{dates}"):
            read(clean)


def test_the_advice_on_records_of_zeros_works():
    ocean = in_time(WEEK + np.timedelta64(12, "h"), [11, 12, 0, 14, 15, 16, 17])
    assert_allclose(daily(ocean, missing_value=0, gaps="interpolate"), range(11, 18))


def test_a_sea_that_freezes_may_be_at_zero():
    assert_allclose(daily(in_time(WEEK, [2, 0.5, 0, 0, 0.5, 1, 2])), [2, 0.5, 0, 0, 0.5, 1, 2])


def test_zeros_are_sought_at_sea_whatever_the_land_holds():
    with pytest.raises(InputError, match="zeros are: 2001-05-02"):
        daily(roms_week(5.0, lambda day, depth: np.where(day == 121, 0.0, 12.0)))
