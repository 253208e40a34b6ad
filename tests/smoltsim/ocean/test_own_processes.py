"""A user's states, causes of death, growth and fields, from the hindcast to gradients and checkpoints."""

import jax
import jax.numpy as jnp
import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim
from smoltsim.ocean.outputs.variables import TRACKS
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.prepare import prepare
from smoltsim.ocean.settings.own import NAMES_IN_TRACKS

DAYS, BACKGROUND = 102, np.log(4) / 245 * 102


@smoltsim.process
class Lice:
    per_degree_day: float

    def survey(self, today, habitat):
        return today.temperature_c

    def start(self, fish):
        return 0.0

    def change_per_day(self, here, fish):
        return self.per_degree_day * here


@smoltsim.process
class Disease:
    per_louse: float

    def hazard_per_day(self, here, fish):
        return self.per_louse * fish.states["lice"]


LOUSY = {"states.lice": Lice(0.001), "mortality.own.disease": Disease(0.002)}
HAZARD = 0.002 * 0.001 * 12 * DAYS**2 / 2


def made_of(**methods):
    return smoltsim.process(type("Made", (), methods))()


def test_a_state_and_its_cause_of_death_match_their_closed_form(tmp_path, no_figures):
    result = smoltsim.hindcast(oceans.one_day(oceans.dataset(), LOUSY))
    assert_allclose(result.annual["survival"], np.exp(-BACKGROUND - HAZARD), rtol=1e-5)
    ages = np.linspace(0, DAYS, 10_001)
    deaths = 2 * HAZARD * ages / DAYS**2 * np.exp(-BACKGROUND * ages / DAYS - HAZARD * (ages / DAYS) ** 2)
    assert_allclose(result.dataset["died"].sel(cause="disease"), np.trapezoid(deaths, ages), rtol=1e-4)
    result.save(tmp_path, tracks=True)
    assert_allclose(xr.load_dataset(tmp_path / "tracks.nc")["lice"][0], 0.012 * np.arange(DAYS + 1), rtol=1e-5)
    assert (tmp_path / "by_cause.csv").read_text().startswith("year,scenario,cause,died")


def test_their_gradients_match_the_closed_form_and_a_calibration_finds_them():
    study = oceans.one_day(oceans.dataset(), LOUSY, per_day=3)
    simulate, values = (
        smoltsim.simulation(study),
        {"states.lice.per_degree_day": 0.001, "mortality.own.disease.per_louse": 0.002},
    )
    slopes = jax.grad(lambda values: jnp.log(simulate(values)["survival"][0, 0]))(values)
    assert_allclose([slopes[key] * value for key, value in values.items()], -HAZARD, rtol=1e-4)

    target = {"output": "survival", "value": np.exp(-BACKGROUND - 3 * HAZARD), "sd": 0.01}
    calibrate = {"parameters": ["states.lice.per_degree_day"], "targets": [target], "starts": 1, "sample_per_day": 2}
    fitted = smoltsim.calibrate(study, {"calibrate": calibrate}).study
    assert_allclose(fitted.states["lice"].per_degree_day, 0.003, rtol=1e-3)


def test_growth_of_one_s_own_reads_a_further_field_and_needs_no_half_saturation():
    @smoltsim.process
    class Breathing:
        g_per_unit: float

        def survey(self, today, habitat):
            return today.fields["oxygen"]

        def gain_g_per_day(self, here, fish):
            return jnp.where(fish.days_at_sea < 60, self.g_per_unit * here, -0.1)

    oxygen = oceans.dataset(temp=-4.0)[["temp"]].rename(temp="anomaly")
    changes = {"growth.own": Breathing(-0.125), "growth.half_saturation": None, "ocean.fields.oxygen.files": oxygen}
    result = smoltsim.hindcast(oceans.one_day(oceans.dataset(), changes))
    tracks, ages, entry_g = result.tracks(2001), np.arange(DAYS + 1), (0.2237 * 8.71) ** 3
    assert_allclose(tracks["weight"][0], entry_g + np.minimum(0.5 * ages, 30 - 0.1 * (ages - 60)), rtol=1e-4)
    assert_allclose(tracks["length"][0, 60:], 10 * np.cbrt(entry_g + 30) / 0.2237, rtol=1e-4)
    assert_allclose(result.dataset["days_to_escape_if_held"], np.ceil(((0.2237 * 11.9) ** 3 - entry_g) / 0.5))
    slope = smoltsim.sensitivity(result.study).dataset["derivative"].sel(output="length_end_mm", scenario=1)
    assert_allclose(
        slope.sel(parameter="growth.own.g_per_unit"), -240 * tracks["length"][0, -1] / 3 / (entry_g + 30), rtol=1e-3
    )


def test_the_built_in_growth_and_heat_serve_as_processes_of_one_s_own():
    built_in = oceans.one_day(
        oceans.dataset(temp=22.0), {"mortality.heat.enabled": True, "time": {"end": "05-20", "step_hours": 1}}
    )
    processes = prepare(built_in, None, None, None, "cpu").plan.processes
    copies = {"growth.own": processes.growth, "mortality.own.warmth": processes.causes["mortality.heat"]}
    usual, copied = (
        smoltsim.hindcast(built_in, changes).annual for changes in ({}, copies | {"mortality.heat.enabled": False})
    )
    # One steps in length and the other in weight, which differ by the square of a step's growth.
    assert_allclose(copied[["survival", "length_end_mm"]], usual[["survival", "length_end_mm"]], rtol=1e-3)


def test_a_run_goes_on_from_its_checkpoint_only_while_the_processes_are_the_same(tmp_path, monkeypatch):
    changes = LOUSY | {
        "release": {"per_day": 1, "last_day": "04-02"},
        "time.end": "04-20",
        "predators.murre.alpha": 0.1,
    }
    first = smoltsim.hindcast(None, changes, years=1995, resume_in=tmp_path)
    monkeypatch.setattr(Engine, "run_years", lambda *_: 1 / 0)
    again = smoltsim.hindcast(None, changes, years=1995, resume_in=tmp_path)
    xr.testing.assert_equal(
        again.dataset[["survival", "died", "state_at_end"]], first.dataset[["survival", "died", "state_at_end"]]
    )

    other = smoltsim.process(type("Lice", (Lice,), {"start": lambda self, fish: 1.0}))
    for lice in (Lice(0.002), other(0.001)):
        with pytest.raises(ZeroDivisionError):
            smoltsim.hindcast(None, changes | {"states.lice": lice}, years=1995, resume_in=tmp_path)


def test_a_value_from_outside_the_class_is_read_anew_in_each_run():
    outside = {}
    state = made_of(start=lambda self, fish: outside["start"], change_per_day=lambda self, here, fish: 0.0)
    for outside["start"] in (1.0, 5.0):
        result = smoltsim.hindcast(oceans.one_day(oceans.dataset(), {"states.mark": state, "time.end": "05-02"}))
        assert result.dataset["state_at_end"].item() == outside["start"]


def test_fish_that_wait_to_enter_spoil_no_gradient_and_a_negative_hazard_gives_no_number():
    root = made_of(hazard_per_day=lambda self, here, fish: 0.01 * jnp.sqrt(fish.states["lice"] / fish.weight_g))
    changes = LOUSY | {"mortality.own.root": root, "release.last_day": "05-03", "time.end": "05-20"}
    simulate = smoltsim.simulation(oceans.one_day(oceans.dataset(), changes))
    values = {"growth.kappa": 0.46, "states.lice.per_degree_day": 0.001, "mortality.own.disease.per_louse": 0.002}
    slopes = jax.grad(lambda values: simulate(values)["survival"][0, 0])(values)
    assert slopes["growth.kappa"] > 0 > slopes["states.lice.per_degree_day"]
    assert np.isnan(simulate(values | {"mortality.own.disease.per_louse": -1.0})["survival"]).all()


def late(value):
    """It goes wrong on the eleventh day at sea."""
    return lambda self, *given: jnp.where(next(g for g in given if hasattr(g, "states")).days_at_sea >= 10, value, 0.0)


@pytest.mark.parametrize(
    ("changes", "words", "run"),
    [
        (
            {"states.lice": made_of(start=lambda self, fish: 0, change_per_day=late(np.nan))},
            r"states\.lice gave a value that is not finite on 2001-05-11",
            smoltsim.hindcast,
        ),
        (
            {"mortality.own.disease": made_of(hazard_per_day=late(-1.0))},
            r"mortality\.own\.disease gave a hazard below 0 on 2001-05-11",
            smoltsim.simulation,
        ),
        (
            {"growth.own": made_of(gain_g_per_day=late(np.inf))},
            r"growth\.own gave a value that is not finite on 2001-05-11",
            smoltsim.hindcast,
        ),
    ],
)
def test_the_process_that_first_gives_an_impossible_value_is_named_with_the_day(changes, words, run):
    with pytest.raises(smoltsim.InputError, match=words):
        run(oceans.one_day(oceans.dataset(), LOUSY | changes))


def cause(hazard):
    return {"mortality.own.odd": made_of(hazard_per_day=lambda self, here, fish: hazard(here, fish))}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            cause(lambda here, fish: jnp.zeros((2, 3))),
            r"own\.odd: hazard_per_day must give one.*\(2, 3\) on 2001-05-01",
        ),
        (cause(lambda here, fish: None), r"own\.odd: hazard_per_day must return an array"),
        (cause(lambda here, fish: fish.states["lise"]), r"own\.odd.*Did you mean 'lice'"),
        (cause(lambda here, fish: 1.0 if fish.condition[0] < 1 else 0.0), r"own\.odd.*jnp\.where"),
        (cause(lambda here, fish: 2 * here), r"own\.odd.*has no survey"),
        ({"states.lice": Disease(1.0)}, r"states\.lice.*no method start"),
        ({"states.length": Lice(1.0)}, r"tracks\.nc has already"),
        ({"states.velocity_east_m_s": Lice(1.0), "movement.behaviour": "kinesis"}, "both have a state"),
        ({"mortality.own.heat": Disease(1.0)}, "cannot be called 'heat'"),
        ({"mortality.own.murre": Disease(1.0)}, "both have 'murre'"),
        ({"ocean.fields.oxygen": {"variable": "o2"}}, "no files"),
    ],
)
def test_a_process_that_cannot_work_is_refused_before_any_fish_is_run(changes, words, monkeypatch):
    monkeypatch.delattr(Engine, "run_years")
    with pytest.raises(smoltsim.InputError, match=words):
        smoltsim.hindcast(oceans.one_day(oceans.dataset(), LOUSY | changes))


def test_no_state_can_take_the_name_of_a_variable_of_the_tracks():
    assert {*TRACKS, *(dim for output in TRACKS.values() for dim in output.dims)} == set(NAMES_IN_TRACKS)
