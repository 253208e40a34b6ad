"""The simulation as a JAX function: against the hindcast, finite differences and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import oceans
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from twin import D_V, J_AM, J_M, KAPPA, SHAPE, T_A, T_REF, Y_VA

import smoltsim
from smoltsim.ocean.outputs.variables import on_fullest_paths
from smoltsim.ocean.run import engine

OUTPUTS = ("survival", "predation_mortality", "predation_mortality_90d", "length_day90_mm", "length_end_mm")
ALPHA, GAPE, K = "predators.murre.alpha", "predators.murre.gape_mean_mm", "growth.half_saturation"


@pytest.fixture(scope="module")
def ragged():
    """With land, a fortnight of famine, thin fish, two predators, and a hotspot on a cell's very centre."""
    hotspots = [
        {"lon": oceans.LON[16], "lat": oceans.LAT[8], "radius_km": 15.0},
        {"lon": -123.0, "lat": 37.5, "radius_km": 20.0},
    ]
    predators = {
        "murre": {"hotspots": hotspots, "alpha": {"size_only": 0.03, "with_map": 0.05}, "abundance": 2.0},
        "sea lion": {"gape_mean_mm": 130.0, "gape_sd_mm": 30.0, "alpha": 0.004},
    }
    return smoltsim.simulation(oceans.study(oceans.patchy(), predators=predators, release={"weight_g": 7.0}))


def flat(outputs):
    return jnp.hstack([outputs[name].ravel() for name in OUTPUTS])


def assert_same_as_hindcast(outputs, study, changes=None):
    dataset = on_fullest_paths(smoltsim.hindcast(study, changes).dataset)
    for name in OUTPUTS:
        assert_allclose(outputs[name], dataset[name], rtol=2e-5)


def test_it_gives_the_hindcast_s_numbers(ragged):
    changes = {
        K: 0.9,
        GAPE: 110.0,
        'predators."sea lion".alpha': 0.01,
        "predators.murre.hotspots.2.lat": 37.6,
        "ocean.temperature.offset_c": 1.5,
        "ocean.prey.factor": 2.0,
        "release.length_mm": 90.0,
    }
    assert_same_as_hindcast(ragged(), ragged.study)
    assert_same_as_hindcast(ragged(changes), ragged.study, changes)


def test_years_of_unequal_length_in_many_blocks(monkeypatch):
    monkeypatch.setattr(engine, "_BLOCK_CELL_DAYS", 120 * 120 * 13)
    release = {"first_day": "02-27", "last_day": "03-02", "per_day": 3}
    study = {
        "years": "1995-1996",
        "release": release,
        "time": {"end": "06-10"},
        "analysis": {"cohort_first_day": "02-28", "cohort_last_day": "03-01"},
    }
    simulate = smoltsim.simulation(study)
    assert_same_as_hindcast(simulate(), study)
    assert_same_as_hindcast(simulate({K: 0.2}), simulate.study, {K: 0.2})


@smoltsim.process
class Thermophile:
    best_c: float
    half_mm: float

    def survey(self, today, habitat):
        return jnp.exp(-((today.temperature_c - self.best_c) ** 2) / 8)

    def vulnerability(self, length_mm):
        return self.half_mm / (self.half_mm + length_mm)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """With every process that the paper lacks."""
    table = tmp_path_factory.mktemp("crowded") / "releases.csv"
    table.write_text("date,lon,lat,number,length_mm\n05-01,-122.73,37.71,300,90\n05-02,-123.1,37.5,100,80\n")
    prey = {"preference": 0.7, "overlap": 0.1}
    colonies = [{"lon": -122.9, "lat": 37.7, "range_km": 70.0}]
    anchovy = {"anchovy": prey | {"map": {"files": oceans.patchy(1), "variable": "krill"}}}
    predators = {
        "murre": {"colonies": colonies, "alpha": 0.03, "abundance": 2.0, "other_prey": anchovy},
        "tuna": {"own": Thermophile(13, 90), "alpha": 0.01, "season": ["06-01", "07-01"]},
        "shark": {"gape_limited": False, "alpha": 0.004, "other_prey": {"seals": prey | {"abundance": 2.0}}},
    }
    changes = {
        "release": {"table": table, "length_sd_mm": 5.0, "per_day": 4},
        "growth.model": "wisconsin",
        "movement": {"behaviour": "growth", "avoidance": 1.0, "softness": 0.1, "diffusivity_m2_per_s": 5},
        "ocean.currents.constant": [0.01, -0.02],
        "ocean.temperature.offset_c": 4.0,
    }
    return smoltsim.simulation(oceans.study(oceans.patchy(), predators=predators), changes)


def test_with_every_process_it_gives_the_hindcast_s_numbers(crowded):
    changes = {
        "predators.tuna.own.best_c": 15.0,
        "predators.tuna.alpha": 0.05,
        "predators.shark.other_prey.seals.preference": 0.3,
        "predators.murre.switching_exponent": 3.0,
        "predators.murre.colonies.1.range_km": 50.0,
        "release.extra_length_mm": 4.0,
        "growth.wisconsin.ration_share": 0.7,
    }
    assert_same_as_hindcast(crowded(changes), crowded.study, changes)


@pytest.mark.parametrize(("study", "count"), [("ragged", 31), pytest.param("crowded", 53, marks=pytest.mark.slow)])
def test_every_gradient_matches_finite_differences_on_held_paths(study, count, request):
    simulate = request.getfixturevalue(study)
    with jax.enable_x64(True):
        values = simulate.parameters
        slopes = jax.jacrev(lambda values: flat(simulate(values)))(values)
        for key, value in values.items():
            step = 1e-7 * (abs(value) or 1)
            above, below = (flat(simulate(values | {key: value + side}, hold_paths=True)) for side in (step, -step))
            assert_allclose(slopes[key] * step, (above - below) / 2, rtol=1e-4, atol=1e-12, err_msg=key)
            assert np.any(slopes[key]), f"{key} goes untested"
    assert len(values) == count


def test_gradients_match_the_closed_forms():
    murre = {"alpha": 0.05, "gape_mean_mm": 104.0, "gape_sd_mm": 15.0}
    study = oceans.study(oceans.dataset(), predators={"murre": murre}, release={"last_day": "05-01"})
    simulate, warmth = smoltsim.simulation(study), np.exp(T_A / T_REF - T_A / 285.15)

    # Von Bertalanffy: the final length is in proportion to f = 1 / (1 + K).
    approach = -np.expm1(-warmth * Y_VA * J_M / (3 * D_V) * 90)
    by_k = jax.grad(lambda k: simulate({K: k})["length_day90_mm"][0])(0.5)
    assert by_k == pytest.approx(-10 * KAPPA * J_AM / (J_M * SHAPE) * approach / 1.5**2, rel=1e-4)

    # Linear growth: the summed hazard is alpha s / G (psi(start) - psi(end)), and psi' = Phi - 1.
    mm_per_day = 10 * warmth * Y_VA * KAPPA * J_AM / (1.5 * 3 * D_V * SHAPE)
    x = (87.1 + np.array([0, 90 * mm_per_day]) - 104) / 15
    linear = {"growth.maintenance_g_per_cm3_day": 0.0}
    slopes = jax.grad(lambda v: simulate(v | linear)["predation_mortality_90d"][0, 0])({GAPE: 104.0, ALPHA: 0.05})
    assert slopes[GAPE] == pytest.approx(-0.05 / mm_per_day * np.diff(norm.sf(x))[0], rel=1e-4)
    assert slopes[ALPHA] == pytest.approx(-15 / mm_per_day * np.diff(norm.pdf(x) - x * norm.sf(x))[0], rel=1e-4)

    by_m = jax.grad(lambda m: jnp.log(simulate({"mortality.background_per_day": m})["survival"][0, 0]))(0.01)
    assert by_m == pytest.approx(-102, rel=1e-5)


def test_gradients_are_finite_in_a_sea_with_no_food_and_a_short_run():
    study = oceans.study(oceans.dataset(krill=0.0, sea=oceans.ragged_sea()), time={"end": "06-10"})
    simulate = smoltsim.simulation(study)
    slopes = jax.grad(lambda values: simulate(values)["survival"].mean())(simulate.parameters)
    assert np.isfinite(list(slopes.values())).all()
    assert slopes[K] == 0 > slopes[GAPE]
    assert np.isnan(simulate()["length_day90_mm"]).all()


def test_jit_vmap_and_grad_compose(ragged):
    def survival(k):
        return ragged({K: k})["survival"][0, -1]

    ks = jnp.array([0.3, 0.5, 0.9])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(survival)))(ks)
    assert_allclose(values, [survival(k) for k in ks], rtol=1e-5)
    assert_allclose(slopes, [jax.jvp(survival, (k,), (jnp.ones(()),))[1] for k in ks], rtol=1e-3)


@pytest.mark.slow
def test_a_gradient_s_memory_does_not_grow_with_the_years():
    def working_bytes(years):
        simulate = smoltsim.simulation({"years": years, "release": {"per_day": 10}, "time": {"end": "07-01"}})
        gradient = jax.jit(jax.grad(lambda values: simulate(values)["survival"].mean()))
        return gradient.lower({K: 0.3}).compile().memory_analysis().temp_size_in_bytes

    assert working_bytes("1991-2000") < 1.05 * working_bytes("1991-1992")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"kappa": 0.5}, "Did you mean 'growth.kappa'"),
        ({"movement.speed_lengths_per_s": 2.0}, "only through the paths"),
        ({"release.per_day": 2.0}, "has no gradient"),
        ({"growth.kappa": 1.5}, "out of range"),
        ({"growth.kappa": np.ones(2)}, "use jax.vmap"),
        ({ALPHA: 0.1, f"{ALPHA}.with_map": 0.1}, "given twice"),
    ],
)
def test_bad_values_are_refused(ragged, values, message):
    with pytest.raises(smoltsim.InputError, match=message):
        ragged(values)
