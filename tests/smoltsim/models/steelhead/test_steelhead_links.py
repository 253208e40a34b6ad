"""Each link of the steelhead chain alone, against published values and plain code."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import smoltsim
from fitting.core import selection
from fitting.steelhead.cohorts import SHARES, UNIT_SCORES
from fitting.steelhead.growth import Bioenergetics, Site, grow
from smoltsim import steelhead
from smoltsim.models.steelhead.settings import Energetics

FISH = Bioenergetics(**dict(Energetics()))


@pytest.fixture(scope="module")
def real(shared_data):
    return shared_data / "steelhead"


@pytest.mark.parametrize(
    ("catches", "abundance", "catchability", "se"),
    [
        ([38, 26, 12], 91, 0.444, 9.7),  # Carle and Strub (1978)
        ([5, 7, 8], 44, 0.174, 48.7),
        ([72, 56, 46, 30, 24], 298, 0.250, 24.9),  # Cowx (1983)
        ([8, 23, 17, 8, 6], 95, 0.187, 25.4),
        ([72, 56], 324, 0.222, 178.2),
        ([79, 28], 122, 0.646, 8.8),  # Seber, example 7.4
    ],
)
def test_published_depletions(catches, abundance, catchability, se):
    found = steelhead.depletion(catches)
    assert (round(found.abundance), round(found.catchability, 3), round(found.se, 1)) == (abundance, catchability, se)


def test_depletion_against_fsa(real):
    three, two = (pd.read_csv(real / f"depletion_{passes}pass.csv") for passes in (3, 2))
    for table, column in ((three, "fsa_carle_strub_n"), (two, "fsa_seber_lecren_n")):
        ours = table.filter(regex=r"pass\d").apply(steelhead.depletion, axis=1)[["abundance", "se", "catchability"]]
        assert ours.to_numpy(float) == pytest.approx(
            table[[column, "fsa_se_n", "fsa_p"]].to_numpy(), rel=1e-9, nan_ok=True
        )
    forced = two.filter(regex=r"pass\d").apply(steelhead.depletion, axis=1, always_carle_strub=True)
    assert forced["abundance"].tolist() == two["fsa_carle_strub_n"].tolist()


@given(st.lists(st.integers(0, 400), min_size=2, max_size=6))
def test_any_catches_give_at_least_the_fish_caught(catches):
    found = steelhead.depletion(catches)
    assert sum(catches) <= found.abundance < np.inf
    assert bool(found.remark) == (catches[-1] >= catches[0] or not found.se <= found.abundance / 2)
    assert (found.method == "Seber-LeCren") == (len(catches) == 2 and catches[1] < catches[0])


def test_age_classes_of_a_known_mixture():
    rng = np.random.default_rng(0)
    lengths = np.concatenate([rng.normal(60, 6, 300), rng.normal(130, 15, 150), [np.nan]]).round()
    table = steelhead.age_classes(lengths)
    chosen = table[table["chosen"]]
    assert chosen[["share", "mean_mm", "sd_mm"]].to_numpy() == pytest.approx(
        np.array([[2 / 3, 60, 6], [1 / 3, 130, 15]]), rel=0.08
    )
    plain = np.log(stats.norm.pdf(lengths[:-1, None], chosen["mean_mm"], chosen["sd_mm"]) @ chosen["share"]).sum()
    assert chosen[["log_likelihood", "bic"]].iloc[0].tolist() == pytest.approx([plain, 5 * np.log(450) - 2 * plain])
    assert table["log_likelihood"].is_monotonic_increasing
    assert table["sd_mm"].min() >= 1 - 1e-12


def test_the_real_survey(real, command, tmp_path):
    ran = command("fit", "steelhead", real / "survey.toml")
    assert (ran.status, "20,433 fish" in ran.out, "temperature.file" in ran.err) == (0, True, True)
    survey, classes = (
        pd.read_csv(tmp_path / "steelhead" / f"{name}.csv").query("site == 'CC'") for name in ("survey", "age_classes")
    )
    theirs = pd.read_csv(real / "depletion_2pass.csv")[["fsa_seber_lecren_n", "fsa_se_n"]]
    assert survey[["abundance", "abundance_se"]].to_numpy() == pytest.approx(theirs.to_numpy())
    for year, sample in zip(
        (2012, 1995), json.loads((real / "reference.json").read_text())["mixture"]["samples"], strict=True
    ):
        ours = classes[classes["year"] == year].groupby("age_classes")["log_likelihood"].first()
        assert (ours > np.array([fit["best_of_starts"]["loglik"] for fit in sample["fits"]]) - 1e-5).all()
        assert survey.set_index("year").loc[year, "age_classes"] == sample["selected_K"]["best_of_starts"]
    assert smoltsim.Fit.load(tmp_path / "steelhead").converged


def test_the_temperature_function(real):
    names = {
        "CQ": "cold_c",
        "CTO": "best_from_c",
        "CTM": "best_to_c",
        "CTL": "hot_c",
        "CK1": "ration_when_cold",
        "CK4": "ration_when_hot",
    }
    sets = pd.read_csv(real / "fb4_parameters_omykiss.csv", index_col="Species")
    for model, rates in pd.read_csv(real / "fb4_reference_rates.csv").groupby("model"):
        settings = sets.loc[model, list(names)].rename(names).astype(float).to_dict()
        ours = steelhead.temperature_factor(
            rates["temperature_c"], **({} if model.startswith("Steelhead") else settings)
        )
        assert ours == pytest.approx(rates["thornton_lessem_f"], rel=1e-12)


def test_growth_against_fish_that_meet_in_pairs_and_search_for_their_best_activity():
    lengths, temperatures, beta, food = np.array([22.0, 28, 30, 45]), np.linspace(8, 23, 12), 0.03, 3.2
    weights, plain = 1.1e-5 * lengths**3, lengths
    for temperature in temperatures:
        rivals = np.append(plain, plain.mean() + 50)
        hardship = np.exp(beta * (rivals - plain[:, None])).sum(axis=1) / food
        most = 0.628 * weights**0.7 * steelhead.temperature_factor(temperature) * 3000 * 0.6
        resting = 0.00264 * weights**0.783 * np.exp(0.06818 * temperature) * 13560
        best = [
            scipy.optimize.minimize_scalar(lambda a, g=g, h=h, m=m: m * (1 + a) - g * a / (a + h), bounds=(0, 50)).fun
            for g, h, m in zip(most, hardship, resting, strict=True)
        ]
        weights = weights * np.exp(-np.array(best) / 5763 / weights)
        plain = np.maximum(plain, np.cbrt(weights / 1.1e-5))
    with jax.enable_x64(True):
        site = Site(np.ones(4), np.ones(1), np.array([50.0]), np.zeros(1))
        assert grow(FISH, site, lengths, np.append(temperatures, np.nan), beta, food) == pytest.approx(plain, rel=1e-6)
    assert (plain > lengths)[1:].all()


def test_growth_is_fitted_exactly_and_projected():
    summer, winter = np.full(160, 16.0), np.full(150, 11.0)
    with jax.enable_x64(True):
        site = Site(200 * SHARES, np.array([50.0]), np.array([80.0]), np.array([15.0]))
        autumn = grow(FISH, site, 28 + 4 * UNIT_SCORES, summer, 0.009, 100.0)
        autumn, spring = np.array([autumn, grow(FISH, site, autumn, winter, 0.009, 100.0)])
    mean, sd = autumn @ SHARES, np.sqrt((autumn - autumn @ SHARES) ** 2 @ SHARES)
    found = steelhead.fit_growth(mean, sd, 200, summer, winter, older=[(50, mean + 80, 15)])
    assert (found.beta_per_mm, found.eta_H) == pytest.approx((0.009, 100), rel=1e-4)
    assert found.spring_mean_mm == pytest.approx(spring @ SHARES, rel=2e-3)


def test_smolting_and_marine_survival():
    assert steelhead.smolting([120, 130]) == pytest.approx([0.5, 1 / (1 + np.exp(-1))])
    assert steelhead.marine_survival([100, 200, 225.4]) == pytest.approx(
        0.84 / (1 + np.exp(8.657 - 0.0369 * np.array([100, 200, 225.4])))
    )
    assert steelhead.marine_survival(225.4) < steelhead.marine_survival(225.5) == 0.35


def test_table_7():
    # With -210.14 for fixed production, which the paper prints as -213.54.
    rows = [(4, -205.84), (2, -210.14), (3, -208.88), (3, -210.26), (3, -212.94), (2, -216.81)]
    table = selection.ranked(
        pd.DataFrame({"aicc": [selection.aicc(-each, k, 18) for k, each in rows], "converged": True}), "aicc"
    )
    assert table["aicc"].tolist() == pytest.approx([422.77, 425.09, 425.48, 428.23, 433.60, 438.43], abs=0.02)
    assert table["weight"].round(2).tolist() == [0.61, 0.19, 0.16, 0.04, 0, 0]
    printed = selection.ranked(table.assign(aicc=[422.77, 425.09, 425.48, 428.23, 433.60, 438.43]), "aicc")
    assert list(map(round, printed["evidence_ratio"], [0, 1, 1, 0, 0, -2])) == [1, 3.2, 3.9, 15, 225, 2500]


def test_table_5():
    """From its adjusted R squared, and the AICc of the intercept alone."""
    sizes, explained = np.array([3, 4, 4, 4, 3, 2, 3]), np.array([0.353, 0.412, 0.378, 0.367, 0.188, 0, 0.070])
    nll = (135.54 - selection.aicc(0, 2, 18)) / 2 + 9 * np.log((1 - explained) * (19 - sizes) / 17)
    table = selection.ranked(
        pd.DataFrame({"aicc": map(selection.aicc, nll, sizes, [18] * 7), "converged": True}), "aicc"
    )
    assert table["aicc"].tolist() == pytest.approx([129.53, 130.02, 131.03, 131.36, 133.63, 135.54, 136.06], abs=0.03)
    assert table["weight"].tolist() == pytest.approx([0.35, 0.27, 0.16, 0.14, 0.04, 0.02, 0.01], abs=0.006)
    printed = selection.ranked(table.assign(aicc=[129.53, 130.02, 131.03, 131.36, 133.63, 135.54, 136.06]), "aicc")
    # The paper's third is 2.2, the ratio of its rounded weights.
    assert [float(f"{each:.2g}") for each in printed["evidence_ratio"]] == [1, 1.3, 2.1, 2.5, 7.8, 20, 26]


def test_adults_come_from_the_two_springs_before():
    rng = np.random.default_rng(0)
    years = pd.DataFrame({"wild": rng.uniform(1e4, 1e5, 14), "captive": rng.uniform(0, 1e4, 14)}, range(2000, 2014))
    lagged = pd.DataFrame(
        {year: 0.53 * years.loc[year - 1] + 0.47 * years.loc[year - 2] for year in range(2002, 2014)}
    ).T
    adults = lagged @ [0.005, 0.02] + rng.normal(0, 10, 12)
    fit = steelhead.adult_models(years.assign(adults=adults)).fits["fixed-rate"]
    rates, (sse,), *_ = np.linalg.lstsq(lagged, adults)
    errors = np.sqrt(np.diag(np.linalg.inv(lagged.T @ lagged)) * sse / 10)
    assert fit.table.loc[["q1", "q2"], ["estimate", "se"]].to_numpy() == pytest.approx(
        np.column_stack([rates, errors]), rel=1e-6
    )
    assert fit.aicc == pytest.approx(12 * np.log(2 * np.pi * sse / 12) + 12 + 6 + 24 / 8)


def test_a_short_series_loses_only_its_own_models():
    rng = np.random.default_rng(0)
    years = pd.DataFrame(
        {"yoy_mean_mm": rng.normal(70, 5, 12), "adults": rng.uniform(100, 500, 12), "flow": [3.0, 5] + [np.nan] * 10}
    )
    ranking = steelhead.length_models(years)
    assert (len(ranking.years), ranking.left_out) == (12, ["flow", "adults + flow"])


def test_the_logistic_model_against_scipy():
    rng = np.random.default_rng(0)
    adults = rng.uniform(100, 900, 18)
    young = 272.5 * adults * (1 - 272.5 * adults / 282676) + rng.normal(0, 5000, 18)
    ranking = steelhead.abundance_models(pd.DataFrame({"year": range(1996, 2014), "adults": adults, "yoy": young}))
    theirs, covariance = scipy.optimize.curve_fit(lambda a, r, k: r * a * (1 - r * a / k), adults, young, [200, 2e5])
    ours = ranking.fits[ranking.best]
    assert ours.table.loc[["r", "K"], ["estimate", "se"]].to_numpy() == pytest.approx(
        np.column_stack([theirs, np.sqrt(np.diag(covariance))]), rel=1e-4
    )
    errors = young - theirs[0] * adults * (1 - theirs[0] * adults / theirs[1])
    assert ranking.table["adjusted_r_squared"].iloc[0] == pytest.approx(1 - errors @ errors / 16 / young.var(ddof=1))
    assert ours.details["peak_yoy"] == pytest.approx(theirs[1] / 4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: steelhead.depletion([5]),
        lambda: steelhead.depletion([5, 2.5]),
        lambda: steelhead.age_classes([50, 60, 70]),
        lambda: steelhead.smolting(120, treshold_mm=100),
        lambda: steelhead.fit_growth(70, 8, 100, [15, np.nan]),
        lambda: steelhead.length_models(pd.DataFrame({"yoy_mean_mm": [70, 80.0]})),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(smoltsim.InputError):
        call()
