"""What-if runs, survival by release date and size, and the animation."""

import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from PIL import Image

import smoltsim
from smoltsim.ocean.outputs.variables import WHAT_IF_OUTPUTS

STUDY = """
years = "1995-1996"
release = { per_day = 3 }

[what_if]
seeds = 2
sweep = { "ocean.prey.factor" = [1.0, 2.0] }

[what_if.changes]
"2 C warmer" = { ocean.temperature.offset_c = 2 }
"half the krill" = { "ocean.prey.factor" = 0.5 }
"=twice the murres" = { predators.murre.factor = 2 }
"two weeks later" = { release.delay_days = 14 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("what_if")
    (folder / "mine.toml").write_text(STUDY)
    smoltsim.hindcast(folder / "mine.toml").save(folder)
    return folder


def test_each_change_moves_survival_the_expected_way(folder):
    table = pd.read_csv(folder / "what_if.csv", index_col="what_if")
    change = table["survival_difference"]
    # Below 20 C, warmth speeds growth out of the gape.
    assert (change["2 C warmer"] > 0).all()
    assert (change["half the krill"] < 0).all()
    assert (change["'=twice the murres"] < 0).all()
    assert (table.loc["two weeks later", "length_end_mm_difference"] < 0).all()
    assert (change["ocean.prey.factor = 2.0"] > 0).all()


def test_the_runs_share_their_draws(folder):
    found = xr.load_dataset(folder / "hindcast.nc")
    survival, lengths_mm = found["what_if_survival"], found["what_if_length_end_mm"]
    assert_allclose(survival.sel(what_if="baseline", seed=0), found["survival"], rtol=1e-12)
    assert (survival.sel(what_if="baseline", seed=1) != found["survival"]).all()
    assert (survival.sel(what_if="ocean.prey.factor = 1.0") == survival.sel(what_if="baseline")).all()
    assert (lengths_mm.sel(what_if="=twice the murres") == lengths_mm.sel(what_if="baseline")).all()


def test_a_change_is_a_hindcast_with_the_baseline_s_alphas_and_maxima(folder):
    found = xr.load_dataset(folder / "hindcast.nc").sel(what_if="half the krill", seed=1)
    apart = smoltsim.hindcast(folder / "study.toml", {"what_if": None, "ocean.prey.factor": 0.5}, seed=1)
    assert_allclose(found["what_if_survival"], apart.dataset["survival"], rtol=1e-12)
    assert smoltsim.load_study(folder / "study.toml").what_if == smoltsim.load_study(folder / "mine.toml").what_if


def test_new_days_of_release_that_leave_the_cohort_as_it_was_are_warned_of():
    later = {"changes": {"later": {"release.first_day": "05-01"}}, "seeds": 1}
    assert "release.delay_days" in smoltsim.hindcast(oceans.study(oceans.patchy(), what_if=later)).notes[0]


def test_survival_by_release_is_that_of_each_release_alone(tmp_path):
    # Here no path matters.
    study = oceans.study(oceans.dataset(temp=np.linspace(8, 16, 365)[:, None, None]))
    result = smoltsim.hindcast(study, {"what_if": {"release_days": ["05-20", "04-10"], "release_lengths_mm": [90, 70]}})
    table = result.tables["by_release"]
    assert list(zip(table["release_day"], table["release_length_mm"], strict=True))[:2] == [
        ("04-10", 70),
        ("04-10", 90),
    ]
    for row in table.itertuples():
        release = {"first_day": row.release_day, "last_day": row.release_day, "length_mm": row.release_length_mm}
        alone = smoltsim.hindcast(result.study, {"what_if": None, "release": release})
        assert_allclose(row.survival, alone.annual["survival"], rtol=1e-5)
    result.save(tmp_path)
    assert "Release date and size" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ocean.prey.facter": 0.5}, "'odd'.*Did you mean"),
        ({"years": 2002}, "years cannot be changed"),
        ({"predators.murre.alpha": None}, "no alpha"),
        ({"release.lon": -122.45}, "'odd'.*on land"),
        ({"release.delay_days": 200}, "the run ends"),
    ],
)
def test_a_bad_change_is_refused_before_any_fish_is_run(change, message, monkeypatch):
    monkeypatch.delattr("smoltsim.ocean.run.engine.Engine.simulate")
    with pytest.raises(smoltsim.InputError, match=message):
        smoltsim.hindcast(oceans.study(oceans.patchy(), what_if={"changes": {"odd": change}}))


def test_the_animation_has_a_new_frame_for_each_day(command, write_netcdf, tmp_path):
    ocean = write_netcdf(oceans.patchy())
    smoltsim.hindcast(oceans.study(ocean, time={"end": "05-10"})).animate(2001, tmp_path / "fish.gif")
    with Image.open(tmp_path / "fish.gif") as animation:
        assert animation.n_frames == 10
    refused = command("hindcast", "--animate", 1980)
    assert (refused.status, "1990-2010" in refused.err) == (2, True)


def test_the_columns_of_a_checkpoint_keep_their_order():
    stored = "survival predation_mortality predation_mortality_90d length_day90_mm length_end_mm survivors"
    assert list(WHAT_IF_OUTPUTS) == stored.split()
