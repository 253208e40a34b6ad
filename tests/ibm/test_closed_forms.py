"""Growth and predation in a constant ocean, where the answers are known."""

import numpy as np
import oceans
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from twin import D_V, J_AM, J_M, KAPPA, SHAPE, T_A, T_REF, Y_AV, Y_VA

import smoltsim


def run(temp=12.0, krill=1.0, **sections):
    return smoltsim.hindcast(oceans.study(oceans.dataset(temp, krill), **sections))


def first_track(result):
    return result.tracks(2001).isel(trajectory=0)


def arrhenius(temperature_c):
    return np.exp(T_A / T_REF - T_A / (temperature_c + 273.15))


def von_bertalanffy_mm(days, temperature_c, feeding_level):
    final_mm = 10 * KAPPA * feeding_level * J_AM / (J_M * SHAPE)
    return final_mm - (final_mm - 87.1) * np.exp(-arrhenius(temperature_c) * Y_VA * J_M / (3 * D_V) * days)


@given(st.floats(4, 20), st.floats(0.1, 20))
def test_growth_follows_von_bertalanffy(temperature_c, krill):
    track = first_track(run(temperature_c, krill))
    expected_mm = von_bertalanffy_mm(np.arange(track.sizes["obs"]), temperature_c, krill / (krill + 0.5))
    assert_allclose(track["length"], expected_mm, rtol=1e-4)
    assert_allclose(track["weight"], (SHAPE * expected_mm / 10) ** 3, rtol=3e-4)


def test_escape_is_on_the_first_whole_day_at_119_mm():
    dataset = run().dataset
    day = np.argmax(von_bertalanffy_mm(np.arange(200), 12.0, 2 / 3) >= 119)
    assert dataset["days_to_escape"].item() == day
    assert (dataset["days_to_escape_if_held"] == day).all()
    assert dataset["share_escaped"].item() == 1
    assert_allclose(dataset["feeding_level"], 2 / 3, rtol=1e-5)


def test_without_food_weight_decays_and_length_stays():
    result = run(krill=0.0)
    track = first_track(result)
    rate_per_day = arrhenius(12.0) * J_M / (Y_AV * D_V)
    assert_allclose(track["weight"], (SHAPE * 8.71) ** 3 * np.exp(-rate_per_day * np.arange(104)), rtol=1e-4)
    assert_allclose(track["length"], 87.1, rtol=1e-6)
    assert np.isnan(result.dataset["days_to_escape"].item())
    assert result.dataset["share_escaped"].item() == 0


def test_a_fish_that_can_just_pay_for_maintenance_stays_as_it_is():
    feeding_level = 1.5 * J_M * SHAPE * 8.71 / J_AM
    weight_g = first_track(run(krill=0.5 * feeding_level / (1 - feeding_level)))["weight"]
    assert np.ptp(weight_g.values) == 0


def test_a_thin_fish_regains_its_weight_before_it_lengthens():
    track = first_track(run(release={"weight_g": 6.0}))
    thin = (track["weight"] < (SHAPE * 8.71) ** 3).values
    assert track["weight"][0] == pytest.approx(6.0)
    assert 5 < thin.sum() < 30
    assert_allclose(track["length"][thin], 87.1, rtol=1e-6)
    assert (track["length"][~thin] > 87.1).all()


@given(st.floats(70, 140), st.floats(5, 60), st.floats(0.01, 0.2))
def test_summed_hazard_under_linear_growth(mean_mm, sd_mm, alpha):
    murre = {"gape_mean_mm": mean_mm, "gape_sd_mm": sd_mm, "alpha": alpha}
    result = run(growth={"maintenance_g_per_cm3_day": 0.0}, predators={"murre": murre})
    mm_per_day = 10 * arrhenius(12.0) * Y_VA * KAPPA * (2 / 3) * J_AM / (3 * D_V * SHAPE)

    def psi(length_mm):
        x = (length_mm - mean_mm) / sd_mm
        return norm.pdf(x) - x * norm.sf(x)

    expected = alpha * sd_mm / (mm_per_day * norm.cdf(mean_mm / sd_mm)) * (psi(87.1) - psi(87.1 + 90 * mm_per_day))
    assert_allclose(result.dataset["predation_mortality_90d"], expected, rtol=1e-4, atol=1e-6)


def test_a_quarter_survive_from_1_may_without_predators():
    release = {"first_day": "05-01", "last_day": "05-01"}
    result = run(release=release, time={"end": "12-31"}, predators={"murre": {"alpha": 0}})
    assert result.dataset["survival"].item() == pytest.approx(0.25, rel=1e-12)


def test_hazards_of_two_predators_add():
    gull, murre = {"gape_mean_mm": 90, "gape_sd_mm": 10, "alpha": 0.03}, {"alpha": 0.05}
    apart, together = ({"gull": gull}, {"murre": murre}), {"gull": gull, "murre": murre}
    mortality = [run(predators=given).dataset["predation_mortality_90d"].item() for given in (*apart, together)]
    assert mortality[0] + mortality[1] == pytest.approx(mortality[2], rel=1e-6)
    assert min(mortality) > 0.1
