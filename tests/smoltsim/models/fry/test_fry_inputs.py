"""What a study of fry makes of its tables."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import smoltsim
from smoltsim.models.fry import run
from smoltsim.models.fry.simulated import simulated_tables

HAULS, SITES, FLOW, SPAWNERS = simulated_tables(0)
HAULS = HAULS[::9].reset_index(drop=True)
LINEAR = {"presence": {"terms": ["region", "flow_mean_m3s", "spawners"], "random": ["site"]}, "index.run": False}


def read(changes=(), hauls=HAULS, sites=SITES, flow=FLOW[["sacramento"]], spawners=SPAWNERS):
    files = {"hauls": {"file": hauls}, "sites": {"file": sites}, "spawners": {"file": spawners}}
    return run.prepare(files | {"gauges": {"main": {"file": flow}}}, LINEAR | dict(changes), False)


def test_windows_years_and_days_by_hand():
    inputs = read({"presence.smooths": ["season_day", "flow_range_m3s"], "presence.random": ["water_year"]})
    for row, haul in inputs.rows[::97].iterrows():
        day = HAULS["date"][row]
        year, flow = day.year + (day.month == 12), FLOW["sacramento"][:day]
        assert (haul["water_year"], haul["season_day"]) == (str(year), (day - pd.Timestamp(year - 1, 12, 1)).days)
        assert (haul["flow_mean_m3s"], haul["flow_range_m3s"]) == pytest.approx((flow[-30:].mean(), np.ptp(flow[-7:])))
        assert haul["spawners"] == SPAWNERS["spawners"][year]


def test_the_template_is_the_paper_s_model_and_the_default():
    written, usual = (run.prepare(study, {}, False) for study in (tomllib.loads(run.template({})), None))
    assert (written.study.presence, written.study.count) == (usual.study.presence, usual.study.count)
    rows = written.rows
    assert set(written.parts["count"].rows["region"]) == {"river", "delta"}
    bay = rows[rows["region"] == "bay"]
    day = written.hauls.dates[bay.index[5]]
    assert bay["flow_mean_m3s"].iloc[5] == pytest.approx(FLOW[:day][-30:].sum(axis=1).mean())
    scores = pd.Series(written.covariates["seaward"].scores(rows), rows.index)
    assert (scores[bay.index].std(), scores.drop(bay.index).abs().max()) == pytest.approx((1, 0))


def test_cubic_feet_spawning_years_and_spelling_change_nothing():
    flow, spawners = (
        (FLOW[["sacramento"]] / 0.3048**3).add_suffix("_cfs"),
        SPAWNERS.set_axis(pd.Index(SPAWNERS.index - 1, name="year")),
    )
    hauls = HAULS.assign(site=HAULS["site"].where(HAULS.index % 2 == 0, HAULS["site"].str.upper()))
    other = read(
        {"gauges.main.units": "cfs", "spawners.years_are": "spawning"}, hauls, SITES[["region"]], flow, spawners
    )
    ours, theirs = (each.parts["presence"].design.matrix(each.rows, True).toarray() for each in (read(), other))
    assert theirs == pytest.approx(ours)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"hauls": HAULS.assign(catch=0)}, "no haul has a positive catch"),
        ({"hauls": HAULS.assign(catch=HAULS["catch"].clip(upper=1))}, "count.fit = false"),
        ({"hauls": HAULS.assign(catch=HAULS["catch"].mask(HAULS.index == 4, 2.5))}, "line 6.*2.5.*round_catch"),
        ({"hauls": HAULS.assign(catch=HAULS["catch"].mask(HAULS.index == 4, -1))}, "line 6.*negative"),
        ({"flow": FLOW.loc["1998-12-01":, ["sacramento"]]}, "line 2.*needs 30 days of flow.*without_flow"),
        ({"flow": FLOW[["sacramento"]].add_suffix("_cfs")}, 'units = "cfs"'),
        ({"spawners": SPAWNERS.rename_axis("year")}, "years_are"),
        ({"hauls": HAULS.assign(water_year="WY2016")}, "line 2.*in full"),
        ({"spawners": SPAWNERS.drop(2003)}, "none for the fry of 2003"),
        ({"sites": SITES.drop("bay 2")}, "no row for the site 'bay 2'"),
        ({"changes": {"presence.terms": ["flow_mean"]}}, "Did you mean 'flow_mean_m3s'"),
        ({"changes": {"presence.terms": ["seaward_km"]}}, "no seaward_km for the site"),
        ({"changes": {"presence.smooths": ["spawners"]}}, "a term and a smooth"),
        (
            {"changes": {"presence.terms": ["spawners", "again"], "covariates.again.column": "spawners"}},
            "again follows from",
        ),
        ({"changes": {"count.where": {"region": "rivers"}}}, "Did you mean 'river'"),
        ({"changes": {"predict.over": {"flow_mean_m3s": 9000}}}, "9000.*outside the range.*extrapolate"),
        ({"changes": {"predict.sites": ["delta 33"]}}, "no site 'delta 33'"),
        ({"changes": {"predict.new_sites": [{"name": "marsh"}]}}, "needs one of the regions"),
        ({"changes": {"regions": {"river": ["other"]}}}, "gauges.other"),
    ],
)
def test_refusals(given, said):
    with pytest.raises(smoltsim.InputError, match=said):
        read(**given)


def test_what_may_be_allowed_is_then_noted():
    late = read({"hauls.without_flow": "drop"}, flow=FLOW.loc["2000":, ["sacramento"]])
    assert len(late.rows) == (HAULS["date"] >= "2000-01-30").sum()
    assert "lack flow" in late.notes[0]
    beyond = read({"predict": {"over": {"flow_mean_m3s": [500, 9000]}, "extrapolate": True}})
    assert beyond.cases.table["extrapolated"].tolist() == [False, True] * 3
    assert "outside the range" in beyond.notes[0]


def test_a_named_site_keeps_its_own_value_though_another_s_changes():
    hauls = HAULS.assign(km=HAULS["site"].str.extract(r"(\d+)")[0].astype(float) + (HAULS.index == 0))
    inputs = read({"presence.terms": ["km", "km2"], "predict.sites": ["delta 7"]}, hauls.assign(km2=hauls["km"] ** 2))
    assert inputs.cases.table[["km", "km2"]].to_numpy().tolist() == [[7, 49]]
    assert inputs.cases.powers == {"km2": ("km", 2)}


def test_the_paper_s_regions_in_any_case():
    sites = SITES.assign(region=SITES["region"].str.upper())
    inputs = read({"presence": dict.fromkeys(["terms", "random"])}, sites=sites)
    assert ("seaward" in inputs.covariates, inputs.study.count.where) == (True, {"region": ["RIVER", "DELTA"]})


def test_a_level_with_no_fry_gets_no_interval_and_spoils_no_other():
    hauls = HAULS.assign(bank=np.where((HAULS["catch"] == 0) & (HAULS.index < 40), "armoured", "sand"))
    study = {"hauls": {"file": hauls}, "presence": {"terms": ["bank"]}, "count": {"fit": False}}
    result = smoltsim.fit("fry", study, {"predict.over.bank": ["armoured", "sand"]})
    assert result.predictions["presence_upper"].isna().tolist() == [True, False]
    assert "armoured" in repr(result)


def test_an_unsampled_site_comes_from_the_table_of_sites():
    sites = pd.concat([SITES, pd.DataFrame({"region": "Bay", "seaward_km": 7.0}, pd.Index(["marsh"], name="site"))])
    changes = {"covariates.seaward_km.regions": "bay", "presence.terms": ["seaward_km"], "count.fit": False}
    (row,) = read(changes | {"predict.sites": "marsh"}, sites=sites).cases.table.to_dict("records")
    assert (row["region"], row["seaward_km"], row["is_new_site"]) == ("bay", 7, True)
