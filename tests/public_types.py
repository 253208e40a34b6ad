"""mypy checks here that the public functions have the types that users are promised. Nothing runs it."""

from typing import assert_type

import numpy as np

import smoltsim
from smoltsim.models.fry.result import FryResult
from smoltsim.models.lifecycle.result import LifecycleResult
from smoltsim.models.recruitment.result import RecruitmentResult
from smoltsim.models.sar.result import SarResult
from smoltsim.models.steelhead.result import SteelheadResult
from smoltsim.settings.declare import StudyFile


def each_model_has_its_own_result(name: str) -> None:
    assert_type(smoltsim.fit("sar"), SarResult)
    assert_type(smoltsim.fit("lifecycle", "study.toml", search=True), LifecycleResult)
    assert_type(smoltsim.fit("fry", None, {"seed": 1}), FryResult)
    assert_type(smoltsim.fit("recruitment", seed=1, throw=False), RecruitmentResult)
    assert_type(smoltsim.fit(model="steelhead"), SteelheadResult)
    assert_type(smoltsim.fit(name), smoltsim.ModelResult[StudyFile])
    assert_type(smoltsim.fit(name).study, StudyFile)
    assert_type(smoltsim.fit("sar").fit.parameters["mu"].estimate, float)


def a_likelihood_of_one_s_own_gives_a_fit() -> None:
    parameters = {"mean": 0.0, "slopes": np.zeros(3), "sd": smoltsim.Parameter(1.0, transform="log")}
    fit = smoltsim.fit_likelihood(lambda p: p["mean"] ** 2, parameters)
    assert_type(fit.profile("mean", mapper=map), smoltsim.Fit)
