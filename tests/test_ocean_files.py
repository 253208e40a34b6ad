"""Ocean files as users have them: each gives the clean file's values, or is refused with the cause."""

import shutil
from datetime import date

import cftime
import netCDF4
import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LAT, LON

import smoltsim
from forcing.gridded import stores
from smoltsim import InputError
from smoltsim.ocean.run import prepare

WEEK = pd.date_range("2001-04-30", "2001-05-06")
SEA = oceans.ragged_sea()
FIELD_KEYS = ("ocean.temperature", "ocean.prey")


def plan_for(files, changes=None, **both):
    """A week's run. `both` are settings of temperature and of prey."""
    changes = {f"{field}.{key}": value for field in FIELD_KEYS for key, value in both.items()} | (changes or {})
    return prepare(oceans.study(files, time={"end": "05-06"}), changes, None, None, "cpu").plan


def temperature_of(files, changes=None, **both):
    plan = plan_for(files, changes, **both)
    return np.where(plan.ocean.sea, plan.fields(plan.study.years[0]).temperature_c, np.nan)


def daily(files, changes=None, **both):
    """The temperature of one sea cell."""
    return temperature_of(files, changes, **both)[:, 0, 0]


def in_time(time, values):
    return oceans.dataset(np.asarray(values, dtype=float)[:, None, None], time=time)


@pytest.fixture
def clean():
    return oceans.patchy().sel(time=WEEK)


@pytest.fixture
def write(tmp_path):
    def to_file(dataset, name="ocean.nc", **options):
        dataset.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return to_file


def roms_week(land_value=1e37, temp=lambda day, depth: 12.0):
    return oceans.roms(*np.meshgrid(LON, LAT), SEA, WEEK, temp, lambda day, depth: 2.0, land_value)


class TestLand:
    @given(st.integers(0, 10_000), st.floats(0, 360), st.booleans())
    def test_a_constant_field_is_that_constant_beside_any_coast(self, seed, angle_deg, is_prey_rotated):
        rng = np.random.default_rng(seed)
        lon, lat = oceans.rotated_grid(angle_deg, 41, 45)
        rotated = oceans.curvilinear(lon, lat, *np.where(rng.random(lon.shape) < 0.6, [[[12.0]], [[3.0]]], np.nan))
        regular = oceans.dataset(12.0, 3.0, sea=rng.random(SEA.shape) < 0.6, time=WEEK)
        temperature, prey = (regular, rotated) if is_prey_rotated else (rotated, regular)
        plan = plan_for(temperature, {"ocean.prey.files": prey, "release.move_to_sea": True})
        assert plan.ocean.sea.sum() > 100
        assert_allclose(plan.fields(2001).prey[:, plan.ocean.sea], 3.0, rtol=1e-6)

    def test_regridding_is_exact_for_a_plane(self):
        lon, lat = oceans.rotated_grid(25, 61, 61)
        prey = oceans.curvilinear(lon, lat, 0.0, 200 + lon + 2 * lat)
        read = plan_for(oceans.dataset(time=WEEK), {"ocean.prey.files": prey}).fields(2001).prey[0]
        assert_allclose(read, 200 + LON + 2 * LAT[:, None], rtol=0, atol=1e-4)

    @pytest.mark.parametrize("land_value", [0.0, 1e37, np.nan])
    def test_whatever_is_stored_on_land_the_mask_decides(self, write, land_value):
        plan = plan_for(write(roms_week(land_value)))
        fields = plan.fields(2001)
        assert_array_equal(plan.ocean.sea, SEA)
        assert_array_equal(fields.temperature_c, np.broadcast_to(np.where(SEA, 12, 0), (7, *SEA.shape)))
        assert_array_equal(fields.prey, np.broadcast_to(np.where(SEA, 2, 0), (7, *SEA.shape)))

    def test_zero_prey_at_sea_is_real(self, clean):
        clean["krill"][:, :5, :5] = 0
        plan = plan_for(clean)
        assert plan.ocean.sea[:5, :5].all()
        assert (plan.fields(2001).prey[:, :5, :5] == 0).all()

    def test_zeros_that_no_mask_explains_are_not_taken_for_sea(self, clean):
        with pytest.raises(InputError, match=r"always exactly 0 in 94 cells.*missing_value = 0"):
            plan_for(clean.fillna(0))
        assert_array_equal(temperature_of(clean.fillna(0), {"ocean.temperature.missing_value": 0}), clean["temp"])
        assert plan_for(clean.fillna(0), mask="").ocean.sea.all()

    def test_prey_on_another_grid_with_unexplained_zeros_is_warned_of(self, clean):
        prey = clean.fillna(0).assign_coords(lon=LON + 0.02)
        assert "always exactly 0" in " ".join(plan_for(clean, {"ocean.prey.files": prey}).inputs.notes)

    @pytest.mark.parametrize(
        ("name", "values", "attrs", "settings"),
        [
            ("mask", np.where(SEA, 1, 2), {"flag_masks": [1, 2, 4], "flag_meanings": "water land lake"}, {}),
            ("lsm", ~SEA, {"standard_name": "land_binary_mask"}, {}),
            ("tmask", SEA, {}, {}),
            ("dry", ~SEA, {}, {"mask": "dry", "mask_land": 1}),
        ],
    )
    def test_other_masks(self, clean, name, values, attrs, settings):
        masked = clean.fillna(5).assign({name: (("lat", "lon"), values.astype("i1"), attrs)})
        assert_array_equal(plan_for(masked, **settings).ocean.sea, SEA)

    @pytest.mark.parametrize("hole", [1e37, np.nan])
    @pytest.mark.parametrize("day", [0, 2])
    def test_a_hole_at_sea_is_refused_with_its_date_and_place(self, clean, write, hole, day):
        clean["temp"][day, 4, 6] = hole
        with pytest.raises(
            InputError, match=rf"ocean.nc on {WEEK[day]:%Y-%m-%d} is missing.*lon = -123.3000, lat = 37.5000"
        ):
            temperature_of(write(clean))
        assert temperature_of(clean, holes="nearest")[day, 4, 6] in clean["temp"].values[day, 3:6, 5:8]

    def test_negative_prey_is_refused_unless_it_is_a_slight_undershoot(self, clean):
        clean["krill"][1, 4, 6] = -1e-4
        assert plan_for(clean).fields(2001).prey[1, 4, 6] == 0
        clean["krill"][1, 4, 6] = -999
        with pytest.raises(InputError, match=r"is -999 at sea.*missing_value"):
            temperature_of(clean)

    def test_different_coasts_give_one_mask_and_a_count(self, clean):
        clean["krill"][:, 0, :3] = np.nan
        clean["temp"][:, 1, :2] = np.nan
        plan = plan_for(clean)
        assert plan.ocean.sea.sum() == SEA.sum() - 5
        assert (
            "disagree on the sea in 5 cells, which count as land: 3 have no prey and 2 have no" in plan.inputs.notes[0]
        )

    def test_a_release_on_land_moves_only_on_request(self, clean):
        with pytest.raises(InputError, match=r"nearest sea cell.*lon = -122.6000, lat = 37.7000.*move_to_sea"):
            plan_for(clean, {"release.lon": -122.5})
        plan = plan_for(clean, {"release.lon": -122.5, "release.move_to_sea": True})
        assert plan.site_degrees == pytest.approx((-122.6, 37.7))
        assert "The fish enter there" in plan.inputs.notes[0]

    def test_no_fish_crosses_an_island_and_a_blocked_fish_can_leave(self):
        sea = np.ones(SEA.shape, dtype=bool)
        sea[9, 12] = False
        ocean = oceans.dataset(krill=5 - np.hypot(LON + 122.9, LAT[:, None] - 37.8), sea=sea)
        release = {"lon": -123.04, "lat": 37.75, "per_day": 100}
        result = smoltsim.hindcast(oceans.study(ocean, release=release, movement={"speed_lengths_per_s": 20}))
        assert result.dataset["share_moves_blocked"].item() > 0
        assert_allclose(result.tracks(2001)["lon"][:, 100], -122.9, rtol=0, atol=1e-4)


class TestGrids:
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
    def test_another_arrangement_is_the_same_ocean(self, clean, write, recast):
        assert_array_equal(temperature_of(write(recast(clean))), clean["temp"])

    @pytest.mark.parametrize("middle", [0, 180])
    @pytest.mark.parametrize("first", [0, -180])
    def test_a_domain_across_either_seam(self, clean, middle, first):
        lon = (LON + 123 + middle - first) % 360 + first
        across = clean.assign_coords(lon=lon).sortby("lon")
        assert_array_equal(temperature_of(across, {"release.lon": middle + 0.27}), clean["temp"])

    def test_names_that_nothing_explains_can_be_given(self, clean):
        odd = clean.rename(lon="a", lat="b", temp="warmth")
        with pytest.raises(InputError, match=r"has no longitude.*ocean.temperature.lon"):
            plan_for(odd, {"ocean.temperature.variable": "warmth"})
        assert_array_equal(
            temperature_of(odd, {"ocean.temperature.variable": "warmth"}, lon="a", lat="b"), clean["temp"]
        )

    def test_a_separate_grid_file_gives_coordinates_mask_and_depths(self, write):
        whole, static = roms_week(0.0), ["lon_rho", "lat_rho", "mask_rho", "h"]
        history = write(whole.drop_vars(static))
        with pytest.raises(InputError, match=r"ocean.temperature.grid_file"):
            plan_for(history)
        grid_file = write(whole[static].rename(eta_rho="y", xi_rho="x"), "grid.nc")
        plan = plan_for(history, {"ocean.temperature.grid_file": grid_file})
        assert_array_equal(plan.ocean.sea, SEA)
        assert_allclose(plan.ocean.depth_m[SEA], whole["h"].values[SEA], rtol=1e-6)

    def test_a_grid_with_zeros_for_coordinates_is_refused(self):
        lon, lat = oceans.rotated_grid(10)
        lon[12:15, 12:15] = lat[12:15, 12:15] = 0
        with pytest.raises(InputError, match=r"folds over.*grid_file"):
            plan_for(oceans.curvilinear(lon, lat, 12.0, 1.0))

    @pytest.mark.parametrize("release_lon", [-122.73, 0.1, 179.9])
    def test_of_a_global_file_only_the_region_level_and_days_in_use_are_read(self, write, monkeypatch, release_lon):
        lon, lat = np.arange(0, 361, 2.0), np.arange(-80, 81, 2.0)
        world = oceans.dataset(
            15 + 5 * np.sin(np.radians(lon)), time=pd.date_range("2001-04-01", periods=60), lon=lon, lat=lat
        )
        path, sizes, raw = write(world.astype("f4").expand_dims(depth=[0.0, 10.0], axis=1)), [], stores.Variable.raw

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

    def test_fish_that_reach_the_edge_of_the_region_are_warned_of(self):
        study = oceans.study(oceans.dataset(krill=-LON - 120))
        assert smoltsim.hindcast(study, {"growth.half_saturation": 1}).notes == []
        result = smoltsim.hindcast(study, {"ocean.region": {"lon": [-123, -122.5], "lat": [37.5, 38]}})
        assert result.dataset.sizes["column"] < 14
        assert "Set a wider ocean.region" in result.notes[0]


class TestUnitsAndVariables:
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
    def test_temperature_is_converted_and_unpacked(self, clean, write, units, offset, scale):
        other = clean.assign(temp=(clean["temp"].astype(float) * scale + offset).assign_attrs(units=units))
        packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": offset + 12 * scale, "_FillValue": -32768}
        assert_allclose(temperature_of(write(other, encoding={"temp": packing})), clean["temp"], atol=6e-4)

    def test_285_labelled_celsius_is_refused(self):
        with pytest.raises(InputError, match=r"is 285 at sea.*ocean.temperature.units"):
            plan_for(oceans.dataset(285.0, time=WEEK))
        assert_allclose(daily(oceans.dataset(285.0, time=WEEK), {"ocean.temperature.units": "K"}), 11.85, atol=1e-4)

    def test_no_prey_or_two_are_refused_with_what_the_file_holds(self, clean):
        with pytest.raises(
            InputError, match=r"no variable is known to be prey. It holds: temp, chl. .*ocean.prey.variable"
        ):
            plan_for(clean.rename(krill="chl"))
        with pytest.raises(InputError, match=r"'krill' and 'Pzooplankton' could each be prey"):
            plan_for(clean.assign(Pzooplankton=clean["krill"]))

    @pytest.mark.parametrize(
        ("name", "sign", "attrs"),
        [("h", 1, {}), ("elevation", -1, {}), ("z", -1, {}), ("depth", -1, {}), ("z", 1, {"positive": "down"})],
    )
    def test_bathymetry_as_depth_or_as_elevation(self, clean, name, sign, attrs):
        lon = np.linspace(-124, -122, 57)
        depth_m = np.broadcast_to(1000 * (-122.5 - lon), (2, lon.size))
        floor = xr.Dataset({name: (("lat", "lon"), sign * depth_m, attrs)}, {"lon": lon, "lat": [39.0, 37.0]})
        plan = plan_for(clean, {"ocean.bathymetry.files": floor})
        assert_allclose(plan.ocean.depth_m[0, :21], 1000 * (-122.5 - LON[:21]), rtol=1e-5)
        with pytest.raises(InputError, match=r"land or nothing under most"):
            plan_for(clean, {"ocean.bathymetry": {"files": floor, "positive": "up" if sign > 0 else "down"}})

    def test_a_gridded_predator_map_is_regridded_and_scaled(self, clean):
        lon = np.linspace(-124, -122, 9)
        birds = xr.DataArray(np.tile(lon + 124, (2, 1)), {"lat": [37.0, 39.0], "lon": lon}, name="birds")
        density = plan_for(clean, {"predators.murre.map.files": birds}).predators["murre"].map
        assert_allclose(density, SEA * (LON + 124) / (LON[20] + 124), rtol=1e-5)


class TestLevels:
    DEPTHS_M = np.array([2.0, 10.0, 30.0, 60.0])

    def layered(self, order=1, scale=1.0, attrs=None):
        profile = xr.DataArray(
            15 - self.DEPTHS_M / 10, {"depth": ("depth", scale * self.DEPTHS_M, attrs or {"units": "m"})}
        )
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
    def test_fixed_depths(self, order, scale, attrs, depth_m, deep_c, shallow_c):
        read = temperature_of(self.layered(order, scale, attrs), {"ocean.temperature.depth_m": depth_m})
        assert_allclose(read[0, :2, 0], [deep_c, shallow_c], rtol=1e-5)

    @pytest.mark.parametrize("order", [1, -1])
    def test_sigma_levels(self, write, order):
        ocean = roms_week(temp=lambda day, depth: 15 - depth / 100)
        path, top = write(ocean.isel(s_rho=slice(None, None, order))), ocean["temp"].values[0, -1]
        assert_array_equal(temperature_of(path)[0, SEA], top[SEA])
        assert_allclose(temperature_of(path, depth_m=50)[0, SEA], 14.5, rtol=1e-6)
        assert_allclose(temperature_of(path, depth_m=[20, 100])[0, SEA], 14.4, rtol=1e-6)

    def test_roms_levels_without_a_coordinate_count_from_the_bottom(self):
        ocean = roms_week(temp=lambda day, depth: 15 - depth / 100)
        assert_array_equal(temperature_of(ocean.drop_vars("s_rho")), temperature_of(ocean))
        with pytest.raises(InputError, match=r"cannot be worked out without 'Cs_r'.*level"):
            plan_for(ocean.drop_vars("Cs_r"), depth_m=10)

    def test_a_dimension_that_is_not_known_to_be_depth_needs_an_index(self):
        ensemble = self.layered().rename(depth="member")
        with pytest.raises(InputError, match=r"4 values along 'member'.*ocean.temperature.level"):
            plan_for(ensemble)
        assert_allclose(daily(ensemble, level=1), 14.0)

    def test_a_depth_in_a_file_of_one_level_is_refused(self, clean):
        with pytest.raises(InputError, match="has a single level"):
            plan_for(clean, depth_m=20)


class TestTime:
    @pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "proleptic_gregorian"])
    def test_a_calendar_is_never_shifted(self, write, calendar):
        times = xr.date_range("2001-04-20", periods=30, calendar=calendar, use_cftime=True)
        ocean = in_time(times, [time.day for time in times])
        path = write(ocean, encoding={"time": {"units": "days since 1850-01-01"}})
        for files in (path, ocean):
            assert list(daily(files)) == [30, 1, 2, 3, 4, 5, 6]

    def test_a_day_that_the_calendar_lacks_repeats_the_one_before(self):
        times = [cftime.datetime(2001, 5, day, calendar="360_day") for day in (29, 30)] + [
            cftime.datetime(2001, 6, 1, calendar="360_day")
        ]
        dates = {"release.first_day": "05-29", "release.last_day": "05-29", "time.end": "06-01"}
        assert list(daily(in_time(times, [1, 2, 3]), dates)) == [1, 2, 2, 3]

    def test_seconds_with_no_epoch_are_asked_about_and_still_inspected(self, write):
        path = write(
            in_time(WEEK, range(1, 8)).assign_coords(time=("time", 86_400.0 * np.arange(7), {"units": "second"}))
        )
        with pytest.raises(InputError, match=r"no epoch.*ocean.temperature.time_units"):
            plan_for(path)
        assert list(daily(path, time_units="seconds since 2001-04-30")) == list(range(1, 8))
        assert smoltsim.inspect(path, at=(-123, 37.7))["value"] == 1

    def test_months_since_an_epoch(self):
        ocean = in_time(WEEK[:2], [10, 13.05]).assign_coords(
            time=("time", [15.5, 16.5], {"units": "months since 2000-01-01"})
        )
        assert_allclose(daily(ocean), 10 + 0.1 * (14.5 + np.arange(7)), rtol=1e-6)

    def test_float32_does_not_move_midnight_into_the_day_before(self):
        seconds = (WEEK - pd.Timestamp("1900-01-01")).total_seconds().to_numpy().astype("f4")
        ocean = in_time(WEEK, range(1, 8)).assign_coords(time=("time", seconds, {"units": "seconds since 1900-01-01"}))
        assert list(daily(ocean)) == list(range(1, 8))

    def test_files_are_sorted_by_time_and_may_share_a_record(self, clean, write, tmp_path):
        for name, days, epoch in (
            ("m1", slice(0, 3), "2001-01-01"),
            ("m2", slice(2, 5), "1970-01-01"),
            ("m10", slice(5, 7), "2001-05-05"),
        ):
            write(clean.isel(time=days), f"{name}.nc", encoding={"time": {"units": f"hours since {epoch}"}})
        (tmp_path / "._m1.nc").write_text("what macOS leaves")
        assert_array_equal(temperature_of(tmp_path / "*m*.nc"), clean["temp"])
        clean["temp"][2, 3, 3] += 0.1
        write(clean.isel(time=slice(2, 5)), "m2.nc")
        with pytest.raises(InputError, match=r"m1.nc on 2001-05-02 is also in .*m2.nc, with other values"):
            plan_for(tmp_path / "m*.nc")

    def test_a_file_for_each_day_with_a_scalar_time(self, clean, write, tmp_path):
        for day in range(7):
            write(clean.isel(time=day), f"day{day}.nc")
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
    def test_files_of_two_products_are_refused(self, clean, write, spoil, message):
        with pytest.raises(InputError, match=message) as refusal:
            plan_for([write(clean.isel(time=slice(3)), "a.nc"), write(spoil(clean.isel(time=slice(3, None))), "b.nc")])
        assert "a.nc" in str(refusal.value)
        assert "b.nc" in str(refusal.value)

    def test_hourly_records_are_averaged(self):
        hours = pd.date_range("2001-04-30", periods=7 * 24, freq="h")
        assert_allclose(daily(in_time(hours, hours.day / 2 + np.cos(hours.hour * np.pi / 12))), WEEK.day / 2, atol=1e-5)

    @pytest.mark.parametrize("stamp_hour", [0, 12])
    def test_a_daily_record_is_its_day(self, stamp_hour):
        assert list(daily(in_time(WEEK + pd.Timedelta(hours=stamp_hour), range(1, 8)))) == list(range(1, 8))

    def test_five_day_records_are_linear_to_noon(self):
        times = pd.date_range("2001-04-28", periods=3, freq="5D")
        assert_allclose(daily(in_time(times, [10, 15, 10])), [12.5, 13.5, 14.5, 14.5, 13.5, 12.5, 11.5], rtol=1e-6)

    def test_a_monthly_mean_applies_mid_month_if_bounds_or_the_study_say_so(self, write):
        firsts = pd.date_range("2001-03-01", periods=4, freq="MS")
        ocean, from_mid_april = in_time(firsts[:3], [0.5, 10, 13.05]), 10 + 0.1 * (14.5 + np.arange(7))
        bounded = ocean.assign(bounds=(("time", "side"), np.transpose([firsts[:3], firsts[1:]])))
        bounded["time"].attrs["bounds"] = "bounds"
        path = write(bounded, encoding={"time": {"units": "days since 2000-01-01"}})
        assert_allclose(daily(path), from_mid_april, rtol=1e-6)
        assert_allclose(daily(ocean, stamp="start"), from_mid_april, rtol=1e-6)
        assert_allclose(daily(ocean.assign_coords(time=firsts[1:]), stamp="end"), from_mid_april, rtol=1e-6)
        assert plan_for(path).inputs.notes == plan_for(ocean, stamp="start").inputs.notes == []
        assert 'stamp = "start"' in plan_for(ocean, outside="hold").inputs.notes[0]

    def test_a_run_that_outlasts_its_forcing_is_refused_unless_held(self):
        short = in_time(WEEK[1:5], [1, 2, 3, 4])
        with pytest.raises(InputError, match=r"needs 2001-04-30 to 2001-05-06.*covers 2001-05-01 to 2001-05-04"):
            plan_for(short)
        assert list(daily(short, outside="hold")) == [1, 1, 2, 3, 4, 4, 4]

    def test_missing_days_are_refused_unless_bridged(self):
        holed = in_time(WEEK + pd.Timedelta(hours=12), range(1, 8)).drop_isel(time=[3, 4])
        with pytest.raises(InputError, match=r"covers 2001-04-30 to 2001-05-06.*2 days from 2001-05-03 to 2001-05-04"):
            plan_for(holed)
        assert_allclose(daily(holed, gaps="interpolate"), range(1, 8), rtol=1e-6)

    def test_a_climatology_joins_itself_at_the_new_year(self):
        middles = pd.date_range("1987-01-01", periods=12, freq="MS") + pd.Timedelta(days=14)
        ocean = plan_for(in_time(middles, [13.1, *[5] * 10, 10]), repeat_yearly=True).ocean
        assert_allclose(ocean.read(date(2001, 12, 30), 4)[0][:, 0, 0], [11.55, 11.65, 11.75, 11.85], rtol=1e-6)

    @pytest.fixture
    def sixty_days(self, write):
        days = pd.date_range("2001-04-01", periods=60)
        return [write(in_time(days[[n]], [n / 2]), f"avg_{n}.nc") for n in range(60)]

    def test_of_many_evenly_spaced_files_only_a_sample_and_those_in_use_are_opened(self, sixty_days, tmp_path):
        sixty_days[50].write_text("spoilt")
        assert list(daily(tmp_path / "avg_*.nc")) == [n / 2 for n in range(29, 36)]
        with pytest.raises(InputError, match=r"avg_50.nc is truncated"):
            plan_for(tmp_path / "avg_*.nc", check_every_file=True)

    def test_one_of_many_files_that_is_out_of_turn_is_never_misread(self, sixty_days):
        sixty_days[31], sixty_days[33] = sixty_days[33], sixty_days[31]
        with pytest.raises(InputError, match=r"avg_33.nc, the times are not those.*check_every_file = true"):
            daily(sixty_days)
        assert list(daily(sixty_days, check_every_file=True)) == [n / 2 for n in range(29, 36)]

    def test_one_of_many_files_that_is_missing_is_seen_at_once(self, sixty_days):
        with pytest.raises(InputError, match="lacks records for 1 days from 2001-05-02"):
            plan_for(sixty_days[:31] + sixty_days[32:])

    def test_files_of_other_years_are_opened_only_for_their_times(self, write, tmp_path, monkeypatch):
        for year in range(1995, 2005):
            write(in_time(WEEK + pd.DateOffset(years=year - 2001), [year - 1990] * 7), f"{year}.nc")
        read_from, raw = set(), stores.Variable.raw

        def spy(variable, *arguments):
            if variable.name == "temp":
                read_from.add(variable.stored.group().filepath()[-7:])
            return raw(variable, *arguments)

        monkeypatch.setattr(stores.Variable, "raw", spy)
        assert list(daily(tmp_path / "*.nc")) == [11] * 7
        assert read_from == {"2001.nc"}


class TestContainers:
    @pytest.mark.filterwarnings("ignore:Consolidated metadata")
    @pytest.mark.parametrize("zarr_format", [2, 3])
    def test_zarr_and_a_dataset_in_memory_are_the_same_as_netcdf(self, clean, write, tmp_path, zarr_format):
        clean.to_zarr(tmp_path / "ocean.zarr", zarr_format=zarr_format)
        path = write(clean, format="NETCDF3_64BIT")
        with xr.open_dataset(path, decode_cf=False) as undecoded:
            for files in (tmp_path / "ocean.zarr", clean, path, undecoded):
                assert_array_equal(temperature_of(files), clean["temp"])

    def test_zarr_without_its_extra_says_what_to_install(self, tmp_path, monkeypatch):
        (tmp_path / "zarr.json").write_text("{}")
        monkeypatch.setattr(stores, "find_spec", lambda _: None)
        with pytest.raises(InputError, match=r'pip install ".\[zarr\]"'):
            plan_for(tmp_path)

    @pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
    @pytest.mark.parametrize("bytes_lost", [16, 9_000])
    def test_a_truncated_file_is_refused(self, clean, write, form, bytes_lost):
        path = write(clean, format=form, unlimited_dims=["time"])
        path.write_bytes(path.read_bytes()[:-bytes_lost])
        with pytest.raises(InputError, match=r"ocean.nc is truncated"):
            plan_for(path)

    @pytest.mark.parametrize(
        ("start", "name"),
        [(b"\n<!DOCTYPE html>", "web page"), (b"", "empty"), (b"GRIB", "GRIB"), (b"\x1f\x8b", "compressed")],
    )
    def test_another_kind_of_file_is_refused_by_name(self, tmp_path, start, name):
        (tmp_path / "ocean.nc").write_bytes(start * 20)
        with pytest.raises(InputError, match=f"ocean.nc is not NetCDF. It is .*{name}"):
            plan_for(tmp_path / "ocean.nc")

    def test_a_mesh_is_refused_by_name(self):
        nodes = {"lon": ("node", LON[:5]), "lat": ("node", LAT[:5]), "time": WEEK}
        with pytest.raises(InputError, match=r"unstructured mesh \(SCHISM\).*regrid"):
            plan_for(xr.Dataset({"temp": (("time", "node"), np.ones((7, 5)))}, nodes, {"source": "SCHISM 5"}))

    def test_a_folder_with_brackets_in_its_name_is_no_pattern(self, clean, write, tmp_path):
        (tmp_path / "run [2]").mkdir()
        shutil.move(write(clean), tmp_path / "run [2]")
        assert_array_equal(temperature_of(tmp_path / "run [2]" / "*.nc"), clean["temp"])

    def test_unsigned_bytes(self, clean, write):
        path = write(clean, format="NETCDF3_CLASSIC")
        with netCDF4.Dataset(path, "a") as file:
            packed = file.createVariable("packed", "i1", ("time", "lat", "lon"))
            packed[:] = np.uint8(200).view("i1")
            packed.setncatts({"_Unsigned": "true", "scale_factor": 0.1})
        assert_allclose(daily(path, {"ocean.temperature.variable": "packed"}), 20)
