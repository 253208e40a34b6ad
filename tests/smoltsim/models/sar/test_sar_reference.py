"""The paper's own fish, against the values of its authors' program."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smoltsim
from fitting.sar.candidates import CandidateFitter, covariate_sets
from fitting.sar.model import EFFECTS, SarModel
from smoltsim.models.sar import run
from smoltsim.runtime.devices import fitting_device

HATCHERY = {"covariates": ["transport.sum", "npgo.sum"], "random": ["day_year"]}


@pytest.fixture(scope="module")
def reference(shared_data):
    return json.loads((shared_data / "sar" / "reference.json").read_text())


@pytest.fixture(scope="module")
def both(shared_data):
    return smoltsim.fit("sar", shared_data / "sar" / "wild.toml", {"counts.where": {}, "groups.hatchery": HATCHERY})


@pytest.fixture(scope="module")
def fitter(shared_data):
    """Any group and effects, on the one compiled model that has them all."""
    inputs = run.prepare(shared_data / "sar" / "wild.toml", {"counts.where": {}, "covariates": "all"}, True)
    groups = {group.name: group for group in inputs.groups}
    host = SarModel(tuple(EFFECTS), ("0", "1")).likelihood(
        groups["wild"].counts(["cui.spr", "pdo.sum"]), fitting_device("cpu", True)
    )

    def fitter_for(group, *effects):
        scores = {name: column.to_numpy() for name, column in groups[group].scores.items()}
        return CandidateFitter(dict.fromkeys(map(tuple, effects), host), groups[group].counts([]), scores)

    assert [len(level) for level in covariate_sets(fitter_for("wild").scores, 2, 0.7)] == [1, 37, 589]
    return fitter_for


@pytest.mark.parametrize("group", ["wild", "hatchery"])
@pytest.mark.parametrize("number", range(4))
def test_the_nll_and_its_gradient_at_the_oracle_points(fitter, reference, group, number):
    point = reference["oracle_points"][group][number]
    random, covariates = tuple(point["random_effects"]), point["covariates"]
    likelihood = fitter(group, random).likelihood(random, covariates)
    ours = {name: name for name in point["natural"]} | {
        f"beta_{name}": f"beta_{slot}" for slot, name in enumerate(covariates)
    }
    found = likelihood.at(likelihood.space.working({ours[name]: value for name, value in point["natural"].items()}))
    slopes = dict(zip(likelihood.space.names, found.gradient / likelihood.space.slopes(found.working), strict=True))
    assert found.value == pytest.approx(point["nll"], abs=1e-7)
    assert {name: slopes[ours[name]] for name in ours} == pytest.approx(point["grad_natural_scale"], rel=1e-6)


@pytest.mark.slow
def test_every_row_of_table_4_and_the_hatchery_rows_of_table_6_are_matched_or_bettered(fitter, reference):
    without_covariates = {}
    for row in [*reference["table4"], *reference["table6"]["hatchery"].values()]:
        fits = fitter(*(model := (row["rear_type"], tuple(row["random_effects"]))))
        parents = without_covariates[model] = without_covariates.get(model) or fits.fit((), [], True)
        (found,) = fits.fit(tuple(row["covariates"]), parents, True)
        assert found.converged
        assert row["nll"] - 2.5 < found.nll < row["nll"] + 1e-5, row["covariates"]


@pytest.mark.parametrize("group", ["wild", "hatchery"])
def test_the_best_fits_with_their_errors_and_surfaces(both, reference, shared_data, group):
    fit, best = both.fits[group], reference["best"][group]
    assert_allclose([fit.nll, fit.aic, fit.details["auc"]], [best["nll"], best["aic"], best["auc"]], atol=1e-5, rtol=0)
    for name, known in best["parameters"].items():
        found = both.fit.parameters[f"{group}.{name}"]
        assert found.estimate == pytest.approx(known["natural"], abs=1e-5)
        assert found.se == pytest.approx(known["natural_se_delta"], rel=1e-3)

    tables = {name: table[table["group"] == group] for name, table in both.tables.items()}
    surface = pd.read_csv(shared_data / "sar" / "fitted_surface.csv").query("rear_type == @group")
    cells = tables["predictions"].merge(surface, on=["year", "day"])
    assert len(cells) == 91 * 16
    assert_allclose(cells[["logit", "logit_se"]], cells[["eta", "eta_se"]], atol=2e-4)
    for table, ours, theirs in (("annual", "mean_logit", "annual_logit"), ("daily", "logit", "day_logit")):
        assert_allclose(
            tables[table][[ours, f"{ours}_se"]].T, [best["derived"][theirs], best["derived"][f"{theirs}_se"]], atol=2e-4
        )


def test_the_wild_deviance_table(both, reference):
    ours = both.tables["deviance"].query("group == 'wild'").set_index("terms")
    for row in reference["table6"]["wild"].values():
        found = ours.loc[" + ".join(row["random_effects"] + row["covariates"]) or "mu alone"]
        assert_allclose([found["nll"], found["deviance_ratio"]], [row["nll"], row["deviance_ratio"]], atol=1e-5)
    assert ours["converged"].all()


def test_the_report_has_both_groups(both, tmp_path):
    both.save(tmp_path)
    assert both.fit.nll == pytest.approx(790.778612 + 1144.060577)
    assert smoltsim.Fit.load(tmp_path).to_dict() == both.fit.to_dict()
    assert [text.get_text().strip() for text in both.figures()["annual"].legends[0].get_texts()] == ["hatchery", "wild"]
    assert np.isfinite(pd.read_csv(tmp_path / "predictions.csv")[["survival", "lower", "upper"]]).all(axis=None)
