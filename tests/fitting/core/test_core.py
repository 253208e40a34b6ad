"""The fitting core's search and verdicts, on likelihoods whose answers are known."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy.stats import norm
from likelihoods import POSITIVE, X, Y, gaussian, least_squares, line, rate
from numpy.testing import assert_allclose
from scipy import stats

from smoltsim import ConvergenceError, InputError, Parameter, fit_likelihood


@pytest.fixture(scope="module")
def straight():
    return fit_likelihood(line, {"a": 0.0, "b": 0.0, "sd": POSITIVE}, (X, Y))


def test_a_line_matches_least_squares(straight):
    beta, covariance, sd = least_squares(np.c_[np.ones(40), X], Y)
    table = straight.table
    assert_allclose(table["estimate"], [*beta, sd], rtol=1e-7)
    assert_allclose(table["se"], [*np.sqrt(np.diag(covariance)), sd / np.sqrt(80)], rtol=1e-4)
    assert_allclose(straight.covariance.iloc[:2, :2], covariance, rtol=1e-4)
    assert_allclose(table.loc["sd", ["lower", "upper"]].to_numpy(float), sd * np.exp([-1.96, 1.96] / np.sqrt(80)), 1e-4)
    nll = -stats.norm.logpdf(Y, beta[0] + beta[1] * X, sd).sum()
    criteria = [nll, 2 * nll + 6, 2 * nll + 6 + 24 / 36, 2 * nll + 3 * np.log(40)]
    assert_allclose([straight.nll, straight.aic, straight.aicc, straight.bic], criteria, rtol=1e-12)
    assert straight.verdict == "The fit converged."


@settings(max_examples=5)
@given(st.sampled_from([1e-6, 1e-3, 1e3, 1e6]), st.sampled_from([1e-3, 1.0, 1e3]))
def test_the_units_of_a_covariate_or_of_the_data_change_nothing(straight, x_unit, y_unit):
    scaled = fit_likelihood(line, {"a": 0.0, "b": 0.0, "sd": POSITIVE}, (X * x_unit, Y * y_unit), starts=1)
    units = np.array([[y_unit], [y_unit / x_unit], [y_unit]])
    assert_allclose(scaled.table[["estimate", "se"]] / units, straight.table[["estimate", "se"]], rtol=1e-4)


def test_an_array_of_parameters_and_an_uncentred_year():
    design = np.c_[np.ones(40), 1980 + np.arange(40), X]
    fit = fit_likelihood(
        lambda p, d: -norm.logpdf(d["y"], d["design"] @ p["beta"], p["sd"]),
        {"beta": np.zeros(3), "sd": POSITIVE},
        {"design": design, "y": Y},
    )
    beta, covariance, _ = least_squares(design, Y)
    assert_allclose(fit.values["beta"], beta, rtol=1e-5)
    assert_allclose(fit.table["se"][["beta[0]", "beta[1]", "beta[2]"]], np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_a_share_on_the_logit_scale():
    fit = fit_likelihood(
        lambda p: -7 * jnp.log(p["share"]) - 13 * jnp.log1p(-p["share"]), {"share": Parameter(0.9, transform="logit")}
    )
    assert fit.parameters["share"].estimate == pytest.approx(0.35)
    assert fit.parameters["share"].se == pytest.approx(np.sqrt(0.35 * 0.65 / 20), rel=1e-4)


def test_a_prior_and_a_fixed_parameter_give_the_conjugate_answer():
    parameters = {"a": Parameter(0.0, prior=partial(norm.logpdf, loc=3.0, scale=0.2)), "sd": Parameter(2, fixed=True)}
    fit = fit_likelihood(lambda p, y: -norm.logpdf(y, p["a"], p["sd"]), parameters, Y)
    precision = 40 / 4 + 25
    mean = (Y.sum() / 4 + 75) / precision
    assert_allclose([fit.parameters["a"].estimate, fit.parameters["a"].se], [mean, precision**-0.5])
    assert fit.nll == pytest.approx(-stats.norm.logpdf(Y, mean, 2).sum())
    assert (fit.free_parameters, fit.parameters["sd"].status) == (1, "fixed")


def test_several_starts_find_the_deeper_of_two_optima():
    def two_wells(p):
        return 20 * (p["x"] ** 2 - 1) ** 2 + p["x"]

    parameters = {"x": Parameter(1.0, -2, 2)}
    assert fit_likelihood(two_wells, parameters, starts=1).values["x"] > 0
    assert fit_likelihood(two_wells, parameters, starts=8).values["x"] < 0
    assert_allclose(fit_likelihood(two_wells, parameters, starts=[{}, {"x": -1.1}]).nll_by_start, [1, -1], atol=0.01)


def test_a_start_on_a_saddle_is_left():
    assert fit_likelihood(lambda p: (p["x"] ** 2 - 4) ** 2, {"x": 0.0}, starts=1).nll == pytest.approx(0, abs=1e-10)


def test_the_search_backs_away_from_where_the_likelihood_is_undefined():
    fit = fit_likelihood(rate, {"rate": 30.0}, np.abs(Y), starts=1)
    assert fit.values["rate"] == pytest.approx(1 / np.abs(Y).mean())


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_variance_that_is_truly_zero(transform):
    def nll(p, y):
        lags = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
        covariance = jnp.eye(40) + p["sd"] ** 2 * p["rho"] ** lags.astype(float)
        return -jax.scipy.stats.multivariate_normal.logpdf(y, jnp.full(40, p["mean"]), covariance)

    y = 0.4 * (-1.0) ** np.arange(40) + 3
    parameters = {"mean": 0.0, "sd": Parameter(1.0, 0, transform=transform), "rho": Parameter(0.5, transform="logit")}
    fit = fit_likelihood(nll, parameters, y)
    assert fit.table["status"].tolist() == ["estimated", "at lower bound", "undetermined"]
    assert "sd is at its lower bound, 0" in fit.verdict
    assert "cannot determine rho" in fit.verdict
    assert fit.parameters["mean"].se == pytest.approx(40**-0.5)
    assert fit.table.loc[["sd", "rho"], ["se", "lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("factor", [1.0, POSITIVE, Parameter(0.5, 0, 1), Parameter(0.9, upper=1, transform="log")])
def test_parameters_that_appear_only_as_a_product(straight, factor):
    fit = fit_likelihood(
        lambda p, data: line(p | {"b": p["u"] * p["v"]}, data),
        {"a": 0.0, "u": factor, "v": POSITIVE, "sd": POSITIVE},
        (X, Y),
    )
    assert fit.confounded == [["u", "v"]]
    assert "u and v cannot be told apart" in fit.verdict
    assert_allclose(fit.table["se"][["a", "sd"]], straight.table["se"][["a", "sd"]], rtol=1e-4)
    derived = fit.derive(lambda p: {"product": p["u"] * p["v"], "ratio": p["u"] / p["v"]})
    assert derived["se"]["product"] == pytest.approx(straight.parameters["b"].se, rel=1e-4)
    assert np.isnan(derived["se"]["ratio"])


def test_two_ridges_and_an_unused_parameter_are_named_apart():
    def nll(p, data):
        return line({"a": p["a1"] + p["a2"], "b": p["b1"] - 1000 * p["b2"], "sd": 0.5}, data)

    fit = fit_likelihood(nll, dict.fromkeys(["a1", "b1", "unused", "a2", "b2"], 0.0), (X, Y))
    assert fit.confounded == [["a1", "a2"], ["b1", "b2"]]
    assert "cannot determine unused" in fit.verdict


def test_a_covariate_that_separates_the_outcomes_is_undetermined():
    group, outcome = np.repeat([0.0, 1.0], 10), np.array([0.0, 1.0] * 5 + [1.0] * 10)

    def nll(p):
        logit = p["a"] + p["b"] * group
        return jnp.logaddexp(0.0, logit) - outcome * logit

    fit = fit_likelihood(nll, {"a": 0.0, "b": 0.0})
    assert fit.table["status"].tolist() == ["estimated", "undetermined"]
    assert fit.parameters["a"].se == pytest.approx(2.5**-0.5, rel=1e-4)


def test_an_estimate_on_a_bound_leaves_the_others_their_errors():
    fit = fit_likelihood(line, {"a": 0.0, "b": Parameter(0.0, upper=1.5), "sd": POSITIVE}, (X, Y))
    assert (fit.parameters["b"].estimate, fit.parameters["b"].status) == (1.5, "at upper bound")
    assert fit.parameters["a"].se == pytest.approx((Y - 1.5 * X).std() / np.sqrt(40), rel=1e-4)
    profiled = fit.profile("b").parameters["b"]
    assert 1.3 < profiled.lower < profiled.upper == 1.5


@pytest.mark.parametrize("nll", [lambda p: -p["x"], lambda p: 50 * jnp.abs(p["x"] - 0.3) + p["x"] ** 2])
def test_no_smooth_optimum_is_a_failure(nll):
    with pytest.raises(ConvergenceError, match="chiefly for x"):
        fit_likelihood(nll, {"x": 0.0})
    failed = fit_likelihood(nll, {"x": 0.0}, throw=False)
    assert not failed.converged
    assert np.isnan(failed.parameters["x"].se)


@pytest.mark.parametrize(
    ("nll", "message"),
    [
        (
            lambda p: {"counts": jnp.exp(p["x"] * np.array([0.0, 1.0])), "fine": p["x"]},
            "'counts' is inf in 1 of 2.*index 1",
        ),
        (lambda p: jnp.sum(jnp.exp(p["x"])), "the nll is inf.*in exp"),
        (lambda p: jnp.sqrt(p["x"] - 1000), "the derivative by x is not finite"),
        (lambda p: p["x"].astype("f4") ** 2, "float32"),
    ],
)
def test_a_start_that_is_not_finite_names_the_term(nll, message):
    with pytest.raises(InputError, match=message):
        fit_likelihood(nll, {"x": 1000.0})


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (Parameter(2.0, 0, 1), "from 0 to 1"),
        (Parameter(0.0, transform="log"), "cannot reach"),
        (Parameter(0.5, 1, 0), "Mend its bounds"),
        (Parameter(0.5, transform="exp"), "must be"),
        (Parameter(0.5, fixed=True), "nothing to fit"),
        ("one", "must be a number"),
        (np.nan, "finite start"),
    ],
)
def test_ill_defined_parameters_are_refused(parameter, message):
    with pytest.raises(InputError, match=message):
        fit_likelihood(lambda p: p["x"] ** 2, {"x": parameter})


def test_a_weak_parameter_does_not_spoil_a_strong_one():
    def nll(p):
        return 50 * p["m"] ** 2 + 5e-4 * jnp.log(p["k"]) ** 2 + 1e-6 * p["m"] * jnp.log(p["k"])

    fit = fit_likelihood(nll, {"m": 1.0, "k": Parameter(2.0, transform="log")})
    assert fit.table["status"].tolist() == ["estimated", "undetermined"]
    assert fit.parameters["m"].se == pytest.approx(0.1)


@pytest.mark.parametrize("seed", [3, 4, 5, 6])
def test_a_negative_binomial_that_is_truly_poisson(seed):
    counts = np.random.default_rng(seed).binomial(50, 0.1, 100).astype(float)
    counts = counts if counts.var() < counts.mean() else np.clip(counts, 2, 8)

    def nll(p, counts):
        return -jax.scipy.stats.nbinom.logpmf(counts, p["theta"], p["theta"] / (p["theta"] + p["mean"]))

    fit = fit_likelihood(nll, {"mean": POSITIVE, "theta": POSITIVE}, counts)
    assert fit.parameters["theta"].status == "at upper bound"
    assert fit.nll == pytest.approx(-stats.poisson.logpmf(counts, counts.mean()).sum(), abs=1e-4)
    assert fit.parameters["mean"].se == pytest.approx(np.sqrt(counts.mean() / 100), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_log_scale_reaches_far_from_its_start(unit):
    assert fit_likelihood(gaussian, {"mean": 0.0, "sd": POSITIVE}, Y * unit).values["sd"] == pytest.approx(
        Y.std() * unit
    )


def test_a_likelihood_with_no_greatest_value_is_a_failure():
    with pytest.raises(ConvergenceError, match="without end as sd"):
        fit_likelihood(gaussian, {"mean": Parameter(1.0, fixed=True), "sd": POSITIVE}, np.ones(5))


def test_regressions_that_are_ill_conditioned_but_of_full_rank():
    design = (1980.0 + np.arange(40))[:, None] ** np.arange(3)
    fit = fit_likelihood(lambda p: (Y - design @ p["beta"]) ** 2 / 2, {"beta": np.zeros(3)})
    centred = (np.arange(40) - 20.0)[:, None] ** np.arange(3)
    beta, covariance, sd = least_squares(centred, Y)
    assert_allclose(
        fit.table.loc["beta[2]", ["estimate", "se"]].to_numpy(float), [beta[2], covariance[2, 2] ** 0.5 / sd], rtol=5e-3
    )

    log_mm = np.log(100 + 5 * X)
    weights = (np.log(1e-5) + 3 * log_mm + 0.2 * (Y - 2 * X - 1),)
    fit = fit_likelihood(
        lambda p, d: line(p | {"a": jnp.log(p["a"])}, (log_mm, *d)), {"a": POSITIVE, "b": 0.0, "sd": POSITIVE}, weights
    )
    assert fit.parameters["b"].se == pytest.approx(
        least_squares(np.c_[np.ones(40), log_mm], *weights)[1][1, 1] ** 0.5, rel=1e-3
    )


def test_data_as_people_have_them():
    parameters = {"mean": 0.0, "sd": POSITIVE}
    with pytest.raises(InputError, match="first at index 40"):
        fit_likelihood(gaussian, parameters, np.ma.masked_equal(np.r_[Y, -999], -999))
    with jax.numpy_dtype_promotion("standard"):
        small = fit_likelihood(
            lambda p, d: gaussian(p, d["y"] * d["y"]), parameters, {"y": np.array([20, 30, 40], "u1")}
        )
    assert small.values["mean"] == pytest.approx(2900 / 3)
    assert fit_likelihood(gaussian, parameters, [1.0, 2.0, 4.0]).observations == 3
    assert fit_likelihood(gaussian, parameters, Y.reshape(5, 8)).observations == 40
    with pytest.raises(InputError, match="site"):
        fit_likelihood(gaussian, parameters, pd.DataFrame({"site": ["a"], "y": [1.0]}))
    with pytest.raises(InputError, match=r"use jax\.numpy"):
        fit_likelihood(lambda p: np.log(p["sd"]), parameters)
    with pytest.raises(InputError, match="apart from the likelihood"):
        fit_likelihood(lambda p: gaussian(p, Y), parameters).bootstrap(simulate=lambda p, rng: Y)
