"""Programs that were written against a release keep working, and what it stored still opens.

surface.txt only ever gains lines, or optional arguments. The files in format_1 are never written again.
"""

import json
import shutil
from dataclasses import fields, make_dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from places import FIXTURES

import smoltsim
from docs import surface
from ibm.fish import Exposure
from ibm.summaries import Cohort
from smoltsim.io.ownership import saved_runs
from smoltsim.models.registry import MODELS
from smoltsim.ocean.run import engine, stored_year
from smoltsim.settings.load import load

STORED = FIXTURES / "format_1"


def test_the_public_surface_is_the_one_that_was_promised():
    promised, offered = set((FIXTURES / "surface.txt").read_text().splitlines()), set(surface.lines())
    assert promised - offered == set(), "these were promised"
    assert offered - promised == set(), "add these to surface.txt, if they are to be kept for good"


@pytest.mark.parametrize("model", ["calibrate", *MODELS])
def test_a_stored_fit_opens_whole(model):
    stored = json.loads((STORED / model / "fit.json").read_text())
    again = smoltsim.Fit.load(STORED / model).to_dict()
    for key in stored.keys() - {"format_version", "smoltsim_version"}:
        assert again[key] == stored[key], key
    study = load(surface.STUDIES.get(model, surface.STUDIES["ocean"]), STORED / model / "study.toml", {})
    assert study.seed == stored["seed"]


def test_a_stored_study_gives_the_stored_results_and_is_known_as_theirs(tmp_path, no_figures):
    folder = shutil.copytree(STORED / "hindcast", tmp_path / "hindcast")
    result = smoltsim.hindcast(folder / "study.toml")
    stored = xr.load_dataset(folder / "hindcast.nc")
    # On another processor rounding may send a fish another way.
    for name in ("survival", "length_end_mm", "what_if_survival", "eaten"):
        assert_allclose(result.dataset[name], stored[name], rtol=0.02)
    assert set(stored.variables) <= set(result.dataset.variables)
    assert set(xr.load_dataset(folder / "tracks.nc").variables) <= set(result.tracks(1995).variables)
    assert json.loads((folder / "summary.json").read_text()).keys() <= result.summary.keys()
    for table in folder.glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(result.tables[table.stem])
    result.save(folder)  # without overwrite


def test_a_stored_sensitivity_opens():
    assert smoltsim.load_study(STORED / "sensitivity" / "study.toml").years == (1995,)
    table, dataset = (
        pd.read_csv(STORED / "sensitivity" / "sensitivity.csv"),
        xr.load_dataset(STORED / "sensitivity" / "sensitivity.nc"),
    )
    assert set(table["parameter"]) == set(dataset["parameter"].values)


def test_a_stored_checkpoint_is_gone_on_from(tmp_path, monkeypatch):
    shutil.copytree(STORED / "checkpoint", tmp_path / ".unfinished")
    monkeypatch.delattr(engine.Engine, "simulate")
    result = smoltsim.hindcast(STORED / "hindcast.toml", resume_in=tmp_path)
    stored = xr.load_dataset(STORED / "hindcast" / "hindcast.nc")
    xr.testing.assert_allclose(result.dataset[list(stored)], stored, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "entries"),
    [(engine.YearResult, stored_year.YEAR), (Cohort, stored_year.COHORT), (Exposure, stored_year.EXPOSURE)],
)
def test_all_that_a_year_holds_has_a_key_in_the_checkpoint(kind, entries):
    assert {each.attribute for each in entries.values()} == {each.name for each in fields(kind)} - {"cohort"}


def test_a_year_that_gains_an_attribute_still_opens_a_stored_checkpoint(monkeypatch):
    later = make_dataclass("Later", [("share_starved", float)], bases=(Cohort,), frozen=True, kw_only=True)
    monkeypatch.setattr(stored_year, "Cohort", later)
    monkeypatch.setitem(stored_year.COHORT, "cohort.starved", stored_year.Entry("share_starved", if_absent=float))
    stored = dict(np.load(next(STORED.glob("checkpoint/*/year-1995.npz"))))
    year = stored_year.from_arrays(stored, 4)
    del stored["4.share_wasted"]  # it served only a warning
    added = {"4.cohort.starved": 0.0, "4.coldest_c": np.nan, "4.warmest_c": np.nan, "4.findings": ""}
    np.testing.assert_equal(stored_year.to_arrays(year, 4), stored | added)


def test_a_checkpoint_of_a_later_version_is_refused_and_kept(tmp_path):
    shutil.copytree(STORED / "checkpoint", tmp_path / ".unfinished")
    np.savez(part := next(tmp_path.glob(".unfinished/*/year-1995.npz")), checkpoint_version=99)
    with pytest.raises(smoltsim.InputError, match="Upgrade smoltsim"):
        smoltsim.hindcast(STORED / "hindcast.toml", resume_in=tmp_path)
    assert np.load(part)["checkpoint_version"] == 99


@pytest.mark.parametrize("name", ["hindcast", "calibrate", "sensitivity", *MODELS])
@pytest.mark.parametrize(
    "edit", [None, ("seed = ", "seed = 7"), ("\nseed", "\n# mine\nseed"), ("= 1\n", "= 1 # mine\n")]
)
def test_a_stored_study_keeps_its_digest_so_that_an_edit_is_told_from_none(name, edit, tmp_path):
    study = shutil.copytree(STORED / name, tmp_path / name) / "study.toml"
    if edit:
        study.write_text(study.read_text().replace(*edit, 1))
    (saved,) = saved_runs(tmp_path / name)
    assert set(saved.names) == {path.name for path in (STORED / name).iterdir()}
    assert saved.is_edited("study.toml") == bool(edit)


def test_stored_results_serve_as_inputs():
    inputs = MODELS["recruitment"].prepare(
        None, {"annual.file": STORED / "fry", "annual.where": {"region": "river"}}, False
    )
    assert len(inputs.years) == (pd.read_csv(STORED / "fry" / "annual_index.csv")["region"] == "river").sum()


def test_a_file_of_a_later_format_is_refused_with_advice(tmp_path):
    (tmp_path / "fit.json").write_text('{"format_version": 99}')
    for opening in (lambda: smoltsim.Fit.load(tmp_path), lambda: smoltsim.load_study({"format_version": 99})):
        with pytest.raises(smoltsim.InputError, match="Upgrade smoltsim"):
            opening()
