"""What a study of the life cycle makes of its tables, and the real stock."""

import json

import numpy as np
import pandas as pd
import pytest

import smoltsim
from fitting.lifecycle import model
from smoltsim.models.lifecycle.run import prepare
from smoltsim.models.lifecycle.simulated import TRUTH, simulated_tables

ANNUAL, TEMPERATURES = simulated_tables(0)
QUICK = {"bootstrap.replicates": 40, "forecast.skill": False}


def read(changes=(), annual=ANNUAL, temperatures=TEMPERATURES):
    return prepare({"annual": {"file": annual}, "river_temperature": {"file": temperatures}}, dict(changes), False)


def with_cell(column, value, year=2000):
    return ANNUAL.assign(**{column: ANNUAL[column].mask(ANNUAL.index == year, value)})


def without_days(first, last):
    return TEMPERATURES.drop(TEMPERATURES[first:last].index)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (
            {"annual": ANNUAL.drop(2000), "changes": {"years": "1988-2016"}},
            'no escapement for 2000.*"1988-1999, 2005-2016"',
        ),
        (
            {"annual": with_cell("flow", np.nan), "changes": {"years": "1988-2016"}},
            "for 2000.*returns of 2001-2003.*annual.gaps",
        ),
        ({"changes": {"years": "1986-2016"}}, "females.*nothing for 1982-1983"),
        ({"annual": with_cell("escapement", 0)}, "zero in 2000.*logarithm"),
        ({"annual": with_cell("ocean_harvest", 9e6)}, "2000 has a harvest above the abundance index"),
        ({"annual": with_cell("hatchery_releases", -5)}, "line 18.*negative"),
        ({"annual": ANNUAL.assign(flow=3.0)}, "never varies"),
        ({"annual": ANNUAL.drop(columns="hatchery_releases")}, "series.hatchery_releases = 0"),
        ({"annual": ANNUAL.drop(columns="females")}, "half the adults"),
        ({"changes": {"years": "2011-2016"}}, "too few for 5 parameters"),
        ({"changes": {"standardise_over": "1980-2016"}}, "1980-1983.*standardise_over"),
        ({"annual": ANNUAL.assign(ocean_harvest=0.5)}, "abundance_index = 1"),
        ({"annual": ANNUAL.assign(females=0.5)}, "number of females"),
        ({"changes": {"years": "2005-2016", "bootstrap.block_years": 5}}, "over a third"),
        ({"changes": {"terms": ["ocean"]}}, "needs a hindcast"),
        ({"changes": {"terms": ["ocean", "predation"]}}, "Keep one"),
        ({"changes": {"parameters.T_crit": {"lower": 17}}}, "from 17 to 16"),
        ({"changes": {"parameters.S_bN_S_bphi": 2}}, "out of range"),
        ({"changes": {"stock.males_age2": 0.5}}, "more than 1"),
        ({"temperatures": TEMPERATURES * 1.8 + 32}, 'units = "degF"'),
        ({"temperatures": TEMPERATURES.resample("MS").mean()}, "one value a month"),
        ({"temperatures": without_days("2000-11-03", "2000-11-05")}, 'lacks 3 of the days.*2000-11-03.*"interpolate"'),
        ({"temperatures": TEMPERATURES["1990":], "changes": {"years": "1988-2016"}}, "1984-1989.*missing_broods"),
    ],
)
def test_refusals(given, said):
    with pytest.raises(smoltsim.InputError, match=said):
        read(**given)


@pytest.mark.parametrize("column", ANNUAL.columns.drop("productivity"))
def test_a_blank_in_any_series_is_refused(column):
    with pytest.raises(smoltsim.InputError, match="for 2000"):
        read({"years": "1988-2016"}, with_cell(column, np.nan))


def test_a_held_value_is_unknown_to_a_forecast():
    flow = {"values": ANNUAL.loc[:2013, "flow"].to_dict(), "outside": "hold"}
    table = read({"series.flow": flow}).history.table
    assert table.loc[2014:2016, "flow"].isna().tolist() == [False, False, True]


def test_a_refusal_is_status_2_with_no_traceback(command, tmp_path):
    with_cell("ocean_harvest", 9e6).to_csv(tmp_path / "annual.csv")
    ran = command("fit", "lifecycle", "--set", "annual.file=annual.csv", "--set", "terms=flow")
    assert (ran.status, "Traceback" in ran.err, "2000" in ran.err) == (2, False, True)


def test_without_years_those_that_lack_data_are_left_out_and_named():
    inputs = read(annual=with_cell("flow", np.nan))
    assert set(range(1988, 2017)) - set(inputs.history.fitted_years) == {2001, 2002, 2003}
    assert "2001-2003" in inputs.notes[0]
    filled = read({"annual.gaps": "interpolate"}, with_cell("flow", np.nan)).history.table["flow"]
    assert filled[2000] == ANNUAL.loc[[1999, 2001], "flow"].mean()


def test_a_long_gap_loses_its_brood_and_a_summer_s_loses_nothing():
    changes = {"river_temperature.gaps": "interpolate", "river_temperature.missing_broods": "mean"}
    history = read(changes, temperatures=without_days("2000-10-15", "2000-12-15")).history
    survival = pd.Series(history.egg_survival(12.0), history.table.index)
    assert survival[2000] == pytest.approx(survival.loc[:2016].drop(2000).mean())
    assert read(temperatures=without_days("2000-06-01", "2000-09-30")).history.incubation.broods.size == 33


def test_females_from_adults_or_jacks():
    counted = ANNUAL.drop(columns="females").assign(jacks=0.2 * ANNUAL["escapement"], adults=0.8 * ANNUAL["escapement"])
    line = {"females": {"adult_males_intercept": 0.35, "adult_males_slope": -0.25}}
    for dropped, changes, share in (([], {}, 0.4), ("jacks", {}, 0.4), ("adults", {}, 0.4), ([], line, 0.5)):
        table = read(changes, counted.drop(columns=dropped)).history.table.dropna()
        assert table["females"].to_numpy() == pytest.approx(share * table["escapement"])


def test_a_wild_stock_that_is_not_fished():
    study = {"annual": {"file": ANNUAL[["escapement", "females", "flow"]]}, "terms": ["flow", "capacity"]}
    result = smoltsim.fit("lifecycle", study, QUICK | {"series": {"hatchery_releases": 0, "ocean_harvest": 0}})
    assert result.fit.parameters["S_bH_S_bphi"].status == "fixed"
    assert (result.predictions["natural_share"] == 1).all()
    assert len(result.figures()) == 5


@pytest.fixture(scope="module")
def real(shared_data):
    return shared_data / "lifecycle"


def test_every_reference_prediction(real):
    reference = json.loads((real / "reference.json").read_text())
    # The table's own column of females is rounded.
    columns = {"females": None, "adults": "sacramento_adults_fish", "jacks": "sacramento_jacks_fish"}
    result = smoltsim.fit("lifecycle", real / "fit.toml", QUICK | {"annual.columns": columns, "parameters": TRUTH})
    for name in ("escapement", "males", "females"):
        assert result.predictions[name].tolist() == pytest.approx(
            list(reference[f"predicted_{name}"].values()), rel=1e-9
        )
    assert result.fit.details["sse"] == pytest.approx(reference["sse_log"], rel=1e-9)
    eggs = result.tables["survival"].query("term == 'temperature'")
    assert eggs["survival"].tolist() == pytest.approx(
        [reference["inputs"]["S_T"][str(y)] for y in eggs["year"]], rel=1e-9
    )
    history = prepare(result.study, {}, False).history
    base = np.add(*model.returns(TRUTH, model.switches(()), history.drivers, 1.0))[history.is_fitted]
    assert base.tolist() == pytest.approx(list(reference["eq1_predicted_escapement_same_S_b"].values()), rel=1e-9)


def test_the_real_stock_leaves_the_critical_temperature_undetermined(real, command, tmp_path):
    ran = command("fit", "lifecycle", real / "fit.toml", "--set", "forecast.skill=false")
    stored = json.loads((tmp_path / "lifecycle" / "fit.json").read_text())
    estimates = stored["parameters"]
    assert (ran.status, "T_crit undetermined" in ran.err) == (0, True)
    assert [estimates["T_crit"][part] for part in ("se", "lower", "upper")] == [None] * 3
    assert stored["sse"] == pytest.approx(8.920, abs=5e-4)
    assert (estimates["beta_W"]["estimate"], estimates["beta_P"]["estimate"]) == pytest.approx((3.10, -1.43), abs=5e-3)


def test_the_real_search(real):
    sse = smoltsim.fit("lifecycle", real / "fit.toml", QUICK, search=True).tables["models"].set_index("terms")["sse"]
    assert sse.index[0] == "flow + predation"
    named = ["flow + predation", "temperature + capacity + flow + predation", "none"]
    assert sse[named].tolist() == pytest.approx([8.920, 8.85, 15.88], abs=5e-3)


def test_covariates_from_agencies_files(real):
    series = {
        "flow": {"file": "river_flow.csv", "column": "flow_cfs", "statistic": "median", "months": [2]},
        "productivity": {"file": "../agency_tables/npgo.txt", "statistic": "mean"},
    }
    changes = {"annual.columns": dict.fromkeys(series), "series": series}
    ours, given = (prepare(real / "fit.toml", each, True).history.table[list(series)] for each in (changes, {}))
    assert ours.to_numpy() == pytest.approx(given.to_numpy(), abs=1e-5)
