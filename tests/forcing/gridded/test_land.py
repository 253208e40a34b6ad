"""Land, holes and coasts in ocean files."""

import numpy as np
import oceans
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LAT, LON
from reading import SEA, WEEK, plan_for, roms_week, temperature_of

import smoltsim
from smoltsim import InputError


@given(st.integers(0, 10_000), st.floats(0, 360), st.booleans())
def test_a_constant_field_is_that_constant_beside_any_coast(seed, angle_deg, is_prey_rotated):
    rng = np.random.default_rng(seed)
    lon, lat = oceans.rotated_grid(angle_deg, 41, 45)
    rotated = oceans.curvilinear(lon, lat, *np.where(rng.random(lon.shape) < 0.6, [[[12.0]], [[3.0]]], np.nan))
    regular = oceans.dataset(12.0, 3.0, sea=rng.random(SEA.shape) < 0.6, time=WEEK)
    temperature, prey = (regular, rotated) if is_prey_rotated else (rotated, regular)
    plan = plan_for(temperature, {"ocean.prey.files": prey, "release.move_to_sea": True})
    assert plan.ocean.sea.sum() > 100
    assert_allclose(plan.fields(2001).prey[:, plan.ocean.sea], 3.0, rtol=1e-6)


def test_regridding_is_exact_for_a_plane():
    lon, lat = oceans.rotated_grid(25, 61, 61)
    prey = oceans.curvilinear(lon, lat, 0.0, 200 + lon + 2 * lat)
    read = plan_for(oceans.dataset(time=WEEK), {"ocean.prey.files": prey}).fields(2001).prey[0]
    assert_allclose(read, 200 + LON + 2 * LAT[:, None], rtol=0, atol=1e-4)


@pytest.mark.parametrize("land_value", [0.0, 1e37, np.nan])
def test_whatever_is_stored_on_land_the_mask_decides(write_netcdf, land_value):
    plan = plan_for(write_netcdf(roms_week(land_value)))
    fields = plan.fields(2001)
    assert_array_equal(plan.ocean.sea, SEA)
    assert_array_equal(fields.temperature_c, np.broadcast_to(np.where(SEA, 12, 0), (7, *SEA.shape)))
    assert_array_equal(fields.prey, np.broadcast_to(np.where(SEA, 2, 0), (7, *SEA.shape)))


def test_zero_prey_at_sea_is_real(clean):
    clean["krill"][:, :5, :5] = 0
    plan = plan_for(clean)
    assert plan.ocean.sea[:5, :5].all()
    assert (plan.fields(2001).prey[:, :5, :5] == 0).all()


def test_zeros_that_no_mask_explains_are_not_taken_for_sea(clean):
    with pytest.raises(InputError, match=r"always exactly 0 in 94 cells.*missing_value = 0"):
        plan_for(clean.fillna(0))
    assert_array_equal(temperature_of(clean.fillna(0), {"ocean.temperature.missing_value": 0}), clean["temp"])
    assert plan_for(clean.fillna(0), mask="").ocean.sea.all()


def test_prey_on_another_grid_with_unexplained_zeros_is_warned_of(clean):
    prey = clean.fillna(0).assign_coords(lon=LON + 0.02)
    assert "always exactly 0" in " ".join(plan_for(clean, {"ocean.prey.files": prey}).inputs.notes)


@pytest.mark.parametrize(
    ("name", "values", "attrs", "settings"),
    [
        ("mask", np.where(SEA, 1, 2), {"flag_masks": [1, 2, 4], "flag_meanings": "water land lake"}, {}),
        ("lsm", ~SEA, {"standard_name": "land_binary_mask"}, {}),
        ("lsmask", ~SEA, {"standard_name": "land_binary_mask"}, {}),
        ("mask", np.where(SEA, 1, 2), {"flag_meanings": "1=open-sea, 2=land"}, {}),
        ("tmask", SEA, {}, {}),
        ("dry", ~SEA, {}, {"mask": "dry", "mask_land": 1}),
    ],
)
def test_other_masks(clean, name, values, attrs, settings):
    masked = clean.fillna(5).assign({name: (("lat", "lon"), values.astype("i1"), attrs)})
    assert_array_equal(plan_for(masked, **settings).ocean.sea, SEA)


@pytest.mark.parametrize("hole", [1e37, np.nan])
@pytest.mark.parametrize("day", [0, 2])
def test_a_hole_at_sea_is_refused_with_its_date_and_place(clean, write_netcdf, hole, day):
    clean["temp"][day, 4, 6] = hole
    with pytest.raises(
        InputError, match=rf"ocean.nc on {WEEK[day]:%Y-%m-%d} is missing.*lon = -123.3000, lat = 37.5000"
    ):
        temperature_of(write_netcdf(clean))
    assert temperature_of(clean, holes="nearest")[day, 4, 6] in clean["temp"].values[day, 3:6, 5:8]


def test_negative_prey_is_refused_unless_it_is_a_slight_undershoot(clean):
    clean["krill"][1, 4, 6] = -1e-4
    assert plan_for(clean).fields(2001).prey[1, 4, 6] == 0
    clean["krill"][1, 4, 6] = -999
    with pytest.raises(InputError, match=r"is -999 at sea.*missing_value"):
        temperature_of(clean)


def test_different_coasts_give_one_mask_and_a_count(clean):
    clean["krill"][:, 0, :3] = np.nan
    clean["temp"][:, 1, :2] = np.nan
    plan = plan_for(clean)
    assert plan.ocean.sea.sum() == SEA.sum() - 5
    assert "disagree on the sea in 5 cells, which count as land: 3 have no prey and 2 have no" in plan.inputs.notes[0]


def test_a_release_on_land_moves_only_on_request(clean):
    with pytest.raises(InputError, match=r"nearest sea cell.*lon = -122.6000, lat = 37.7000.*move_to_sea"):
        plan_for(clean, {"release.lon": -122.5})
    plan = plan_for(clean, {"release.lon": -122.5, "release.move_to_sea": True})
    assert plan.site_degrees == pytest.approx((-122.6, 37.7))
    assert "The fish enter there" in plan.inputs.notes[0]


def test_no_fish_crosses_an_island_and_a_blocked_fish_can_leave():
    sea = np.ones(SEA.shape, dtype=bool)
    sea[9, 12] = False
    ocean = oceans.dataset(krill=5 - np.hypot(LON + 122.9, LAT[:, None] - 37.8), sea=sea)
    release = {"lon": -123.04, "lat": 37.75, "per_day": 100}
    result = smoltsim.hindcast(oceans.study(ocean, release=release, movement={"speed_lengths_per_s": 20}))
    assert result.dataset["share_moves_blocked"].item() > 0
    assert_allclose(result.tracks(2001)["lon"][:, 100], -122.9, rtol=0, atol=1e-4)


def test_one_missing_cell_does_not_excuse_land_stored_as_zero(clean):
    zeroed = clean.fillna(0)
    zeroed["temp"][:, 0, -1] = np.nan
    with pytest.raises(InputError, match="always exactly 0 in 93 cells"):
        plan_for(zeroed)
