"""Several predators, their kinds and prey switching, against closed forms."""

import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import smoltsim
from smoltsim.ocean.calibration.problem import build_problem
from smoltsim.ocean.inputs.plan import make_plan
from smoltsim.ocean.settings.loading import load_study

LON, LAT = oceans.LON[17], oceans.LAT[8]
BACKGROUND, DAYS = np.log(4) / 245, 102
# Fish that neither move nor grow meet constant hazards.
STILL = {
    "movement.behaviour": "none",
    "growth.assimilation_g_per_cm2_day": 0,
    "growth.maintenance_g_per_cm3_day": 0,
    "release": {"lon": LON, "lat": LAT, "first_day": "05-01", "last_day": "05-01", "per_day": 2},
}


def run(predators, changes=None):
    return smoltsim.hindcast(oceans.study(oceans.dataset(), predators=predators), STILL | (changes or {}))


def prepare(study, changes):
    return make_plan(load_study(study, changes))


def apex(alpha, **settings):
    return {"gape_limited": False, "alpha": alpha, **settings}


def field(values, time=None):
    ocean = oceans.dataset(krill=values, time=oceans.DAYS[:1] if time is None else time)[["krill"]]
    return {"files": ocean.isel(time=0, drop=True) if time is None else ocean, "variable": "krill"}


def moving_north():
    """Its density at the release falls evenly from 1 to 0 over the 200 days from noon on 1 May."""
    values = np.ones((2, oceans.LAT.size, oceans.LON.size))
    values[1, :12] = 0
    return field(values, pd.to_datetime(["2001-05-01 12:00", "2001-11-17 12:00"]))


@pytest.fixture(scope="module")
def four():
    colony = {"lon": LON, "lat": LAT + 20 / 111.195, "range_km": 50}
    return {
        "murre": {"alpha": 0.01, "colonies": [colony], "maxima": {"map": 1.0}},
        "auklet": {"gape_mean_mm": 80, "gape_sd_mm": 10, "alpha": 0.02, "season": ["05-11", "05-30"]},
        "shearwater": apex(0.004, map=moving_north()),
        "=shark": apex(0.003, factor=2),
    }


def daily_hazards(scenario):
    day = np.arange(DAYS)
    murre = 0.01 * ndtr((104 - 87.1) / 15) / ndtr(104 / 15) * (0.6**2 if scenario == 2 else 1)
    auklet = 0.02 * ndtr((80 - 87.1) / 10) * ((day >= 10) & (day < 30))
    shearwater = 0.004 * (1 - day / 200 if scenario == 2 else 1)
    return np.array(np.broadcast_arrays(murre, auklet, shearwater, 0.006))


@pytest.mark.parametrize("scenario", [1, 2])
def test_hazards_add_and_each_predator_takes_its_share(four, scenario):
    found, hazards = run(four).dataset.sel(year=2001, scenario=scenario), daily_hazards(scenario)
    assert_allclose(found["predation_mortality"], hazards.sum(), rtol=2e-5)
    total = hazards.sum(axis=0) + BACKGROUND
    alive = np.exp(-np.append(0, total.cumsum()))
    eaten = (hazards / total * -np.diff(alive)).sum(axis=1)
    assert_allclose(found["survival"], alive[-1], rtol=1e-4)
    assert_allclose(found["eaten"], eaten, rtol=1e-4)
    assert_allclose(found["predator_share"], eaten / eaten.sum(), rtol=1e-4)


def test_one_multiplier_meets_the_target_and_the_shares_are_saved(four, tmp_path):
    result = run(
        four | {"=shark": apex(0.006)}, {"mortality.solve_multiplier": True, "mortality.background_per_day": 0}
    )
    assert_allclose(result.annual["predation_mortality"], 2.171, rtol=1e-6)
    assert_allclose(result.dataset["eaten"].sum("predator"), 1 - np.exp(-2.171), rtol=1e-4)
    assert_allclose(result.dataset["alpha_with_map"] / [0.01, 0.02, 0.004, 0.006], 2.171 / daily_hazards(2).sum(), 2e-5)
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "by_predator.csv")["predator"].tolist()[3] == "'=shark"
    assert_allclose(sum(result.summary["predator_share"]["2"].values()), 1)
    assert "Who ate them" in (tmp_path / "report.html").read_text()


def salmon_share(rockfish, anchovy):
    pulls = (2 * rockfish) ** 1.5, (0.5 * anchovy) ** 1.5
    return (1 + 0.2 * pulls[1]) / (1 + sum(pulls))


@pytest.mark.parametrize("as_field", [False, True])
def test_the_salmon_share_follows_from_the_other_prey(as_field):
    rockfish = np.full((oceans.LAT.size, oceans.LON.size), 9.0)
    rockfish[8, 17] = 3.0
    others = {
        "rockfish": {"preference": 2, **({"map": field(rockfish)} if as_field else {"abundance": {"constant": 3.0}})},
        "anchovy": {"preference": 0.5, "overlap": 0.2, "abundance": {"values": {2001: 4.0}}},
    }
    given = {"map": field(1.0), "abundance": {"constant": 1.0}, "maxima": {"diet": 0.5}}
    found = run({"lion": apex(0.01, other_prey=others, switching_exponent=1.5, **given)}).annual["predation_mortality"]
    assert_allclose(found, 0.01 * DAYS * np.array([1, 1, 1, salmon_share(3, 4) / 0.5]), rtol=2e-5)


def test_a_year_rich_in_other_prey_is_a_safe_one():
    rockfish = {"abundance": {"values": {1995: 0.0, 1996: 3.0}}}
    changes = {"years": "1995-1996", "release.per_day": 3, "predators.murre.other_prey.rockfish": rockfish}
    found = smoltsim.hindcast(None, changes)
    assert_allclose(found.dataset["predator_diet"][0], [1, 0.1])
    assert smoltsim.load_study(found.study) == found.study


@pytest.mark.parametrize(
    ("predator", "message"),
    [
        ({"alpha": 0.1}, "needs gape_mean_mm"),
        (apex(0.1, gape_mean_mm=100.0), "gape_limited is false"),
        (apex(0.1, season=["05-01"]), "first day and the last"),
        (apex(0.1, colonies=[{"lon": 123, "lat": 37.7, "range_km": 50}]), "reach no sea cell"),
        (apex(0.1, other_prey={"squid": {"preference": 2}}), "abundance or map"),
        (apex(0.1, own="my.module"), "Give it from Python"),
    ],
)
def test_a_predator_that_makes_no_sense_is_refused(predator, message):
    with pytest.raises(smoltsim.InputError, match=message):
        run({"lion": predator})


@smoltsim.process
class Faulty:
    least_c: float

    def survey(self, today, habitat):
        return today.temperature_c - self.least_c

    def vulnerability(self, length_mm):
        return 1.0

    def displacement_m(self, here, fish, stride):
        return here**0.5, 0.0


@pytest.mark.parametrize(("least_c", "message"), [((20, 0), "lion.own gave.*below 0"), ((0, 20), "not finite")])
def test_a_process_of_one_s_own_that_gives_nonsense_is_refused(least_c, message):
    with pytest.raises(smoltsim.InputError, match=message):
        run({"lion": {"own": Faulty(least_c[0])}}, {"movement.own": [Faulty(least_c[1])]})


def test_a_process_of_one_s_own_follows_a_value_from_outside_its_class():
    @smoltsim.process
    class Fickle:
        def survey(self, today, habitat):
            return 1.0

        def vulnerability(self, length_mm):
            return share

    for share in (0.1, 0.9):
        found = run({"lion": {"own": Fickle(), "alpha": 0.01}}).dataset["predation_mortality"]
        assert_allclose(found, 0.01 * share * DAYS, rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"season": ["01-01", "03-01"]}, "lion never hunts"),
        ({"colonies": [{"lon": lon, "lat": LAT, "range_km": 50} for lon in (LON, -LON)]}, "colonies.2 reaches no sea"),
        ({"map": field(1.0), "abundance": 0.06, "maxima": {"abundance": 60.0}}, "0.001 times the maximum"),
    ],
)
def test_a_slip_that_takes_a_predator_away_is_warned_of(settings, said):
    (note,) = prepare(oceans.study(oceans.dataset(), predators={"lion": apex(0.01, **settings)}), STILL).inputs.notes
    assert said in note


def test_a_fit_that_rests_on_a_held_maximum_is_warned_of():
    def notes(more, **settings):
        prey = {"seals": {"abundance": 2.0}}
        lion = apex(0.01, map=field(1.0), abundance=1.0, other_prey=prey, **settings)
        fitted = {"calibrate.parameters": ["predators.lion.other_prey.seals.preference", *more]}
        return " ".join(build_problem(prepare(oceans.study(oceans.dataset(), predators={"lion": lion}), fitted)).notes)

    assert "maxima.diet" in notes([])
    assert "maxima.diet" not in notes(["predators.lion.alpha"]) + notes([], maxima={"diet": 1.0})


def test_a_what_if_s_alpha_is_scaled_as_the_study_s_were():
    changes = {"same": {"predators.seal.alpha": 0.5}, "half": {"predators.seal.alpha": 0.25}}
    changes["more"] = {"predators.shark": apex(1.5)}
    what_if = {"mortality.solve_multiplier": True, "what_if": {"seeds": 1, "changes": changes}}
    found = run({"lion": apex(1.0), "seal": apex(0.5)}, what_if).dataset["what_if_predation_mortality"]
    assert_allclose(found.squeeze(), 2.171 * np.array([1, 1, 1.25 / 1.5, 2]), rtol=1e-4)


def test_fish_that_waste_away_are_warned_of():
    def notes(prey):
        changes = {"growth.model": "wisconsin", "ocean.prey.factor": prey, "predators.murre.alpha": 0.1}
        return " ".join(smoltsim.hindcast(oceans.study(oceans.dataset()), changes).notes)

    assert "None dies of hunger" in notes(0)
    assert "None dies of hunger" not in notes(1)
