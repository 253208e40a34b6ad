"""Study files that are empty, huge or absurd, and what the fitted models say of their tables."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smoltsim
from fitting.core.optimise import minimise
from fitting.steelhead import mixture
from smoltsim import InputError
from smoltsim.models.fry import simulated as fry_tables
from smoltsim.models.fry.settings import FryStudy
from smoltsim.models.lifecycle import simulated as lifecycle_tables
from smoltsim.models.lifecycle.settings import LifecycleStudy
from smoltsim.models.registry import MODELS
from smoltsim.models.steelhead import projection
from smoltsim.models.steelhead.settings import StreamTemperatureSettings
from smoltsim.ocean.run.prepare import prepare


def notes_of(model, study, changes=None):
    return " ".join(MODELS[model].prepare(study, changes or {}, False).notes)


@pytest.mark.parametrize(
    ("start", "size", "message"),
    [
        (b"\x89HDF\r\n\x1a\n", 600_000_000, "has 600 MB, over the limit of {}. It is NetCDF"),
        (b"year,n\n" * 1000, 600_000_000, "has 600 MB, over the limit of {}"),
        (b"CDF\x02", 100, "It is NetCDF"),
        (b"\x7fELF", 100, "It is not a text file"),
    ],
    ids=["huge NetCDF", "huge text", "NetCDF", "binary"],
)
def test_a_huge_or_binary_file_is_refused_from_its_start_and_size(command, tmp_path, start, size, message):
    with (tmp_path / "big").open("wb") as file:
        file.write(start)
        file.truncate(size)
    for arguments, limit in (
        (["big"], "20 MB for a study file"),
        (["--set", "release.table=big"], "500 MB for a table"),
    ):
        done = command("hindcast", *arguments)
        assert done.status == 2
        assert message.format(limit) in done.err


@pytest.mark.parametrize(
    ("setting", "limit"),
    [
        ("seed=" + "[" * 5000 + "]" * 5000, "50 levels"),
        ("seed=" + "{a=" * 5000 + "1" + "}" * 5000, "50 levels"),
        ("seed=" + "[" * 100 + "]" * 100, "50 levels"),
        ("a." * 50_000 + "a=1", "50 levels"),
        ("seed=" + "9" * 5000, "300 digits"),
        ("seed=0x" + "f" * 5000, "300 digits"),
        ("ocean.prey.scale.missing=" + "9" * 400, "300 digits"),
    ],
    ids=["lists", "tables", "fewer lists", "dots", "digits", "hexadecimal", "past a float"],
)
def test_absurd_toml_is_refused_with_the_limit(command, tmp_path, setting, limit):
    (tmp_path / "own.toml").write_text(setting)
    for arguments in (["hindcast", "own.toml"], ["fit", "sar", "--set", setting]):
        done = command(*arguments)
        assert (done.status, limit in done.err, len(done.err) < 500) == (2, True, True)


@pytest.mark.parametrize("text", ["", "# years = 2001\n", "format_version = 1\n[release]\n"])
def test_an_empty_ocean_study_says_what_it_runs_on(tmp_path, text):
    (path := tmp_path / "own.toml").write_text(text)
    assert "empty of settings" in (note := prepare(path, None, 2001, None, "cpu").plan.inputs.notes[0])
    assert "synthetic" in note
    path.write_text(f"seed = 1\n{text}")
    assert not prepare(path, None, 2001, None, "cpu").plan.inputs.notes


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_study_of_a_fit_says_that_its_data_are_simulated(tmp_path, model):
    (path := tmp_path / "own.toml").write_text("# to do\n")
    assert "own.toml is empty of settings" in (notes := notes_of(model, path))
    assert "The fit is to simulated data" in notes


@pytest.fixture
def hauls():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"catch": rng.poisson(1.0, 60), "distance": np.resize([9.5, 3.0, 12.25], 60)})


def fry_study(hauls, **more):
    return {"hauls": {"file": hauls}, "presence": {"terms": ["distance"]}, **more}


@pytest.mark.parametrize("form", ["{} km", "{:.0f}m", "~{}", "{} leagues"])
def test_a_covariate_with_a_unit_is_refused_unless_it_is_a_category(hauls, form):
    hauls["distance"] = hauls["distance"].map(form.format)
    with pytest.raises(InputError, match=r"line 2: .* in column 'distance' is not a number.*category = true"):
        notes_of("fry", fry_study(hauls))
    assert "distance" not in notes_of("fry", fry_study(hauls, covariates={"distance": {"category": True}}))


def test_labels_that_hold_numbers_are_told_of(hauls):
    hauls["distance"] = hauls["distance"].map("RM {}".format)
    assert "'RM 9.5', so it is fitted as categories" in notes_of("fry", fry_study(hauls))


def test_hauls_without_sites_are_not_said_to_have_them(hauls):
    sites = {"file": pd.DataFrame({"site": ["A", "B"], "distance": [1, 2]})}
    with pytest.raises(InputError, match=r"no column 'site'. Set hauls.site. There are: catch\.$"):
        notes_of("fry", fry_study(hauls[["catch"]], sites=sites))


def test_the_usual_model_names_only_what_the_study_could_have(hauls):
    notes = notes_of("fry", {"hauls": {"file": hauls}})
    assert "the day of the season" in notes
    assert not [word for word in ("season_day", "delta", "bay") if word in notes]


def test_a_haul_that_is_there_twice_is_refused(hauls):
    hauls["Haul ID"] = [*range(1, 60), 7]
    with pytest.raises(InputError, match="line 61: '7' in column 'Haul ID' is repeated from line 8"):
        notes_of("fry", fry_study(hauls))


def test_seasons_of_spawners_belong_to_the_water_year_of_their_end():
    study = fry_tables.with_tables(FryStudy())
    seasons = pd.DataFrame({"season": [f"{year}-{(year + 1) % 100:02d}" for year in range(1990, 2020)]})
    spawners = {"spawners.file": seasons.assign(spawners=range(1991, 2021)), "spawners.years_are": "spawning"}
    assert MODELS["fry"].prepare(study, spawners, False).hauls.spawners["spawners"][2002] == 2002


@pytest.mark.parametrize("heading", ["tag_code", "PIT Tag"])
def test_a_tagged_smolt_that_is_there_twice_is_refused(command, tmp_path, heading):
    rows = [f"3D9.{number:04X},{2001 + number % 3},{100 + number % 7},{number % 2}" for number in range(30)]
    (tmp_path / "fish.csv").write_text("\n".join([f"{heading},year,day,adult", *rows, "3D9.0004,2003,99,0"]))
    done = command("fit", "sar", "--set", "counts.file=fish.csv")
    assert done.status == 2
    assert f"line 32: '3D9.0004' in column {heading!r} is repeated from line 6" in done.err


def test_a_tagged_trout_may_be_caught_again_but_not_on_one_visit():
    fish = pd.DataFrame(
        {"year": [2001, 2001, 2002], "site": "A", "pass": 1, "length_mm": 80, "pit": ["A1", "B2", "A1"]}
    )
    assert "repeated" not in notes_of("steelhead", {"survey": {"file": fish}})
    with pytest.raises(InputError, match="line 4: 'A1' in column 'pit' is repeated from line 2"):
        notes_of("steelhead", {"survey": {"file": fish.assign(year=2001)}})


def test_the_life_cycle_names_the_setting_that_filled_a_series():
    study = lifecycle_tables.with_tables(LifecycleStudy())
    years = MODELS["lifecycle"].prepare(study, {}, False).history.fitted_years
    first, last = years[3], years[-3]
    harvest = {"values": {first: 0.3, last: 0.4}}
    changes = {"years": list(years), "series.abundance_index": 1}
    with pytest.raises(InputError, match=r"^ocean_harvest: "):
        notes_of("lifecycle", study, changes | {"series.ocean_harvest": harvest})
    harvest |= {"gaps": "interpolate", "outside": "hold"}
    notes = notes_of("lifecycle", study, changes | {"series.ocean_harvest": harvest})
    assert (
        f"{last + 1}-{last + 2} (2 years), so the value of {last} is held there, as series.ocean_harvest.out" in notes
    )
    assert f"{first + 1}-{last - 1} ({last - first - 1} years), so the gap is bridged" in notes
    assert "harvest_survival" not in notes


def test_days_of_temperature_that_are_filled_in_are_counted_by_their_setting():
    days = pd.period_range("2001-01-01", "2002-12-31", freq="D")
    known = pd.Series(10.0, days).drop([*days[10:13], *days[400:420]])
    wanted = StreamTemperatureSettings(longer_gaps="mean")
    short, long = projection._describe_gaps([projection._daily(known, days.asi8, wanted)[1]] * 2, wanted)
    assert "3 days in 2001. Such days are interpolated, as temperature.longest_gap_days" in short
    assert "20 days in 2002" in long
    assert "temperature.longer_gaps" in long


def test_mixtures_that_do_not_settle_fail_the_fit(command, tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    lengths = np.concatenate([rng.normal(60, 6, 150), rng.normal(110, 12, 60)]).round()
    pd.DataFrame({"year": 2001, "site": "A", "pass": 1, "length_mm": lengths}).to_csv(tmp_path / "fish.csv")
    unpack = mixture._unpack
    monkeypatch.setattr(mixture, "_unpack", lambda *found: [replace(each, converged=False) for each in unpack(*found)])
    done = command("fit", "steelhead", "--set", "survey.file=fish.csv", "--set", "ages.most_classes=2", "--out", "out")
    assert done.status == 3
    assert "had not settled for 1 of 1 site-years, the first being A in 2001" in done.err
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["converged"] is False


def test_a_start_is_said_to_have_gone_lower_only_than_another_start():
    likelihood, _ = smoltsim.fit_likelihood(lambda values: (values["x"] - 1) ** 2 + 5, {"x": 0.0})._solved
    optimum, _ = minimise(likelihood)
    # A calibration goes on from its best start on new paths, where the nll is another.
    assert smoltsim.Fit.from_optimum(likelihood, optimum, [4.0, 4.0, 4.0]).notes == []
    assert "went lower, to 4" in smoltsim.Fit.from_optimum(likelihood, optimum, [5.0, 4.0]).notes[0]
