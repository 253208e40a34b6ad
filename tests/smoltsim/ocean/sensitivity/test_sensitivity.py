"""`smoltsim sensitivity`, against hindcasts that are run again with a change."""

import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim
from smoltsim.ocean.inputs.plan import make_plan

STILL = {"speed_lengths_per_s": 0.0}


def test_the_command_s_derivatives_match_two_hindcasts(command, tmp_path):
    few = ("--years", "1995-1996", "--set", "release.per_day=3")
    ran = command(
        "sensitivity",
        *few,
        "--set",
        'predators."<b>=1+1"={gape_mean_mm=90,gape_sd_mm=9,alpha=0.01}',
        "--set",
        "predators.murre.alpha=0.05",
    )
    assert ran.status == 0, ran.err
    folder = tmp_path / "sensitivity"
    table = pd.read_csv(folder / "sensitivity.csv").set_index(["output", "scenario", "parameter"])
    assert np.isfinite(table[["derivative", "elasticity"]]).all(axis=None)
    for key, value, step in (
        ("predators.murre.gape_sd_mm", 15, 0.1),
        ("predators.murre.hotspots.1.lon", -122.95, 0.002),
    ):
        above, below = (smoltsim.hindcast(folder / "study.toml", {key: value + side}).dataset for side in (step, -step))
        above, below = (each["survival"].mean("year").values for each in (above, below))
        rows = table.xs(("survival", key), level=["output", "parameter"])
        assert_allclose(rows["value"], value)
        assert_allclose(rows["derivative"], (above - below) / (2 * step), rtol=2e-3, atol=1e-7)
        assert_allclose(rows["elasticity"], rows["scale"] * np.log(above / below) / (2 * step), rtol=2e-3, atol=1e-6)
    page = (folder / "report.html").read_text()
    assert "<b>" not in page
    assert "Synthetic" in page

    dataset = xr.load_dataset(folder / "sensitivity.nc")
    for field, key in (("warming", "ocean.temperature.offset_c"), ("prey", "ocean.prey.factor")):
        whole = dataset["derivative"].sel(output="survival", parameter=key)
        assert_allclose(dataset[f"{field}_map"].sum(["row", "column"]), whole, rtol=1e-3)
        assert_allclose(dataset[f"{field}_calendar"].sum("day").mean("year"), whole, rtol=1e-3)
    assert command("hindcast", *few, "--out", folder).status == 2


def test_the_map_and_the_calendar_point_at_the_right_cell_and_day():
    result = smoltsim.sensitivity(oceans.study(oceans.dataset(sea=oceans.ragged_sea()), movement=STILL))
    dataset, day = result.dataset.isel(scenario=0, year=0), pd.Timestamp("2001-05-20")
    row, column = np.abs(oceans.LAT - 37.71).argmin(), np.abs(oceans.LON + 122.73).argmin()
    assert np.argwhere(dataset["warming_map"].fillna(0).values).tolist() == [[row, column]]
    assert (dataset["prey_map"].isnull() == ~oceans.ragged_sea()).all()

    def survival(warmer_c=0.0, log_prey=0.0):
        pulse = (day == oceans.DAYS)[:, None, None]
        ocean = oceans.dataset(12 + warmer_c * pulse, np.exp(log_prey * pulse), sea=oceans.ragged_sea())
        changes = {"ocean.temperature.files": ocean, "ocean.prey.files": ocean}
        return smoltsim.hindcast(result.study, changes).dataset["survival"].item()

    on_the_day = dataset.sel(day=day.day_of_year)
    assert on_the_day["warming_calendar"] == pytest.approx(survival(0.5) - survival(-0.5), rel=3e-3)
    assert on_the_day["prey_calendar"] == pytest.approx((survival(0, 0.2) - survival(0, -0.2)) / 0.4, rel=5e-3)


def test_a_short_run_with_no_food_still_has_its_report(tmp_path):
    result = smoltsim.sensitivity(oceans.study(oceans.dataset(krill=0.0), time={"end": "05-20"}))
    assert result.tables["sensitivity"]["output"].unique().tolist() == ["survival", "length_end_mm"]
    assert np.isfinite(result.tables["sensitivity"][["derivative", "elasticity"]]).all(axis=None)
    result.save(tmp_path)


def test_the_elasticity_by_an_extra_length_is_that_by_the_whole_length():
    table = pd.DataFrame({"date": ["05-01", "05-02"], "number": [3, 1], "length_mm": [80, 100]})
    plan = make_plan(smoltsim.load_study(oceans.study(oceans.dataset(), release={"table": {"file": table}})))
    assert plan.model.parameters["release.extra_length_mm"].scale == 85
