"""What can be shown of a GPU without one: that the code lowers for CUDA, and that its batched path is right."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import oceans
import pytest

import smoltsim
from fitting.core.device import Device
from fitting.core.program import Program
from fitting.ocean.cohort import fish_at_entry, simulate_trajectory
from fitting.ocean.gradients import differentiate
from smoltsim.models.fry import run as fry
from smoltsim.ocean.run import batched
from smoltsim.ocean.run.alphas import given_alphas
from smoltsim.ocean.run.cohorts import CohortRunner
from smoltsim.ocean.run.prepare import prepare
from smoltsim.runtime.workers import Pool

EVERYTHING = {
    "predators.murre": {"alpha": 0.05, "hotspots": [{"lon": -122.9, "lat": 37.7, "radius_km": 20}]},
    "predators.shark": {"gape_limited": False, "alpha": 0.004, "season": ["06-01", "07-01"]},
    "movement": {"avoidance": 1.0, "softness": 0.1, "diffusivity_m2_per_s": 5},
    "ocean.currents.constant": [0.01, -0.02],
}


def for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert not [name for name in calls if re.search("callback|lapack|cpu", name)]
    return text


def test_a_host_callback_would_be_caught():
    # JAX may refuse to export it before our own check sees it.
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.float32(1))


@pytest.mark.parametrize("changes", [{"predators.murre.alpha": 0.05}, EVERYTHING], ids=["default", "everything"])
def test_the_hindcast_and_its_gradient_lower_for_cuda(changes):
    engine = prepare(oceans.study(oceans.patchy()), changes, None, None, "cpu")
    member = engine.hindcast_year(
        2001, np.arange(2, dtype="i4"), engine.plan.passes[-1], alphas=given_alphas(engine.plan)
    )
    days, fields = next(engine.blocks(2001))

    def hindcast(members, days, fields):
        return batched.simulate_all(members, batched.start_all(members), days, fields, 4)

    two_years = jax.tree.map(lambda leaf: np.stack([leaf] * 2), (days, fields))
    assert "while" in for_cuda(hindcast, batched.stacked([[member] * 3] * 2), *two_years)

    cohorts = CohortRunner(engine, Pool())
    model, entrants = cohorts.model, cohorts.entrants[2001]
    fields = engine.read(2001, entrants.days)

    def gradient(values, entrants, fields):
        trajectory = simulate_trajectory(
            model, values, entrants, fish_at_entry(model, values, entrants), entrants.days, fields
        )[1]
        return differentiate(model, values, entrants, trajectory)

    assert "while" in for_cuda(gradient, {key: np.float32(v) for key, v in model.baseline.items()}, entrants, fields)


class Lowered(Exception):
    pass


@pytest.mark.parametrize(
    ("model", "function"),
    [
        ("sar", "objective"),
        ("lifecycle", "some_steps"),
        ("recruitment", "objective"),
        ("steelhead", "lambda"),
        ("steelhead", "errors_and_slopes"),
        ("calibrate", "objective"),
    ],
)
def test_a_likelihood_lowers_for_cuda(model, function, monkeypatch):
    """Each fit is stopped when it first calls the function of that name."""
    usual = Program.__call__

    def call(self, *arguments):
        if function not in getattr(self.function, "__name__", ""):
            return usual(self, *arguments)
        for_cuda(self.function, *arguments)
        raise Lowered

    monkeypatch.setattr(Program, "__call__", call)
    ocean = oceans.study(oceans.patchy(), calibrate={"parameters": ["predators.murre.alpha", "growth.kappa"]})
    with pytest.raises(Lowered):
        smoltsim.calibrate(ocean) if model == "calibrate" else smoltsim.fit(model, workers=1)


def test_both_parts_of_the_hurdle_lower_for_cuda_with_their_hessians():
    for part in fry.prepare(None, {}, False).parts.values():
        likelihood = part.likelihood(Device())
        with jax.enable_x64(True):
            for function in (likelihood._value_and_gradient.function, likelihood._hessian.function):
                assert "f64" in for_cuda(function, likelihood.space.start, likelihood.data, likelihood._cold)


def test_the_batched_path_on_two_devices_gives_the_same_results():
    program = """
import dataclasses, jax, xarray
from smoltsim.ocean.hindcast import run, what_if
from smoltsim.ocean.run import batched
from smoltsim.runtime.workers import Pool
changes = {"release.per_day": 2, "time.end": "07-01", "what_if.seeds": 2, "predators.murre.alpha": 0.1}
changes |= {"release.first_day": "02-27", "predators.shark": {"gape_limited": False, "alpha": 0.004}}
engine, seen, usual = run.prepare(None, changes, "1995-1998", None, "cpu"), set(), batched._compiled("cpu", "")

def spy(members, *rest):
    seen.add((*members.release.key.devices(), members.release.key.shape[:2]))
    return usual[1](members, *rest)

batched._compiled = lambda *_: (usual[0], spy)
apart, together = (run.run(dataclasses.replace(engine, is_batched=each), Pool()).dataset for each in (False, True))
assert seen == {(device, (2, seeds)) for device in jax.devices() for seeds in (1, 2)} and len(seen) == 4, seen
xarray.testing.assert_allclose(together, apart, rtol=1e-5)
"""
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | {"XLA_FLAGS": flags})


def test_a_gpu_that_is_absent_gets_advice(command):
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("there is a GPU")
    refused = command("hindcast", "--device", "gpu")
    assert (refused.status, 'pip install ".[cuda]"' in refused.err) == (2, True)
    assert not Path("results").exists()
