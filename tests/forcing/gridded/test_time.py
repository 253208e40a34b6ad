"""Calendars, spacings and runs of many files."""

from datetime import date

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LON
from reading import WEEK, daily, in_time, plan_for, temperature_of

import smoltsim
from forcing.gridded import stores
from smoltsim import InputError


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "proleptic_gregorian"])
def test_a_calendar_is_never_shifted(write_netcdf, calendar):
    times = xr.date_range("2001-04-20", periods=30, calendar=calendar, use_cftime=True)
    ocean = in_time(times, [time.day for time in times])
    path = write_netcdf(ocean, encoding={"time": {"units": "days since 1850-01-01"}})
    for files in (path, ocean):
        assert list(daily(files)) == [30, 1, 2, 3, 4, 5, 6]


def test_a_day_that_the_calendar_lacks_repeats_the_one_before():
    times = [cftime.datetime(2001, 5, day, calendar="360_day") for day in (29, 30)] + [
        cftime.datetime(2001, 6, 1, calendar="360_day")
    ]
    dates = {"release.first_day": "05-29", "release.last_day": "05-29", "time.end": "06-01"}
    assert list(daily(in_time(times, [1, 2, 3]), dates)) == [1, 2, 2, 3]


def test_seconds_with_no_epoch_are_asked_about_and_still_inspected(write_netcdf):
    path = write_netcdf(
        in_time(WEEK, range(1, 8)).assign_coords(time=("time", 86_400.0 * np.arange(7), {"units": "second"}))
    )
    with pytest.raises(InputError, match=r"no epoch.*ocean.temperature.time_units"):
        plan_for(path)
    assert list(daily(path, time_units="seconds since 2001-04-30")) == list(range(1, 8))
    assert smoltsim.inspect(path, at=(-123, 37.7))["value"] == 1


def test_months_since_an_epoch():
    ocean = in_time(WEEK[:2], [10, 13.05]).assign_coords(
        time=("time", [15.5, 16.5], {"units": "months since 2000-01-01"})
    )
    assert_allclose(daily(ocean), 10 + 0.1 * (14.5 + np.arange(7)), rtol=1e-6)


def test_float32_does_not_move_midnight_into_the_day_before():
    seconds = (WEEK - pd.Timestamp("1900-01-01")).total_seconds().to_numpy().astype("f4")
    ocean = in_time(WEEK, range(1, 8)).assign_coords(time=("time", seconds, {"units": "seconds since 1900-01-01"}))
    assert list(daily(ocean)) == list(range(1, 8))


def test_files_are_sorted_by_time_and_may_share_a_record(clean, write_netcdf, tmp_path):
    for name, days, epoch in (
        ("m1", slice(0, 3), "2001-01-01"),
        ("m2", slice(2, 5), "1970-01-01"),
        ("m10", slice(5, 7), "2001-05-05"),
    ):
        write_netcdf(clean.isel(time=days), f"{name}.nc", encoding={"time": {"units": f"hours since {epoch}"}})
    (tmp_path / "._m1.nc").write_text("what macOS leaves")
    assert_array_equal(temperature_of(tmp_path / "*m*.nc"), clean["temp"])
    clean["temp"][2, 3, 3] += 0.1
    write_netcdf(clean.isel(time=slice(2, 5)), "m2.nc")
    with pytest.raises(InputError, match=r"m1.nc on 2001-05-02 is also in .*m2.nc, with other values"):
        plan_for(tmp_path / "m*.nc")


def test_a_file_for_each_day_with_a_scalar_time(clean, write_netcdf, tmp_path):
    for day in range(7):
        write_netcdf(clean.isel(time=day), f"day{day}.nc")
    assert_array_equal(temperature_of(tmp_path / "day*.nc"), clean["temp"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda late: late.assign_coords(lon=LON + 0.01), "'lon' is not the same as in"),
        (lambda late: late.isel(lat=slice(1, None)), "other dimensions"),
        (lambda late: late.drop_vars("krill"), "there is no 'krill'"),
        (
            lambda late: late.assign(krill=late["krill"].assign_attrs(units="mg m-3")),
            "is in 'mg m-3', but in 'g m-3'",
        ),
        (lambda late: late.convert_calendar("noleap"), "calendar"),
    ],
)
def test_files_of_two_products_are_refused(clean, write_netcdf, spoil, message):
    with pytest.raises(InputError, match=message) as refusal:
        plan_for(
            [
                write_netcdf(clean.isel(time=slice(3)), "a.nc"),
                write_netcdf(spoil(clean.isel(time=slice(3, None))), "b.nc"),
            ]
        )
    assert "a.nc" in str(refusal.value)
    assert "b.nc" in str(refusal.value)


def test_hourly_records_are_averaged():
    hours = pd.date_range("2001-04-30", periods=7 * 24, freq="h")
    assert_allclose(daily(in_time(hours, hours.day / 2 + np.cos(hours.hour * np.pi / 12))), WEEK.day / 2, atol=1e-5)


@pytest.mark.parametrize("stamp_hour", [0, 12])
def test_a_daily_record_is_its_day(stamp_hour):
    assert list(daily(in_time(WEEK + pd.Timedelta(hours=stamp_hour), range(1, 8)))) == list(range(1, 8))


def test_five_day_records_are_linear_to_noon():
    times = pd.date_range("2001-04-28", periods=3, freq="5D")
    assert_allclose(daily(in_time(times, [10, 15, 10])), [12.5, 13.5, 14.5, 14.5, 13.5, 12.5, 11.5], rtol=1e-6)


def test_a_monthly_mean_applies_mid_month_if_bounds_or_the_study_say_so(write_netcdf):
    firsts = pd.date_range("2001-03-01", periods=4, freq="MS")
    ocean, from_mid_april = in_time(firsts[:3], [0.5, 10, 13.05]), 10 + 0.1 * (14.5 + np.arange(7))
    bounded = ocean.assign(bounds=(("time", "side"), np.transpose([firsts[:3], firsts[1:]])))
    bounded["time"].attrs["bounds"] = "bounds"
    path = write_netcdf(bounded, encoding={"time": {"units": "days since 2000-01-01"}})
    assert_allclose(daily(path), from_mid_april, rtol=1e-6)
    assert_allclose(daily(ocean, stamp="start"), from_mid_april, rtol=1e-6)
    assert_allclose(daily(ocean.assign_coords(time=firsts[1:]), stamp="end"), from_mid_april, rtol=1e-6)
    assert plan_for(path).inputs.notes == plan_for(ocean, stamp="start").inputs.notes == []
    assert 'stamp = "start"' in plan_for(ocean, outside="hold").inputs.notes[0]


def test_a_run_that_outlasts_its_forcing_is_refused_unless_held():
    short = in_time(WEEK[1:5], [1, 2, 3, 4])
    with pytest.raises(InputError, match=r"needs 2001-04-30 to 2001-05-06.*covers 2001-05-01 to 2001-05-04"):
        plan_for(short)
    assert list(daily(short, outside="hold")) == [1, 1, 2, 3, 4, 4, 4]


def test_missing_days_are_refused_unless_bridged():
    holed = in_time(WEEK + pd.Timedelta(hours=12), range(1, 8)).drop_isel(time=[3, 4])
    with pytest.raises(InputError, match=r"covers 2001-04-30 to 2001-05-06.*2 days from 2001-05-03 to 2001-05-04"):
        plan_for(holed)
    assert_allclose(daily(holed, gaps="interpolate"), range(1, 8), rtol=1e-6)


def test_a_climatology_joins_itself_at_the_new_year():
    middles = pd.date_range("1987-01-01", periods=12, freq="MS") + pd.Timedelta(days=14)
    ocean = plan_for(in_time(middles, [13.1, *[5] * 10, 10]), repeat_yearly=True).ocean
    assert_allclose(ocean.read(date(2001, 12, 30), 4)[0][:, 0, 0], [11.55, 11.65, 11.75, 11.85], rtol=1e-6)


@pytest.fixture
def sixty_days(write_netcdf):
    days = pd.date_range("2001-04-01", periods=60)
    return [write_netcdf(in_time(days[[n]], [n / 2]), f"avg_{n}.nc") for n in range(60)]


def test_of_many_evenly_spaced_files_only_a_sample_and_those_in_use_are_opened(sixty_days, tmp_path):
    sixty_days[50].write_text("spoilt")
    assert list(daily(tmp_path / "avg_*.nc")) == [n / 2 for n in range(29, 36)]
    with pytest.raises(InputError, match=r"avg_50.nc is truncated"):
        plan_for(tmp_path / "avg_*.nc", check_every_file=True)


def test_one_of_many_files_that_is_out_of_turn_is_never_misread(sixty_days):
    sixty_days[31], sixty_days[33] = sixty_days[33], sixty_days[31]
    with pytest.raises(InputError, match=r"avg_33.nc, the times are not those.*check_every_file = true"):
        daily(sixty_days)
    assert list(daily(sixty_days, check_every_file=True)) == [n / 2 for n in range(29, 36)]


def test_one_of_many_files_that_is_missing_is_seen_at_once(sixty_days):
    with pytest.raises(InputError, match="lacks records for 1 days from 2001-05-02"):
        plan_for(sixty_days[:31] + sixty_days[32:])


def test_files_of_other_years_are_opened_only_for_their_times(write_netcdf, tmp_path, monkeypatch):
    for year in range(1995, 2005):
        write_netcdf(in_time(WEEK + pd.DateOffset(years=year - 2001), [year - 1990] * 7), f"{year}.nc")
    read_from, raw = set(), stores.Variable.raw

    def spy(variable, *arguments):
        if variable.name == "temp":
            read_from.add(variable.stored.variable.group().filepath()[-7:])
        return raw(variable, *arguments)

    monkeypatch.setattr(stores.Variable, "raw", spy)
    assert list(daily(tmp_path / "*.nc")) == [11] * 7
    assert read_from == {"2001.nc"}


def test_months_that_are_absent_between_bounded_records_are_a_gap():
    julys = in_time(pd.to_datetime(["2000-07-01", "2001-07-01"]), [1, 2])
    julys = julys.assign(bounds=(("time", "side"), julys["time"].values[:, None] + np.array([0, 31], "m8[D]")))
    julys["time"].attrs["bounds"] = "bounds"
    with pytest.raises(InputError, match="lacks records for 7 days"):
        plan_for(julys)


def test_a_day_with_few_of_its_hours_is_a_gap():
    hours = pd.date_range("2001-04-30", periods=7 * 24, freq="h").delete(slice(49, 72))
    with pytest.raises(InputError, match="lacks records for 1 days from 2001-05-02"):
        plan_for(in_time(hours, hours.hour + 1))


@pytest.mark.parametrize(
    "time",
    [
        WEEK.tz_localize("UTC"),
        ("time", [float(f"{day:%Y%m%d}.5") for day in WEEK], {"units": "day as %Y%m%d.%f"}),
        ("time", np.arange(7) + 0.6, {"units": "days since 2001-04-29 12"}),
    ],
)
def test_other_ways_to_write_times(time):
    assert list(daily(in_time(WEEK, range(1, 8)).assign_coords(time=time))) == list(range(1, 8))
