"""What CF, CDO, MOM6 and ROMS write about times, levels and grids, beyond the plain cases."""

import json

import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from oceans import LAT, LON
from reading import SEA, WEEK, daily, in_time, notes_of, plan_for, roms_week, temperature_of

import smoltsim
from ibm.currents import EAST, NORTH
from smoltsim import InputError

MONTHS_C = [8, 9, 10, 11, 12, 14, 16, 15, 14, 12, 10, 9]


def climatology(starts, ends, stamps, values, attribute="bounds"):
    def days(times):
        return (pd.DatetimeIndex(times) - pd.Timestamp("1950-01-01")) / pd.Timedelta(days=1)

    attrs = {"units": "days since 1950-01-01", attribute: "time_bnds"}
    ocean = in_time(stamps, values).assign_coords(time=("time", days(stamps), attrs))
    return ocean.assign(time_bnds=(("time", "bnds"), np.transpose([days(starts), days(ends)])))


def firsts(start, periods=12, freq="MS"):
    return pd.date_range(start, periods=periods, freq=freq)


def on(ocean, *days, **settings):
    read = plan_for(ocean, **settings).ocean.read
    return [read(pd.Timestamp(day).date(), 1)[0][0, 0, 0] for day in days]


@pytest.mark.parametrize("attribute", ["bounds", "climatology"])
def test_a_monthly_climatology_keeps_its_seasons(write_netcdf, command, attribute):
    ocean = climatology(firsts("1991-01"), firsts("2020-02"), firsts("2020-01"), MONTHS_C, attribute)
    path = write_netcdf(ocean)
    apart = [write_netcdf(ocean.isel(time=[month]), f"m{month}.nc") for month in range(12)]
    for files in (path, xr.load_dataset(path), apart):
        assert_allclose(on(files, "2001-01-16", "2001-07-16", repeat_yearly=True), [8, 16])
    assert_allclose(on(path, "2001-01-16"), 8)
    assert "is a climatology" in notes_of(path)
    assert json.loads(command("inspect", path, "--json", "--at=-123,37.7,2005-07").out)["value"] == 16


def test_a_climatology_made_from_records_without_bounds():
    middle = pd.Timedelta(days=15.5)
    ocean = climatology(firsts("1991-01") + middle, firsts("2020-01") + middle, firsts("2020-01") + middle, MONTHS_C)
    assert_allclose(on(ocean, "2001-01-16", "2001-07-16"), [8, 16])


def test_a_seasonal_climatology_whose_winter_is_split_by_the_new_year():
    starts, ends = ["1991-01", "1991-03", "1991-06", "1991-09"], ["2021-01", "2020-06", "2020-09", "2020-12"]
    ocean = climatology(starts, ends, firsts("2020-01", 4, "3MS"), [8, 10, 16, 12])
    assert_allclose(on(ocean, "2001-01-15", "2001-07-17"), [8, 16], atol=0.03)


def test_cdo_s_seasons_have_no_bounds_and_are_stamped_at_their_last_record():
    ocean = in_time(pd.to_datetime(["2020-02-15", "2020-05-16", "2020-06-16", "2019-11-16"]), [8, 10, 16, 12])
    ocean.attrs["history"] = "cdo yseasmean monthly.nc seasons.nc"
    assert_allclose(on(ocean, "2001-01-15", "2001-07-17"), [8, 16], atol=0.03)


def test_a_daily_climatology_with_its_leap_day():
    days = firsts("2020-01", 366, "D")
    starts = [day.replace(year=1992 if day.day_of_year == 60 else 1991) for day in days]
    ocean = climatology(starts, days + pd.Timedelta(days=1), days, days.day)
    assert on(ocean, "2001-02-28", "2004-02-29", "2001-03-01", "2001-12-31") == [28, 29, 1, 31]


def test_means_of_successive_decades_are_no_climatology():
    ocean = climatology(["1991-01", "2001-01"], ["2001-01", "2011-01"], firsts("1996", 2, "10YS"), [10, 12])
    assert_allclose(on(ocean, "2001-01-01"), 11, atol=0.01)


@pytest.mark.parametrize(
    "epoch",
    [
        "2001-04-29 16:00:00 PST",
        "2001-04-29 17:00 PDT",
        "2001-04-29 16:00:00 -8:00",
        "2001-04-30 08:00:00 UTC+8",
        "2001-04-29  4:00:00 PM (PST)",
        "2001-04-30T00Z",
        "2001-04-30 00:00:0.0 0:00",
        "2001-04-30 00:00:00 +0000 UTC",
        "2001-4-30 UTC",
        "2001-04-30 00:00:00 (Gregorian)",
    ],
)
def test_a_time_zone_is_honoured(epoch):
    ocean = in_time(range(168), 1 + np.arange(168) // 24)
    ocean["time"].attrs["units"] = f"hours since {epoch}"
    assert_allclose(daily(ocean), range(1, 8), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_time_zone_that_xarray_passed_over_is_honoured():
    ocean = in_time(range(168), 1 + np.arange(168) // 24)
    ocean["time"].attrs["units"] = "hours since 2001-04-29 16:00:00 PST"
    assert_allclose(daily(xr.decode_cf(ocean)), range(1, 8), rtol=1e-6)


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"units": "days since 2001-04-30 00:00 CST"}, "'CST' is not a time zone of one known meaning"),
        ({"units": "days since 2001-04-30 00:00 MSK"}, "'MSK' is not a time zone of one known meaning"),
        ({"units": "days since 2001-04-30 00:00 (Pacific)"}, "is not a time zone of one known meaning"),
        ({"units": "days since 30-04-2001"}, "year-month-day"),
        ({"units": "days since 2001-04-30", "month_lengths": [34, 31, 32, 30, 29, 27] * 2}, "calendar of its own"),
    ],
)
def test_times_that_could_be_misread_are_refused(attrs, message):
    with pytest.raises(InputError, match=message):
        plan_for(in_time(WEEK, range(1, 8)).assign_coords(time=("time", range(7), attrs)))


def test_month_lengths_that_make_a_known_calendar_are_honoured():
    attrs = {"units": "days since 2000-01-01", "month_lengths": [30] * 12}
    ocean = in_time(WEEK, range(1, 8)).assign_coords(time=("time", 479 + np.arange(7), attrs))
    assert list(daily(ocean)) == list(range(1, 8))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("attrs", [{}, {"units": "m"}])
def test_levels_that_count_upward_from_zero_have_the_top_last(order, attrs):
    profile = xr.DataArray([6.0, 9.0, 12.0], {"lev": ("lev", [0, 1, 2], {"positive": "up", **attrs})})
    assert_allclose(daily((oceans.dataset(0.0, time=WEEK) + profile).isel(lev=slice(None, None, order))), 12)


def test_a_scalar_depth_is_the_field_s_level(clean, write_netcdf):
    path = write_netcdf(clean.assign_coords(depth=((), 500.0, {"units": "m"})))
    assert "no level near the surface. What is read is the only level, at 500 m" in notes_of(path)
    assert notes_of(path, depth_m=500) == ""
    with pytest.raises(InputError, match="a single level, at 500 m"):
        plan_for(path, depth_m=0)


def test_the_output_s_own_stretching_comes_before_a_grid_file_s(write_netcdf):
    ocean = roms_week(temp=lambda day, depth: 15 - depth / 100)
    stale = ocean[["lon_rho", "lat_rho", "mask_rho", "h"]].assign(hc=200.0, Cs_r=("s_rho", oceans.S_RHO), Vtransform=1)
    assert_allclose(temperature_of(ocean, grid_file=write_netcdf(stale), depth_m=50)[0, SEA], 14.5, rtol=1e-6)


@pytest.mark.parametrize("marked_by", ["standard_name", "grid_mapping"])
def test_axes_about_a_rotated_pole_are_not_true_degrees(clean, marked_by):
    ocean = clean.rename(lon="longitude", lat="latitude")
    if marked_by == "standard_name":
        ocean["longitude"].attrs["standard_name"] = "grid_longitude"
    else:
        ocean["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
        ocean["temp"].attrs["grid_mapping"] = "pole"
    with pytest.raises(InputError, match=r"'longitude' is not true longitude.*rotated pole.*grid_file"):
        plan_for(ocean)


def currents_of(plan):
    others = plan.fields(2001).others
    return np.stack([others[EAST][0], others[NORTH][0]], axis=-1)


@pytest.mark.parametrize("static_has_axes", [True, False])
def test_every_field_of_mom6_is_on_the_true_grid(write_netcdf, static_has_axes):
    lon, lat = oceans.rotated_grid(30)
    xq, yq = np.linspace(-123.8, -122.2, 36), np.linspace(37.3, 38.2, 32)
    values = {"xh": (xq[1:] + xq[:-1]) / 2, "yh": (yq[1:] + yq[:-1]) / 2, "xq": xq, "yq": yq}
    axes = {
        name: (name, v, {"units": "degrees_east" if "x" in name else "degrees_north"}) for name, v in values.items()
    }
    centres, prey = ("yh", "xh"), 200 + lon + 2 * lat
    static = xr.Dataset(
        {"geolon": (centres, lon, {"units": "degrees_east"}), "geolat": (centres, lat, {"units": "degrees_north"})},
        axes if static_has_axes else {},
    )
    fields = {
        "tos": (centres, np.full(lon.shape, 12.0)),
        "krill": (centres, prey),
        "uo": (("yh", "xq"), np.full((31, 36), 0.2), {"units": "m s-1", "standard_name": "sea_water_x_velocity"}),
        "vo": (("yq", "xh"), np.zeros((32, 35)), {"units": "m s-1", "standard_name": "sea_water_y_velocity"}),
    }
    path = write_netcdf(xr.Dataset(fields, axes))
    changes = {"ocean.temperature.grid_file": write_netcdf(static, "static.nc"), "ocean.currents.files": path}
    plan = plan_for(path, changes)
    assert_allclose(plan.fields(2001).prey[0], prey, rtol=1e-6)
    assert_allclose(currents_of(plan) - [0.2 * np.cos(np.pi / 6), 0.1], 0, atol=0.003)
    assert_allclose(plan_for(xr.merge([xr.load_dataset(path), static])).ocean.grid.lon, lon)
    assert "placed by the nominal axes 'xh' and 'yh'" in notes_of(path)


def test_a_regular_grid_of_the_same_shape_keeps_its_own_axes(write_netcdf):
    lon, lat = oceans.rotated_grid(30, LAT.size, LON.size, (1.0, 1.0))
    turned = oceans.curvilinear(lon, lat, 12.0, 1.0)
    changes = {
        "ocean.temperature.grid_file": write_netcdf(turned),
        "ocean.prey.files": oceans.dataset(krill=200 + LON, time=WEEK),
        "release.lon": -123,
    }
    assert_allclose(plan_for(turned, changes).fields(2001).prey[0], 200 + lon, rtol=1e-6)


@pytest.mark.parametrize(
    "recast",
    [
        lambda ocean: ocean.isel(y=slice(None, None, -1)),
        lambda ocean: ocean.isel(x=slice(None, None, -1)),
        lambda ocean: ocean.transpose("x", "y"),
    ],
)
def test_currents_on_a_projected_grid_point_where_its_coordinates_grow(recast):
    ocean = oceans.curvilinear(*oceans.rotated_grid(30), 12.0, 1.0).rename(eta="y", xi="x")
    for name, axis, speed in (("u", "x", 0.1), ("v", "y", 0.2)):
        ocean.coords[axis] = (
            axis,
            3e3 * np.arange(ocean.sizes[axis]),
            {"standard_name": f"projection_{axis}_coordinate"},
        )
        ocean[name] = (speed * ocean["krill"]).assign_attrs(units="m/s", standard_name=f"sea_water_{axis}_velocity")
    ocean, expected = recast(ocean), (0.1 + 0.2j) * np.exp(1j * np.pi / 6)
    read = currents_of(plan_for(ocean, {"ocean.currents.files": ocean}))
    assert_allclose(read - [expected.real, expected.imag], 0, atol=0.003)
    assert_allclose(smoltsim.inspect(ocean, at=(-123, 37.75))["east_north_m_s"], read[15, 15], atol=0.003)
