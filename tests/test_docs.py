"""The manual's examples and the scripts run, as do those of each release, unchanged. The reference is current."""

import inspect
import re
import runpy
import shlex
import sys
import tomllib
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import distributed
import jax
import oceans
import pandas as pd
import pytest
from places import ROOT

import smoltsim
from docs import make_reference, surface
from smoltsim.models.fry.settings import FryStudy
from smoltsim.models.lifecycle.settings import LifecycleStudy
from smoltsim.models.recruitment.settings import RecruitmentStudy
from smoltsim.models.sar.settings import SarStudy
from smoltsim.models.steelhead.settings import SteelheadStudy
from smoltsim.ocean.run.prepare import prepare
from smoltsim.ocean.settings.presets import PRESETS
from smoltsim.settings.load import load

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASE_1 = ROOT / "tests" / "fixtures" / "release_1"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def editions(name):
    """A page or a script as it was released, and as it is today if its code differs."""
    released, today = RELEASE_1 / name, ROOT / name
    code = [examples(each, r"\w+") if each.suffix == ".md" else each.read_text() for each in (released, today)]
    return [released] if code[0] == code[1] else [released, today]


def in_each_edition(name):
    return pytest.mark.parametrize("page", editions(name), ids=lambda page: str(page.relative_to(ROOT)))


def test_the_reference_is_current():
    for page, text in make_reference.pages().items():
        assert page.read_text(encoding="utf-8") == text, "run python -m docs.make_reference"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_each_equation_leads_to_a_function_that_cites_it():
    rows = [row for row in (ROOT / "docs/equations.md").read_text(encoding="utf-8").splitlines() if "](../" in row]
    assert len(rows) > 100
    for row in rows:
        docstrings = ""
        for name, file in re.findall(r"\[`([\w.]+)`\]\(\.\./([\w/]+)\.py\)", row):
            docstrings += inspect.getdoc(attrgetter(name)(import_module(file.replace("/", ".")))) or ""
        if number := re.match(r"\| Eq\. (\d+)\b", row):
            cited = re.findall(r"Eqs?\.? (\d+)(?:(?:-| and )(\d+))?", docstrings)
            assert any(int(first) <= int(number[1]) <= int(last or first) for first, last in cited), row


@pytest.mark.parametrize(
    ("page", "writes"),
    [
        (page, writes)
        for name, writes in {
            "README.md": "from_python/report.html",
            "docs/running.md": "survival.pdf",
            "docs/fitting.md": "line.json",
        }.items()
        for page in editions(name)
    ],
)
def test_python_examples_run(page, writes, tmp_path, monkeypatch, one_figure):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_dtype_promotion("standard"):  # as a reader has it
        exec("\n".join(examples(page, "python")), {})
    assert Path(writes).stat().st_size > 0


def smoltsim_commands(text):
    words = (
        shlex.split(line.replace("[--search]", "").replace("[STUDY.toml]", ""), comments=True)
        for line in text.splitlines()
    )
    return [each[1:] for each in words if each[:1] == ["smoltsim"]]


@in_each_edition("docs/tutorial.md")
def test_the_tutorial_runs_from_top_to_bottom(page, command, one_figure):
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(text, {})
        if language == "toml":
            Path("study.toml").write_text(text)
        for arguments in smoltsim_commands(text) if language == "sh" else ():
            done = command(*arguments)
            assert done.status == 0, done.err
    assert pd.read_csv("baseline/annual.csv")["feeding_level"].mean() == pytest.approx(0.7, abs=0.05)
    assert (pd.read_csv("final/what_if.csv").query("what_if == 'larger'")["survival_difference"] > 0).all()
    assert Path("final/figure_survival.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("page", [*PAGES, *sorted(RELEASE_1.rglob("*.md"))], ids=lambda page: page.name)
def test_every_command_shown_is_understood(page):
    """Most name a reader's own files, so they are only parsed here. Each command is run by the tests of its model."""
    for name, *arguments in smoltsim_commands("".join(examples(page, "sh"))):
        assert surface.commands()[name].make_context(name, arguments).params


@in_each_edition("docs/long-runs.md")
def test_the_cluster_example_runs_with_a_local_cluster_in_slurm_s_place(page, tmp_path, monkeypatch, no_figures):
    class Local(distributed.LocalCluster):
        def __init__(self, **_):
            super().__init__(
                n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
            )

        def scale(self, n=0, jobs=None):  # Dask scales to 0 when it closes
            return super().scale(1 if jobs else n)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=Local))
    Path("study.toml").write_text("years = 1995\nrelease.per_day = 3\n")
    exec(*examples(page, "python"), {})
    assert len(pd.read_csv("results/annual.csv")) == 4


def test_the_set_up_script_tells_an_intel_mac_why_it_cannot_install(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Darwin")
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    monkeypatch.delattr("subprocess.call")
    with pytest.raises(SystemExit, match=r"Intel Mac.*jaxlib"):
        runpy.run_path(str(ROOT / "scripts" / "run.py"))["main"]()


@in_each_edition("scripts/what_if.py")
def test_the_what_if_script_shows_that_less_krill_costs_lives(page):
    assert (runpy.run_path(str(page))["ratio"].sel(what_if="half the krill") < 1).all()


def test_a_parasite_takes_25_lines_and_costs_growth_and_lives():
    (code,) = examples(ROOT / "docs/own-processes.md", "python")
    assert len([line for line in code.splitlines() if line]) <= 25
    exec(code, ran := {})
    lousy = ran["result"].tables["what_if"].query("what_if == 'lice'")
    assert (lousy["length_end_mm_difference"] < -10).all()
    assert (lousy["predation_mortality_difference"] > 0.05 * lousy["predation_mortality"]).all()


def test_the_studies_of_life_at_sea_are_understood():
    preset, *others = map(tomllib.loads, examples(ROOT / "docs/life-at-sea.md", "toml"))
    assert smoltsim.load_study(preset) == smoltsim.load_study(None, PRESETS["extended"])
    for study in [*others, *map(tomllib.loads, examples(ROOT / "docs/own-processes.md", "toml"))]:
        assert smoltsim.load_study(study) != smoltsim.load_study()


def test_the_first_release_s_behaviour_and_predator_of_one_s_own():
    exec(*examples(RELEASE_1 / "docs/processes.md", "python"), ran := {})
    mackerel = ran["result"].dataset["predator_share"].sel(predator="mackerel")
    assert ((mackerel > 0.05) & (mackerel < 0.95)).all()
    stronger = smoltsim.hindcast(ran["result"].study, {"movement.own.1.lengths_per_s": 2.0})
    assert stronger.dataset["track_lat"].mean() > ran["result"].dataset["track_lat"].mean() + 0.1


@in_each_edition("docs/processes.md")
def test_the_studies_of_more_processes_are_understood(page, tmp_path):
    (tmp_path / "releases.csv").write_text(*examples(page, "csv"))
    for text in examples(page, "toml") + examples(page.with_name("running.md"), "toml"):
        assert smoltsim.load_study(None, tomllib.loads(text)) != smoltsim.load_study()
    plan = prepare(None, {"release.table": tmp_path / "releases.csv"}, 1995, None, "cpu").plan
    assert plan.groups == ["hatchery", "net pen", "wild"]


@in_each_edition("scripts/tune_alpha.py")
def test_the_tuning_script_meets_its_target(page):
    ran = runpy.run_path(str(page))
    tuned = smoltsim.hindcast(ran["simulate"].study, {"predators.murre.alpha": float(ran["alpha"])})
    assert tuned.dataset["survival"].sel(scenario=2).mean() == pytest.approx(0.03, rel=1e-4)


@in_each_edition("docs/calibration.md")
def test_the_calibration_page_s_examples(page):
    exec(*examples(page, "python"), ran := {})
    assert ran["slopes"]["release.length_mm"] > 0
    assert ran["curve"][0] < ran["curve"][1] < ran["curve"][2]
    assert len(smoltsim.load_study(tomllib.loads(*examples(page, "toml"))).calibrate.parameters) == 3


@in_each_edition("docs/sar.md")
def test_the_returns_page_s_study_is_understood(page):
    study = load(SarStudy, tomllib.loads(*examples(page, "toml")), {})
    assert study.groups["hatchery"].random == ["day_year"]


@in_each_edition("docs/lifecycle.md")
def test_the_life_cycle_page_s_study_is_understood(page):
    assert load(LifecycleStudy, tomllib.loads(*examples(page, "toml")), {}).series.flow.months == [2]


@in_each_edition("docs/fry.md")
def test_the_fry_page_s_studies_are_understood(page):
    fry, recruitment = map(tomllib.loads, examples(page, "toml"))
    assert load(FryStudy, fry, {}).predict.new_sites[0].region == "delta"
    assert load(RecruitmentStudy, recruitment, {}).annual.columns.index == "paper_index"


@in_each_edition("docs/steelhead.md")
def test_the_steelhead_page_s_examples(page, capsys):
    assert load(SteelheadStudy, tomllib.loads(*examples(page, "toml")), {}).survey.passes == 3
    exec(*examples(page, "python"), {})
    assert "91" in capsys.readouterr().out


@in_each_edition("scripts/spawners.py")
def test_the_spawners_script_runs(page, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["spawners.py"])
    runpy.run_path(str(page))
    assert re.search(r"a millimetre at release: \+[1-9].*\n.*\n.*fewer murres: \+[1-9]", capsys.readouterr().out)


@in_each_edition("docs/own-ocean.md")
def test_the_roms_study_runs(page, tmp_path):
    lon, lat = oceans.rotated_grid(30)
    days, static = pd.date_range("2001-03-30", "2002-01-04", freq="5D"), ["lon_rho", "lat_rho", "mask_rho", "h"]
    whole = oceans.roms(lon, lat, lon < -122.55, days, lambda day, depth: 12.0, lambda day, depth: 0.25)
    (tmp_path / "roms").mkdir()
    whole[static].to_netcdf(tmp_path / "roms" / "grid.nc")
    for number, records in enumerate((slice(30), slice(30, None))):
        whole.drop_vars(static).isel(ocean_time=records).to_netcdf(tmp_path / "roms" / f"avg_{number}.nc")
    oceans.dataset(krill=oceans.LAT[:, None] - 37).isel(time=0, drop=True)["krill"].to_netcdf(
        tmp_path / "murre_density.nc"
    )
    (tmp_path / "murre.csv").write_text(
        "Year,Colony,Salmon share\n" + "".join(f"{y},{y - 1900},0.1\n" for y in range(1990, 2011))
    )
    (tmp_path / "study.toml").write_text(examples(page, "toml")[0])
    dataset = smoltsim.hindcast(tmp_path / "study.toml", {"release.per_day": 1}, years=2001).dataset
    assert dataset.sizes["scenario"] == 4
    assert dataset["feeding_level"].item() == pytest.approx(0.25 / 0.35)


@in_each_edition("docs/own-ocean.md")
def test_the_copernicus_study_runs_with_a_seasonal_scale(page, tmp_path):
    months = pd.date_range("2001-01-01", periods=12, freq="MS")
    surface = oceans.dataset(time=months).rename(temp="thetao", lon="longitude", lat="latitude")[["thetao"]]
    (tmp_path / "glorys").mkdir()
    surface.expand_dims(depth=[0.49], axis=1).to_netcdf(tmp_path / "glorys" / "2001.nc")
    coarse = oceans.dataset(lon=oceans.LON[::4], lat=oceans.LAT[::3]).rename(krill="zooc")
    coarse.to_netcdf(tmp_path / "zooplankton.nc")
    (10 * coarse["temp"].isel(time=0, drop=True)).drop_attrs().rename("deptho").to_netcdf(tmp_path / "statics.nc")
    (tmp_path / "krill.csv").write_text(
        "year,month,region,n\n" + "".join(f"2001,{m},central,{m}\n" for m in range(1, 13))
    )
    study = examples(page, "toml")[1]
    (scale,) = (text for each in page.parent.glob("*.md") for text in examples(each, "toml") if "krill.csv" in text)
    (tmp_path / "study.toml").write_text(study)
    result = smoltsim.hindcast(tmp_path / "study.toml", tomllib.loads(scale) | {"release.per_day": 1}, years=2001)
    (in_uniform_prey,) = result.notes
    assert "never leave the cell" in in_uniform_prey
    assert result.dataset["feeding_level"].item() == pytest.approx(5 / 5.5)
