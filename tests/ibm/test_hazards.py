"""Hunger, heat, the transit and the deaths by cause, against closed forms and an adaptive solution."""

import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import smoltsim
from ibm.habitat import Fields
from ibm.wisconsin import Wisconsin, thornton_lessem

DAYS = 102
BOTH = {"mortality.starvation.enabled": True, "mortality.heat.enabled": True, "growth.model": "wisconsin"}


def daily_survival(x, at_90, at_10):
    """The logistic curve through its two points."""
    return 1 / (1 + np.exp(-np.polyval(np.polyfit([at_10, at_90], np.log([1 / 9, 9]), 1), x)))


def died(result):
    return result.tables["by_cause"].set_index("cause")["died"]


def test_heat_competes_with_a_predator_and_background_in_the_ratio_of_their_hazards():
    apex = {"predators.murre": {"gape_limited": False, "alpha": 0.004}, "mortality.starvation.enabled": False}
    result = smoltsim.hindcast(oceans.one_day(oceans.dataset(temp=22.0), BOTH | apex))
    hazards = pd.Series({"murre": 0.004, "heat": -np.log(daily_survival(22, 24, 28)), "background": np.log(4) / 245})
    survival = np.exp(-DAYS * hazards.sum())
    assert_allclose(result.annual["survival"], survival, rtol=1e-4)
    assert_allclose(result.annual["predation_mortality"], 0.004 * DAYS, rtol=1e-4)
    assert_allclose(died(result)[hazards.index], (1 - survival) * hazards / hazards.sum(), rtol=1e-4)
    assert_allclose(result.tracks(2001)["worth"].isel(obs=-1).item(), 1e6 * survival, rtol=1e-4)


def test_hunger_matches_an_adaptive_solution_and_spares_fed_fish():
    def rates(_, state):
        weight_g = state[0]
        speed = 9.7 * weight_g**0.13 * np.exp(0.0405 * 12)
        spent_j = 13_560 * 0.00264 * weight_g**0.783 * np.exp(0.06818 * 12 + 0.0234 * speed)
        hazard = np.log(daily_survival(1, 0.6, 0.3) / daily_survival(weight_g / (0.2237 * 8.71) ** 3, 0.6, 0.3))
        return [-spent_j / (5763 + 2 * 0.986 * weight_g), hazard]

    changes = BOTH | {"mortality.background_per_day": 0.0, "time.end": "06-09"}
    hungry, fed = (smoltsim.hindcast(oceans.one_day(oceans.dataset(krill=krill), changes)) for krill in (0.0, 2.0))
    hazard = solve_ivp(rates, (0, 40), [(0.2237 * 8.71) ** 3, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    assert hazard > 0.5
    assert_allclose(-np.log(hungry.annual["survival"]), hazard, rtol=5e-3)
    assert_allclose(died(hungry)["starvation"], 1 - np.exp(-hazard), rtol=5e-3)
    assert died(hungry)["background"] == 0
    assert died(fed)["starvation"] < 1e-6


def test_alpha_meets_a_target_of_predation_alone_in_a_hindcast_and_in_a_simulation():
    changes = BOTH | {"mortality.starvation.survival_90_at": 0.85, "release.length_sd_mm": 8.0}
    study = smoltsim.load_study(oceans.study(oceans.patchy()), changes)
    result, simulate = smoltsim.hindcast(study), smoltsim.simulation(study)
    unhunted = smoltsim.hindcast(result.study, {"predators.murre.alpha": 0.0})
    assert died(result)["starvation"] > 0.01
    assert_allclose(np.log(unhunted.annual["survival"] / result.annual["survival"]), 2.171, rtol=1e-5)
    assert_allclose(simulate.annual["survival"], result.annual["survival"], rtol=2e-5)
    assert_allclose(simulate.annual["predation_mortality_90d"], result.annual["predation_mortality_90d"], rtol=2e-5)


def test_a_transit_delays_entry_and_takes_its_share_first():
    rows = {
        "date": ["04-21", "05-01"],
        "transit_days": [10, 0],
        "transit_survival": [0.25, 1],
        "group": ["river", "pen"],
    }
    result = smoltsim.hindcast(oceans.one_day(oceans.dataset(), {"release.table": pd.DataFrame(rows)}))
    at_sea = 0.25 ** (DAYS / 245)
    by_group = result.tables["by_group"].set_index("group")
    assert_allclose(by_group["survival"][["river", "pen"]], [0.25 * at_sea, at_sea], rtol=1e-5)
    assert by_group["length_end_mm"].nunique() == 1
    assert_allclose(died(result)[["transit", "background"]], [0.375, 0.625 * (1 - at_sea)], rtol=1e-5)


@pytest.mark.parametrize(
    ("species", "factors"),
    [
        ("chinook", (0.360, 0.980, 0.927)),
        ("coho", (0.360, 0.980, 0.146)),
        ("steelhead", (0.330, 0.914, 0.769)),
        ("sockeye", (0.678, 0.945, 0.863)),
        ("pink", (0.678, 0.945, 0.863)),
    ],
)
def test_each_species_has_its_published_appetite_whichever_was_written_out_before(species, factors):
    for before in (None, smoltsim.load_study(), smoltsim.load_study(None, {"growth.species": "sockeye"})):
        study = smoltsim.load_study(before, {"growth.model": "wisconsin", "growth.species": species})
        assert_allclose(thornton_lessem(study.growth.wisconsin, np.array([5, 15, 22]), np), factors, atol=6e-4)
        assert (
            study.growth == smoltsim.load_study(None, {"growth.model": "wisconsin", "growth.species": species}).growth
        )


def test_a_large_sockeye_has_the_second_line_of_energy_density():
    values = smoltsim.load_study(None, {"growth.species": "sockeye"}).growth.wisconsin.model_dump()
    two_lines, one_line = Wisconsin(1.0, 0.2, **values), Wisconsin(1.0, 0.2, **values | {"large_from_g": None})
    here = two_lines.survey(Fields(12.0, 3.0), None)
    weight_g = np.float32([150, 300])
    ratio = two_lines.rate_cm_per_day(here, np.cbrt(weight_g)) / one_line.rate_cm_per_day(here, np.cbrt(weight_g))
    assert_allclose(ratio, [1, (5233 + 2 * 7.7483 * 300) / (6647 + 2 * 0.5249 * 300)], rtol=1e-5)


def test_an_absurd_alpha_is_refused_with_the_way_to_set_or_fit_it():
    with pytest.raises(smoltsim.InputError, match=r"absurd alpha.*Set predators\.murre\.alpha.*calibrate\.parameters"):
        smoltsim.hindcast(oceans.study(oceans.dataset()), {"release.length_mm": 160.0})
