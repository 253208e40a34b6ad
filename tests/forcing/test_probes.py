"""Real files from models, satellites and agencies, against values that were read from them independently."""

import json

import numpy as np
import pytest
from places import SHARED_DATA

import smoltsim

DATA = SHARED_DATA


def probes(folder):
    listing = DATA / folder / "probes.json"
    return json.loads(listing.read_text()) if listing.exists() else []


def found(command, *arguments):
    done = command("inspect", "--json", *arguments)
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize(
    "probe", [probe for probe in probes("ocean_files") if "variable" in probe], ids=lambda p: p["files"]
)
def test_an_ocean_file(probe, command):
    files = sorted((DATA / "ocean_files").glob(probe["files"]))
    named = [] if "celsius" in probe else ["--variable", probe["variable"]]
    time = f",{probe['time']}" if probe["time"] else ""
    at_sea = found(command, *files, *named, f"--at={probe['lon']},{probe['lat']}{time}")
    assert (at_sea["variable"], at_sea["land"]) == (probe["variable"], False)
    assert at_sea["value"] == pytest.approx(probe.get("celsius", probe.get("value")), abs=6e-4)
    if "east_north_m_s" in probe:
        assert at_sea["east_north_m_s"] == pytest.approx(probe["east_north_m_s"], abs=6e-5)
    if probe["land"]:
        on_land = found(command, *files, *named, "--at={},{}".format(*probe["land"]) + time)
        assert (on_land["value"], on_land["land"]) == (None, True)


@pytest.mark.parametrize("probe", probes("agency_tables"), ids=lambda probe: probe["file"])
def test_an_agency_table(probe, command):
    for at, value in probe["values"].items():
        assert (
            found(command, DATA / "agency_tables" / probe["file"], *probe["arguments"], f"--at={at}")["value"] == value
        )


def test_a_file_without_temperature_lists_what_it_has(shared_data, command):
    refused = command("inspect", shared_data / "ocean_files" / "CESM_BGC_2012.nc", "--at=-1,64")
    assert refused.status == 2
    assert all(words in refused.err for words in ("temperature", "zooC", "--variable"))


def test_a_mesh_is_refused_by_name(shared_data, command):
    refused = command("inspect", shared_data / "ocean_files" / "SFBOFS_subset1.nc")
    assert refused.status == 2
    assert all(words in refused.err for words in ("unstructured mesh (FVCOM)", "regrid"))


def own_ocean(files, lon, lat, year, first_day, last_day, **temperature):
    return {
        "years": year,
        "ocean": {"temperature": {"files": files, **temperature}, "prey": {"constant": 1.0}},
        "release": {"lon": lon, "lat": lat, "first_day": first_day, "last_day": first_day, "per_day": 5},
        "time": {"end": last_day},
        "growth": {"half_saturation": 0.5},
    }


def test_fish_run_for_two_days_of_february_on_the_nordic_files(shared_data):
    files = shared_data / "ocean_files" / "Nordic_subset_day*.nc"
    dataset = smoltsim.hindcast(own_ocean(files, 13.5446, 67.3297, 2016, "02-03", "02-04")).dataset
    # With even prey they stay in the probe's cell, which is at 6.674 C on the first day.
    warmth = np.exp(1e4 / 293.15 - 1e4 / (273.15 + 6.674))
    mm_per_day = 10 * warmth * 0.8 * (0.4612 * 0.0775 * 2 / 3 - 6.69e-4 * 0.2237 * 8.71) / 0.6 / 0.2237
    assert dataset["length_at_age_mm"].values[0, 0] - 87.1 == pytest.approx(mm_per_day, rel=1e-3)
    assert dataset.sizes["age"] == 2
    assert 0 < dataset["depth_m"].where(dataset["sea"] == 1).min() < 200 < dataset["depth_m"].max()


def test_a_run_on_croco_asks_for_the_epoch_and_then_goes(shared_data):
    study = own_ocean(shared_data / "ocean_files" / "croco.south-africa.surf.nc", 17.25, -35.94, 2000, "01-31", "01-31")
    with pytest.raises(smoltsim.InputError, match=r'no epoch.*ocean.temperature.time_units = "seconds since'):
        smoltsim.hindcast(study)
    result = smoltsim.hindcast(study, {"ocean.temperature.time_units": "seconds since 2000-01-01"})
    assert result.dataset["length_end_mm"].item() > 88


@pytest.mark.parametrize("lon", [-123.44, 72.9, 179.9])
def test_only_a_region_of_nemo_s_global_grid_is_read_even_at_its_seam(shared_data, lon):
    study = own_ocean(
        shared_data / "ocean_files" / "nemo_1m_*_grid-T.nc", lon, -35 if lon > 0 else 37.3, 2015, "01-31", "03-01"
    )
    dataset = smoltsim.hindcast(study).dataset
    assert 20 < dataset.sizes["column"] < 40
    assert np.abs(np.diff(dataset["lon"], axis=1) - 1).max() < 0.1
