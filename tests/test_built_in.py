"""The built-in ocean, and the hindcast on it beside Vasbinder et al. (2024)."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import label

import smoltsim
from forcing import synthetic
from forcing.grid import distance_km


@pytest.fixture(scope="module")
def ocean():
    return synthetic.built_in_ocean(0)


def near(ocean, lon, lat, radius_km):
    return ocean.sea & (distance_km(ocean.grid.lon, ocean.grid.lat, lon, lat) < radius_km)


def test_the_sea_is_one_body_west_of_one_coast(ocean):
    assert label(ocean.sea)[1] == label(~ocean.sea)[1] == 1
    assert ocean.sea[:, 0].all()
    assert (ocean.depth_m[near(ocean, -122.8, 37.7, 10)] < 200).all()
    assert (ocean.depth_m[near(ocean, -124.5, 37.0, 30)] > 2000).all()


def test_the_gulf_has_the_observed_seasons_and_point_reyes_is_colder(ocean):
    gulf, point = near(ocean, -122.8, 37.7, 30), near(ocean, -123.1, 38.08, 12)
    gulf_c, point_c = np.transpose(
        [
            [ocean.temperature_c(date(year, month, 15), 1)[0][cells].mean() for cells in (gulf, point)]
            for year in range(1900, 2100)
            for month in range(1, 13)
        ]
    ).reshape(2, -1, 12)
    assert_allclose(gulf_c.mean(axis=0), synthetic.GULF_MONTHLY_C, atol=0.25)
    assert gulf_c[:, 6].std() == pytest.approx(1.0, abs=0.15)
    assert (gulf_c - point_c)[:, 5].mean() > 1


def test_a_day_depends_only_on_the_seed_and_the_date(ocean):
    day = ocean.prey(date(2001, 1, 5), 1)[0]
    assert_allclose(ocean.prey(date(2000, 12, 1), 40)[35], day, rtol=1e-5)
    assert not np.allclose(synthetic.built_in_ocean(1).prey(date(2001, 1, 5), 1)[0], day, rtol=0.1)


def test_sizes_at_the_year_s_end_are_the_paper_s(built_in):
    lengths_mm = built_in.dataset["length_end_mm"]
    assert lengths_mm.size == 21
    assert lengths_mm.mean() == pytest.approx(219.35, abs=2 * 13.1 / np.sqrt(21))
    assert lengths_mm.std(ddof=1) == pytest.approx(13.1, rel=0.25)


def test_every_fish_escapes_after_about_two_months(built_in):
    assert (built_in.dataset["share_escaped"] == 1).all()
    assert round(float(built_in.dataset["days_to_escape"].mean()) / 30) == 2


def test_about_three_per_cent_survive_at_full_pressure_and_more_below_it(built_in):
    survival = built_in.dataset["survival"]
    assert survival.sel(scenario=[1, 2]).mean("year").values == pytest.approx([0.03, 0.03], abs=0.002)
    assert (survival.sel(scenario=[2, 3, 4]).diff("scenario") >= 0).all()


def test_only_with_the_map_does_the_hazard_rise_before_it_falls(built_in):
    hazard = built_in.dataset["predation_at_age_per_day"].mean("year").sel(age=slice(1, 90))
    assert hazard.sel(scenario=1).idxmax() == 1
    assert 2 < hazard.sel(scenario=2).idxmax() <= 8
    assert (hazard.sel(age=slice(8, None)).diff("age") < 0).all()


def test_the_default_study_has_nothing_to_warn_of(built_in):
    assert built_in.notes == []


def test_fewer_years_keep_the_study_s_maxima(built_in):
    part = smoltsim.hindcast(years="1990-1991").dataset
    for name in ("predator_abundance", "predator_diet"):
        assert part[name].equals(built_in.dataset[name].sel(year=part["year"]))


@pytest.mark.parametrize("change", [{"ocean.prey.scale": 0.5}, {"predators.murre.abundance": 2.0}])
def test_a_what_if_run_holds_alpha_and_the_maxima(built_in, change):
    changed = smoltsim.hindcast(built_in.study, change, years=1995)
    assert changed.summary["alpha"] == built_in.summary["alpha"]
    assert changed.dataset["survival"].sel(scenario=3) < 0.95 * built_in.dataset["survival"].sel(year=1995, scenario=3)
