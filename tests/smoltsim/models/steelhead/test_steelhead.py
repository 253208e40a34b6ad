"""The whole steelhead chain, on rivers of our own."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import smoltsim
from benchmarks.steelhead_recovery import compare
from smoltsim.models.steelhead import run
from smoltsim.models.steelhead.simulated import RATES, simulate


@pytest.fixture(scope="module")
def river():
    return simulate(0)


@pytest.fixture(scope="module")
def fitted():
    return smoltsim.fit("steelhead", tomllib.loads(run.template({})))


def test_the_chain_recovers_what_made_the_river(river, fitted):
    found = compare(river, fitted, "size-conditional").groupby("parameter")
    assert fitted.rankings["adults"].table.iloc[0]["weight"] > 0.99
    assert fitted.rankings["adults"].best == "size-conditional"
    assert found["ratio"].median()[["beta_per_mm", "eta_H", "spring_mean_mm"]].to_numpy() == pytest.approx(1, abs=0.04)
    assert (found["coverage"].mean().dropna() > 0.85).all()
    assert fitted.rankings["abundance"].best == "logistic capacity + translocations"
    assert [len(each.table) for each in fitted.rankings.values()] == [2, 7, 6]


@pytest.mark.slow
def test_a_river_of_fixed_rates_prefers_them():
    river = simulate(1, "fixed-rate")
    changes = {"ages.most_classes": 2, "annual.columns": {"flow": "", "translocations": ""}}
    fit = smoltsim.fit("steelhead", river.settings, changes).fit
    assert fit.details["terms"] == "fixed-rate"
    for name, truth in RATES["fixed-rate"].items():
        assert fit.parameters[name].estimate == pytest.approx(truth, abs=3 * fit.parameters[name].se)


def test_no_year_slips(river, fitted):
    survey, springs = fitted.tables["survey"], fitted.tables["springs"].set_index("year")
    october = 40_000 * (survey["abundance"] * survey["yoy_share"] / 100).groupby(survey["year"]).mean()
    assert springs.loc[2001, ["wild", "captive"]].tolist() == pytest.approx(
        [october[2000], river.annual.loc[2001, "captive_releases"]]
    )
    row = fitted.rankings["adults"].years.loc[2005]
    assert row[["adults", "wild"]].tolist() == pytest.approx(
        [river.annual.loc[2005, "adults"], 0.53 * october[2003] + 0.47 * october[2002]]
    )
    assert fitted.rankings["abundance"].years.loc[2005, ["yoy", "adults"]].tolist() == pytest.approx(
        [october[2005], row["adults"]]
    )


def test_what_if(fitted):
    years = fitted.predictions.query("terms == 'size-conditional' and observed >= 0")
    assert fitted.what_if()[["adults", "change"]].tolist() == pytest.approx([years["adults"].mean(), 0])
    assert fitted.what_if(captive_factor=0)["adults"] == pytest.approx(years["wild"].mean())
    for change in ({"food_factor": 1.05}, {"wild_extra_mm": 5}, {"captive_extra_mm": 5}):
        assert fitted.what_if(**change)["change_lower"] > 0
    assert fitted.what_if(warming_c=6)["change_upper"] < 0
    with pytest.raises(smoltsim.InputError, match="warming_c"):
        fitted.what_if(warming=1)


def test_the_report(fitted, tmp_path):
    fitted.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (page.count("<img"), "synthetic" in page, "Evidence ratio" in page) == (6, True, True)
    assert set(pd.read_csv(tmp_path / "survey.csv")["inputs"]) == {"synthetic"}


def test_a_bad_site_year_has_a_rule_and_loses_no_other(river, fitted, tmp_path):
    fish = river.fish.query("year == 2000 and site < 'site 7'")
    usual = fish[fish["site"] == "site 1"]
    odd = {
        "empty second": usual[usual["pass"] != 2],
        "rising": usual.assign(**{"pass": 4 - usual["pass"]}),
        "=three": usual[:3],
        "one pass": usual[usual["pass"] == 1],
        "unmeasured": usual.assign(length_mm=np.nan),
        "all alike": usual.assign(length_mm=70.0),
        "giants": usual.assign(length_mm=usual["length_mm"] * 8),
        "none": usual[:1].assign(length_mm=np.nan, fish=0),
    }
    odd["two visits"] = usual.assign(date=["2000-06-15", *["2000-10-15"] * (len(usual) - 1)])
    fish = pd.concat([fish, *(rows.assign(site=name) for name, rows in odd.items())]).fillna({"fish": 1})
    daily = river.temperatures.loc["2000":"2001"]
    by_site = dict.fromkeys(fish["site"], daily) | {
        "site 2": daily.drop(daily.loc["2000-07"].index),
        "site 3": daily.drop("2000-07-04"),
    }
    by_site["site 4"] = daily * np.nan
    temperatures = pd.concat(by_site, names=["site", "date"]).reset_index()
    result = smoltsim.fit("steelhead", {"survey": {"file": fish}, "temperature": {"file": temperatures}})
    survey, growth = (result.tables[name].set_index("site") for name in ("survey", "growth"))

    assert survey.loc["empty second", "catches"].split()[1] == "0"
    assert "do not fall" in survey.loc["rising", "remarks"]
    assert survey.loc["=three", ["abundance", "yoy_share"]].tolist() == pytest.approx([3, 1], abs=1e-3)
    assert np.isnan(survey.loc["one pass", "abundance"])
    assert survey.loc["unmeasured", "abundance"] == survey.loc["site 1", "abundance"]
    assert survey.loc["none", ["abundance", "yoy"]].tolist() == [0, 0]
    assert "dates span" in survey.loc["two visits", "remarks"]
    assert growth.loc["two visits", "eta_H"] == growth.loc["site 1", "eta_H"]
    said = {
        "site 2": "2000-07-01",
        "site 4": "no temperatures",
        "=three": "too few",
        "all alike": "bound",
        "giants": "no food",
    }
    assert [site for site, words in said.items() if words not in growth.loc[site, "status"]] == []
    assert growth.loc["site 3", ["status", "filled_days"]].tolist() == ["fitted", 1]
    whole = fitted.tables["growth"].query("year == 2000").set_index("site")
    assert growth.loc[["site 1", "site 5"], "eta_H"].tolist() == pytest.approx(
        whole.loc[["site 1", "site 5"], "eta_H"], rel=1e-6
    )
    result.save(tmp_path)
    assert "'=three" in (tmp_path / "survey.csv").read_text()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda fish: fish.assign(length_mm=fish["length_mm"] / 10), "millimetres"),
        (lambda fish: fish.assign(length_mm=fish["length_mm"].mask(fish.index == 3, 0)), r"line 5.*missing = \[0\]"),
        (lambda fish: fish.assign(**{"pass": fish["pass"] - 1}), "line 2.*not a pass"),
        (lambda fish: fish.assign(year=96), "in full"),
        (lambda fish: fish.assign(species=["coho", "steelhead"] * 150), "several species"),
        (lambda fish: fish.assign(fish=range(300)), "number the fish"),
        (lambda fish: fish.assign(count=2), "survey.columns.fish"),
        (lambda fish: fish.rename(columns={"site": "section"}), "survey.columns.site"),
    ],
)
def test_a_faulty_survey_is_refused(river, change, said):
    with pytest.raises(smoltsim.InputError, match=said):
        run.prepare({"survey": {"file": change(river.fish[:300])}}, {}, False)


def test_the_survey_s_dates_are_used_or_asked_about(river):
    def days(added, **survey):
        study = river.settings | {"survey": {"file": river.fish[:300].assign(**added), **survey}}
        return set(run.prepare(study, {}, False).fish["day"].dropna().dt.strftime("%m-%d"))

    dated, parts = {"Fished (date)": lambda fish: fish["year"].astype(str) + "-08-15"}, {"month": 8, "day": 15}
    assert days(dated, date_column="Fished (date)") == days(dated, columns={"date": "Fished (date)"}) == {"08-15"}
    assert days(parts, date_column=["year", "month", "day"]) == {"08-15"}
    assert days(dated, columns={"date": ""}) == days(dated, day="10-01") == set()
    for columns in (dated, parts):
        with pytest.raises(smoltsim.InputError, match="give the day of the survey"):
            days(columns)


def test_loggers_of_several_sites_are_not_averaged_unasked(river):
    sites = river.fish["site"].unique()
    days = pd.date_range("2000-01-01", periods=20, freq="h")
    loggers = pd.DataFrame({"date": days, "Station": np.resize(sites[:2], 20), "temperature_c": 12.0})
    with pytest.raises(smoltsim.InputError, match=r'temperature\.columns\.site = "Station"'):
        run.prepare(river.settings | {"temperature": {"file": loggers}}, {}, False)


def test_what_would_be_lost_without_a_word_is_warned_of(river):
    def notes(**tables):
        return " ".join(run.prepare(river.settings | {key: {"file": t} for key, t in tables.items()}, {}, False).notes)

    blank = river.annual.assign(captive_releases=river.annual["captive_releases"].mask(river.annual.index < 2000))
    assert notes() == ""
    assert "1999 are blank" in notes(annual=blank)
    assert "taken to be wild" in notes(annual=river.annual[["adults"]].assign(released=500))
    assert "line 5: 7 mm" in notes(
        survey=river.fish.assign(length_mm=river.fish["length_mm"].mask(river.fish.index == 3, 7))
    )
