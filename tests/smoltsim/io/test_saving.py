"""Saving touches only what smoltsim wrote, leaves nothing stale, and is all or nothing."""

import errno
import json
import os
import pkgutil
import shutil
import stat
import sys
from pathlib import Path

import oceans
import pytest
import xarray as xr
from places import FIXTURES

import smoltsim
from smoltsim.io import ownership, storage

SMALL = ("--years", "1995-1997", "--set", "release.per_day=3", "--quiet")
STORED = FIXTURES / "format_1"
OF_A_HINDCAST = {"annual.csv", "summary.json", "hindcast.nc", "report.html", "study.toml"}


@pytest.fixture(scope="module")
def runs():
    return [smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997", seed=seed) for seed in (0, 1)]


@pytest.fixture(scope="module")
def recruitment():
    return smoltsim.fit("recruitment")


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in Path(folder).iterdir()}


def test_a_raw_survey_is_never_replaced(command):
    Path("data").mkdir()
    rows = (f"{year},{site},{n},{60 + n}\n" for year in (2001, 2002) for site in "AB" for n in (1, 1, 1, 1, 2))
    Path("data/survey.csv").write_text("year,site,pass,length_mm\n" + "".join(rows))
    before = contents("data")
    refused = command("fit", "steelhead", "--set", "survey.file=data/survey.csv", "--out", "data", "--overwrite")
    assert (refused.status, contents("data")) == (2, before)
    assert "survey.csv is one of this study's inputs" in refused.err


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_result_that_serves_as_an_input_is_not_removed_as_stale(is_linked, command):
    shutil.copytree(STORED / "fry", "fry")
    before, table = contents("fry"), Path("fry/annual_index.csv")
    if is_linked:
        (table := Path("index.csv")).symlink_to("fry/annual_index.csv")
    annual = f"annual={{ file = '{table}', where = {{ region = 'river' }} }}"
    refused = command("fit", "recruitment", "--set", annual, "--out", "fry", "--overwrite")
    assert (refused.status, contents("fry")) == (2, before)
    assert "annual_index.csv is one of this study's inputs" in refused.err


def test_a_user_s_files_outlive_any_number_of_overwrites(command, one_figure):
    assert command("hindcast", *SMALL, "--figures", "png").status == 0
    mine = ("figure_1_site_map.png", "figure_survival.svg", "tracks.nc", "what_if.csv", "fit.json")
    for name in mine:
        Path("results", name).write_text("mine")
    for seed in (1, 2):
        done = command("hindcast", *SMALL, "--seed", seed, "--figures", "svg", "--overwrite")
        assert (done.status, "The new figure is figure_survival_smoltsim.svg" in done.err) == (0, True)
        assert set(contents("results")) == {*OF_A_HINDCAST, *mine, "figure_survival_smoltsim.svg"}
        assert {Path("results", name).read_text() for name in mine} == {"mine"}


def test_a_retouched_figure_is_the_user_s(runs, tmp_path, one_figure, capsys):
    runs[0].save(tmp_path, figures="svg")
    (figure := tmp_path / "figure_survival.svg").write_text(retouched := figure.read_text() + "<!-- mine -->")
    runs[1].save(tmp_path, overwrite=True)
    assert figure.read_text() == retouched
    assert "They stay, because you have edited them" in capsys.readouterr().err


def test_a_figure_that_was_saved_beside_the_user_s_may_be_retouched_too(runs, tmp_path, one_figure):
    (tmp_path / "figure_survival.svg").write_text("mine")
    runs[0].save(tmp_path, figures="svg")
    (beside := tmp_path / "figure_survival_smoltsim.svg").write_text("retouched")
    runs[1].save(tmp_path, figures="svg", overwrite=True)
    assert (beside.read_text(), (tmp_path / "figure_survival_smoltsim_2.svg").exists()) == ("retouched", True)


@pytest.mark.parametrize("name", ["report.html", "annual.csv", "summary.json", "hindcast.nc"])
def test_a_user_s_file_of_a_result_s_name_is_refused_before_the_run(name, command, monkeypatch):
    monkeypatch.delattr("smoltsim.ocean.run.engine.Engine.simulate")
    Path(name).write_text("mine")
    refused = command("hindcast", *SMALL, "--out", ".", "--overwrite")
    assert (refused.status, contents(".")) == (2, {name: b"mine"})
    assert f"your own {name}" in refused.err


def test_no_result_of_another_command_is_left(runs, recruitment, tmp_path, one_figure):
    runs[0].save(tmp_path, tracks=True, figures="pdf")
    runs[0].save(tmp_path, figures="png")
    assert set(contents(tmp_path)) == {*OF_A_HINDCAST, "tracks.nc", "figure_survival.pdf", "figure_survival.png"}
    recruitment.save(tmp_path, overwrite=True)
    tables = {f"{name}.csv" for name in recruitment.tables}
    assert set(contents(tmp_path)) == {"fit.json", "report.html", "study.toml", *tables}
    runs[0].save(tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == OF_A_HINDCAST


@pytest.mark.parametrize("stored", ["steelhead", "sensitivity", "hindcast"])
def test_results_without_checksums_are_told_from_a_user_s_files(stored, runs, tmp_path, one_figure):
    folder = shutil.copytree(STORED / stored, tmp_path / "results")
    (folder / "report.html").write_text('<h2 id="growth">Growth</h2> smoltsim 0.1.0')
    for name in ("figure_growth.png", "figure_site_map.png"):
        runs[0].figures()["survival"].savefig(folder / name, dpi=20)
    mine = {"figure_site_map.png", "survey.csv", "by_group.csv"}
    for name in mine - {"figure_site_map.png"}:
        (folder / name).write_text("year,count\n2001,3\n")
    runs[0].save(folder, overwrite=True)
    assert set(contents(folder)) == OF_A_HINDCAST | mine


@pytest.mark.parametrize("name", ownership._STUDY_KINDS.values())
def test_each_kind_of_study_that_version_0_1_0_saved_can_be_found(name):
    assert pkgutil.resolve_name(name).stored_name


def test_a_description_cannot_lead_out_of_its_folder(runs, tmp_path, no_figures):
    (tmp_path / "outside.csv").write_text("mine")
    (tmp_path / "results").mkdir()
    listed = {"file_checksums": {"../outside.csv": "0", str(tmp_path / "outside.csv"): "0"}}
    (tmp_path / "results" / "fit.json").write_text(json.dumps(listed))
    runs[0].save(tmp_path / "results", overwrite=True)
    assert (set(contents(tmp_path / "results")), (tmp_path / "outside.csv").read_text()) == (OF_A_HINDCAST, "mine")


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("results/study.toml", "--overwrite")])
@pytest.mark.parametrize("edit", [("kappa = 0.4612", "kappa = 0.5"), ("[growth]", "[growth]  # ask about these")])
def test_edits_to_the_written_study_are_never_lost(edit, flags, runs, command, no_figures):
    runs[0].save("results")
    (study := Path("results/study.toml")).write_text(study.read_text().replace(*edit))
    before = contents("results")
    refused = command("hindcast", *flags, *SMALL)
    assert (refused.status, "study.toml has been edited" in refused.err) == (2, True)
    with pytest.raises(smoltsim.InputError, match="has been edited"):
        runs[0].save("results", overwrite=True)
    assert contents("results") == before


def test_an_edited_table_is_replaced_only_on_request(runs, tmp_path, no_figures):
    runs[0].save(tmp_path)
    before, table = contents(tmp_path), tmp_path / "annual.csv"
    table.write_bytes(before["annual.csv"].replace(b"\n", b"\r\n"))
    runs[0].save(tmp_path)  # other line ends are no edit
    table.write_text(table.read_text() + "a note\n")
    with pytest.raises(smoltsim.InputError, match=r"annual\.csv has been changed"):
        runs[0].save(tmp_path)
    runs[0].save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_runs_on_two_datasets_in_memory_are_two_studies(tmp_path, no_figures):
    cool, cool_again, warm = (smoltsim.hindcast(oceans.study(oceans.dataset(each))) for each in (11.0, 11.0, 13.0))
    cool.save(tmp_path, tracks=True)
    cool_again.save(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(smoltsim.InputError, match="another study"):
        warm.save(tmp_path)
    assert contents(tmp_path) == before
    warm.save(tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == OF_A_HINDCAST


def test_a_file_that_is_open_on_windows_leaves_all_as_it_was(runs, tmp_path, no_figures, monkeypatch):
    runs[0].save(tmp_path)
    before, usual = contents(tmp_path), os.replace

    def replace(source, target):
        if tmp_path / "hindcast.nc" in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "The process cannot access the file")
        usual(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(smoltsim.InputError, match=r"hindcast\.nc cannot be replaced.*open in another program") as told:
        runs[1].save(tmp_path, overwrite=True)
    assert (contents(tmp_path), "space" in str(told.value)) == (before, False)


@pytest.mark.parametrize("failure", [OSError(errno.EIO, "Input/output error"), KeyboardInterrupt()])
def test_a_failure_at_any_move_is_undone_and_a_kill_never_mixes_two_runs(failure, runs, tmp_path, no_figures):
    runs[1].save(tmp_path / "new")
    runs[0].save(folder := tmp_path / "results")
    old, new, usual = contents(folder), contents(tmp_path / "new"), os.replace
    for failing in range(2 * len(OF_A_HINDCAST)):
        moves = iter(range(100))

        def replace(source, target, failing=failing, moves=moves):
            left_by_a_kill = {name: held for name, held in contents(folder).items() if held}
            assert left_by_a_kill.items() <= old.items() or left_by_a_kill.items() <= new.items()
            assert "summary.json" in left_by_a_kill or not left_by_a_kill
            if next(moves) == failing:
                raise failure
            usual(source, target)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "replace", replace)
            with pytest.raises((smoltsim.InputError, KeyboardInterrupt)):
                runs[1].save(folder, overwrite=True)
        assert contents(folder) == old


@pytest.mark.parametrize("interrupted", range(4))
def test_an_interrupt_just_after_a_move_is_undone(interrupted, tmp_path, monkeypatch):
    names, moves, usual = ["annual.csv", "summary.json"], iter(range(100)), os.replace
    for name in names:
        (tmp_path / name).write_text("old")
    before = contents(tmp_path)

    def replace(source, target):
        usual(source, target)
        if next(moves) == interrupted:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", replace)
    writers = dict.fromkeys(names, storage.text_writer(lambda: "new"))
    with pytest.raises(KeyboardInterrupt), storage.written_aside(tmp_path, writers) as aside:
        storage.exchange(tmp_path, names, aside, names)
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_files_are_written_in_a_folder_that_is_as_open_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with storage.written_aside(tmp_path, {}) as aside:
        assert stat.S_IMODE(aside.stat().st_mode) == stat.S_IMODE((tmp_path / "plain").stat().st_mode)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_folder_with_a_latin_1_name_holds_inputs_and_results(command, no_figures):
    folder = Path(os.fsdecode("données".encode("latin-1")))
    folder.mkdir()
    oceans.patchy().to_netcdf("ocean.nc")
    shutil.move("ocean.nc", folder)
    (folder / "krill.csv").write_text("year,krill\n2001,0.9\n")
    files = "[ocean.temperature]\nfiles = 'ocean.nc'\n[ocean.prey]\nfiles = '*.nc'\nscale = { file = 'krill.csv' }\n"
    rest = "[release]\nlon = -122.73\nlat = 37.71\nper_day = 2\n[growth]\nhalf_saturation = 0.5\n"
    (folder / "mine.toml").write_text(f"years = 2001\n{files}{rest}")
    first = command("hindcast", folder / "mine.toml", "--out", folder / "results", "--tracks")
    assert first.status == 0, first.err
    assert command("hindcast", folder / "results" / "study.toml", "--out", "again").status == 0
    shutil.copy(folder / "results" / "hindcast.nc", "first.nc")
    xr.testing.assert_equal(xr.load_dataset("first.nc"), xr.load_dataset("again/hindcast.nc"))
