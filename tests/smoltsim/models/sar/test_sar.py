"""Smolt-to-adult returns: the model against a dense NumPy twin, and the command on simulated data."""

import json
from itertools import combinations
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import smoltsim
from fitting.sar import predict
from fitting.sar.candidates import CandidateFitter
from fitting.sar.model import Counts, SarModel
from smoltsim.models.sar import run, simulated
from smoltsim.models.sar.settings import SarStudy
from smoltsim.settings.load import load

VALUES = {"mu": -2.0, "beta_z": 0.4, "sd_day": 0.6, "rho_day": 0.7, "sd_year": 0.4, "rho_year": -0.3}
VALUES |= {"sd_dy": 0.5, "rho_dy_day": 0.8, "rho_dy_year": 0.5}
PASSAGES, ENVIRONMENT = simulated.simulated_tables(0)
PASSAGES, ENVIRONMENT = PASSAGES.query("smolts > 0").drop(columns="group").astype(int), ENVIRONMENT.rename_axis("year")


def covariance(random, days, years, p=VALUES):
    def ar1(rho, size):
        return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))

    parts = {
        "day": p["sd_day"] ** 2 * np.kron(ar1(p["rho_day"], days), np.ones((years, years))),
        "year": p["sd_year"] ** 2 * np.kron(np.ones((days, days)), ar1(p["rho_year"], years)),
        "day_year": p["sd_dy"] ** 2 * np.kron(ar1(p["rho_dy_day"], days), ar1(p["rho_dy_year"], years)),
    }
    return sum(parts[effect] for effect in random)


def twin_nll(random, counts, p):
    """The Laplace approximation on the cells' own covariance, with no precision matrix in sight."""
    n, k, prior = counts.smolts.ravel(), counts.adults.ravel(), covariance(random, *counts.smolts.shape, p)
    fixed, pull = np.tile(p["mu"] + p["beta_z"] * counts.covariates[:, 0], len(counts.smolts)), np.zeros(n.size)
    for _ in range(40):
        share = expit(fixed + prior @ pull)
        spread = np.eye(n.size) + (n * share * (1 - share))[:, None] * prior
        pull += np.linalg.solve(spread, k - n * share - pull)
    return -stats.binom.logpmf(k, n, share).sum() + (pull @ prior @ pull + np.linalg.slogdet(spread)[1]) / 2


@pytest.mark.parametrize("random", [("year",), ("day", "year"), ("day", "year", "day_year")], ids="+".join)
def test_the_nll_and_its_gradient_match_a_dense_twin(random):
    rng = np.random.default_rng(0)
    smolts = rng.poisson(30, (7, 4)) * (rng.random((7, 4)) < 0.8) * [1, 1, 0, 1]
    counts = Counts.from_arrays(smolts.astype(float), rng.binomial(smolts, 0.15).astype(float), rng.normal(size=(4, 1)))
    likelihood = SarModel(random, ("z",)).likelihood(counts)
    names = likelihood.space.names
    found = likelihood.at(working := likelihood.space.working({name: VALUES[name] for name in names}))
    assert found.value == pytest.approx(twin_nll(random, counts, VALUES), abs=1e-8)
    above, below = ([twin_nll(random, counts, VALUES | {n: VALUES[n] + step}) for n in names] for step in (1e-5, -1e-5))
    assert_allclose(found.gradient / likelihood.space.slopes(working), np.subtract(above, below) / 2e-5, atol=1e-6)


def test_simulated_effects_have_the_model_s_covariance():
    model = SarModel(("day", "year", "day_year"), ())
    drawn = sum(model.draw_effects(VALUES, (100_000, 4, 3), np.random.default_rng(0)).values())
    assert_allclose(np.cov(drawn.reshape(-1, 12).T), covariance(model.random, 4, 3), atol=0.012)


def test_auc_is_the_mann_whitney_statistic_of_single_fish():
    smolts, adults, logits = np.array([5, 9, 4, 7]), np.array([1, 2, 3, 0]), np.array([0.1, 0.5, 0.5, -1])
    returned, lost = np.repeat(logits, adults), np.repeat(logits, smolts - adults)
    expected = stats.mannwhitneyu(returned, lost).statistic / (returned.size * lost.size)
    assert predict.area_under_curve(logits, Counts.from_arrays(smolts, adults, None)) == pytest.approx(expected)


def test_work_and_memory_grow_in_proportion_to_the_days():
    def cost(days):
        counts = Counts.from_arrays(np.full((days, 5), 9.0), np.ones((days, 5)), np.zeros((5, 0)))
        likelihood = SarModel(("day", "year", "day_year"), ()).likelihood(counts)
        with jax.enable_x64(True):
            traced = jax.jit(likelihood._hessian.function).trace(
                likelihood.space.start, likelihood.data, likelihood._cold
            )
        return max(np.prod(variable.aval.shape) for equation in traced.jaxpr.eqns for variable in equation.outvars)

    assert cost(1000) <= 10.1 * cost(100)


@pytest.fixture(scope="module")
def fitted():
    cases = [{"name": "usual"}, {"name": "=warm", "covariates": {"sst.sum": 9.0}}, {"name": "<late>", "shift_days": 10}]
    return smoltsim.fit("sar", None, {"forecast": {"years": 2016, "cases": cases}, "simulation_study.replicates": 2})


def test_simulated_data_are_labelled_and_their_parameters_recovered(fitted, tmp_path):
    # Not mu or the day effect: one season holds only about two independent values of so smooth an effect.
    for name in simulated.TRUTH.keys() - {"mu", "sd_day", "rho_day"}:
        found = fitted.fit.parameters[name]
        assert abs(found.estimate - simulated.TRUTH[name]) < 3 * found.se, name
    fitted.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Synthetic" in page
    assert "<late>" not in page
    assert "'=warm" in (tmp_path / "forecasts.csv").read_text()
    assert (pd.read_csv(tmp_path / "predictions.csv")["inputs"] == "synthetic").all()
    assert load(SarStudy, tmp_path / "study.toml", {}) == fitted.study
    study = fitted.tables["simulation_study"]
    assert study.groupby(["trial", "model"]).ngroups == 10
    assert study.query("trial == 'rho_day = 0.1' and parameter == 'rho_day'")["truth"].tolist() == [0.1, 0.1]


def test_annual_survival_and_a_shift_in_timing_follow_from_the_cells(fitted):
    survival, smolts = (
        fitted.predictions.pivot(index="day", columns="year", values=name) for name in ("survival", "smolts")
    )
    weights = smolts / smolts.sum()
    assert_allclose(fitted.tables["annual"]["survival"], (weights * survival).sum())
    a_week_later = survival.shift(-7).fillna(survival.iloc[-1])
    ratio = (weights * a_week_later).sum(axis=None) / (weights * survival).sum(axis=None)
    assert fitted.tables["timing"].set_index("shift_days")["ratio"][7] == pytest.approx(ratio)


def test_forecasts_hold_about_95_per_cent_of_new_years(fitted):
    forecasts, daily, values = fitted.tables["forecasts"].set_index("case"), fitted.tables["daily"], fitted.fit.values
    new = simulated.MODEL.draw_effects(values, (4000, 91, 1), np.random.default_rng(5))["day_year"][..., 0]
    years = expit(daily["logit"].to_numpy() + new) @ daily["share_of_smolts"].to_numpy()
    usual = forecasts.loc["usual"]
    assert 0.945 < np.mean((usual["lower"] < years) & (years < usual["upper"])) < 0.98
    assert usual["survival"] == pytest.approx(np.median(years), rel=0.05)
    sst = fitted.fit.details["covariates"]["sst.sum"]
    change = logit(forecasts["survival"]["=warm"]) - logit(usual["survival"])
    assert change == pytest.approx(values["beta_sst.sum"] * (9 - sst["mean"]) / sst["sd"], rel=0.03)
    assert forecasts.query("extrapolated").index[-1] == "=warm"


def test_counts_simulated_from_a_fit_can_be_read_back(fitted):
    drawn = fitted.simulate(seed=1)
    (group,) = run.prepare({"counts": {"file": drawn}}, {}, False).groups
    assert group.smolts.sum() == fitted.fit.details["smolts"]
    assert group.adults.sum() == drawn["adults"].sum() != fitted.simulate(seed=2)["adults"].sum()


def test_an_effect_that_is_not_there_has_its_sd_at_zero():
    even = pd.DataFrame({"year": np.repeat(np.arange(2000, 2008), 3), "day": [1, 2, 3] * 8, "smolts": 100, "adults": 5})
    fit = smoltsim.fit("sar", {"counts": {"file": even}, "random": "year"}).fit
    assert fit.table["status"].tolist() == ["estimated", "at lower bound", "undetermined"]
    assert fit.parameters["mu"].se == pytest.approx((2400 * 0.05 * 0.95) ** -0.5, rel=1e-4)


def test_a_search_goes_on_where_it_stopped_and_no_model_is_worse_than_one_nested_in_it(command, monkeypatch):
    arguments = "fit", "sar", "--search", "--set", 'search.random=[[], ["year"]]', "--workers", 1
    asked, fit = [], CandidateFitter.fit

    def fit_until_killed(self, covariates, *rest, **options):
        asked.append(covariates)
        if len(asked) == 8:
            raise smoltsim.InputError("killed")
        return fit(self, covariates, *rest, **options)

    monkeypatch.setattr(CandidateFitter, "fit", fit_until_killed)
    assert command(*arguments).status == 2
    (journal,) = Path("sar").rglob("*.jsonl")
    journal.write_text(journal.read_text() + '\n[["", ["cut sho')
    before, ran = len(asked), command(*arguments)
    assert ran.status == 0, ran.err
    assert not set(asked[:7]) & set(asked[before:-2])  # the last two are the best model's own
    assert not journal.exists()
    assert run.prepare("sar/study.toml", {}, False).is_search

    models = pd.read_csv("sar/models.csv", keep_default_na=False)
    terms = [set(each.split(" + ")) - {"mu alone"} for each in models["terms"]]
    assert len(models) == 2 * 11
    assert terms[0] == {"year", *simulated.MODEL.covariates}
    assert json.loads(Path("sar/fit.json").read_text())["aic"] == pytest.approx(models["aic"].min())
    assert models["converged"].all()
    for (one, one_nll), (other, other_nll) in combinations(zip(terms, models["nll"], strict=True), 2):
        assert not (one < other and one_nll < other_nll - 1e-6)
        assert not (other < one and other_nll < one_nll - 1e-6)
    importance = pd.read_csv("sar/importance.csv").set_index("term")["importance"]
    assert importance["flow.spr"] == pytest.approx(models["weight"][["flow.spr" in each for each in terms]].sum())


def prepared(passages=PASSAGES, environment=ENVIRONMENT, **changes):
    study = {"counts": {"file": passages}, "environment": {"file": environment}, "covariates": ["sst.sum"]}
    return run.prepare(study, {key.replace("__", "."): value for key, value in changes.items()}, False)


def assert_same_counts(inputs):
    ours, plain = (each.groups[0].counts(each.groups[0].environment) for each in (inputs, prepared()))
    jax.tree.map(assert_allclose, ours, plain)


def test_one_row_a_fish_and_dates_give_the_same_counts():
    fish = PASSAGES.loc[PASSAGES.index.repeat(PASSAGES["smolts"])]
    fish = fish.assign(returned=fish.groupby(level=0).cumcount() < fish["adults"]).drop(columns=["smolts", "adults"])
    assert_same_counts(prepared(fish.sample(frac=1, random_state=0)))
    dates = pd.to_datetime((1000 * PASSAGES["year"] + PASSAGES["day"]).astype(str), format="%Y%j")
    assert_same_counts(prepared(PASSAGES.drop(columns=["year", "day"]).assign(date=dates)))
    for month in ("Month", "mo"):
        assert_same_counts(prepared(PASSAGES.assign(**{month: dates.dt.month}, day=dates.dt.day)))
    assert_same_counts(prepared(PASSAGES.assign(month=dates.dt.month), counts__columns__day="day"))
    mixed = pd.concat([fish.assign(Origin="W"), fish.head(3000).assign(Origin="H")])
    assert_same_counts(prepared(mixed, counts__where={"origin": "w"}))
    assert [group.name for group in prepared(mixed, covariates=[]).groups] == ["H", "W"]


def test_a_covariate_s_units_change_nothing():
    assert_same_counts(prepared(environment=1000 * ENVIRONMENT + 5e4))


def test_winter_is_december_to_february():
    months = pd.date_range("1999-01-01", "2015-12-01", freq="MS")
    index = pd.DataFrame({"year": months.year, "month": months.month, "value": np.arange(months.size) ** 2})
    environment = (
        prepared(environment__monthly={"pdo": {"file": index}}, covariates="pdo.win,pdo.aut").groups[0].environment
    )
    assert_allclose(environment.loc[2000], [np.mean(np.square([11, 12, 13])), np.mean(np.square([20, 21, 22]))])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"passages": PASSAGES.assign(adults=PASSAGES["smolts"] + 1)}, "line 2: .* is more than"),
        ({"passages": PASSAGES.assign(smolts=PASSAGES["smolts"] + 0.5)}, "not a whole number"),
        ({"passages": PASSAGES.assign(adults=0)}, "No smolts returned"),
        ({"passages": PASSAGES.drop(columns="smolts")}, "each row is one fish"),
        ({"passages": pd.concat([PASSAGES, PASSAGES.head(1)])}, "is there twice"),
        ({"passages": PASSAGES.rename(columns={"smolts": "Released"})}, "columns.smolts"),
        (
            {"passages": PASSAGES.rename(columns={"day": "doy"}), "counts__columns__year": "out"},
            "needs counts.columns.day",
        ),
        ({"passages": PASSAGES.replace({"day": {130: 1300}})}, "to 1300"),
        ({"passages": PASSAGES.assign(day=(PASSAGES["day"] + 230) % 365 + 1)}, "crosses the new year"),
        ({"counts__days": "0-9999", "counts__years": "1900-2999"}, "GB of memory"),
        ({"environment": ENVIRONMENT.drop(index=2003)}, "no value for 2003"),
        ({"environment": ENVIRONMENT.assign(**{"sst.sum": 1})}, "never varies"),
        ({"covariates": "sst.summer"}, "Did you mean 'sst.sum'"),
        ({"covariates": "all", "counts__years": "2000-2002"}, "--search"),
        ({"counts__years": "1980-1990"}, "They are in 2000-2015"),
        ({"counts__days": "190-100"}, "first day"),
        ({"random": ["days"]}, "'day', 'year' or 'day_year'"),
        ({"groups__wild": {"random": "day"}}, "no groups"),
        ({"forecast__years": 2030}, "no value for 2030"),
        ({"forecast__years": 2010}, "not after"),
        ({"forecast__cases": [{"name": "x", "covariates": {"sst": 1.0}}]}, "not one of the covariates"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(smoltsim.InputError, match=message):
        prepared(**changes)


def test_init_writes_a_study_that_is_the_default(command):
    assert command("init", "sar").status == 0
    assert load(SarStudy, "study.toml", {}) == load(SarStudy, None, {})
