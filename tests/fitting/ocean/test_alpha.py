import numpy as np
import oceans
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import smoltsim
from fitting.ocean.alpha import solve_alpha

HOTSPOT = {"lon": -122.9, "lat": 37.7, "radius_km": 15}


@given(st.integers(0, 1000), st.floats(0.01, 20), st.floats(0, 3))
def test_alpha_matches_a_bracketing_solver(seed, target, log_spread):
    rng = np.random.default_rng(seed)
    exposure, background = 30 * rng.lognormal(0, log_spread, 200), rng.uniform(1, 2, 200)

    def miss(alpha):
        return -np.log(np.average(np.exp(-alpha * exposure), weights=np.exp(-background))) - target

    expected = brentq(miss, 0, 1.01 * target / exposure.min(), xtol=1e-14)
    assert solve_alpha(
        lambda: zip(np.split(exposure, 2), np.split(background, 2), strict=True), target
    ).alpha == pytest.approx(expected, rel=1e-7)


def test_a_target_out_of_reach_gives_the_most_that_can_be_had():
    exposure, background = np.array([0.0, 5, 5, 5]), np.ones(4)
    with pytest.raises(smoltsim.ConvergenceError, match=r"25% of the cohort never meets.*can be had is 1\.386"):
        solve_alpha(lambda: [(exposure, background)], 2.171)
    assert not solve_alpha(lambda: [(exposure, background)], 2.171, throw=False).status.converged
    assert solve_alpha(lambda: [(exposure, background)], 1.38).status.converged


def test_both_alphas_meet_the_target_with_worth_summed_over_the_years(built_in):
    pooled = -np.log(np.exp(-built_in.dataset["predation_mortality"].sel(scenario=[1, 2])).mean("year"))
    assert pooled.values == pytest.approx([2.171, 2.171], abs=1e-8)


def test_one_alpha_can_be_given_and_the_other_solved():
    murre = {"hotspots": [HOTSPOT], "alpha": {"size_only": 0.01}}
    result = smoltsim.hindcast(oceans.study(oceans.patchy(), predators={"murre": murre}))
    assert result.summary["alpha"]["murre"]["size_only"] == 0.01
    assert result.summary["alpha_solved"] == ["with_map"]
    assert result.dataset["predation_mortality"].sel(scenario=2).item() == pytest.approx(2.171)


def test_a_common_multiplier_keeps_the_ratio_and_is_not_applied_twice():
    predators = {"murre": {"alpha": 1.0}, "sea lion": {"gape_mean_mm": 300, "gape_sd_mm": 50, "alpha": 0.1}}
    result = smoltsim.hindcast(oceans.study(oceans.patchy(), predators=predators, mortality={"solve_multiplier": True}))
    murre, sea_lion = result.dataset["alpha_size_only"].values
    assert murre / sea_lion == pytest.approx(10)
    assert result.dataset["predation_mortality"].item() == pytest.approx(2.171)
    hungry = smoltsim.hindcast(result.study, {"ocean.prey.scale": 0.5})
    assert hungry.dataset["predation_mortality"].item() > 2.3
