"""`smoltsim calibrate`: targets, twin experiments, skill in years left out, and bad input."""

import json

import jax
import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smoltsim
from benchmarks import twin_experiment
from smoltsim.ocean.calibration.outer_loop import OuterLoop
from smoltsim.ocean.calibration.problem import alpha_kinds, build_problem
from smoltsim.ocean.run.cohorts import CohortRunner
from smoltsim.ocean.run.prepare import prepare
from smoltsim.runtime.workers import Pool

ALPHA, GAPE, K = "predators.murre.alpha", "predators.murre.gape_mean_mm", "growth.half_saturation"
FEW = {"years": "1995-2000", "release": {"per_day": 2}, "time": {"end": "09-01"}}
OBSERVED = {1995: 0.002, 1996: 0.02, 1997: 0.008, 1998: 0.03, 2000: 0.011}


def test_with_no_settings_alpha_is_tuned_to_the_paper_s_target(command, tmp_path):
    few = ("--years", "1995-1997", "--set", "release.per_day=3")
    ran = command("calibrate", *few)
    assert ran.status == 0, ran.err
    fit = json.loads((tmp_path / "calibration" / "fit.json").read_text())
    solved = smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997")
    for kind, alpha in solved.summary["alpha"]["murre"].items():
        assert fit["parameters"][f"{ALPHA}.{kind}"]["estimate"] == pytest.approx(alpha, rel=1e-5)
    assert fit["converged"]
    assert fit["synthetic"]
    assert fit["iterations"][0]["nll"] > 100 + fit["iterations"][-1]["nll"]
    assert ran.err.count(" nll ") >= len(fit["iterations"]) > 3
    again = smoltsim.hindcast(tmp_path / "calibration" / "study.toml")
    assert again.summary["alpha_solved"] == []
    assert_allclose(again.dataset["survival"], solved.dataset["survival"], rtol=1e-4)
    assert smoltsim.Fit.load(tmp_path / "calibration").to_dict() == fit
    assert command("calibrate", *few, "--seed", 1).status == 2


def test_gape_meets_a_target_for_the_whole_cohort_without_moving_the_fish_again(monkeypatch):
    years, simulate = [], CohortRunner.simulate_paths
    monkeypatch.setattr(CohortRunner, "simulate_paths", lambda *args: years.append(args[1]) or simulate(*args))
    wanted = {"parameters": [GAPE], "targets": [{"output": "survival", "value": 0.2, "sd": 0.01}], "sample_per_day": 2}
    hotspots = [{"lon": -122.9, "lat": 37.7, "radius_km": 10.0}]
    result = smoltsim.calibrate(
        oceans.study(oceans.patchy(), calibrate=wanted, predators={"murre": {"hotspots": hotspots}})
    )
    assert years == [2001]
    assert smoltsim.hindcast(result.study).dataset["survival"].sel(scenario=2).item() == pytest.approx(0.2, rel=1e-4)


def test_several_predators_are_scaled_together():
    predators = {"murre": {"alpha": 0.02}, "gull": {"gape_mean_mm": 90.0, "gape_sd_mm": 10.0, "alpha": 0.01}}
    study = smoltsim.calibrate(
        oceans.study(oceans.dataset(), predators=predators), {"mortality.predation_target": 1.5}
    ).study
    assert study.predators["murre"].alpha.size_only == pytest.approx(2 * study.predators["gull"].alpha.size_only)
    assert smoltsim.hindcast(study).dataset["predation_mortality"].item() == pytest.approx(1.5, rel=1e-5)


@pytest.mark.slow
def test_the_twin_experiment_recovers_alpha_gape_and_half_saturation():
    study = {"years": "1995-2006", "release": {"per_day": 1}, "time": {"end": "09-01"}, "calibrate": {"starts": 1}}
    result = twin_experiment.run(study, seed=0)
    for key, truth in twin_experiment.TRUTH.items():
        found = result.fit.parameters[key]
        assert found.lower < truth < found.upper, key
        assert not found.lower < twin_experiment.FAR_AWAY[key] < found.upper, key
    rows = result.predictions.query("output == 'survival'")
    hindcast = smoltsim.hindcast(result.study).dataset["survival"].sel(scenario=4)
    assert_allclose(result.fit.values["calibrate.survival_scale"] * hindcast, rows["fitted"], rtol=5e-3)
    assert set(result.figures()) == {"survival", "lengths", "iterations"}


def test_kappa_and_assimilation_cannot_be_told_apart(command, tmp_path, write_netcdf):
    write_netcdf(oceans.dataset())
    (tmp_path / "trawls.csv").write_text(
        "Date,FL\n2001-06-01,101\n2001-06-01,99\n2001-07-15,119\n2001-08-01,\n2001-08-09,132\n2001-12-01,200\n"
    )
    (tmp_path / "study.toml").write_text(
        'years = 2001\nocean = { temperature.files = "ocean.nc", prey.constant = 1 }\ngrowth.half_saturation = 0.5\n'
        'release.per_day = 1\ntime.end = "08-10"\nobserved.lengths = { file = "trawls.csv" }\n'
    )
    both = ["growth.kappa", "growth.assimilation_g_per_cm2_day"]
    ran = command("calibrate", "study.toml", "--set", f"calibrate.parameters={','.join(both)}")
    assert ran.status == 0, ran.err
    assert "1 of 5 observed lengths are left out" in ran.err
    fit = smoltsim.Fit.load("calibration")
    assert fit.confounded == [both]
    assert "cannot be told apart" in fit.verdict
    assert fit.to_dict()["parameters"]["growth.kappa"]["se"] is None
    assert fit.derive(lambda p: p[both[0]] * p[both[1]])["se"].item() > 0

    # The fitted lengths are those of the fish that are in the hindcast's tracks at that day's end.
    tracks = smoltsim.hindcast("calibration/study.toml").tracks(2001)
    on_the_day = tracks["length"].where((tracks["time"] == np.datetime64("2001-06-02")) & (tracks["in_cohort"] == 1))
    assert pd.read_csv("calibration/predictions.csv")["fitted"][0] == pytest.approx(on_the_day.mean().item(), rel=1e-5)


@pytest.fixture(scope="module")
def to_survival():
    return smoltsim.calibrate(
        FEW, {"observed.survival": OBSERVED, "calibrate.to": "survival", "calibrate.intervals": "profile"}
    )


def test_the_fit_to_survival_is_the_least_squares_one(to_survival):
    fit, alpha = to_survival.fit, to_survival.fit.values[f"{ALPHA}.with_map"]

    def residuals(alpha):
        survival = smoltsim.hindcast(to_survival.study, {f"{ALPHA}.with_map": alpha}).dataset["survival"]
        return np.log(list(OBSERVED.values())) - np.log(survival.sel(scenario=4, year=list(OBSERVED)).values)

    best = residuals(alpha)
    assert fit.values["calibrate.survival_scale"] == pytest.approx(np.exp(best.mean()), rel=1e-4)
    assert fit.values["calibrate.survival_log_sd"] == pytest.approx(best.std(), rel=1e-4)
    assert best.std() < min(residuals(alpha * factor).std() for factor in (0.97, 1.03))
    upper = fit.parameters[f"{ALPHA}.with_map"].upper
    assert 5 * np.log(residuals(upper).std() / best.std()) == pytest.approx(1.9207, rel=2e-3)


@pytest.mark.slow
def test_a_year_left_out_is_predicted_by_a_fit_that_never_saw_it(to_survival):
    others = {year: value for year, value in OBSERVED.items() if year != 1996}
    without = smoltsim.calibrate(
        to_survival.study, {"observed.survival": others, "calibrate.intervals": "bootstrap", "calibrate.draws": 30}
    )
    survival = smoltsim.hindcast(without.study).dataset["survival"].sel(year=1996, scenario=4).item()
    rows = to_survival.predictions.set_index("year")
    assert rows["left_out"][1996] == pytest.approx(without.fit.values["calibrate.survival_scale"] * survival, rel=1e-3)
    assert rows["other_years"][1996] == pytest.approx(np.exp(np.log(list(others.values())).mean()))
    skill = to_survival.fit.details["skill"]["survival"]
    assert skill["left_out"]["rmse"] == pytest.approx(
        np.sqrt((np.log(rows["left_out"] / rows["observed"]) ** 2).mean())
    )
    assert skill["left_out"]["rmse"] > skill["fitted"]["rmse"]
    assert without.fit.draws["calibrate.survival_scale"].nunique() > 20


@pytest.mark.slow
def test_a_sample_of_the_fish_does_not_make_survival_speak_of_background_mortality():
    study = smoltsim.load_study(
        FEW, {"observed.survival": OBSERVED, "calibrate": {"parameters": GAPE, "sample_per_day": 1}}
    )
    engine = prepare(study, None, "1995-1998", None, "cpu")
    outer_loop = OuterLoop(CohortRunner(engine, Pool()), build_problem(engine.plan))
    with jax.enable_x64(True):
        low, high = (
            outer_loop._outcomes({"mortality.background_per_day": m}, outer_loop.likelihood.data)
            for m in (0.004, 0.005)
        )
        change = np.asarray(high["log_survival"] - low["log_survival"])
    low, high = (
        smoltsim.hindcast(outer_loop.baseline.study, {"mortality.background_per_day": m}).dataset
        for m in (0.004, 0.005)
    )
    assert_allclose(change, np.log(high["survival"] / low["survival"]), rtol=5e-3)


@pytest.mark.parametrize(
    "days", [["1995-06-01", "1995-08-01", "1996-07-01"], ["1995-06-15", "1995-07-15", "1995-08-15"]]
)
def test_monthly_trawls_keep_their_days(days):
    trawls = pd.DataFrame({"date": days, "mm": [100, 120, 140]})
    engine = prepare(FEW, {"observed.lengths.file": trawls, "calibrate.parameters": K}, None, None, "cpu")
    assert [day.isoformat() for day in build_problem(engine.plan).length_dates] == days


def test_a_prior_a_bound_and_a_target_that_is_out_of_reach():
    parameters = [
        {"key": "mortality.background_per_day", "lower": 0.004},
        {"key": ALPHA, "prior_mean": 0.07, "prior_sd": 1e-5},
    ]
    wanted = {"parameters": parameters, "targets": [{"output": "survival", "value": 0.9}]}
    fit = smoltsim.calibrate(oceans.study(oceans.dataset(), calibrate=wanted)).fit
    assert fit.parameters["mortality.background_per_day"].status == "at lower bound"
    assert fit.values[f"{ALPHA}.size_only"] == pytest.approx(0.07, rel=1e-3)
    assert any("is not met" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calibrate.parameters": ["gape_mean"]}, "Did you mean 'predators.murre.gape_mean_mm'"),
        ({"calibrate.parameters": ["movement.turn_sd_deg"]}, "no gradient"),
        ({"calibrate.parameters": [GAPE, GAPE]}, "twice"),
        ({"calibrate.parameters": [{"key": "growth.kappa", "start": 2.0}, ALPHA]}, "from 0 to 1"),
        ({"calibrate.parameters": [{"key": K, "prior_sd": 1.0}]}, "needs both"),
        ({"calibrate.parameters": GAPE}, "says nothing of these parameters"),
        ({"calibrate.to": "survival", "observed.survival": {1995: 0.1, 1996: 0.2}}, "can fit exactly"),
        ({"calibrate.survival_scale": 0.5, "observed.survival": OBSERVED}, "Add survival to calibrate.to"),
        ({"calibrate": {"to": "survival", "intervals": "posterior"}, "observed.survival": OBSERVED}, "needs a prior"),
        ({"calibrate.parameters": "mortality.background_per_day", "observed.survival": OBSERVED}, "free scale"),
        ({"calibrate.to": "survival"}, "no observed.survival"),
        ({"calibrate.to": "survival", "observed.survival": {1995: 0.0}}, "is 0 in 1995"),
        ({"calibrate.to": "survival", "observed.survival": {1950: 0.1}}, "no value for 1995-2000"),
        ({"calibrate.to": "lengths", "observed.lengths": [["1995-07-01", 120]]}, "Lengths say nothing of alpha"),
        ({"calibrate.parameters": K, "observed.lengths": [["1995-03-01", 120]]}, "while the cohort is at sea"),
        ({"calibrate.parameters": K, "observed.lengths": pd.Series({pd.Timestamp("1995-07-01"): 12.0})}, "in mm"),
        ({"calibrate.targets": {"output": "survival", "value": 3}}, "write 0.03"),
        ({"calibrate.targets": {"output": "length_day90_mm", "value": 130}, "time.end": "07-01"}, "ends too soon"),
        ({"calibrate.scenario": 4, "predators.murre.diet": {}}, "scenarios 1 to 3"),
        ({"predators.murre.hotspots.3.lon": -123.0}, "That list has 2"),
    ],
)
def test_bad_settings_are_refused_before_any_fish_is_run(changes, message, monkeypatch):
    monkeypatch.delattr(CohortRunner, "simulate_paths")
    with pytest.raises(smoltsim.InputError, match=message):
        smoltsim.calibrate(FEW, changes)


def test_a_predator_s_name_does_not_make_its_settings_alphas():
    predators = {"alpha_seal": {"gape_mean_mm": 104, "gape_sd_mm": 15}}
    engine = prepare(oceans.study(oceans.dataset(), predators=predators), None, None, None, "cpu")
    assert list(alpha_kinds(engine.plan)) == ["predators.alpha_seal.alpha.size_only", "alpha_multiplier.size_only"]
