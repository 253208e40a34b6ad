"""A new model is a folder and one line, and no model is imported before it is used."""

import json
import os
import subprocess
import sys

from places import ROOT

SETTINGS = """
from smoltsim.settings.declare import StudyFile, setting

class ToyStudy(StudyFile):
    stored_name = "ToyStudy"
    seed: int = setting(0, "Seeds nothing.")
    length_mm: float = setting(87.0, "The one observation.")
"""
RUN = """
import smoltsim
from smoltsim.models.input_tables import Sources, open_study
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.settings.write import new_study
from toy.settings import ToyStudy

class ToyInputs(Sources):
    def __init__(self, study):
        super().__init__()
        self.study = study

class ToyResult(ModelResult[ToyStudy]):
    _MODEL, _TITLE, _FILES = "toy", "A toy", result_files(["predictions"])
    _lead, _shown, _panels = (lambda _: "One fish."), (lambda _: []), (lambda _: [])

def template(changes):
    return new_study(ToyStudy, "A toy.", {}, changes)

def prepare(study, changes, is_search):
    return open_study(ToyInputs, ToyStudy, study, changes)

def run(inputs, device, pool, kept_in) -> ToyResult:
    fit = smoltsim.fit_likelihood(lambda p: (p["mean"] - inputs.study.length_mm) ** 2, {"mean": 0.0}, starts=1)
    return ToyResult(inputs, fit, {"predictions": fit.table}, [])
"""
PROGRAM = """
import sys
from smoltsim.models.registry import MODELS, RegisteredModel

MODELS["toy"] = RegisteredModel("toy", "A toy", "playthings")

import smoltsim
from smoltsim.cli import app

app(["fit", "--help"], standalone_mode=False)
assert not {"jax", "numpy", "toy"} & set(sys.modules)
app(["init", "toy", "--set", "length_mm=90"], standalone_mode=False)
app(["fit", "toy", "study.toml", "--out", "fitted"], standalone_mode=False)
assert round(smoltsim.fit("toy").fit.values["mean"]) == 87
assert [name for name, model in MODELS.items() if model.package in sys.modules] == ["toy"]

from docs import make_reference, surface

assert {"study toy length_mm", "file toy predictions.csv", "python ToyResult"} <= set(surface.lines())
assert "## A toy" in "".join(make_reference.pages().values())
"""


def test_a_toy_model_reaches_the_commands_the_api_and_the_manual(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "settings.py").write_text(SETTINGS)
    (tmp_path / "toy" / "run.py").write_text(RUN)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "toy: playthings." in " ".join(done.stdout.split())
    assert round(json.loads((tmp_path / "fitted" / "fit.json").read_text())["parameters"]["mean"]["estimate"]) == 90
