"""The benchmark's peers are the same model, and its command writes what it should. Nothing here is timed."""

import json
import subprocess
import sys

import pytest
from places import ROOT

from benchmarks.peers import workload
from benchmarks.peers.workload import LEAST_SHARE_OF_SAME_FISH, MOST_STANDARD_ERRORS, Absent, Peer
from benchmarks.suite import report
from benchmarks.suite.our_year import YEAR, load_year
from smoltsim.ocean.run.prepare import prepare


@pytest.fixture(scope="module")
def our_year():
    year = load_year("cpu", 100)
    return year.plan, year.outcomes()


def built(make, folder):
    try:
        return make(folder)
    except Absent as reason:
        pytest.skip(str(reason))


@pytest.mark.parametrize("make", [Peer.fortran, Peer.numpy])
def test_a_peer_is_the_same_model(make, our_year, tmp_path):
    peer, (plan, ours) = built(make, tmp_path), our_year
    assert workload.differences(ours, peer.run(plan, YEAR)[0])[1] < MOST_STANDARD_ERRORS
    slower = prepare(None, {"movement.speed_lengths_per_s": 0.8}, 1997, None, "cpu").plan
    assert workload.differences(ours, peer.run(slower, 1997)[0])[1] > MOST_STANDARD_ERRORS


def test_the_c_loop_gives_each_fish_the_engine_s_outcomes(our_year, tmp_path):
    peer, (plan, ours) = built(Peer.fused_c, tmp_path), our_year
    assert workload.share_of_same_fish(ours, peer.run(plan, YEAR)[0]) >= LEAST_SHARE_OF_SAME_FISH
    other_draws = prepare(None, None, YEAR, plan.study.seed + 1, "cpu").plan
    assert workload.share_of_same_fish(ours, peer.run(other_draws, YEAR)[0]) < 0.9


def test_a_c_loop_that_is_not_vectorised_is_no_peer(tmp_path, monkeypatch):
    built(Peer.fused_c, tmp_path)
    monkeypatch.setattr(workload, "C_FLAGS", ("-O0",))
    with pytest.raises(Absent, match="did not vectorise"):
        Peer.fused_c(tmp_path)


@pytest.mark.parametrize(("over_release_1", "over_c", "is_met"), [(1.51, 0.51, True), (1.49, 0.49, False)])
def test_the_step_is_held_to_its_two_limits(over_release_1, over_c, is_met):
    ratios = {"release 1": over_release_1, "fused C": over_c}
    rows = [{"peer": peer, "fish": 6100, "ratio": ratio, "same_fish": 1} for peer, ratio in ratios.items()]
    assert [each["met"] for each in report.verdicts({"step": rows})] == [True, is_met, True, is_met]


@pytest.mark.slow
def test_the_suite_writes_its_files_and_says_why_a_peer_is_skipped(tmp_path):
    arguments = (
        "--only",
        "peers",
        "step",
        "throughput",
        "--years",
        "1997",
        "--per-day",
        "3",
        "--parcels3",
        "no-such-python",
        "--out",
        tmp_path,
    )
    done = subprocess.run([sys.executable, "-m", "benchmarks", *arguments], cwd=ROOT, capture_output=True, text=True)
    found = json.loads((tmp_path / "benchmark.json").read_text())
    assert done.returncode == (not all(each["met"] for each in found["targets"]))
    assert {"jax", "processor"} <= set(found["machine"])
    assert "--parcels3" in next(row["skipped"] for row in found["peers"] if row["peer"] == "Parcels 3")
    assert {row["peer"] for row in found["step"]} == {"release 1", "fused C", "Fortran"}
    assert {"hindcast", "gradient", "ensemble"} <= {row["work"] for row in found["throughput"]}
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
