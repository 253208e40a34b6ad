"""The life cycle's equations and its fits, on stocks of our own."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import smoltsim
from benchmarks.lifecycle_recovery import recover
from fitting.core.device import Device
from fitting.core.least_squares import LeastSquares, normal_nll
from fitting.core.parameters import Parameter, Space
from fitting.core.selection import aic
from fitting.lifecycle import model
from fitting.lifecycle.eggs import EggTable, Incubation
from fitting.lifecycle.fitter import candidates
from smoltsim.models.lifecycle.run import prepare
from smoltsim.models.lifecycle.simulated import TRUTH, simulated_tables

QUICK = {"bootstrap.replicates": 40, "forecast.skill": False}
EVERY = TRUTH | {"K": 2e5, "beta_O": 0.4, "beta_trend": -0.3}


def study_of(annual, temperatures):
    return {"annual": {"file": annual}, "river_temperature": {"file": temperatures}}


def plain_egg_survival(temperatures, brood, critical_c):
    survivals, weights = [], []
    for day in range(62):
        developed = degree_days = 0.0
        for value in temperatures["temperature_c"][pd.Timestamp(brood, 10, 1) + pd.Timedelta(days=day) :][:300]:
            developed, degree_days = developed + 0.001044 * value + 0.00056, degree_days + max(value - critical_c, 0)
            if developed > 1:
                break
        survivals.append(np.exp(-0.024 * degree_days))
        weights.append(np.exp(-(((day - 45) / 13.7) ** 2) / 2))
    return np.average(survivals, weights=weights)


def plain_escapement(annual, temperatures, mortality, values, year):
    """Eq. 5 as it is printed, with every term, and by the years' labels."""
    known = annual.assign(trend=annual.index)
    scores = (known - known.loc[1985:2015].mean()) / known.loc[1985:2015].std()
    escaped = 1 - annual["ocean_harvest"] / annual["abundance_index"]

    def young(brood):
        females = annual.loc[brood, "females"]
        eggs = females * 5401 * plain_egg_survival(temperatures, brood, values["T_crit"]) / (1 + females / values["K"])
        smolts = eggs * values["S_bN_S_bphi"] + annual.loc[brood + 1, "hatchery_releases"] * values["S_bH_S_bphi"]
        for name, beta in (("flow", "W"), ("productivity", "O"), ("predation", "P"), ("trend", "trend")):
            smolts *= expit(values[f"beta_{beta}"] * scores.loc[brood + 1, name])
        return smolts / 2 * np.exp(-mortality[brood + 1]) * 0.6

    age3 = young(year - 3) * 0.7 * escaped[year]
    age4 = young(year - 4) * 0.7 * 0.8 * escaped[year - 1] * escaped[year]
    return young(year - 2) * 0.22 + age3 * (0.583 + 0.665) + age4 * (0.197 + 0.335)


@pytest.fixture(scope="module")
def tables():
    return simulated_tables(0)


@pytest.fixture(scope="module")
def fitted(tables):
    return smoltsim.fit("lifecycle", study_of(*tables), {"bootstrap.replicates": 200, "forecast.least_years": 26})


def test_no_series_slips_by_a_year(tables):
    annual, temperatures = tables
    mortality = pd.Series(np.random.default_rng(1).uniform(1, 3, len(annual)), annual.index)
    hindcast = mortality.to_frame("predation_mortality").assign(scenario=4)
    history = prepare(study_of(*tables), {"ocean.results": hindcast}, True).history
    values = EVERY | {"ocean_multiplier": 1.0}
    both = model.returns(values, model.switches(model.TERMS), history.drivers, history.egg_survival(values["T_crit"]))
    ours = pd.Series(np.add(*both), history.return_years)
    for year in (1988, 2001, 2016):
        assert ours[year] == pytest.approx(plain_escapement(annual, temperatures, mortality, values, year), rel=1e-11)
    assert np.exp(history.log_observed[history.is_fitted]) == pytest.approx(annual.loc[1988:, "escapement"])


@given(st.floats(6, 18), st.floats(8, 16))
def test_egg_survival_at_one_temperature(temperature_c, critical_c):
    eggs = Incubation(np.array([2000]), np.full((1, 310), temperature_c), np.full(10, 0.1), 0.024, 0.001044, 0.00056)
    days = np.floor(1 / (0.001044 * temperature_c + 0.00056)) + 1
    assert eggs.survival(critical_c) == pytest.approx(np.exp(-0.024 * days * max(temperature_c - critical_c, 0)))


def test_the_table_of_egg_survival_is_close_to_the_equation(tables):
    history, critical_c = prepare(study_of(*tables), {}, False).history, np.linspace(8, 16, 37)
    table = EggTable(history.nodes_c[0], history.eggs_by_brood).at(critical_c)
    assert np.abs(table / [history.incubation.survival(each) for each in critical_c] - 1).max() < 1e-3


@pytest.mark.parametrize(
    ("sse", "parameters", "printed"),
    [(6.110, 6, -33.164), (5.737, 7, -32.988), (6.114, 7, -31.147), (7.511, 5, -29.175)],
)
def test_table_3(sse, parameters, printed):
    assert aic(normal_nll(sse, 29), parameters) == pytest.approx(printed, abs=0.003)


def test_the_candidates():
    five = ("temperature", "capacity", "flow", "productivity", "predation")
    assert len(set(candidates(five))) == 32
    assert len(joined := candidates((*five, "ocean"))) == 48
    assert not any({"ocean", "predation"} <= set(each) for each in joined)


def test_many_least_squares_against_scipy():
    rng, x = np.random.default_rng(0), np.linspace(0, 3, 20)
    y = rng.uniform(1, 5, (70, 1)) * np.exp(-rng.uniform(0.3, 2, (70, 1)) * x) + rng.normal(0, 0.1, (70, 20))
    space = Space.from_parameters({"a": Parameter(1.0, transform="log"), "k": Parameter(0.5, 0.0, 1.5)})
    squares = LeastSquares(lambda p, x, y: (y - p["a"] * jax.numpy.exp(-p["k"] * x), 20.0), space, Device())
    found = squares.minimise(x, y, np.tile(space.start, (70, 1, 1)), False)
    theirs = [
        scipy.optimize.least_squares(
            lambda p, y=row: y - np.exp(p[0] - p[1] * x), [0, 0.5], bounds=([-9, 0], [9, 1.5])
        ).x
        for row in y
    ]
    assert found.converged.all()
    assert (found.working[:, 1] == 1.5).any()
    assert found.working == pytest.approx(np.array(theirs), abs=2e-4)


def test_a_stock_with_little_noise_gives_back_table_1():
    fit = smoltsim.fit("lifecycle", study_of(*simulated_tables(5, error_sd=0.002)), QUICK).fit
    assert fit.values == pytest.approx(TRUTH, rel=0.02)


@pytest.mark.slow
def test_intervals_cover():
    # Of 125 intervals at 95%, 88% is over three standard errors away, though they are not independent.
    found = recover(25)
    assert 0.88 < found["coverage"].mean() < 0.995
    assert found.query("parameter == 'beta_W'")["estimate"].median() == pytest.approx(TRUTH["beta_W"], rel=0.2)


def test_the_batched_profile_agrees_with_the_core_s(fitted):
    ours, core = (
        fit.table.loc[["beta_W", "T_crit"], ["lower", "upper"]]
        for fit in (fitted.fit, fitted.fit.profile("beta_W", "T_crit"))
    )
    assert ours.to_numpy() == pytest.approx(core.to_numpy(), rel=1e-3)


def test_the_tables_agree_with_each_other(fitted):
    fit, table = fitted.fit, fitted.predictions
    sse = np.sum(np.log(table["observed"] / table["escapement"]) ** 2)
    assert (fit.details["sse"], fit.aic) == pytest.approx((sse, 29 * np.log(sse / 29) + 10))
    assert table["escapement"].between(table["lower"], table["upper"]).all()
    assert (fitted.tables["importance"].query("change == 'left out'")["delta_aic"] > 0).all()
    ratios = fitted.tables["scenario_totals"].set_index(["term", "change"])["ratio"]
    assert ratios["temperature"].is_monotonic_decreasing
    assert ratios["flow"].is_monotonic_increasing
    assert ratios["temperature", 1.0] < 1 < ratios["flow", 1.0]


def test_a_scenario_is_the_model_on_warmer_water(fitted, tables):
    fixed = {"parameters": {name: float(value) for name, value in fitted.fit.values.items()}}
    warmer = smoltsim.fit("lifecycle", study_of(tables[0], tables[1] + 2), QUICK | fixed).predictions
    scenario = fitted.tables["scenarios"].query("term == 'temperature' and change == 2")
    assert scenario["escapement"].to_numpy() == pytest.approx(warmer["escapement"], rel=1e-9)


def test_a_past_forecast_sees_nothing_of_its_year_or_later(fitted, tables):
    annual, temperatures = (table.astype(float) for table in tables)
    annual.loc[2015:] *= np.random.default_rng(0).uniform(0.8, 1, annual.loc[2015:].shape)
    temperatures.loc["2015-01-01":] += 1
    other = smoltsim.fit(
        "lifecycle", study_of(annual, temperatures), {**QUICK, "forecast": {"skill": True, "least_years": 26}}
    )
    ours, theirs = (
        each.tables["past_forecasts"].set_index("year")[["escapement", "lower", "upper"]] for each in (fitted, other)
    )
    assert theirs.loc[:2015].to_numpy() == pytest.approx(ours.loc[:2015].to_numpy(), rel=1e-4)
    assert theirs.loc[2016, "escapement"] != pytest.approx(ours.loc[2016, "escapement"], rel=1e-2)


def test_skill_is_against_last_year(fitted, tables):
    past, skill = fitted.tables["past_forecasts"], fitted.tables["skill"].set_index("method")
    naive = np.mean(np.diff(np.log(tables[0].loc[2013:, "escapement"])) ** 2)
    assert skill.loc["the same as last year", "rmse_log"] == pytest.approx(np.sqrt(naive))
    assert skill.loc["the model", "skill"] == pytest.approx(
        1 - np.mean(np.log(past["escapement"] / past["observed"]) ** 2) / naive
    )


def test_a_forecast_with_known_inputs_is_the_model_s_prediction():
    tables = simulated_tables(5, error_sd=0.002)
    known = smoltsim.fit(
        "lifecycle", study_of(*tables), QUICK | {"years": "1988-2014", "standardise_over": "1985-2015"}
    )
    forecasts = known.tables["forecasts"]
    assert forecasts["escapement"][:2].to_numpy() == pytest.approx(tables[0].loc[2015:, "escapement"], rel=0.01)
    assert forecasts["assumed"].tolist() == ["", "", "harvest_survival"]
    assert (forecasts["upper"] / forecasts["lower"] > 1.5).tolist() == [False, False, True]


def test_the_command_searches_and_its_study_runs_again(command, tmp_path):
    assert (
        command("init", "lifecycle", "--set", "forecast.least_years=27", "--set", "bootstrap.replicates=40").status == 0
    )
    ran = command("fit", "lifecycle", "study.toml", "--search")
    assert (ran.status, "synthetic" in ran.out) == (0, True)
    models = pd.read_csv(tmp_path / "lifecycle" / "models.csv")
    assert (len(models), models["converged"].all()) == (32, True)
    assert {"temperature", "flow", "predation"} <= set(models["terms"][0].split(" + "))
    assert (tmp_path / "lifecycle" / "report.html").read_text().count("<img") == 5
    stored = json.loads((tmp_path / "lifecycle" / "fit.json").read_text())
    again = smoltsim.fit("lifecycle", tmp_path / "lifecycle" / "study.toml")
    assert (stored["sse"], stored["aic"]) == pytest.approx((again.fit.details["sse"], models["aic"][0]))


@pytest.fixture(scope="module")
def joined(tables):
    """A stock that the simulated ocean did make, at 0.6 of its alpha."""
    sea, (annual, temperatures) = smoltsim.simulation({"years": "1999-2010", "release": {"per_day": 1}}), tables
    changes = QUICK | {"terms": ["temperature", "flow", "ocean"], "ocean.results": sea, "intervals": "hessian"}
    chain = smoltsim.fit("lifecycle", study_of(*tables), changes).chain(sea)
    truth = {name: TRUTH[name] for name in TRUTH if name != "beta_P"} | {ALPHA: 0.6 * sea.parameters[ALPHA]}
    annual = annual.copy()
    annual.loc[list(chain.years), "escapement"] = np.array(chain(truth)["escapement"], float) * np.random.default_rng(
        0
    ).lognormal(0, 0.003, 10)
    annual["escapement"] = annual["escapement"].where(annual.index.isin(chain.years))
    return sea, smoltsim.fit("lifecycle", study_of(annual, temperatures), changes), truth


ALPHA = "predators.murre.alpha.with_map"


def test_alpha_is_recovered_from_escapement(joined):
    sea, result, truth = joined
    chain = result.chain(sea)
    assert chain.years == tuple(range(2002, 2012))
    assert result.fit.details["synthetic"]
    assert np.array(chain()["escapement"]) == pytest.approx(result.predictions["escapement"], rel=1e-4)
    fit = chain.fit(ALPHA)
    assert fit.values[ALPHA] == pytest.approx(truth[ALPHA], rel=0.03)
    assert fit.free_parameters == result.fit.free_parameters + 1


@pytest.mark.slow
def test_the_chain_s_gradient_against_finite_differences(joined):
    sea, result, truth = joined
    chain = result.chain(sea)
    keys = [ALPHA, "release.length_mm", "river_temperature.offset_c", "T_crit", "flow.offset_sd", "stock.survival_age3"]
    at = {key: chain.parameters[key] for key in keys} | {"river_temperature.offset_c": 0.0123}

    def spawners(values):
        return chain(truth | values, hold_paths=True)["escapement"].mean()

    with jax.enable_x64(True):
        slopes = jax.grad(spawners)(at)
        for key in keys:
            change = spawners(at | {key: at[key] + 1e-6}) - spawners(at | {key: at[key] - 1e-6})
            assert slopes[key] == pytest.approx(float(change) / 2e-6, rel=1e-5), key
    assert slopes[ALPHA] < 0 < slopes["release.length_mm"]


def test_a_chain_refuses_what_it_cannot_use(joined, fitted):
    with pytest.raises(smoltsim.InputError, match='"ocean" among the terms'):
        fitted.chain(joined[0])
    with pytest.raises(smoltsim.InputError, match="Did you mean 'T_crit'"):
        fitted.chain()({"t_critical": 12.0})
