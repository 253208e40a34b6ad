"""The benchmark's peers are the same model, and its command writes what it should. Nothing here is timed."""

import json
import subprocess
import sys

import numpy as np
import pytest
from places import ROOT

from benchmarks.peers import workload
from benchmarks.peers.workload import MOST_STANDARD_ERRORS, Absent, Peer
from smoltsim.ocean.run.prepare import prepare


@pytest.mark.parametrize("make", [Peer.fortran, Peer.numpy])
def test_a_peer_is_the_same_model(make, tmp_path):
    try:
        peer = make(tmp_path)
    except Absent as reason:
        pytest.skip(str(reason))
    engine = prepare(None, None, 1997, None, "cpu")
    end, _ = engine.simulate(1997, [engine.hindcast_year(1997, np.arange(12, dtype="i4"))])[0]
    ours = workload.outcomes(end, engine.plan, 1997)
    assert workload.differences(ours, peer.run(engine.plan, 1997)[0])[1] < MOST_STANDARD_ERRORS
    slower = prepare(None, {"movement.speed_lengths_per_s": 0.8}, 1997, None, "cpu").plan
    assert workload.differences(ours, peer.run(slower, 1997)[0])[1] > MOST_STANDARD_ERRORS


@pytest.mark.slow
def test_the_suite_writes_its_files_and_says_why_a_peer_is_skipped(tmp_path):
    arguments = "--only", "peers", "--per-day", "3", "--parcels3", "no-such-python", "--out", tmp_path
    done = subprocess.run([sys.executable, "-m", "benchmarks", *arguments], cwd=ROOT, capture_output=True, text=True)
    found = json.loads((tmp_path / "benchmark.json").read_text())
    assert done.returncode == (not all(each["met"] for each in found["targets"]))
    assert {"jax", "processor"} <= set(found["machine"])
    assert "--parcels3" in next(row["skipped"] for row in found["peers"] if row["peer"] == "Parcels 3")
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".txt", ".png"}


@pytest.mark.slow
def test_the_wait_is_held_to_half_the_first_release_s_and_missing_data_are_named(tmp_path):
    arguments = (
        "--only",
        "wait",
        "--commands",
        "recruitment",
        "sar",
        "--turns",
        "1",
        "--data",
        tmp_path,
        "--out",
        tmp_path,
    )
    subprocess.run([sys.executable, "-m", "benchmarks", *arguments], cwd=ROOT, capture_output=True)
    found = json.loads((tmp_path / "benchmark.json").read_text())
    if "command" not in found["wait"][0]:
        pytest.skip(found["wait"][0]["skipped"])
    first, cached, sar = found["wait"]
    assert "--data" in sar["skipped"]
    assert [(each["value"], each["limit"]) for each in found["targets"]] == [
        (row["now_s"] / row["first_release_s"], "<= 0.5") for row in (first, cached)
    ]
