"""What can be shown of a GPU without one: that the code lowers for CUDA, and that its batched path is right."""

import dataclasses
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
from smoltsim.ocean.run import batched, years_on_devices
from smoltsim.ocean.run.alphas import given_alphas
from smoltsim.ocean.run.cohorts import CohortRunner
from smoltsim.ocean.run.prepare import prepare
from smoltsim.ocean.settings.presets import PRESETS
from smoltsim.runtime.workers import Pool

EVERYTHING = {
    "predators.murre": {"alpha": 0.05, "hotspots": [{"lon": -122.9, "lat": 37.7, "radius_km": 20}]},
    "predators.shark": {"gape_limited": False, "alpha": 0.004, "season": ["06-01", "07-01"]},
    "movement": {"avoidance": 1.0, "softness": 0.1, "diffusivity_m2_per_s": 5},
    "ocean.currents.constant": [0.01, -0.02],
}
LIFE_AT_SEA = PRESETS["extended"] | {
    "predators.murre.alpha": 0.05,
    "movement.migration.waypoints": [{"lon": -123.4, "lat": 38.1}],
    "movement.depth": {"day_m": 10, "night_m": 2},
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


def waits_for_the_host(text):
    """Count a lowered program's branches, and its loops that do more to stop than compare a counter with a constant."""
    conditions = re.findall(r"\bcond \{\n(.*?)\} do \{", text, re.DOTALL)
    assert conditions
    counted = ["stablehlo.constant", "stablehlo.compare", "stablehlo.return"]
    is_uncounted = [
        re.findall(r"stablehlo\.\w+|\bcall\b", condition) not in (counted, counted[1:]) for condition in conditions
    ]
    return sum(is_uncounted) + len(re.findall(r"stablehlo\.(?:case|if)\b", text))


def test_a_loop_or_a_branch_that_depends_on_the_data_would_be_caught():
    def halve(x):
        x = jax.lax.while_loop(
            lambda x: x.max() > 1, lambda x: x / 2, jax.lax.scan(lambda x, _: (x + 1, None), x, length=3)[0]
        )
        return jax.lax.cond(x[0] > 0, lambda: x, lambda: -x)

    assert waits_for_the_host(for_cuda(halve, np.ones(2, "f4"))) == 2


@pytest.mark.parametrize(
    "changes", [{"predators.murre.alpha": 0.05}, EVERYTHING, LIFE_AT_SEA], ids=["default", "everything", "life at sea"]
)
def test_the_hindcast_and_its_gradient_lower_for_cuda_and_never_wait_for_the_host(changes):
    engine = prepare(oceans.study(oceans.patchy()), changes, None, None, "cpu")
    member = engine.hindcast_year(
        2001, np.arange(2, dtype="i4"), engine.plan.passes[-1], alphas=given_alphas(engine.plan), most_repeats=3
    )
    days, fields = next(engine.blocks(2001))

    def hindcast(members, days, fields):
        return batched.simulate_all(members, batched.start_all(members), days, fields, 4)

    two_years = jax.tree.map(lambda leaf: np.stack([leaf] * 2), (days, fields))
    text = for_cuda(hindcast, batched.stacked([[member] * 3] * 2), *two_years)
    assert waits_for_the_host(text) == 0
    assert text.count('"stablehlo.scatter"') == 1, "only the maps may depend on the order of a sum"

    cohorts = CohortRunner(engine, Pool())
    model, entrants = cohorts.model, cohorts.entrants[2001]
    fields = engine.read(2001, entrants.days)

    def gradient(values, entrants, fields):
        trajectory = simulate_trajectory(
            model, values, entrants, fish_at_entry(model, values, entrants), entrants.days, fields, 3
        )[1]
        return differentiate(model, values, entrants, trajectory)

    values = {key: np.float32(value) for key, value in model.baseline.items()}
    assert waits_for_the_host(for_cuda(gradient, values, entrants, fields)) == 0


def test_fixed_repeats_are_raised_until_they_give_the_same_fish():
    changes = LIFE_AT_SEA | {"movement.diffusivity_m2_per_s": 3000, "time.end": "05-10"}
    engine = prepare(oceans.study(oceans.patchy()), changes, None, None, "cpu")
    bounded = dataclasses.replace(engine, is_batched=True)
    (free, fixed) = (one.run_years([2001], [0])[0][0][engine.plan.scenarios[-1]] for one in (engine, bounded))
    assert bounded.repeat_bound.doublings > 0
    np.testing.assert_allclose(fixed.track_lon, free.track_lon, atol=1e-5)
    assert fixed.cohort.share_left == free.cohort.share_left > 0


def test_a_simulation_keeps_its_ocean_on_the_device_unless_that_is_too_large(monkeypatch):
    study, values = oceans.study(oceans.patchy(), predators={"murre": {"alpha": 0.05}}), {"growth.kappa": 0.5}
    kept = smoltsim.simulation(study)
    assert "while" in for_cuda(jax.grad(lambda values: kept(values)["survival"].sum()), values)
    monkeypatch.setattr(years_on_devices, "_MOST_BYTES_ON_A_CPU", 0)
    streamed = smoltsim.simulation(study)
    assert "pure_callback" in str(jax.make_jaxpr(streamed)(values))
    np.testing.assert_allclose(streamed(values)["survival"], kept(values)["survival"], rtol=1e-6)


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


def test_gradients_spread_their_years_over_two_devices():
    program = """
import jax, numpy as np, smoltsim
from smoltsim.ocean.run.cohorts import CohortRunner
changes = {"release": {"per_day": 1, "first_day": "05-01", "last_day": "05-02"}, "time.end": "05-20"}
changes |= {"predators.murre.alpha": 0.1, "years": "1995-1997"}
seen, usual = set(), CohortRunner.fates

def spy(self, year, changes, trajectory):
    seen.update(trajectory.cell.devices())
    return usual(self, year, changes, trajectory)

CohortRunner.fates = spy
simulate, key = smoltsim.simulation(None, changes), "growth.kappa"
assert seen == set(jax.devices()) and len(seen) == 2
mean_survival = lambda value: simulate({key: value})["survival"][:, -1].mean()
value, slope = jax.jit(jax.value_and_grad(mean_survival))(simulate.parameters[key])
assert {part.data.shape[0] for part in simulate._years.ocean.prey.addressable_shards} == {2}
by_years = smoltsim.sensitivity(None, changes).dataset.sel(output="survival", scenario=4, parameter=key)
np.testing.assert_allclose([value, slope], [by_years["mean"], by_years["derivative"]], rtol=1e-4)
"""
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True, env=os.environ | {"XLA_FLAGS": flags})


def test_a_gpu_that_is_absent_gets_advice(command):
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("there is a GPU")
    refused = command("hindcast", "--device", "gpu")
    assert (refused.status, 'pip install ".[cuda]"' in refused.err) == (2, True)
    assert not Path("results").exists()
