"""Every run is checked as the baseline is: what-if runs, the release grid, calibrations and sensitivities."""

import re
import shutil
from dataclasses import asdict

import oceans
import pytest
from places import FIXTURES

import smoltsim
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.run import year_checks
from smoltsim.ocean.run.cohorts import CohortRunner
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.prepare import prepare
from smoltsim.runtime.workers import Pool

STUDY = """
years = 2001
ocean = { temperature.files = "ocean.nc", prey.constant = 1 }
release = { first_day = "04-30", last_day = "05-02", per_day = 8 }
time.end = "08-10"
growth.half_saturation = 0.4
"""
CHANGES = """
[what_if]
seeds = 1
sweep = { "ocean.prey.factor" = [0.001, 0.002, 0.003] }
[what_if.changes]
harmless = { "predators.murre.factor" = 2 }
famine = { "ocean.prey.factor" = 0 }
hot = { "ocean.temperature.offset_c" = 18 }
ice = { "ocean.temperature.offset_c" = -18 }
giants = { "growth.assimilation_g_per_cm2_day" = 7.75 }
small_gape = { "predators.murre.gape_mean_mm" = 10.4 }
yearly = { "mortality.background_per_day" = 1.39 }
"""


@pytest.fixture
def study(write_netcdf, tmp_path):
    def write(more="", temp=12.0):
        write_netcdf(oceans.dataset(temp, time=oceans.DAYS[::14]))
        (tmp_path / "mine.toml").write_text(STUDY + more)
        return tmp_path / "mine.toml"

    return write


def test_each_what_if_run_is_checked_and_named(command, study, no_figures):
    ran = command("hindcast", study(CHANGES), "--quiet")
    assert ran.status == 0, ran.err
    for name, said in {
        "famine": "they meet no prey at all",
        "hot": "reaches 30.0 C",
        "ice": "falls to -6.0 C",
        "giants": r"grow to a length of \d{4} mm",
        "small_gape": "if it is in cm or m",
        "yearly": "Fewer than one fish in a million",
    }.items():
        assert re.search(f"In the what-if run '{name}': .*{said}", ran.err), name
    assert "harmless" not in ran.err
    (hungry,) = [line for line in ran.err.splitlines() if "would give the paper's growth" in line]
    assert all(f"factor = {factor}'" in hungry for factor in (0.001, 0.002, 0.003))


def test_the_release_grid_is_checked(study):
    notes = smoltsim.hindcast(
        study('what_if = { release_days = ["05-01"], release_lengths_mm = [12, 90, 1500] }')
    ).notes
    assert all(note.startswith("For survival by release date and size: ") for note in notes if "the cell" not in note)
    for said in ("enter at 12 mm", "enter at 1500 mm", "never reaches 119 mm", "implausible"):
        assert said in " ".join(notes)


def test_the_warnings_are_the_same_after_a_resume(study, tmp_path, monkeypatch):
    path = study('what_if = { seeds = 2, changes.famine = { "ocean.prey.factor" = 0 } }', temp=30.0)
    first = smoltsim.hindcast(path, resume_in=tmp_path / "out").notes
    assert "reaches 30.0 C" in " ".join(note for note in first if "what-if" not in note)
    assert any("'famine'" in note for note in first)
    monkeypatch.delattr(Engine, "simulate")
    assert smoltsim.hindcast(path, resume_in=tmp_path / "out").notes == first


def test_what_if_runs_of_the_first_release_are_said_to_be_unchecked(tmp_path):
    stored = FIXTURES / "format_1"
    shutil.copytree(stored / "checkpoint", tmp_path / ".unfinished")
    assert re.search(
        "not checked .*'warmer'", smoltsim.hindcast(stored / "hindcast.toml", resume_in=tmp_path).notes[-1]
    )


@pytest.mark.parametrize("function", [smoltsim.calibrate, smoltsim.sensitivity, smoltsim.simulation])
def test_runs_for_gradients_are_checked(function, study):
    with pytest.warns(smoltsim.StudyWarning) as warned:
        function(study(temp=30.0), {"ocean.prey.constant": 100, "predators.murre.gape_sd_mm": 1.5})
    for said in ("reaches 30.0 C", "always full", "implausible", "gape_sd_mm = 1.5"):
        assert any(said in str(each.message) for each in warned), said


def test_the_checks_of_simulated_paths_are_those_of_a_hindcast_with_the_same_values():
    ocean, values = oceans.patchy(), {"growth.half_saturation": 2.0, "ocean.prey.factor": 0.5}
    values |= {"ocean.temperature.offset_c": 2.0, "release.length_mm": 105.0}
    checks, changed = {}, prepare(oceans.study(ocean), values, None, None, "cpu")
    CohortRunner(prepare(oceans.study(ocean), {}, None, None, "cpu"), Pool()).simulate_paths(2001, values, checks)
    ran = year_checks.from_hindcast(changed.plan, 2001, changed.run_years([2001], [0])[0][0])
    # simulate_paths reads the ocean before the day's last swim, and a hindcast after it.
    by_paths, by_hindcast = asdict(checks[2001]), asdict(ran)
    assert by_paths.pop("findings_text") == by_hindcast.pop("findings_text")
    assert by_paths == pytest.approx(by_hindcast, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"predators.murre.gape_mean_mm": 0.104, "predators.murre.gape_sd_mm": 0.015}, "gape_mean_mm = 0.104"),
        ({"release.length_mm": 11}, "in cm or inches"),
        ({"release.weight_g": 0.0074}, "in kg"),
        ({"analysis.escape_length_mm": 11.9}, "escape_length_mm is 11.9"),
        ({"predators.murre.hotspots.1.radius_km": 20_000}, "in metres"),
        ({"ocean.currents.constant": [0, 5]}, "in cm/s"),
        ({"movement.speed_lengths_per_s": 9}, "body lengths"),
    ],
)
def test_a_slip_in_the_units_is_warned_of(changes, said):
    (warning,) = input_warnings(prepare(None, changes, 1995, None, "cpu").plan)
    assert said in warning


def test_a_gape_in_cm_is_named_when_alpha_cannot_be_solved(command, study):
    gape = "predators.murre = { gape_mean_mm = 10.4, gape_sd_mm = 1.5 }"
    ran = command("hindcast", study(gape))
    assert (ran.status, "if it is in cm or m" in ran.err) == (3, True)


@pytest.mark.parametrize("more", [{"ocean.prey.constant": 0}, {"ocean.prey": {"constant": None, "files": "ocean.nc"}}])
def test_no_half_saturation_is_suggested_where_there_is_no_prey(study, write_netcdf, tmp_path, monkeypatch, more):
    path = study()
    write_netcdf(oceans.dataset(krill=1.0 * (oceans.LON < -123.5), time=oceans.DAYS[::14]))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(smoltsim.InputError, match=r"averages 0.*No value can be suggested"):
        smoltsim.hindcast(path, {"growth.half_saturation": None} | more)


DAYS = [f"{month:02d}-{day:02d}" for month in range(4, 12) for day in range(1, 29)]


@pytest.mark.parametrize(
    ("what_if", "more", "said"),
    [
        ({"release_lengths_mm": [5.0] * 100_000}, {}, "100,000 entries, and the limit is 20,000"),
        ({"release_days": ["05-01"] * 100_000}, {}, "100,000 entries, and the limit is 20,000"),
        ({"sweep": {"ocean.prey.factor": list(range(100_000))}}, {}, "limit of 10,000 runs"),
        ({"release_days": DAYS, "release_lengths_mm": [50 + n / 100 for n in range(5000)]}, {}, "limit is 1,000,000"),
        ({"sweep": {"ocean.prey.factor": list(range(10_000))}, "seeds": 1000}, {}, "limit is 5,000,000"),
        ({"sweep": {"ocean.prey.factor": list(range(999))}, "seeds": 1000}, {"release.per_day": 20_000}, "1e\\+15"),
    ],
)
def test_what_if_runs_that_could_not_finish_are_refused_before_any_is_set_up(what_if, more, said, monkeypatch):
    monkeypatch.delattr("smoltsim.ocean.hindcast.variants.make_plan")
    with pytest.raises(smoltsim.InputError, match=said) as refused:
        smoltsim.hindcast({"years": 1995, "what_if": what_if}, more)
    assert len(str(refused.value)) < 300
