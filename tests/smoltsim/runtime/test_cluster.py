"""Runs on a real Dask scheduler with two worker processes, which these tests start on 127.0.0.1."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import distributed
import jax
import oceans
import pandas as pd
import pytest
import xarray as xr

import smoltsim
from smoltsim.ocean.run import checkpoint, engine
from smoltsim.runtime.limits import memory_bytes
from smoltsim.runtime.workers import Pool


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_port=0, **local) as started,
        distributed.Client(started) as client,
    ):
        options = "--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--memory-limit", "0"
        launch = [sys.executable, "-m", "distributed.cli.dask_worker", started.scheduler_address, *options]
        # The second device stands in for a GPU.
        flags = {"XLA_FLAGS": os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=2"}
        environment = {name: value for name, value in os.environ.items() if "_CLIENT_" not in name} | flags
        workers = [subprocess.Popen(launch, env=environment) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_command_gives_a_local_run_s_results_and_workers_read_the_ocean(cluster, command, no_figures, monkeypatch):
    oceans.patchy().to_netcdf("ocean.nc")
    files = "[ocean.temperature]\nfiles = 'ocean.nc'\n[ocean.prey]\nfiles = 'ocean.nc'\n"
    release = "[release]\nlon = -122.73\nlat = 37.71\nper_day = 2\n[growth]\nhalf_saturation = 0.5\n"
    Path("mine.toml").write_text(f"years = 2001\n{files}{release}[what_if.sweep]\n'ocean.prey.factor' = [0.5, 2]\n")
    local = smoltsim.hindcast("mine.toml")
    monkeypatch.delattr(engine.Engine, "read")
    done = command("hindcast", "mine.toml", "--scheduler", cluster[0].scheduler.address)
    assert done.status == 0, done.err
    xr.testing.assert_equal(xr.load_dataset("results/hindcast.nc"), local.dataset)


@pytest.mark.parametrize(("theirs", "message"), [("warm.nc", "is not the same file"), ("none.nc", "does not exist")])
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc, for a path that differs from process to process")
def test_a_worker_with_another_file_at_the_path_or_none_says_so(theirs, message, cluster, tmp_path, monkeypatch):
    for folder, name, temperature_c in (("here", "ocean.nc", 11.0), ("there", "warm.nc", 14.0)):
        (tmp_path / folder).mkdir()
        oceans.dataset(temperature_c).to_netcdf(tmp_path / folder / name)
    (tmp_path / "there" / "ocean.nc").symlink_to(theirs)
    monkeypatch.chdir(tmp_path / "here")
    cluster[0].run(os.chdir, tmp_path / "there")
    with pytest.raises(smoltsim.InputError, match=f"On the worker .*ocean.nc.* {message}"):
        smoltsim.hindcast(oceans.study("/proc/self/cwd/ocean.nc"), scheduler=cluster[0])


BRIEF = {"release.per_day": 2, "release.last_day": "05-03", "time.end": "05-20"}


@pytest.fixture
def no_gpu_here(monkeypatch):
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("there is a GPU")
    monkeypatch.setattr(os, "environ", dict(os.environ))


@contextlib.contextmanager
def mock_gpus(client):
    """Make each worker take its second CPU device for a GPU. Give a function that lists where programs have run."""

    def start():
        import jax

        from smoltsim.ocean.run import batched, cohorts

        usual, jax.used_devices = (jax.local_devices, batched._compiled, cohorts._joined), set()

        def noted(result):
            jax.used_devices.update(device.id for leaf in jax.tree.leaves(result) for device in leaf.devices())
            return result

        jax.before_mock = usual
        jax.local_devices = lambda backend=None: usual[0](backend="cpu")[1 if backend == "gpu" else 0 :]
        batched._compiled = lambda *key: (usual[1](*key)[0], lambda *given: noted(usual[1](*key)[1](*given)))
        cohorts._joined = lambda parts: usual[2](noted(parts))

    def end():
        import jax

        from smoltsim.ocean.run import batched, cohorts

        jax.local_devices, batched._compiled, cohorts._joined = jax.before_mock

    client.run(start)
    try:
        yield lambda: set().union(*client.run(lambda: sys.modules["jax"].used_devices).values())
    finally:
        client.run(end)


@pytest.mark.parametrize("name", ["hindcast", "sensitivity"])
def test_a_worker_without_a_gpu_says_so(name, cluster, command, no_gpu_here):
    refused = command(name, "--years", "1995", "--device", "gpu", "--scheduler", cluster[0].scheduler.address)
    assert refused.status == 2
    assert "On the worker tcp://127.0.0.1" in refused.err
    assert "JAX finds no GPU" in refused.err
    assert set(cluster[0].run(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE").values()) == {"false"}


def test_a_hindcast_and_its_what_if_runs_need_a_gpu_only_on_the_workers(cluster, no_gpu_here):
    changes = BRIEF | {"what_if": {"seeds": 1, "sweep": {"ocean.prey.factor": [0.5]}}}
    with mock_gpus(cluster[0]) as used_devices:
        there = smoltsim.hindcast(None, changes, years=1995, device="gpu", scheduler=cluster[0])
        assert used_devices() == {1}
    here = smoltsim.hindcast(None, changes, years=1995)
    xr.testing.assert_allclose(there.dataset, here.dataset, rtol=1e-5)
    xr.testing.assert_equal(there.tracks(1995), here.tracks(1995))


def test_a_sensitivity_needs_a_gpu_only_on_the_workers(cluster, no_gpu_here):
    with mock_gpus(cluster[0]) as used_devices:
        there = smoltsim.sensitivity(None, BRIEF, years=1995, device="gpu", scheduler=cluster[0])
        assert used_devices() == {1}
    here = smoltsim.sensitivity(None, BRIEF, years=1995)
    xr.testing.assert_allclose(there.dataset["elasticity"], here.dataset["elasticity"], rtol=1e-4, atol=1e-6)


def test_two_workers_on_one_card_each_count_on_half_of_it(cluster, no_gpu_here):
    with mock_gpus(cluster[0]):
        room = Pool(client=cluster[0]).room_on("gpu")
    assert (room.devices, room.device_bytes) == (2, memory_bytes() / 2)


@pytest.mark.slow
def test_a_bootstrap_and_years_left_out_equal_a_local_run_s(cluster):
    changes = {
        "release.per_day": 2,
        "observed.survival": pd.Series({1995: 0.02, 1996: 0.05, 1997: 0.04, 1998: 0.1}),
        "calibrate": {"to": ["survival"], "intervals": "bootstrap", "draws": 20, "survival_scale": 0.5},
    }
    before = tasks_done(cluster[0])
    there, here = (smoltsim.calibrate(None, changes, years="1995-1998", scheduler=each) for each in (cluster[0], None))
    assert tasks_done(cluster[0]) >= before + 24
    pd.testing.assert_frame_equal(there.fit.draws, here.fit.draws, rtol=1e-9)
    pd.testing.assert_frame_equal(there.predictions, here.predictions, rtol=1e-9)


def test_a_worker_that_is_killed_part_way_loses_nothing(cluster, monkeypatch):
    (client, workers), usual = cluster, checkpoint.CheckpointedYears.add
    local = smoltsim.hindcast(None, {"release.per_day": 3})

    def add(self, year, passes):
        if year == 1992:
            workers[0].kill()
        usual(self, year, passes)

    monkeypatch.setattr(checkpoint.CheckpointedYears, "add", add)
    xr.testing.assert_identical(
        smoltsim.hindcast(None, {"release.per_day": 3}, scheduler=client).dataset, local.dataset
    )
    assert len(client.nthreads()) == 1


def test_a_scheduler_that_does_not_answer_gets_advice(command, monkeypatch):
    monkeypatch.setattr("smoltsim.runtime.cluster._CONNECT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        refused = command("hindcast", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (refused.status, "No Dask scheduler answers" in refused.err) == (2, True)
