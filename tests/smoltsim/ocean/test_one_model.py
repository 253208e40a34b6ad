"""A hindcast and the differentiable simulation are one model, and a parameter acts only as its role says."""

import jax
import jax.numpy as jnp
import numpy as np
import oceans
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smoltsim
from fitting.ocean.roles import Role
from ibm.locality import has_local_survey
from smoltsim.ocean.outputs.variables import on_fullest_paths
from smoltsim.ocean.run.prepare import prepare

OCEAN = oceans.patchy()
HOTSPOT = {"lon": -122.9, "lat": 37.7, "radius_km": 25.0}
OUTPUTS = ("survival", "predation_mortality", "predation_mortality_90d", "length_day90_mm", "length_end_mm")
A_MAP = np.ones((oceans.LAT.size, oceans.LON.size), dtype="f4")


def own_predator(density):
    @smoltsim.process
    class Mackerel:
        power: float

        def survey(self, today, habitat):
            return density(today, habitat) ** self.power

        def vulnerability(self, length_mm):
            return jnp.exp(-length_mm / 100)

    return Mackerel(1.0)


def relative_prey(today, habitat):
    return (today.prey + 0.01) / today.prey.max()


def drawn_study(rng, tmp_path):
    """Each feature is there or not by chance. Only the first predator's alpha is ever left to be solved."""

    def maybe(**settings):
        return settings if rng.random() < 0.5 else {}

    prey = {"constant": rng.uniform(0.5, 2)} if rng.random() < 0.2 else {"files": OCEAN}
    prey |= maybe(factor=rng.uniform(0.6, 1.5)) | maybe(scale=rng.uniform(0.7, 1.3))
    rockfish = {"map": {"files": OCEAN, "variable": "krill"}} if rng.random() < 0.5 else {"abundance": 2.0}
    predators = {
        "murre": {"hotspots": [HOTSPOT], "abundance": 2.0, "factor": rng.uniform(0.5, 1.5)}
        | maybe(other_prey={"rockfish": rockfish | {"overlap": 0.1}}, maxima={"diet": 0.8})
        | maybe(season=["05-10", "07-20"]),
        **maybe(shark={"gape_limited": False, "alpha": 0.003}),
        **maybe(mackerel={"own": own_predator(relative_prey), "alpha": 0.02}),
    }
    predators["murre"] |= {"alpha": rng.uniform(0.02, 0.08)} if len(predators) > 1 else {}
    table = pd.DataFrame({"date": ["05-01", "05-03"], "length_mm": rng.uniform(75, 95, 2), "number": [1e5, 3e5]})
    table.to_csv(tmp_path / "releases.csv", index=False)
    ocean = {"prey": prey, "temperature": {"files": OCEAN} | maybe(offset_c=rng.uniform(-1, 2))}
    study = oceans.study(
        OCEAN,
        predators=predators,
        release=maybe(length_sd_mm=4.0) | maybe(extra_length_mm=3.0) | maybe(table=tmp_path / "releases.csv"),
        growth=maybe(model="wisconsin"),
        movement=maybe(avoidance=2.0) | maybe(diffusivity_m2_per_s=20.0),
    )
    return study | {"ocean": ocean | maybe(currents={"constant": [-0.01, 0.02]})}


def assert_agree(simulated, hindcast):
    for name in OUTPUTS:
        assert_allclose(simulated[name], on_fullest_paths(hindcast.dataset)[name], rtol=2e-5, err_msg=name)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 24))])
def test_a_study_drawn_at_random_gives_the_same_results_both_ways(seed, tmp_path):
    rng = np.random.default_rng(seed)
    study = drawn_study(rng, tmp_path)
    simulate = smoltsim.simulation(study)
    assert_agree(simulate(), smoltsim.hindcast(study))

    changes = {}
    for key, value in simulate.parameters.items():
        nudged = value * rng.uniform(0.98, 1.02) if value and not key.endswith(("lon", "lat")) else value + 0.02
        changes[key] = float(np.clip(nudged, *simulate.bounds[key]))
    if simulate.study.movement.avoidance:
        # A map that is built again in float32 can tip a near tie between two cells, and so alter a path.
        changes = {key: value for key, value in changes.items() if ".hotspots." not in key}
    assert_agree(simulate(changes), smoltsim.hindcast(simulate.study, changes))


def test_a_predator_that_looks_at_the_whole_grid_has_the_hindcast_s_survival_and_true_gradients():
    predators = {"mackerel": {"own": own_predator(relative_prey), "alpha": 0.1}}
    study, key = oceans.study(OCEAN, predators=predators), "predators.mackerel.own.power"
    simulate = smoltsim.simulation(study)
    assert_agree(simulate(), smoltsim.hindcast(study))

    slopes = smoltsim.sensitivity(study).dataset.sel(scenario=2)
    derivative = slopes["derivative"].sel(output="survival")
    above, below = (smoltsim.hindcast(study, {key: power}).dataset["survival"][0, 1] for power in (1.01, 0.99))
    assert derivative.sel(parameter=key) == pytest.approx(float(above - below) / 0.02, rel=1e-3)
    # More prey everywhere is the sum of more prey in each cell.
    assert slopes["prey_map"].sum() == pytest.approx(float(derivative.sel(parameter="ocean.prey.factor")), rel=1e-3)


def test_such_a_predator_is_calibrated_on_a_sample_of_the_fish():
    key = "predators.mackerel.own.power"
    study = oceans.study(OCEAN, predators={"mackerel": {"own": own_predator(relative_prey), "alpha": 0.1}})
    survival = float(smoltsim.hindcast(study, {key: 1.3}).dataset["survival"][0, 1])
    target = {"output": "survival", "value": survival, "scenario": 2}
    fitted = smoltsim.calibrate(study, {"calibrate": {"parameters": [key], "targets": [target], "sample_per_day": 2}})
    assert fitted.fit.values[key] == pytest.approx(1.3, rel=1e-3)


@pytest.mark.parametrize(
    ("density", "is_local"),
    [
        (lambda today, habitat: jax.nn.sigmoid(today.temperature_c - 12) * jnp.where(habitat.on_shelf, 1.0, 0.2), True),
        (lambda today, habitat: jnp.clip(jnp.hypot(habitat.lon + 123, habitat.lat - 37.7), 0, 1), True),
        (relative_prey, False),
        (lambda today, habitat: jnp.roll(today.prey, 1, axis=0), False),
        (lambda today, habitat: today.prey[::-1], False),
        (lambda today, habitat: today.prey * today.prey[3, 4], False),
        (lambda today, habitat: today.prey * A_MAP, False),
        (lambda today, habitat: today.prey / today.prey.size, False),
        (lambda today, habitat: today.prey / habitat.lon.shape[1], False),
        (lambda today, habitat: jnp.ones(habitat.lon.shape), True),
        (lambda today, habitat: jnp.cumsum(today.prey, axis=1), False),
        (lambda today, habitat: today.prey * today.others["current_east_m_s"], False),
    ],
)
def test_a_survey_that_looks_past_its_own_cell_is_told_from_one_that_does_not(density, is_local):
    plan = prepare(oceans.study(OCEAN), {"ocean.currents.constant": [0.1, 0.0]}, None, None, "cpu").plan
    today = jax.tree.map(lambda days: days[0], plan.fields(2001, days=1))
    assert has_local_survey(own_predator(density), today, plan.habitat) == is_local


def test_a_parameter_leaves_alone_whatever_its_role_says_that_it_does():
    murre = {"hotspots": [HOTSPOT], "abundance": 2.0, "other_prey": {"rockfish": {"abundance": 2.0}}, "alpha": 0.05}
    study = oceans.study(OCEAN, predators={"murre": murre}, release={"per_day": 2})

    def run(changes):
        engine = prepare(study, changes, None, None, "cpu")
        (fish, _), _ = engine.simulate(2001, [engine.hindcast_year(2001, np.arange(1, dtype="i4"))])[0]
        return np.ravel(jax.tree.leaves(fish.position)), np.ravel(jax.tree.leaves(fish.exposures))

    model, (usual_places, usual_exposures) = prepare(study, {}, None, None, "cpu").plan.model, run({})
    by_role = {parameter.role: key for key, parameter in model.parameters.items()}
    assert set(by_role) == set(Role) - {Role.PATHS}
    for key, parameter in model.parameters.items():
        if parameter.role is Role.GROWTH and key != by_role[Role.GROWTH]:
            continue  # whatever may change everything cannot be wrong
        places, exposures = run({key: 0.999 * parameter.value + 0.01})
        assert model.changes_paths(key) == (places != usual_places).any(), key
        if not model.changes_exposure(key):
            assert_array_equal(exposures, usual_exposures, err_msg=key)
