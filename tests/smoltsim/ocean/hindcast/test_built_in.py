"""The built-in ocean, and the hindcast on it beside Vasbinder et al. (2024)."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import label
from threadpoolctl import threadpool_limits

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
    days = (ocean.read(date(year, month, 15), 1)[0][0] for year in range(1900, 2100) for month in range(1, 13))
    gulf_c, point_c = np.transpose([(day[gulf].mean(), day[point].mean()) for day in days]).reshape(2, -1, 12)
    assert_allclose(gulf_c.mean(axis=0), synthetic.GULF_MONTHLY_C, atol=0.25)
    assert gulf_c[:, 6].std() == pytest.approx(1.0, abs=0.15)
    assert (gulf_c - point_c)[:, 5].mean() > 1


def test_a_day_depends_only_on_the_seed_and_the_date(ocean):
    day = ocean.read(date(2001, 1, 5), 1)[1][0]
    with threadpool_limits(1, "blas"):
        whole = np.array(ocean.read(date(2000, 12, 1), 275))
    with threadpool_limits(2, "blas"):
        assert_array_equal(ocean.read(date(2000, 12, 1), 275), whole)
    assert_array_equal(whole[1, 35], day)
    assert not np.allclose(synthetic.built_in_ocean(1).read(date(2001, 1, 5), 1)[1][0], day, rtol=0.1)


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


def test_the_default_study_warns_only_of_where_the_paper_s_search_takes_the_fish(built_in):
    on_edge, gathered = built_in.notes
    assert "pile up on the edge" in on_edge
    assert "end in a few cells" in gathered


def test_fewer_years_keep_the_study_s_maxima(built_in):
    part = smoltsim.hindcast(years="1990-1991").dataset
    for name in ("predator_abundance", "predator_diet"):
        assert part[name].equals(built_in.dataset[name].sel(year=part["year"]))


@pytest.mark.parametrize("change", [{"ocean.prey.factor": 0.5}, {"predators.murre.abundance": 2.0}])
def test_a_what_if_run_holds_alpha_and_the_maxima(built_in, change):
    changed = smoltsim.hindcast(built_in.study, change, years=1995)
    assert changed.summary["alpha"] == built_in.summary["alpha"]
    assert changed.dataset["survival"].sel(scenario=3) < 0.95 * built_in.dataset["survival"].sel(year=1995, scenario=3)


def test_a_what_if_run_that_would_mislead_says_so(built_in):
    def notes(study, changes):
        return " ".join(smoltsim.hindcast(study, changes, years=1995).notes)

    assert "Alpha was solved anew" in notes(None, {"ocean.prey.factor": 0.5})
    assert "remove predators.murre.maxima" in notes(built_in.study, {"predators.murre.abundance": 60_000})


@pytest.mark.parametrize("change", [{"mortality.predation_target": 1.0}, {"normalise_over": "1990-1995"}])
def test_a_change_that_held_values_would_swallow_is_refused(built_in, change):
    with pytest.raises(smoltsim.InputError, match="does nothing"):
        smoltsim.load_study(built_in.study, change)
    cleared = {"predators.murre.alpha": None, "predators.murre.maxima": None}
    assert smoltsim.load_study(built_in.study, change | cleared).predators["murre"].alpha.size_only is None


def test_nested_changes_keep_the_rest_of_their_section(built_in):
    nested = smoltsim.load_study(built_in.study, {"predators": {"murre": {"gape_mean_mm": 130}}})
    assert nested == smoltsim.load_study(built_in.study, {"predators.murre.gape_mean_mm": 130})
    assert nested.predators["murre"].alpha == built_in.study.predators["murre"].alpha


def test_a_new_predator_joins_the_murre():
    study = smoltsim.load_study(None, {"predators.seal": {"gape_mean_mm": 200, "gape_sd_mm": 30}})
    assert list(study.predators) == ["murre", "seal"]
