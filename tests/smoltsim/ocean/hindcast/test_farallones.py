"""The main job on real data, against an independent implementation."""

import json

import pandas as pd
from numpy.testing import assert_allclose


def test_the_farallones_study_matches_its_reference(shared_data, command, tmp_path):
    folder = shared_data / "farallones"
    assert command("hindcast", folder / "study.toml").status == 0
    reference = pd.read_csv(folder / "reference.csv", index_col="year")
    annual = pd.read_csv(tmp_path / "results" / "annual.csv", index_col="year")
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())

    for scenario, ours in annual.groupby("scenario"):
        assert list(ours.index) == list(reference.index)
        assert_allclose(ours["survival"], reference[f"survival_scenario{scenario}"], rtol=0.05)
        assert_allclose(ours["length_day90_mm"], reference["length_day90_mm"], rtol=0.015)
        assert_allclose(ours["length_end_mm"], reference["length_end_mm"], rtol=0.015)
        assert_allclose(ours["days_to_escape"], reference["days_to_escape"], atol=1.5)
    assert_allclose(summary["alpha"]["murre"]["size_only"], 0.0687, rtol=0.03)
    assert_allclose(summary["alpha"]["murre"]["with_map"], 0.194, rtol=0.10)
    assert_allclose([summary["skill"][s]["correlation"] for s in "1234"], [0.07, 0.08, 0.20, 0.22], atol=0.02)
    assert not summary["synthetic"]
    assert "Skill: Taylor diagram" in (tmp_path / "results" / "report.html").read_text()
