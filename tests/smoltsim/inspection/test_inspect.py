"""`smoltsim inspect`."""

import json
import tomllib
from pathlib import Path

import matplotlib.image
import numpy as np
import oceans
import pandas as pd
import pytest

import smoltsim
from smoltsim.ocean.run.prepare import prepare


@pytest.fixture
def monthly(command):
    firsts = pd.date_range("2001-01-01", periods=12, freq="MS")
    ocean = oceans.dataset(283.15 + firsts.month.to_numpy()[:, None, None], sea=oceans.ragged_sea(), time=firsts)
    ocean["temp"].attrs["units"] = "K"
    ocean.to_netcdf("ocean.nc")


@pytest.mark.usefixtures("monthly")
def test_it_says_what_was_found_and_assumed(command):
    done = command("inspect", "ocean.nc", "--map", "look.png")
    for words in (
        "temp, taken as temperature",
        "rectilinear, 25 x 19 cells of about 4.4 x 5.56 km",
        "lon -123.60 to -122.40, lat 37.30 to 38.20",
        "2001-01-01 to 2001-12-01",
        "12 records, monthly",
        "the only level",
        "K, read as degrees C",
        "11 to 22 degrees C",
        "20% of the cells",
        '--set stamp="start"',
    ):
        assert words in " ".join(done.out.split())
    assert matplotlib.image.imread("look.png").std() > 0.1


@pytest.mark.usefixtures("monthly")
def test_the_study_lines_run(command):
    lines = [
        json.loads(command("inspect", "ocean.nc", "--json", *more).out)["study"]
        for more in ([], ["--variable", "krill"])
    ]
    Path("study.toml").write_text("\n".join(["years = 2001", "growth.half_saturation = 1", *lines]))
    plan = prepare("study.toml", None, None, None, "cpu").plan
    assert plan.inputs.notes == []
    assert plan.fields(2001).temperature_c[-1, 0, 0] == pytest.approx(22, abs=1e-4)


@pytest.mark.usefixtures("monthly")
@pytest.mark.parametrize(
    ("at", "value"),
    [("-123,37.7", 11), ("237,37.7,2001-06", 16), ("-123,37.7,2001-06-20T06:00", 17), ("-122.41,37.7", None)],
)
def test_the_value_at_a_place(command, at, value):
    found = json.loads(command("inspect", "ocean.nc", "--json", f"--at={at}").out)
    assert (found["value"], found["land"]) == (pytest.approx(value, abs=1e-4), value is None)


def test_a_day_takes_its_own_record_though_midnight_is_as_near_the_one_before():
    noons = pd.date_range("2001-05-01 12:00", periods=3)
    assert (
        smoltsim.inspect(oceans.dataset(np.array([1, 2, 3])[:, None, None], time=noons), at=(-123, 37.7, "2001-05-02"))[
            "value"
        ]
        == 2
    )


def test_a_grid_too_large_to_read_whole_is_sampled_but_probed_exactly(monkeypatch):
    monkeypatch.setattr("smoltsim.inspection.gridded._MOST_CELLS", 60)
    found = smoltsim.inspect(oceans.dataset(np.arange(25.0) + 1, time=oceans.DAYS[:1]), at=(oceans.LON[7], 37.7))
    assert (found["grid"]["sampled_every"], found["grid"]["columns"], found["value"]) == (3, 25, 8)


@pytest.mark.usefixtures("monthly")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.nc"], "does not exist"),
        (["ocean.nc", "--at=10,10"], "off the grid, which covers lon -123.60"),
        (["ocean.nc", "--at=37.7,-123"], "longitude first"),
        (["ocean.nc", "--at=-123,37.7,June"], "is not a time"),
        (["ocean.nc", "--variable", "tmp"], "Did you mean 'temp'? It holds: temp, krill. Change --variable."),
        (["ocean.nc", "--set", "ocean.temperature.units=degC"], "use --set units"),
        (["ocean.nc", "--set", "unit=K"], "Did you mean 'units'"),
        (["ocean.nc", "--map", "ocean.nc"], "A map is saved as"),
        (["ocean.nc", "table.csv"], "one at a time"),
        (["table.csv", "--at=2001"], "several columns hold numbers: a, b. Name one with --column"),
        (["table.csv", "--column", "a", "--at=2001-13"], "is not a date"),
        (["table.csv", "--where", "a"], "COLUMN=VALUE"),
    ],
)
def test_a_bad_request(command, arguments, message):
    Path("table.csv").write_text("year,a,b\n2001,1,2\n")
    refused = command("inspect", *arguments)
    assert (refused.status, refused.out) == (2, "")
    assert message in refused.err


def test_a_table_is_described_with_a_study_line(command):
    Path("birds.csv").write_text("Counts\nyear;murre\n2001;0,5\n2002;-999\n2003;2\nFrom a survey\n")
    done = command("inspect", "birds.csv")
    for words in (
        "semicolons; the header is line 2",
        "not data: 6",
        "2001 to 2003, annual",
        "0.5 to 2, 1 missing",
        "-999",
    ):
        assert words in done.out
    assert tomllib.loads(done.out.splitlines()[-1]) == {"abundance": {"file": "birds.csv", "column": "murre"}}
