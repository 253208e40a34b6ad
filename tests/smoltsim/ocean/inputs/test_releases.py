"""Releases from a table."""

import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim

TABLE = """date,lon,lat,number,length_mm,length_sd_mm,group
2001-05-01,-122.73,37.71,9000,95,0,hatchery
2001-04-30,-123.2,37.5,1000,75,6,<b>wild
2001-05-02,-123.2,37.5,2000,80,6,<b>wild
"""


@pytest.fixture
def run(tmp_path):
    def with_table(text, changes=None):
        (tmp_path / "releases.csv").write_text(text)
        study = oceans.study(oceans.patchy(), predators={"murre": {"alpha": 0.05}})
        return smoltsim.hindcast(study, {"release.table": tmp_path / "releases.csv"} | (changes or {}))

    return with_table


def test_a_table_of_the_daily_release_gives_the_same_numbers(run):
    cohort = {"analysis.cohort_first_day": "05-01"}
    daily = smoltsim.hindcast(oceans.study(oceans.patchy(), predators={"murre": {"alpha": 0.05}}))
    pd.testing.assert_frame_equal(run("date\n05-02\n04-30\n05-01\n", cohort).annual, daily.annual)


def test_groups_are_what_they_would_be_alone_and_add_up_to_the_whole(run, tmp_path):
    result = run(TABLE)
    groups, whole = result.tables["by_group"].set_index("group"), result.annual.iloc[0]
    assert_allclose(groups["survivors"] / groups["survival"], [3000, 9000])
    assert_allclose(groups["survivors"].sum(), whole["survivors"])
    assert_allclose(np.average(groups["length_end_mm"], weights=[3, 9]), whole["length_end_mm"], rtol=1e-6)
    alone = run(TABLE.replace("9000", "0")).annual.iloc[0]
    for name in ("survival", "predation_mortality", "predation_mortality_90d", "length_day90_mm"):
        assert_allclose(groups.loc["<b>wild", name], alone[name], rtol=1e-6)

    result.save(tmp_path / "out", tracks=True)
    assert "<b>wild" not in (tmp_path / "out" / "report.html").read_text()
    tracks = xr.load_dataset(tmp_path / "out" / "tracks.nc")
    last = tracks["worth"].squeeze().to_pandas().ffill(axis=1).iloc[:, -1]
    assert_allclose(last.groupby(tracks["group"].values).sum(), groups["survivors"], rtol=1e-5)


def test_fish_enter_where_when_and_as_long_as_their_row_says(run):
    first = run(TABLE, {"release.per_day": 400, "time.end": "05-03"}).tracks(2001).isel(obs=0, scenario=0)
    rows = first.to_dataframe().astype({"length": float}).groupby("time")
    assert [f"{day:%m-%d}" for day in rows.groups] == ["04-30", "05-01", "05-02"]
    assert_allclose(rows["lon"].mean(), [-123.2, -122.73, -123.2], atol=1e-4)
    assert_allclose(rows["length"].mean(), [75, 95, 80], atol=0.1)
    assert_allclose(rows["length"].std(), [6, 0, 6], atol=0.1)
    assert_allclose(rows["worth"].sum(), [1000, 9000, 2000], rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-123.2,37.5,2000", "-122.45,37.5,2000", r"(line|row) 4.*on land.*nearest sea cell"),
        ("-122.73", "122.73", r"(line|row) 2.*off the grid"),
        ("2001-05-02", "2001-09-02", r"(line|row) 4.*2001-09-02 is outside the run"),
        ("2001-04-30", "2003-04-30", r"(line|row) 3.*2003-04-30 is outside the run"),
        ("1000", "-1000", r"(line|row) 3"),
        ("1000,75", "1000,", r"(line|row) 3"),
        ("80,6", "80,60", r"(line|row) 4.*length_sd_mm"),
    ],
)
def test_a_bad_row_is_refused_by_its_number(run, old, new, message):
    with pytest.raises(smoltsim.InputError, match=message):
        run(TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("text", "changes", "note"),
    [
        (TABLE, {"release.length_mm": 100}, "release.length_mm does nothing"),
        ("date,stocked\n1-May,1000\n", {"release.table.date_format": "%d-%b"}, "If one of 'stocked' is that"),
    ],
)
def test_what_is_passed_over_is_noted(run, text, changes, note):
    assert note in " ".join(run(text, changes).notes)
