"""The engine as a JAX function, and the same numbers however the work is split."""

import dataclasses
import pickle
import subprocess
import sys

import jax
import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim
from ibm.hindcast import HindcastYear
from ibm.tally import OutputSpec
from smoltsim.ocean.run.prepare import prepare

FEW = {"years": "1995-1997", "release.per_day": 3, "predators.murre.alpha": 0.1}


@pytest.fixture(scope="module")
def few():
    return smoltsim.hindcast(None, FEW, workers=1)


def test_new_values_do_not_recompile(caplog):
    study = oceans.study(
        oceans.patchy(), predators={"murre": {"hotspots": [{"lon": -123, "lat": 37.7, "radius_km": 20}]}}
    )
    changes = {
        "seed": 5,
        "growth.kappa": 0.5,
        "growth.half_saturation": 1,
        "movement.turn_sd_deg": 10,
        "movement.speed_lengths_per_s": 2,
        "release.lon": -123.0,
        "release.length_mm": 80,
        "predators.murre.gape_mean_mm": 110,
        "mortality.background_per_day": 0.01,
        "mortality.predation_target": 1.5,
        "analysis.escape_length_mm": 100,
    }

    def compilations(changes):
        caplog.clear()
        jax.config.update("jax_log_compiles", True)  # a context would not reach the worker threads
        try:
            smoltsim.hindcast(study, changes)
        finally:
            jax.config.update("jax_log_compiles", False)
        return caplog.text.count("Finished XLA compilation")

    assert compilations({"release.per_day": 11}) > 0
    assert compilations({"release.per_day": 11} | changes) == 0


def test_the_same_seed_repeats_and_another_differs(few):
    xr.testing.assert_identical(smoltsim.hindcast(None, FEW, seed=0, workers=2).dataset, few.dataset)
    other = smoltsim.hindcast(None, FEW, seed=1)
    assert other.summary["seed"] == 1
    assert (other.dataset["length_end_mm"] != few.dataset["length_end_mm"]).all()


def test_a_year_alone_is_the_same_as_among_others(few):
    alone = smoltsim.hindcast(None, FEW, years=1996)
    assert alone.annual.equals(few.annual.query("year == 1996").reset_index(drop=True))


def test_more_fish_each_day_leave_each_path_as_it_was(few):
    more = smoltsim.hindcast(None, FEW | {"release.per_day": 17}, years=1996).tracks(1996)
    same_fish = more.isel(trajectory=(more["member"] < 3).values)
    for name in ("lon", "lat", "length", "worth"):
        assert_allclose(same_fish[name], few.tracks(1996)[name], rtol=1e-6)


def test_the_size_of_the_blocks_of_days_changes_nothing(monkeypatch):
    study = oceans.study(oceans.patchy())
    whole = smoltsim.hindcast(study)
    monkeypatch.setattr("smoltsim.ocean.run.engine._BLOCK_CELL_DAYS", 10 * oceans.LON.size * oceans.LAT.size)
    xr.testing.assert_identical(smoltsim.hindcast(study).dataset, whole.dataset)


def test_a_result_survives_pickling(tmp_path):
    oceans.patchy().to_netcdf(tmp_path / "ocean.nc")
    result = smoltsim.hindcast(oceans.study(tmp_path / "ocean.nc"))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)).tracks(2001), result.tracks(2001))


def test_a_caller_s_float64_changes_nothing(few):
    jax.config.update("jax_enable_x64", True)
    try:
        wide = smoltsim.hindcast(None, FEW)
    finally:
        jax.config.update("jax_enable_x64", False)
    xr.testing.assert_allclose(wide.dataset, few.dataset, rtol=1e-6)


def test_import_is_light_and_a_run_changes_no_jax_setting():
    program = """
import sys, smoltsim, smoltsim.cli
assert not {"jax", "numpy", "matplotlib", "xarray"} & set(sys.modules)
import jax
before = dict(jax.config.values)
smoltsim.hindcast(None, {"years": 1995, "release.per_day": 1})
assert dict(jax.config.values) == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.fixture(scope="module")
def simulate():
    plan = prepare(oceans.study(oceans.patchy()), None, None, None, "cpu").plan
    fixed = jax.device_put((plan.habitat, plan.assemble(2001).year.release, OutputSpec(119.0, 0, np.arange(2))))
    return plan.assemble(2001).year.model, lambda model: oceans.simulate_year(
        HindcastYear(model, *fixed), plan.fields(2001)
    )


def test_a_gradient_passes_through_the_whole_year(simulate):
    model, year_of = simulate

    @jax.jit
    def exposure(gape_mean_mm):
        (term,) = model.predators
        predator = dataclasses.replace(term, predator=dataclasses.replace(term.predator, gape_mean_mm=gape_mean_mm))
        return year_of(dataclasses.replace(model, predators=(predator,)))[0][0].exposures[0].size_only.mean()

    assert_allclose(jax.grad(exposure)(104.0), (exposure(104.25) - exposure(103.75)) / 0.5, rtol=1e-3)
