"""A stored trace is used only for the very program that it came from, and its loss costs nothing but time."""

import os
import pickle
from dataclasses import replace
from functools import lru_cache, partial

import jax
import numpy as np
import pytest

from fitting.core.device import Device, Effort
from fitting.core.optimise import minimise
from fitting.core.result import LikelihoodFit
from fitting.fry.recruitment import Recruitment, SpawnersAndFlow
from fitting.sar.model import Counts, SarModel
from smoltsim.runtime import trace_store
from smoltsim.runtime.trace_store import FolderOfTraces

YEARS = SpawnersAndFlow(np.array([1.0, 2, 4, 7, 9]), np.array([0.3, -1, 0.5, 1, -0.2]), np.ones(5))
VALUES = {"a": np.float64(2), "b": np.float64(0.1)}
RICKER = Recruitment("ricker", False)


@pytest.fixture
def exports(monkeypatch):
    """Lists the functions that had to be traced for the store."""
    traced, usual = [], trace_store._export
    monkeypatch.setattr(trace_store, "_export", lambda *given: traced.append(given[0]) or usual(*given))
    return traced


def run(folder, function, *arguments, source="one"):
    """Run a function as a new process would, with nothing but the folder in common."""
    device = Device(effort=Effort.LEAST, store=FolderOfTraces(folder, source))
    with device.float64():
        return np.asarray(device.program(function)(*arguments))


def test_a_trace_is_reused_for_new_numbers_and_for_nothing_else(tmp_path, exports):
    def check(model, years, values=VALUES, source="one"):
        before, function = len(exports), partial(model.log_index, years=years)
        with jax.enable_x64(True):
            assert run(tmp_path, function, values, source=source) == pytest.approx(np.asarray(function(values)), 1e-6)
        return "traced" if len(exports) > before else "reused"

    assert check(RICKER, YEARS) == "traced"
    assert check(replace(RICKER), pickle.loads(pickle.dumps(YEARS)), VALUES | {"b": np.float64(0.3)}) == "reused"
    assert check(Recruitment("beverton_holt", False), YEARS) == "traced"
    assert check(RICKER, YEARS._replace(spawners=YEARS.spawners + np.eye(5)[2])) == "traced"
    assert check(RICKER, YEARS, {"a": VALUES["a"], "c": VALUES["b"]}) == "traced"
    assert check(RICKER, YEARS, VALUES | {"b": np.full(5, 0.1)}) == "traced"
    assert check(RICKER, YEARS, source="other") == "traced"
    with jax.default_matmul_precision("highest"):
        assert check(RICKER, YEARS) == "traced"


SCALE = 2.0


def scaled(value):
    return SCALE * value


@lru_cache
def users_scale():
    return SCALE


class UsersModel(Recruitment):
    pass


@pytest.mark.parametrize("held", [scaled, jax.jit(scaled), users_scale, UsersModel("ricker", False)])
def test_a_function_that_holds_a_users_code_is_never_stored(held, tmp_path):
    store = FolderOfTraces(tmp_path, "one")
    assert store._key(partial(RICKER.log_index, years=np.sin), ()) is not None
    function = partial(RICKER.log_index, years=held)
    assert store.traced(function, (VALUES,)) is function


def test_a_damaged_or_misplaced_trace_is_replaced_and_a_folder_that_cannot_be_written_is_no_error(tmp_path, exports):
    expected = run(tmp_path, RICKER.log_index, VALUES, YEARS)
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    run(tmp_path / "other", Recruitment("linear", False).log_index, VALUES, YEARS)
    for damaged in (b"", whole[:-9], next((tmp_path / "other").iterdir()).read_bytes()):
        file.write_bytes(damaged)
        exports.clear()
        for _ in range(2):
            assert (run(tmp_path, RICKER.log_index, VALUES, YEARS) == expected).all()
        assert len(exports) == 1
    assert (run(file / "not a folder", RICKER.log_index, VALUES, YEARS) == expected).all()


def test_only_the_latest_traces_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_store, "_MOST_KEPT", 2)
    (tmp_path / "of JAX").touch()
    for age in range(3):
        (old := tmp_path / f"smoltsim-trace-{age}").touch()
        os.utime(old, (100 - age, 100 - age))
    run(tmp_path, RICKER.log_index, VALUES, YEARS)
    assert {file.name for file in tmp_path.iterdir() if len(file.name) < 20} == {"of JAX", "smoltsim-trace-0"}


def test_source_that_is_newer_than_the_process_turns_the_store_off(monkeypatch):
    monkeypatch.setattr(trace_store.psutil.Process, "create_time", lambda _: np.inf)
    assert trace_store.model_device("cpu").store is not None
    monkeypatch.setattr(trace_store.psutil.Process, "create_time", lambda _: 0.0)
    assert trace_store.model_device("cpu").store is None


def test_a_mixed_model_has_the_same_fit_to_the_last_digit_with_a_store_and_without(tmp_path, exports):
    rng = np.random.default_rng(0)
    counts = Counts.from_arrays(
        np.full((4, 9), 90.0), rng.binomial(90, rng.uniform(0.1, 0.6, 9), (4, 9)).astype(float), np.zeros((9, 0))
    )

    def fit(store):
        likelihood = SarModel(("year",), ()).likelihood(counts, Device(effort=Effort.LEAST, store=store))
        return LikelihoodFit.from_optimum(likelihood, *minimise(likelihood))

    plain, first = fit(None), fit(FolderOfTraces(tmp_path, "one"))
    assert len(exports) == 3
    again = fit(FolderOfTraces(tmp_path, "one"))
    assert len(exports) == 3
    assert plain.converged
    assert plain.table.equals(first.table)
    assert plain.table.equals(again.table)
