"""Bad input is refused before the first step, with the cause and the mend."""

import re
from pathlib import Path

import oceans
import pytest

import smoltsim
from smoltsim.ocean.run.engine import Engine

STUDY = """
years = 2001
[ocean.temperature]
files = "ocean.nc"
[ocean.prey]
files = "ocean.nc"
[growth]
half_saturation = 0.5
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    oceans.dataset(sea=oceans.ragged_sea(), time=oceans.DAYS[::7]).to_netcdf(tmp_path / "ocean.nc")
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "index.csv").write_text("year,murre\n1999,1\n2000,2\n")
    (tmp_path / "page.nc").write_text("<html>Not found</html>")
    monkeypatch.setattr(Engine, "simulate", lambda *_: pytest.fail("the fish took a step"))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("ocean.prey.files=oceans.nc", r"ocean.prey.files: .*oceans.nc does not exist. Did you mean 'ocean.nc'"),
        ("ocean.prey.files=data/*.nc", r"no file matches"),
        ("ocean.prey.files=page.nc", r"page.nc is not NetCDF. It is a web page"),
        ("ocean.prey.variable=kril", r"ocean.nc, there is no variable 'kril'. Did you mean 'krill'.*temp, krill"),
        ("ocean.temperature.variable=krill", r"'g m-3', which is no unit of temperature"),
        ("ocean.prey=", r"no prey. Add ocean.prey.files"),
        ("ocean.temperature=", r"no files for temperature"),
        ("release.per_dya=3", r"release.per_dya is not a setting. Did you mean 'per_day'"),
        ("per_day=3", r"Did you mean 'release.per_day'"),
        ("relase.per_day=3", r"Did you mean 'release'"),
        ("predators.mure.alpha=1", r"Did you mean 'murre'"),
        ("predators.murre.hotspots=[{lon=-123,lat=38,radius=5}]", r"hotspots\[1\].radius .* Did you mean 'radius_km'"),
        ("predators.murre.hotspots=[{lon=123,lat=38,radius_km=5}]", r"west longitudes are negative"),
        ("predators.murre.alpha=-1", r"out of range. It must be at least 0"),
        ("predators={a={gape_mean_mm=90,gape_sd_mm=9},murre={}}", r"predators.murre.alpha is needed"),
        ("predators.murre=", r"predators is empty"),
        ("growth.K=0.1", r"Did you mean 'half_saturation'"),
        ("predators.murre.alpha=solve", r"must be a number or a table"),
        ("predators.murre.diet={2001=-1}", r"the value for 2001 is negative"),
        ("predators.murre.diet.gaps=interpolate", r"give one of file, values and constant"),
        ("ocean.bathymetry.positive=up", r"positive is set, but no files are"),
        ("ocean.prey.files=https://example.invalid/ocean.nc", r"Download them first"),
        ("ocean.region={lon=[-124,-122]}", r"south and north"),
        ("analysis={cohort_first_day='05-20',cohort_last_day='05-10'}", r"the earlier one first"),
        ("years=95-97", r"in full"),
        ("predators.murre.diet=0", r"zero throughout"),
        ("predators.murre.diet={file='index.csv',column='murre'}", r'no value for 2001; it has 1999-2000.*"hold"'),
        ("predators.murre.diet={file='index.csv',column='mure'}", r"no column 'mure'. Did you mean 'murre'"),
        ("growth.kappa=1.5", r"growth.kappa = 1.5 is out of range. It must be above 0 and at most 1"),
        ("growth.kappa=nan", r"must be a finite number"),
        ("growth.kappa=true", r"must be a number"),
        ("growth.half_saturation=", r"half_saturation is needed.*averages 1 g m-3.*= 0.43"),
        ("growth=3", r"must be a table"),
        ("release.per_day=0", r"at least 1"),
        ("release.per_day=8000000", r"GB of memory.*Lower release.per_day"),
        ("release.lon=-122.45", r"is on land.*nearest sea cell is 13.2 km away, at lon = -122.6000, lat = 37.7500"),
        ("release.lon=122.65", r"off the grid \(lon -123.60 to -122.40"),
        ("release.weight_g=12", r"set growth.shape = 0.2629"),
        ("release.first_day=31-05", r"month and then the day"),
        ("release.first_day=2001-04-01", r"month and then the day"),
        ("time.end=05-10", r"the run ends on 2001-05-10"),
        ("time.step_hours=5", r"whole number of steps. The nearest is 4.8"),
        ("analysis={cohort_first_day='07-01',cohort_last_day='07-31'}", r"the cohort is empty"),
        ("years=2001-2002", r'needs 2002-04-01 to 2002-12-31.*covers 2001-01-01 to 2001-12-31.*outside = "hold"'),
        ("years=2005-2001", r"earlier year first"),
        ("ocean.prey.outside=keep", r"must be 'refuse' or 'hold'"),
        ("format_version=2", r"later smoltsim"),
        ("years.first=2001", r"years is not a table"),
        ("per_day", r"is not KEY=VALUE"),
        ("release={lon:3}", r"not valid TOML"),
    ],
)
def test_a_bad_setting(command, assignment, message):
    refused = command("hindcast", "study.toml", "--set", assignment)
    assert refused.status == 2
    assert re.search(message, refused.err, re.DOTALL), refused.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["studdy.toml"], "Did you mean 'study.toml'"),
        (["ocean.nc"], "not a text file"),
        (["."], "cannot be read"),
        (["--years", "soon"], "1995-2000"),
        (["--seed", "-1"], "at least 0"),
        (["--workers", "0"], "at least 1"),
        (["--out", "index.csv/results"], "not a folder"),
    ],
)
def test_a_bad_argument(command, arguments, message):
    refused = command("hindcast", *arguments)
    assert refused.status == 2
    assert message in refused.err


def test_a_missing_gpu_says_what_to_install(command, monkeypatch):
    def no_backend(kind):
        raise RuntimeError(f"Unknown backend {kind}")

    monkeypatch.setattr("jax.devices", no_backend)
    refused = command("hindcast", "--device", "gpu")
    assert refused.status == 2
    assert '".[cuda]"' in refused.err


@pytest.mark.parametrize("path", [r'"C:\Users\me\ocean.nc"', r'"data\new.nc"', r"'data\ocean.nc'"])
def test_a_path_with_backslashes_is_told_how_to_write_it(tmp_path, path):
    (tmp_path / "study.toml").write_text(f"[ocean.temperature]\nfiles = {path}\n")
    with pytest.raises(smoltsim.InputError, match="forward slashes"):
        smoltsim.load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_study_saved_by_windows_is_the_same_study(tmp_path, encoding):
    (tmp_path / "windows.toml").write_text(f"# 12 °C{STUDY}", encoding=encoding, newline="\r\n")
    assert smoltsim.load_study(tmp_path / "windows.toml") == smoltsim.load_study(tmp_path / "study.toml")
