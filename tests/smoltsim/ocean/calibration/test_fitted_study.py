"""The study that is written beside results keeps all that was fitted or solved."""

import json
import tomllib
from pathlib import Path

import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smoltsim
from smoltsim.ocean.figures.ocean_figures import OceanFigures

STUDY = """
years = "1995-2000"
release.per_day = 2
time.end = "09-01"
observed.survival = { 1995 = 0.002, 1996 = 0.02, 1997 = 0.008, 1998 = 0.03, 1999 = 0.01, 2000 = 0.011 }
calibrate = { to = "survival", leave_one_out = false, starts = 1 }
"""
TWO = {"murre": {"alpha": 0.02}, "gull": {"gape_mean_mm": 90.0, "gape_sd_mm": 10.0, "alpha": 0.01}}


def test_a_hindcast_of_a_calibrated_study_gives_both_scales(command, no_figures, monkeypatch):
    monkeypatch.setattr("smoltsim.ocean.calibration.figures.draw_figures", lambda *_: [])
    Path("mine.toml").write_text(STUDY)
    assert command("calibrate", "mine.toml").status == 0
    scale = smoltsim.Fit.load("calibration").values["calibrate.survival_scale"]
    fitted = pd.read_csv("calibration/predictions.csv")
    ran = command("hindcast", "calibration/study.toml")
    annual = pd.read_csv("results/annual.csv").query("scenario == 4")
    assert_allclose(annual["survival_on_observed_scale"], fitted["fitted"], rtol=1e-4)
    assert_allclose(annual["survival"], fitted["fitted"] / scale, rtol=1e-4)

    summary = json.loads(Path("results/summary.json").read_text())
    assert summary["survival_scale"] == scale < 0.5
    assert summary["mean"]["4"]["survival_on_observed_scale"] == pytest.approx(fitted["fitted"].mean(), rel=1e-4)
    assert summary["skill"]["4"]["sd_ratio"] == pytest.approx(fitted["fitted"].std() / fitted["observed"].std(), 1e-3)
    for text in (" ".join(ran.out.split()), Path("results/report.html").read_text()):
        assert f"{annual['survival'].mean():.1%} in the model and {fitted['fitted'].mean():.1%} on the scale" in text

    result = smoltsim.hindcast("results/study.toml")
    own, scaled = OceanFigures(result.dataset, result.study, 119, 87).survival().axes
    assert_allclose(own.lines[-1].get_ydata(), annual["survival"])
    assert_allclose([line.get_ydata() for line in scaled.lines[-2:]], fitted[["fitted", "observed"]].T, rtol=1e-4)


@pytest.mark.slow
def test_a_second_calibration_fits_the_scale_again_or_says_that_it_is_kept():
    first = smoltsim.calibrate(tomllib.loads(STUDY))
    scale, fitted = first.study.observed.survival_scale, first.predictions
    halved = {year: value / 2 for year, value in zip(fitted["year"], fitted["observed"], strict=True)}
    again = smoltsim.calibrate(first.study, {"observed.survival": halved})
    assert again.study.observed.survival_scale == pytest.approx(scale / 2, rel=1e-3)
    tuned = smoltsim.calibrate(first.study, {"calibrate.to": "targets"})
    assert tuned.study.observed.survival_scale == scale
    assert "is kept from the study as it stood" in " ".join(tuned.notes)


def test_an_alpha_that_is_fitted_with_the_multiplier_keeps_both():
    own = {"key": "predators.gull.alpha", "prior_mean": 0.05, "prior_sd": 0.001}
    wanted = {"parameters": ["alpha_multiplier", own], "targets": [{"output": "survival", "value": 0.1}], "starts": 1}
    result = smoltsim.calibrate(oceans.study(oceans.dataset(), predators=TWO, calibrate=wanted))
    assert smoltsim.hindcast(result.study).annual["survival"].item() == pytest.approx(0.1, rel=1e-3)


def test_a_solved_multiplier_still_scales_the_alphas_of_what_if_runs(tmp_path, write_netcdf, no_figures):
    what_if = {"seeds": 1, "sweep": {"predators.gull.alpha": [0.01, 0.02]}}
    study = oceans.study(write_netcdf(oceans.dataset()), predators=TWO, what_if=what_if)
    first = smoltsim.hindcast(study, {"mortality.solve_multiplier": True})
    first.save(tmp_path / "out")
    survival = first.dataset["what_if_survival"].values.ravel()
    assert survival[0] == survival[1] > survival[2]
    assert_allclose(np.ravel(smoltsim.hindcast(tmp_path / "out/study.toml").dataset["what_if_survival"]), survival)
