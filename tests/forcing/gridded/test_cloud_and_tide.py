"""Cells and records that come and go: cloud in satellite products, and wetting and drying in ROMS."""

import json

import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oceans import LAT, LON
from reading import SEA, WEEK, daily, in_time, notes_of, plan_for, temperature_of

import smoltsim
from forcing.gridded import coverage
from smoltsim import InputError

NOONS = WEEK + pd.Timedelta(hours=12)
RAMP = np.arange(11.0, 18)


@pytest.fixture
def clear():
    return oceans.dataset(RAMP[:, None, None], sea=SEA, time=NOONS)


def test_a_cell_that_is_ever_seen_is_sea(clear, write_netcdf, command):
    is_seen = np.random.default_rng(0).integers(7, size=SEA.shape) == np.arange(7)[:, None, None]
    clear["temp"] = clear["temp"].where(is_seen)
    path = write_netcdf(clear)
    assert_array_equal(temperature_of(path, holes="nearest"), np.where(SEA, RAMP[:, None, None], np.nan))
    assert "(85.7%) in the records in use" in notes_of(path, holes="nearest")
    with pytest.raises(InputError, match='holes = "nearest"'):
        daily(path)
    assert json.loads(command("inspect", path, "--json").out)["land_share"] == pytest.approx(1 - SEA.mean())


@pytest.mark.parametrize("name", ["temp", "krill"])
def test_a_cell_hidden_in_just_the_first_middle_and_last_record_is_not_land(clear, name):
    clear[name][[0, 3, 6], 4, 6] = np.nan
    with pytest.raises(InputError, match=r'lon = -123.3000, lat = 37.5000, so that cell is sea.*holes = "nearest"'):
        daily(clear)
    assert_array_equal(plan_for(clear, holes="nearest").ocean.sea, SEA)


def test_inspect_fills_a_hole_from_as_far_as_a_run_would(clear):
    clear["temp"][[0, 3, 6], :10, :12] = np.nan
    assert smoltsim.inspect(clear, {"holes": "nearest"}, at=(-123.4, 37.45, "2001-05-03"))["value"] == 14


@pytest.mark.parametrize("day", [2, 3])
def test_a_wholly_clouded_day_is_a_gap(clear, day):
    clear["temp"][day] = np.nan
    for settings in ({}, {"holes": "nearest"}):
        with pytest.raises(InputError, match=rf'{WEEK[day]:%Y-%m-%d}.*gaps = "interpolate"') as refusal:
            daily(clear, **settings)
        assert "holes" not in str(refusal.value)
    assert_allclose(daily(clear, gaps="interpolate"), RAMP)
    assert f"bridged for 1 day of the 7 in the run ({WEEK[day]:%Y-%m-%d})" in notes_of(clear, gaps="interpolate")
    at = (-123.4, 37.45, f"{WEEK[day]:%Y-%m-%d}")
    assert smoltsim.inspect(clear, {"gaps": "interpolate"}, at=at)["value"] == RAMP[day]


def test_a_clouded_first_day_is_bridged_from_before_the_run_or_else_takes_the_next():
    ocean = in_time(pd.date_range("2001-04-28T12", periods=9), [9, np.nan, np.nan, *RAMP[1:]])
    assert_allclose(daily(ocean, gaps="interpolate"), RAMP)
    assert daily(ocean.isel(time=slice(2, None)), gaps="interpolate")[0] == 12


def test_cloud_that_the_sample_of_a_long_run_misses_is_never_land(clear, monkeypatch):
    monkeypatch.setattr(coverage, "MOST_RECORDS_SURVEYED", 3)
    clear["temp"][[0, 3, 6], 4, 6] = np.nan
    with pytest.raises(InputError, match="check_every_file = true"):
        daily(clear, holes="nearest")
    assert temperature_of(clear, holes="nearest", check_every_file=True)[0, 4, 6] == 11


@pytest.mark.parametrize("stale", [30.0, 1e37])
def test_a_day_is_the_mean_of_its_wet_records(write_netcdf, stale):
    times = pd.date_range("2001-04-30", periods=28, freq="6h")
    ocean = oceans.roms(*np.meshgrid(LON, LAT), SEA, times, lambda day, _: 10 + 4 * (day % 1), lambda *_: 2.0)
    wet = np.broadcast_to(SEA, (28, *SEA.shape)).copy()
    wet[0::4, 4, 6] = wet[1::4, 4, 6] = False  # each morning
    wet[8:12, 2, 2] = False  # all of 2 May
    for name in ("temp", "Pzooplankton"):
        ocean[name] = ocean[name].where(wet[:, None], stale)
    ocean["wetdry_mask_rho"] = ("ocean_time", "eta_rho", "xi_rho"), wet.astype(float)
    path = write_netcdf(ocean)
    for settings in ({}, {"depth_m": [0, 10]}):
        plan = plan_for(path, **settings)
        fields = plan.fields(2001)
        assert_allclose(fields.temperature_c[:, 4, 6], 12.5, rtol=1e-6)
        assert_allclose(fields.temperature_c[:, 2, 2], 11.5, rtol=1e-6)
        assert_allclose(fields.prey[:, SEA], 2, rtol=1e-6)
    assert "2 sea cells that 'wetdry_mask_rho' calls dry" in plan.inputs.notes[0]
    assert smoltsim.inspect(path, at=(-123.3, 37.5, "2001-05-01T06:00"))["value"] == 11


@pytest.mark.usefixtures("no_figures")
def test_days_held_are_counted_for_each_field(write_netcdf, command, tmp_path):
    ocean = oceans.dataset(time=WEEK[1:5])
    ocean["uo"] = ocean["vo"] = (0 * ocean["temp"]).assign_attrs(units="m/s")
    write_netcdf(ocean)
    held = 'files = "ocean.nc", outside = "hold"'
    (tmp_path / "study.toml").write_text(
        f"""years = 2001
        release = {{ lon = -122.73, lat = 37.71, first_day = "04-30", last_day = "05-02", per_day = 8 }}
        time.end = "08-10"
        growth.half_saturation = 0.5
        ocean = {{ temperature = {{ {held} }}, prey = {{ {held} }}, currents = {{ {held} }} }}
        predators.murre.map = {{ {held}, variable = "krill" }}
        """
    )
    assert command("hindcast", "study.toml", "--out", "out").status == 0
    notes = json.loads((tmp_path / "out" / "summary.json").read_text())["notes"]
    counted = [note.partition(":")[0] for note in notes if "held for 99 days of the 103 in the run" in note]
    assert counted == ["ocean.temperature", "ocean.prey", "ocean.currents", "predators.murre.map"]


def test_nothing_is_said_of_settings_that_were_not_needed(clear):
    assert notes_of(clear, outside="hold", gaps="interpolate", holes="nearest") == ""
