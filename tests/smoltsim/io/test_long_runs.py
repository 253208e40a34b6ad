"""Nothing is lost to a kill, a full disk, a changed study or a second run."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import oceans
import pandas as pd
import pytest
import threadpoolctl
import xarray as xr

import smoltsim
from smoltsim.io import record
from smoltsim.io.journal import Journal
from smoltsim.ocean.run import checkpoint, engine

SMALL = ("--years", "1995-1997", "--set", "release.per_day=3", "--workers", "1")
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def unbroken():
    return smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997")


@pytest.fixture
def ran(monkeypatch):
    """The years that are run."""
    years, usual = [], engine.Engine.simulate
    monkeypatch.setattr(
        engine.Engine, "simulate", lambda self, year, *rest: years.append(year) or usual(self, year, *rest)
    )
    return years


def kept():
    return sorted(Path("results").glob(".unfinished/*/*.npz"))


def fill_disk(patch, after):
    usual, calls = np.savez, iter(range(100))

    def savez(path, **arrays):
        if next(calls) < after:
            return usual(path, **arrays)
        path.write_bytes(b"PK half")
        raise OSError(28, "No space left on device")

    patch.setattr(np, "savez", savez)


def assert_finished(unbroken):
    xr.testing.assert_equal(xr.load_dataset("results/hindcast.nc"), unbroken.dataset)
    assert not list(Path("results").glob(".*"))


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs signals")
def test_a_run_locks_its_folder_and_goes_on_after_a_kill(command, unbroken, ran):
    first = subprocess.Popen([sys.executable, "-m", "smoltsim", "hindcast", *SMALL, "--quiet"])
    try:
        while not kept():
            assert first.poll() is None
            time.sleep(0.005)
        first.send_signal(signal.SIGSTOP)
        second = command("hindcast", *SMALL, "--overwrite")
        assert (second.status, "Another run is writing" in second.err) == (2, True)
        with pytest.raises(smoltsim.InputError, match="Another run"):
            unbroken.save("results")
    finally:
        first.kill()
        first.wait()
    assert not Path("results/annual.csv").exists()
    assert command("hindcast", *SMALL).status == 0
    assert 1995 not in ran
    assert_finished(unbroken)


def test_a_full_disk_keeps_the_finished_years_and_a_damaged_one_is_run_again(command, unbroken, ran, monkeypatch):
    with monkeypatch.context() as patch:
        fill_disk(patch, after=2)
        failed = command("hindcast", *SMALL)
    assert (failed.status, "No space left" in failed.err) == (2, True)
    first, _ = kept()
    first.write_bytes(first.read_bytes()[:-100])
    ran.clear()
    again = command("hindcast", *SMALL)
    assert "year-1995.npz is damaged" in again.err
    assert "finished 1996" in again.err
    assert ran == [1995, 1997]
    assert_finished(unbroken)


@pytest.mark.parametrize("what", ["study", "file"])
def test_a_change_is_noticed_and_the_old_years_are_neither_used_nor_lost(what, command, ran, monkeypatch):
    table = Path("krill.csv")
    table.write_text("year,n\n" + "".join(f"{year},1\n" for year in range(1990, 2011)))
    arguments = "hindcast", *SMALL, "--set", "ocean.prey.scale={ file = 'krill.csv' }"
    with monkeypatch.context() as patch:
        fill_disk(patch, after=1)
        command(*arguments)
    ran.clear()
    if what == "file":
        table.write_text(table.read_text().replace("1995,1", "1995,2"))
    again = command(*arguments, *("--seed", "1") * (what == "study"))
    assert (again.status, ran, len(kept())) == (0, [1995, 1996, 1997], 1)
    assert "unfinished run of another study, or of input files that have since changed" in again.err


def two_years_of_ocean(temperature_c):
    return oceans.dataset(temperature_c, time=pd.date_range("2001-01-01", "2002-12-31", freq="10D"))


def write_ocean(path, temperature_c):
    """Anew, or else in place, so that the size and the time of the path itself stay as they were."""
    ocean, before = two_years_of_ocean(temperature_c), path.stat() if path.exists() else None
    if path.suffix == ".zarr":
        ocean.to_zarr(path, mode="r+" if before else "w", consolidated=False)
    else:
        ocean.to_netcdf(path)
    if before:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("is_rewritten", [False, True])
@pytest.mark.parametrize(("name", "form"), [("ocean.zarr", 2), ("ocean.nc", 2), ("ocean.zarr", 1)])
def test_an_ocean_that_is_rewritten_in_place_is_noticed(name, form, is_rewritten, tmp_path, ran, monkeypatch):
    write_ocean(ocean := tmp_path / name, 11.0)
    study = oceans.study(ocean, years="2001-2002")
    with monkeypatch.context() as patch:
        patch.setattr(record, "digest", partial(record.digest, form=form))
        first = smoltsim.hindcast(study, resume_in=tmp_path / "results")
    if is_rewritten:
        write_ocean(ocean, 14.0)
    ran.clear()
    second = smoltsim.hindcast(study, resume_in=tmp_path / "results")
    assert sorted(ran) == ([2001, 2002] if is_rewritten else [])
    assert (second.annual["length_end_mm"] > first.annual["length_end_mm"]).all() == is_rewritten


def test_an_ocean_that_changes_during_or_after_a_run_is_warned_of(tmp_path, monkeypatch):
    write_ocean(ocean := tmp_path / "ocean.nc", 11.0)
    result, usual = smoltsim.hindcast(oceans.study(ocean)), checkpoint.CheckpointedYears.add
    monkeypatch.setattr(checkpoint.CheckpointedYears, "add", lambda *given: write_ocean(ocean, 14.0) or usual(*given))
    for run in (lambda: smoltsim.hindcast(oceans.study(ocean)), lambda: result.tracks(2001)):
        with pytest.warns(smoltsim.StudyWarning, match="ocean.nc has changed since the run began"):
            run()


def test_no_flipped_bit_in_a_checkpoint_gives_other_numbers_or_an_error(tmp_path):
    arrays = {"first": np.arange(3.0), "second": np.ones(2, "f4"), "third": np.array(7)}
    checkpoint.Checkpoint(tmp_path, is_lasting=True)["part"] = arrays
    whole, opened = (tmp_path / "part.npz").read_bytes(), 0
    for bit in range(8 * len(whole)):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        (tmp_path / "part.npz").write_bytes(damaged)
        if "part" in (stored := checkpoint.Checkpoint(tmp_path, is_lasting=True)):
            np.testing.assert_equal(stored["part"], arrays)
            opened += 1
    assert 0 < opened < 4 * len(whole), "only bits that mean nothing, such as those of a date, go unnoticed"


def test_a_damaged_line_of_a_search_is_done_again(tmp_path):
    journal = Journal(tmp_path)
    journal.add("first", {"nll": np.array([12.5, np.nan])})
    journal.add("second", {"nll": 34.5})
    file = tmp_path / "search.jsonl"
    file.write_text(file.read_text().replace("34.5", "14.5"))
    assert (Journal(tmp_path).get("first")["nll"][0], Journal(tmp_path).get("second")) == (12.5, None)


def test_what_if_runs_go_on_too(tmp_path, ran):
    study = {"years": "1995-1996", "release": {"per_day": 3}, "what_if": {"sweep": {"ocean.prey.factor": [0.5]}}}
    whole = smoltsim.hindcast(study, resume_in=tmp_path)
    next(tmp_path.glob(".unfinished/*/what_if-1-1996*")).unlink()
    ran.clear()
    xr.testing.assert_identical(smoltsim.hindcast(study, resume_in=tmp_path).dataset, whole.dataset)
    assert ran == [1996]
    with pytest.raises(smoltsim.InputError, match="Dataset in memory"):
        smoltsim.hindcast(oceans.study(oceans.patchy()), resume_in=tmp_path)


def test_years_that_memory_does_not_hold_give_the_same_numbers(unbroken, monkeypatch):
    monkeypatch.setattr(checkpoint, "_MOST_BYTES_IN_MEMORY", 0)
    spilled = smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997")
    xr.testing.assert_identical(spilled.dataset, unbroken.dataset)


def test_tiles_of_fish_give_the_same_numbers(unbroken, monkeypatch):
    monkeypatch.setattr(engine, "_TILE_FISH", 40)
    monkeypatch.setattr(engine, "_compiled", engine.cache(engine._compiled.__wrapped__))
    tiled = smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997")
    pd.testing.assert_frame_equal(tiled.annual, unbroken.annual, rtol=1e-6)


def test_blas_has_one_thread_during_a_run_and_its_own_number_after(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    during, blocks = [], engine.Engine.blocks
    monkeypatch.setattr(engine.Engine, "blocks", lambda *given: during.append(threads()) or blocks(*given))
    with threadpoolctl.threadpool_limits(2, "blas"):
        smoltsim.hindcast(None, {"release.per_day": 3}, years=1995, workers=1)
        assert (set.union(*during), threads()) == ({1}, {2})


def test_more_than_the_disk_holds_is_refused_at_once(command, ran, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2e8))
    refused = command("hindcast", "--tracks")
    assert (refused.status, ran) == (2, [])
    assert "has 0.2 GB free. It takes about 0.56" in refused.err
    assert "finished years" in command("hindcast", "--set", "release.per_day=20000").err
