"""The command prints before it draws, can leave the report out, and imports no more than it needs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from places import ROOT

import smoltsim
from smoltsim.io import ownership
from smoltsim.ocean.hindcast import figures

SMALL = ("--years", "1995-1997", "--set", "release.per_day=3")


@pytest.fixture(scope="module")
def result():
    return smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997")


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_results_are_printed_before_drawing_and_outlast_its_failure(command, capsys, monkeypatch):
    def run_out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr(figures, "draw_figures", run_out_of_memory)
    with pytest.raises(MemoryError):
        command("hindcast", *SMALL)
    printed = capsys.readouterr().out
    assert "4: size + map + abundance + diet" in printed
    assert "The report is" not in printed
    done = command("hindcast", *SMALL, "--no-report")
    assert (done.status, done.out.splitlines()[-1]) == (0, "The results are in results")
    assert "Going on from an earlier run" in done.err
    assert names("results") == {"annual.csv", "summary.json", "hindcast.nc", "study.toml"}


@pytest.mark.parametrize("arguments", [(), ("--seed", "1", "--overwrite")])
def test_no_earlier_report_is_left_beside_new_results(arguments, result, command, no_figures):
    result.save("results")
    assert command("hindcast", *SMALL, "--no-report", *arguments).status == 0
    assert not Path("results/report.html").exists()
    assert "report.html" not in json.loads(Path("results/summary.json").read_text())[ownership.CHECKSUMS]


def test_a_report_that_the_user_wrote_or_edited_is_not_lost(result, command, no_figures):
    Path("own").mkdir()
    Path("own/report.html").write_text("mine")
    assert command("hindcast", *SMALL, "--no-report", "--out", "own").status == 0
    result.save("edited")
    Path("edited/report.html").write_text("mine")
    with pytest.raises(smoltsim.InputError, match="has been changed"):
        result.save("edited", report=False)
    assert Path("own/report.html").read_text() == Path("edited/report.html").read_text() == "mine"


def test_figures_are_written_without_a_report(result, tmp_path, one_figure):
    result.save(tmp_path, report=False, figures="svg")
    assert {"figure_survival.svg", "report.html"} & names(tmp_path) == {"figure_survival.svg"}


def test_a_fresh_command_saves_though_its_reader_has_gone_and_draws_what_save_draws(tmp_path):
    gone, pipe = os.pipe()
    os.close(gone)
    command = [sys.executable, "-m", "smoltsim", "fit", "recruitment", "--out", tmp_path / "command"]
    done = subprocess.run(command, cwd=ROOT, stdout=pipe, stderr=subprocess.PIPE, text=True)
    os.close(pipe)
    assert done.returncode == 0, done.stderr
    smoltsim.fit("recruitment").save(tmp_path / "python")
    assert (tmp_path / "command/report.html").read_bytes() == (tmp_path / "python/report.html").read_bytes()


def test_a_hindcast_starts_without_the_slow_imports():
    script = "import sys, smoltsim.cli; print('numpy' in sys.modules); smoltsim.hindcast; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    has_numpy, *imported = done.stdout.split()
    assert has_numpy == "False", "the command would take itself to be in another program's process"
    assert not {"matplotlib", "scipy.stats", "scipy.spatial", "scipy.optimize"} & set(imported)
