"""The real hauls of the Delta Juvenile Fish Monitoring Program, against glmmTMB and nls."""

import json

import numpy as np
import pandas as pd
import pytest

import smoltsim
from smoltsim.models.fry import annual, run
from smoltsim.runtime.devices import fitting_device

NAMES = {"(Intercept)": "intercept", "log_sd_wy": "log_sd_water_year"}


@pytest.fixture(scope="module")
def real(shared_data):
    return shared_data / "fry"


@pytest.fixture(scope="module")
def reference(real):
    return json.loads((real / "reference.json").read_text())


@pytest.fixture(scope="module")
def raw(real):
    study = {
        "regions": {region: ["sacramento"] for region in ("river", "delta", "bay")},
        "hauls": {"file": real / "seine_hauls.csv", "catch": "fry_proxy_n", "years": "1999-2016"},
        "gauges": {"sacramento": {"file": real / "flow_daily.csv", "column": "sac_freeport_m3s"}},
        "spawners": {"file": real / "spawners_flow_annual.csv", "column": "spawners_n"},
    }
    return run.prepare(study, {}, False)


def assert_matches(fit, theirs):
    for part in ("presence", "count"):
        assert fit.details["groups"][part]["nll"] == pytest.approx(theirs[part]["nll"], abs=1e-4)
        for key, estimate in theirs[part]["estimate"].items():
            ours = fit.parameters[f"{part}.{NAMES.get(key, key).removeprefix('log_')}"]
            found = (
                (np.log(ours.estimate), ours.se / ours.estimate) if key.startswith("log_") else (ours.estimate, ours.se)
            )
            assert found == pytest.approx((estimate, theirs[part]["se"][key]), abs=1e-4), key


def test_the_hurdle_study(real, reference):
    assert_matches(smoltsim.fit("fry", real / "hurdle.toml").fit, reference["hurdle_1999_2016"])


@pytest.mark.slow
def test_the_hauls_with_true_lengths(real, reference):
    hauls = pd.read_csv(real / "seine_hauls.csv").eval(
        "t = (days_since_dec1 - 90) / 50\nt2 = t**2\ndelta = region == 'delta'"
    )
    study = {
        "hauls": {
            "file": hauls.astype({"delta": int}),
            "catch": "fry_lt55_expanded_n",
            "where": {"region": ["river", "delta"]},
        },
        "presence": {"terms": ["delta", "t", "t2"], "random": ["site", "water_year"]},
    }
    assert_matches(smoltsim.fit("fry", study).fit, reference["hurdle_true_lengths_2015_2019"])


def test_the_hurdle_with_no_random_effects(real, reference):
    part, theirs = {"terms": ["delta", "t", "t2", "lf", "ls"], "random": []}, reference["hurdle_no_random_effects"]
    fit = smoltsim.fit(
        "fry", real / "hurdle.toml", {"hauls.where": {"region": ["river", "delta"]}, "presence": part, "count": part}
    ).fit
    assert (fit.nll, fit.values["count.theta"]) == pytest.approx((theirs["nll_pscl"], theirs["theta_pscl"]), abs=1e-4)
    for key, estimate in theirs["estimate_pscl"].items():
        side, name = key.split("_")
        ours = fit.parameters[f"{side.replace('zero', 'presence')}.{NAMES.get(name, name)}"]
        assert (ours.estimate, ours.se) == pytest.approx((estimate, theirs["se_pscl"][key]), abs=1e-4)


def test_what_is_derived_from_the_raw_tables(real, raw):
    theirs = pd.read_csv(real / "hurdle_input.csv")
    pairs = {
        "flow_mean_m3s": "flow30_m3s",
        "flow_range_m3s": "range7_m3s",
        "season_day": "days_since_dec1",
        "spawners": "spawners_n",
    }
    assert raw.rows["site"].tolist() == theirs["site"].tolist()
    assert np.abs(raw.rows[list(pairs)].to_numpy() - theirs[list(pairs.values())].to_numpy()).max() < 6e-4
    # The hauls have water years of their own, so these are worked out apart.
    assert (annual.seasons.water_years(raw.hauls.dates[raw.rows.index], raw.study.season) == theirs["water_year"]).all()


@pytest.mark.slow
def test_the_river_s_index_is_close_to_that_with_a_spline(real, raw):
    ours = annual.annual_index(
        raw, "river", raw.index_models["river"], fitting_device("cpu", True), np.random.default_rng(0)
    )
    theirs = pd.read_csv(real / "annual_index.csv")
    assert ours["flow_median_m3s"].to_numpy() == pytest.approx(theirs["median_flow_dec_may_m3s"])
    assert ours["paper_index"].to_numpy() == pytest.approx(theirs["index_fry_per_haul"], rel=0.15)
    assert "no index in bay for 2007, 2015" in " ".join(raw.notes)  # as in the paper


def test_the_seven_models_of_recruitment(real, reference):
    columns = {"index": "index_fry_per_haul", "spawners": "spawners_paperlike_n", "flow": "median_flow_dec_may_m3s"}
    result = smoltsim.fit("recruitment", {"annual": {"file": real / "annual_index.csv", "columns": columns}})
    table_a3 = ["beverton_holt + flow", "ricker + flow", "flow", "linear + flow", "beverton_holt", "ricker", "linear"]
    assert result.tables["models"]["terms"].tolist() == table_a3
    for name, fit in result.fits.items():
        theirs = reference["stock_recruit"]["with_spawners_paperlike_n"][
            "flow_as_printed" if name == "flow" else name.replace(" + ", "_")
        ]
        assert (fit.nll, fit.aic) == pytest.approx((-theirs["loglik"], theirs["aic"]), abs=1e-6)
        for key, estimate in theirs["estimate"].items():
            assert (fit.parameters[key].estimate, fit.parameters[key].se) == pytest.approx(
                (estimate, theirs["se"][key]), abs=1e-4
            )
    assert len(result.figures()) == 2
    # In these years the index does not rise with spawners, so Beverton-Holt is flat.
    assert smoltsim.fit("recruitment", result.study, {"years": "1999-2006"}).tables["models"]["converged"].all()
