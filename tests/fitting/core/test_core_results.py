"""What is done with a fit: intervals, posteriors, rankings and saving."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from likelihoods import POSITIVE, X, Y, least_squares, line, rate
from numpy.testing import assert_allclose
from scipy import optimize, stats

from smoltsim import ConvergenceError, Fit, InputError, Parameter, compare, fit_likelihood


@pytest.fixture(scope="module")
def straight():
    return fit_likelihood(line, {"a": 0.0, "b": 0.0, "sd": POSITIVE}, (X, Y))


def test_a_caller_s_float32_gradient_is_refused_with_what_to_enable(straight):
    def of_slope(b):
        return straight.nll_at({"b": b})

    with pytest.raises(InputError, match="enable_x64"):
        jax.grad(of_slope)(1.0)
    a, sd = straight.values["a"], straight.values["sd"]
    with jax.enable_x64(True):
        assert jax.grad(of_slope)(1.0) == pytest.approx(-X @ (Y - a - X) / sd**2, rel=1e-12)
    assert not jax.enable_x64.value


def test_the_delta_method_for_a_ratio(straight):
    (a, b), covariance, _ = least_squares(np.c_[np.ones(40), X], Y)
    slopes = np.array([-1 / b, a / b**2])
    root = straight.derive(lambda p: -p["a"] / p["b"]).loc["value"]
    assert_allclose([root["estimate"], root["se"]], [-a / b, np.sqrt(slopes @ covariance @ slopes)], rtol=1e-4)


def test_profile_intervals_match_the_closed_forms(straight):
    profiled, half = straight.profile().parameters, stats.chi2.ppf(0.95, 1) / 2
    b, sd = straight.parameters["b"], straight.values["sd"]
    reach = b.se * np.sqrt(40 * np.expm1(half / 20))
    assert_allclose([profiled["b"].lower, profiled["b"].upper], [b.estimate - reach, b.estimate + reach], rtol=1e-4)
    ends = [
        optimize.brentq(lambda s: 40 * (np.log(s / sd) + (sd / s) ** 2 / 2 - 0.5) - half, sd, far) for far in (0.01, 9)
    ]
    assert_allclose([profiled["sd"].lower, profiled["sd"].upper], ends, rtol=1e-4)


def test_the_bootstrap_matches_the_known_spread():
    waits = np.abs(Y)
    fit = fit_likelihood(rate, {"rate": POSITIVE}, waits)
    by_rows = fit.bootstrap(400)
    assert (1 / by_rows.draws["rate"]).std() == pytest.approx(waits.std() / np.sqrt(40), rel=0.1)
    simulated = fit.bootstrap(800, simulate=lambda p, rng: rng.exponential(1 / p["rate"], 40)).parameters["rate"]
    exact = stats.invgamma(40, scale=40 * fit.values["rate"])
    assert_allclose(
        [simulated.lower, simulated.upper, simulated.se], [*exact.ppf([0.025, 0.975]), exact.std()], rtol=0.07
    )
    assert by_rows.draws.head(5).equals(fit.bootstrap(5).draws)
    assert not by_rows.draws.head(5).equals(fit.bootstrap(5, seed=1).draws)


def test_nuts_matches_three_conjugate_posteriors():
    def nll(p):
        share = -2 * jnp.log(p["share"]) - 9 * jnp.log1p(-p["share"])
        return {"rate": rate(p, np.array([1.0, 2.0, 3.0])), "share": share, "mean": -norm.logpdf(5e3, p["mean"], 1e3)}

    parameters = {
        "rate": POSITIVE,
        "share": Parameter(0.5, transform="logit"),
        "mean": Parameter(0.0, prior=lambda m: -((m / 1e3) ** 2) / 2),
    }
    sampled = fit_likelihood(nll, parameters).sample()
    for name, exact in {
        "rate": stats.gamma(4, scale=1 / 6),
        "share": stats.beta(3, 10),
        "mean": stats.norm(2.5e3, 1e3 / 2**0.5),
    }.items():
        assert stats.kstest(sampled.draws[name], exact.cdf).statistic < 0.04
        assert sampled.parameters[name].r_hat < 1.01
        assert sampled.parameters[name].effective_size > 1000
    assert "R-hat" in repr(sampled)
    assert Fit.from_dict(json.loads(json.dumps(sampled.to_dict()))).draws.equals(sampled.draws)


@pytest.mark.slow
def test_chains_that_never_meet_are_a_failure():
    fit = fit_likelihood(lambda p: (p["u"] + p["v"]) ** 2, {"u": 0.0, "v": 0.0})
    with pytest.raises(ConvergenceError, match="R-hat"):
        fit.sample(100, warmup=100)


def test_fits_are_ranked_with_weights_and_evidence_ratios(straight):
    curved = fit_likelihood(
        lambda p, d: line(p, (d["x"], d["y"] - p["c"] * d["x"] ** 2)),
        {"a": 0.0, "b": 0.0, "c": 0.0, "sd": POSITIVE},
        pd.DataFrame({"x": X, "y": Y}),
    )
    ranking = compare({"curved": curved, "straight": straight}, by="bic")
    ratio = np.exp((curved.bic - straight.bic) / 2)
    assert ranking["terms"].tolist() == ["straight", "curved"]
    assert_allclose(ranking[["weight", "evidence_ratio"]], [[ratio / (1 + ratio), 1], [1 / (1 + ratio), ratio]])
    with pytest.raises(InputError, match="different data"):
        compare({"all": straight, "few": fit_likelihood(rate, {"rate": POSITIVE}, np.ones(3))})


def test_a_fit_is_saved_and_loads_whole(straight, tmp_path):
    fit = straight.profile("sd")
    fit.save(tmp_path)
    stored, loaded = json.loads((tmp_path / "fit.json").read_text()), Fit.load(tmp_path / "fit.json")
    assert {"converged", "nll", "aic", "format_version", "smoltsim_version", "seed", "inputs"} <= stored.keys()
    assert loaded.to_dict() == stored
    assert repr(loaded) == repr(fit)
    assert loaded.derive(lambda p: p["a"] * p["b"]).equals(fit.derive(lambda p: p["a"] * p["b"]))
    with pytest.raises(InputError, match="Fit again"):
        loaded.profile()
    with pytest.raises(InputError, match="overwrite"):
        straight.save(tmp_path)
    for text, message in (("[1]", "not a whole fit"), (json.dumps(stored | {"format_version": 99}), "Upgrade")):
        (tmp_path / "fit.json").write_text(text)
        with pytest.raises(InputError, match=message):
            Fit.load(tmp_path)


@pytest.mark.parametrize("share", [Parameter(0.5, 0, 1), Parameter(0.5, transform="logit")])
def test_no_survivors_out_of_twenty(share):
    fit = fit_likelihood(lambda p: -0 * jnp.log(p["share"]) - 20 * jnp.log1p(-p["share"]), {"share": share}).profile()
    assert fit.parameters["share"].status == "at lower bound"
    assert_allclose(
        [fit.parameters["share"].lower, fit.parameters["share"].upper], [0, -np.expm1(-1.92073 / 20)], rtol=1e-3
    )
