"""`smoltsim hindcast` and `smoltsim init`, and the files that they write."""

import base64
import io
import json
import re
import tomllib
from pathlib import Path

import matplotlib.image
import netCDF4
import numpy as np
import oceans
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim

SMALL = ("--years", "1995-1997", "--set", "release.per_day=3")
FILES = {"annual.csv", "summary.json", "hindcast.nc", "report.html", "study.toml"}


@pytest.fixture(scope="module")
def result():
    return smoltsim.hindcast(None, {"release.per_day": 3}, years="1995-1997", seed=7)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    result.save(folder, tracks=True)
    return folder


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_the_command_prints_a_table_and_shows_progress_apart(command, no_figures):
    done = command("hindcast", *SMALL)
    assert done.status == 0
    assert names("results") == FILES
    assert "synthetic" in done.out
    assert "4: size + map + abundance + diet" in done.out
    assert "3/3" in done.err
    quiet = command("hindcast", *SMALL, "--quiet")
    assert (quiet.status, quiet.out) == (0, "")
    assert quiet.err.splitlines() == [line for line in done.err.splitlines() if line.startswith("Warning: ")]


def test_the_table_has_a_row_for_each_year_and_scenario(saved, result):
    annual = pd.read_csv(saved / "annual.csv")
    assert list(annual.columns[:8]) == [
        *("year", "scenario", "survival", "predation_mortality", "predation_mortality_90d"),
        *("length_day90_mm", "length_end_mm", "days_to_escape"),
    ]
    assert list(zip(annual["year"], annual["scenario"], strict=True)) == [
        (y, s) for y in (1995, 1996, 1997) for s in (1, 2, 3, 4)
    ]
    assert_allclose(annual["survival"], result.dataset["survival"].values.ravel(), rtol=1e-12)


def test_the_netcdf_file_is_the_dataset(saved, result):
    xr.testing.assert_identical(xr.load_dataset(saved / "hindcast.nc"), result.dataset)


def test_every_file_says_that_it_is_synthetic_and_where_it_came_from(saved):
    for name in FILES - {"hindcast.nc"}:
        assert "synthetic" in (saved / name).read_text(encoding="utf-8")
    described = [json.loads((saved / "summary.json").read_text())]
    for name in ("hindcast.nc", "tracks.nc"):
        with netCDF4.Dataset(saved / name) as file:
            described.append(file.__dict__)
    for attrs in described:
        assert (attrs["format_version"], attrs["smoltsim_version"], attrs["seed"]) == (1, smoltsim.__version__, 7)
        assert "synthetic" in str(attrs["inputs"])


def test_tracks_start_at_release_and_end_at_the_summary(saved, result):
    tracks = xr.load_dataset(saved / "tracks.nc")
    assert tracks.attrs["featureType"] == "trajectory"
    assert list(tracks["trajectory"]) == list(range(3 * 61 * 3))
    first = tracks.isel(obs=0)
    for name, value in {"lon": -122.65, "lat": 37.76, "length": 87.1, "weight": 7.397, "worth": 1e6}.items():
        assert_allclose(first[name], value, rtol=1e-4 if name == "weight" else 1e-6)
    assert first["time"].values[[0, -1]].astype("M8[h]").astype(str).tolist() == ["1995-04-01T00", "1997-05-31T00"]

    cohort = tracks.isel(trajectory=((tracks["year"] == 1996) & (tracks["in_cohort"] == 1)).values)
    at_end = cohort.where(cohort["time"] == np.datetime64("1997-01-01")).mean(["trajectory", "obs"])
    summary = result.dataset.sel(year=1996)
    assert_allclose(at_end["worth"] / 1e6, summary["survival"], rtol=1e-5)
    assert_allclose(cohort["length"].isel(obs=90).mean(), summary["length_day90_mm"], rtol=1e-6)
    xr.testing.assert_equal(tracks.isel(trajectory=slice(183, 366)), result.tracks(1996))


def test_the_written_study_gives_the_same_numbers_from_anywhere(saved, command, no_figures):
    written = tomllib.loads((saved / "study.toml").read_text())
    assert written["predators"]["murre"]["alpha"] == json.loads((saved / "summary.json").read_text())["alpha"]["murre"]
    assert written["growth"]["kappa"] == 0.4612
    assert command("hindcast", saved / "study.toml").status == 0
    for name in ("annual.csv", "study.toml"):
        assert Path("results", name).read_text() == (saved / name).read_text()


def test_the_report_stands_alone_and_has_every_figure(saved, result):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    for number in range(1, 7):
        assert f"Fig. {number}" in page
    images = [
        matplotlib.image.imread(io.BytesIO(base64.b64decode(png))) for png in re.findall(r'base64,([^"]+)"', page)
    ]
    assert len(images) == len(result.figures()) == 9
    assert all(image.std() > 0.05 for image in images)
    changed, _, at_defaults = page.partition('id="settings"')[2].partition("<details")
    assert "release.per_day" in changed
    assert "growth.kappa" not in changed
    assert "growth.kappa" in at_defaults


def test_users_text_stays_text(tmp_path):
    name = '<script>alert("$\\frac{$")</script>=1+1'
    predators = {name: {"gape_mean_mm": 104, "gape_sd_mm": 15}}
    ocean = oceans.patchy()
    ocean["krill"].attrs["units"] = "$\\nosuch$ <b>"
    smoltsim.hindcast(oceans.study(ocean, predators=predators)).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert "&lt;script&gt;alert" in page
    assert list(tomllib.loads((tmp_path / "study.toml").read_text())["predators"]) == [name]


def test_a_result_and_its_figures_show_in_a_notebook(result):
    assert "<h3>Hindcast of 1995-1997 (synthetic)</h3>" in result._repr_html_()
    assert "4: size + map + abundance + diet" in repr(result)
    assert result.figures()["survival"]._repr_png_().startswith(b"\x89PNG")


def test_a_run_of_two_days_in_february_reports_what_it_can(tmp_path):
    lon, lat = oceans.rotated_grid(40)
    release = {"first_day": "02-02", "last_day": "02-02"}
    study = oceans.study(oceans.curvilinear(lon, lat, 8.0, 1.0), release=release, time={"end": "02-03"})
    with pytest.warns(smoltsim.StudyWarning) as warned:
        result = smoltsim.hindcast(study)
    assert any("values at day 90 are missing" in str(warning.message) for warning in warned)
    result.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["mean"]["1"]["length_day90_mm"] is None
    assert 87.1 < result.dataset["length_end_mm"].item() < 88.1


def test_a_run_may_cross_the_new_year_and_a_leap_day(tmp_path, no_figures):
    changes = {"release": {"first_day": "12-30", "last_day": "01-02", "per_day": 2}, "time.end": "04-15"}
    result = smoltsim.hindcast(None, changes | {"predators.murre.alpha": 0}, years="1998-1999")
    days_at_sea = np.array([[107, 106, 105, 104], [108, 107, 106, 105]])
    assert_allclose(result.dataset["survival"].sel(scenario=1), (0.25 ** (days_at_sea / 245)).mean(axis=1))
    result.save(tmp_path, tracks=True)
    last = xr.load_dataset(tmp_path / "tracks.nc")["time"].to_pandas().max(axis=1).to_numpy()
    assert set(last.astype("M8[D]").astype(str)) == {"1999-04-16", "2000-04-16"}


def test_another_study_s_results_are_kept_unless_told(command, no_figures):
    assert command("hindcast", *SMALL, "--tracks").status == 0
    before = Path("results/annual.csv").read_text()
    refused = command("hindcast", *SMALL, "--seed", "1")
    assert refused.status == 2
    assert "--overwrite" in refused.err
    assert Path("results/annual.csv").read_text() == before
    assert command("hindcast", *SMALL).status == 0
    assert command("hindcast", "results/study.toml").status == 0
    assert "tracks.nc" in names("results")
    assert command("hindcast", *SMALL, "--seed", "1", "--overwrite").status == 0
    assert names("results") == FILES, "the other study's tracks are gone"


def test_a_failed_write_leaves_the_old_results_whole(command, no_figures, monkeypatch):
    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    command("hindcast", *SMALL)
    before = {name: Path("results", name).read_bytes() for name in FILES}
    monkeypatch.setattr(xr.Dataset, "to_netcdf", disk_full)
    failed = command("hindcast", *SMALL, "--seed", "1", "--overwrite")
    assert failed.status == 2
    assert "No space left" in failed.err
    assert {name: Path("results", name).read_bytes() for name in names("results") - {".unfinished"}} == before


def test_a_user_s_study_file_is_never_replaced(command):
    Path("study.toml").write_text("years = 1995 # mine\n")
    assert command("hindcast", "study.toml", "--out", ".", "--overwrite").status == 2
    assert command("init").status == 2
    assert Path("study.toml").read_text() == "years = 1995 # mine\n"


def test_an_unreachable_target_exits_with_3(command):
    failed = command("hindcast", *SMALL, "--set", "release.length_mm=250")
    assert failed.status == 3
    assert "the most that can be had" in failed.err
    assert not Path("results").exists()


def test_init_writes_a_path_as_it_was_given(command):
    assert command("init", "--out", "here", "--set", "observed.survival.file=data/tags.csv").status == 0
    assert smoltsim.load_study("here/study.toml").observed.survival.file == Path("here/data/tags.csv").resolve()


def test_init_writes_the_default_study_with_every_other_setting_as_a_comment(command):
    assert command("init", "--set", "release.per_day=7").status == 0
    assert smoltsim.load_study("study.toml") == smoltsim.load_study(None, {"release.per_day": 7})
    text = Path("study.toml").read_text()
    everything = tomllib.loads(re.sub(r"(?m)^# ", "", text))
    assert everything["growth"]["kappa"] == 0.4612
    assert everything["ocean"]["temperature"]["stamp"] == "start"
    assert set(everything["predators"]["murre"]) == set(type(smoltsim.load_study().predators["murre"]).model_fields) - {
        "own",
        "other_prey",
    }
