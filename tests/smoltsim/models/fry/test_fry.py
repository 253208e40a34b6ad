"""The hurdle model's parts, and its fit to a watershed of our own."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import smoltsim
from fitting.core.device import Device
from fitting.fry import families
from fitting.fry.design import Covariate, Design, Smooth, expand
from fitting.fry.hurdle import knee
from fitting.fry.model import HurdlePart
from smoltsim.models.fry import simulated


@pytest.fixture(scope="module")
def fitted():
    new = {"name": "<b>=marsh", "region": "delta", "values": {"off_main_stem_km": 5, "downstream_km": 40}}
    return smoltsim.fit(
        "fry", None, {"index.run": False, "predict": {"sites": ["Delta 3", "bay 1"], "new_sites": [new]}}
    )


@given(st.floats(-6, 6), st.floats(0.02, 50), st.integers(1, 400))
def test_the_count_s_density_and_curvature(log_mean, theta, catch):
    whole = stats.nbinom(theta, theta / (theta + np.exp(log_mean)))
    with jax.enable_x64(True):
        nll, curvature = _density_and_curvature(log_mean, float(catch), theta)
        assert float(nll) == pytest.approx(whole.logsf(0) - whole.logpmf(catch), rel=1e-7, abs=1e-9)
        assert families.count_curvature(log_mean, float(catch), theta) == pytest.approx(
            float(curvature), rel=1e-6, abs=1e-9
        )
    assert families.mean_if_present(log_mean, theta) == pytest.approx(whole.mean() / whole.sf(0))


@jax.jit
def _density_and_curvature(log_mean, catch, theta):
    def nll(log_mean):
        return families.count_nll(log_mean, catch, theta, (catch[None], np.ones(1)))

    return nll(log_mean), jax.hessian(nll)(log_mean)


@pytest.mark.parametrize("log_mean", [-8, -2, 3])
def test_drawn_counts_have_the_right_mean(log_mean):
    drawn = families.draw_if_present(np.full(20_000, log_mean), 0.45, np.random.default_rng(0))
    assert drawn.min() == 1
    assert drawn.mean() == pytest.approx(families.mean_if_present(log_mean, 0.45), abs=4 * stats.sem(drawn) + 1e-3)


def test_terms_are_coded_as_in_r():
    rows, covariates = pd.DataFrame({"kind": list("bacb"), "x": [1.0, 2, 3, 4], "catch": 1}), {"x": Covariate("x")}
    crossed, nested = (Design.from_terms(rows, expand([text]), covariates, {}, []) for text in ("kind*x", "kind:x"))
    assert crossed.fixed_names == ["intercept", "kind[b]", "kind[c]", "x", "kind[b]:x", "kind[c]:x"]
    assert Design.from_terms(rows, expand(["x^2", "x*x"]), covariates, {}, []).fixed(rows)[2].tolist() == [1, 9, 3]
    assert nested.fixed(rows).tolist() == [[1, 0, 1, 0], [1, 2, 0, 0], [1, 0, 0, 3], [1, 0, 4, 0]]


def test_a_smooth_s_likelihood_against_a_plain_laplace_approximation():
    """The walk itself is the variable here, with its mean and its slope pinned by a stiff penalty."""
    rng, bins = np.random.default_rng(0), 8
    rows = pd.DataFrame(
        {"x": rng.integers(bins, size=300) * 0.5, "site": rng.integers(4, size=300), "catch": rng.integers(2, size=300)}
    )
    rows["region"] = rng.choice(["a", "b"], 300, p=[0.8, 0.2])
    smooth = Smooth.over(rows, Covariate("x", ("a",)), 0.5, 0.1)
    likelihood = HurdlePart(Design.from_terms(rows, [], {}, {"x": smooth}, ["site"]), rows, False).likelihood(Device())
    values = {"intercept": 0.2, "slope_x": -0.3, "sd_x": 0.4, "sd_site": 0.6}

    applies, line = (rows["region"] == "a").to_numpy(), np.linalg.qr(np.vander(np.arange(bins), 2))[0]
    second = np.diff(np.eye(bins), 2, axis=0)
    precision = scipy.linalg.block_diag(second.T @ second / 0.4**2 + 1e8 * line @ line.T, np.eye(4) / 0.6**2)
    marks = np.hstack([np.eye(bins)[(2 * rows["x"]).astype(int)] * applies[:, None], np.eye(4)[rows["site"]]])
    offset, mode = 0.2 - 0.3 * applies * (rows["x"].to_numpy() - 1.75), np.zeros(bins + 4)
    for _ in range(20):
        share = expit(offset + marks @ mode)
        hessian = precision + marks.T * (share * (1 - share)) @ marks
        mode -= np.linalg.solve(hessian, precision @ mode + marks.T @ (share - rows["catch"]))
    joint = mode @ precision @ mode / 2 - stats.bernoulli.logpmf(rows["catch"], share).sum()
    plain = joint + (np.linalg.slogdet(hessian)[1] - np.linalg.slogdet(precision)[1]) / 2
    assert float(likelihood(values)) == pytest.approx(plain, abs=1e-5)
    prior = stats.expon(scale=0.1 / np.log(10))
    assert prior.sf(0.1) == pytest.approx(0.1)
    assert likelihood.log_prior(likelihood.space.working(values)) == pytest.approx(prior.logpdf(0.4) + np.log(0.4))


def test_the_knee_of_a_curve():
    flow = np.linspace(200, 1200, 101)
    found = knee(flow, np.column_stack([np.minimum(flow, 500), flow, -flow, flow**2]))
    assert found == pytest.approx([500, np.nan, np.nan, np.nan], nan_ok=True)


def test_landscape_terms_are_recovered(fitted):
    truths = {f"{part}.{name}": value for part, terms in simulated.LANDSCAPE.items() for name, value in terms.items()}
    table = fitted.fit.table.loc[[*truths, "count.theta"]]
    assert fitted.fit.converged
    assert (np.abs(table["estimate"] - [*truths.values(), simulated.THETA]) < 3 * table["se"]).all()
    assert (table["se"] < 0.25).all()


@pytest.mark.parametrize("column", simulated.SMOOTHS)
def test_smooths_are_recovered(fitted, column):
    curve = fitted.tables["effects"].query(f"column == '{column}' and region == 'river'")
    curve = curve[curve["value"] <= fitted.tables["hauls"][column].quantile(0.95)]
    truth = simulated.SMOOTHS[column](curve["value"])
    assert np.std(logit(curve["presence"]) - truth) < 0.5 * np.std(truth)


def test_the_peak_and_the_knee_are_recovered(fitted):
    points = fitted.tables["turning_points"].query("region == 'river'").set_index("column")
    assert points.loc["season_day", "lower"] <= 72 <= points.loc["season_day", "upper"]
    assert 400 < points.loc["flow_mean_m3s", "value"] < 700


def test_residuals_of_the_true_model_are_uniform(fitted):
    assert stats.kstest(fitted.tables["hauls"]["residual"], "uniform").pvalue > 0.01
    checks = fitted.tables["checks"]
    assert checks["observed"].between(checks["lower"], checks["upper"]).sum() >= 4


def test_a_new_site_is_predicted_from_the_population_of_sites(fitted):
    table = fitted.predictions.assign(width=lambda rows: logit(rows["presence_upper"]) - logit(rows["presence_lower"]))
    new, known, bay = (table[table["site"] == site] for site in ("<b>=marsh", "delta 3", "bay 1"))
    sds = [fitted.fit.values[f"presence.sd_{name}"] for name in ("site", "water_year")]
    assert (new["width"].to_numpy() > known["width"]).all()
    assert 1 < new["width"].min() / (2 * 1.96 * np.hypot(*sds)) < 1.4
    assert new["catch"].to_numpy() == pytest.approx(new["presence"] * new["catch_if_present"])
    assert (new["catch_mean"] > new["catch"]).all()
    assert bay["presence"].notna().all()
    assert bay["catch"].isna().all()


def test_the_report_keeps_names_as_text(fitted, tmp_path):
    fitted.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (page.count("<img"), "<b>=marsh" in page, "&lt;b&gt;=marsh" in page) == (4, False, True)
    assert smoltsim.Fit.load(tmp_path).nll == pytest.approx(sum(each.nll for each in fitted.fits.values()))


def test_from_hauls_to_recruitment_by_command(command, tmp_path):
    """One site and no smooth, so the index has a closed form: each year's mean catch."""
    rng, years = np.random.default_rng(0), np.arange(2001, 2010)
    hauls = pd.DataFrame(
        {"date": np.repeat([f"{year}-02-01" for year in years], 40), "catch": rng.negative_binomial(1, 0.2, 360)}
    )
    hauls.loc[hauls["date"] == "2004-02-01", "catch"] = 0
    hauls.to_csv(tmp_path / "hauls.csv", index=False)
    pd.DataFrame({"year": years - 1, "spawners": rng.integers(1e4, 1e5, 9)}).to_csv(
        tmp_path / "spawners.csv", index=False
    )
    (tmp_path / "fry.toml").write_text(
        'hauls.file = "hauls.csv"\npresence.terms = []\nspawners = { file = "spawners.csv", years_are = "spawning" }'
    )
    assert command("fit", "fry", "fry.toml").status == 0
    index = pd.read_csv(tmp_path / "fry" / "annual_index.csv").set_index("water_year")
    assert index["index"].to_numpy() == pytest.approx(hauls.groupby("date")["catch"].mean(), rel=1e-4)
    assert (index["paper_index"] <= index["index"]).all()
    assert command("fit", "fry", "fry/study.toml").status == 0
    refused = command("fit", "recruitment", "--set", "annual.file=fry")
    assert (refused.status, '"2001-2003, 2005-2009"' in refused.err) == (2, True)
    assert command("fit", "recruitment", "--set", "annual.file=fry", "--set", "years=2001-2003, 2005-2009").status == 0
    assert set(pd.read_csv(tmp_path / "recruitment" / "models.csv")["terms"]) == {"linear", "beverton_holt", "ricker"}


@pytest.mark.parametrize("theta", [1e-3, 0.3, 20])
def test_the_quantile_of_a_rare_catch_is_that_of_scipy(theta):
    rng = np.random.default_rng(0)
    success = theta / (theta + np.exp(rng.uniform(-12, 4, 300)))
    chances = rng.uniform(0, stats.nbinom.sf(0, theta, success))
    assert (families._upper_quantile(chances, theta, success) == stats.nbinom.isf(chances, theta, success)).all()
