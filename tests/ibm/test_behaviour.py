"""Choosing cells by growth, by risk and by chance, and the second growth model."""

import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import smoltsim

LON, LAT = np.meshgrid(oceans.LON, oceans.LAT)
SITE = {"lon": oceans.LON[12], "lat": oceans.LAT[9]}
ONE_DAY = {"release": SITE | {"first_day": "05-01", "last_day": "05-01"}, "predators.murre.alpha": 0.05}
ONE_STEP = ONE_DAY | {"time": {"end": "05-01", "step_hours": 24}, "release.per_day": 4000}


def peak(lon, lat, radius_deg):
    return np.exp(-((LON - lon) ** 2 + (LAT - lat) ** 2) / radius_deg**2 / 2)


def test_avoidance_lowers_predation_at_a_cost_in_growth(tmp_path):
    murre = {"hotspots": [SITE | {"radius_km": 12}], "abundance": {"constant": 0.3}, "maxima": {"abundance": 1.0}}
    study = oceans.study(oceans.dataset(krill=0.5 + peak(*SITE.values(), 0.2)), predators={"murre": murre})
    bold, wary = (smoltsim.hindcast(study, ONE_DAY | {"movement.avoidance": each}) for each in (0, 2))
    assert "scenario" not in bold.dataset["length_end_mm"].dims
    ratio = (wary.annual.set_index("scenario").iloc[:, :-1] / bold.annual.set_index("scenario").iloc[:, :-1]).T
    # In scenario 1 there is nowhere to hide, and in scenario 3 less to avoid than in 2.
    assert_allclose(ratio[1][["predation_mortality", "length_end_mm"]], 1, rtol=1e-4)
    assert ratio[2]["predation_mortality"] < ratio[3]["predation_mortality"] < 0.8
    assert ratio[2]["length_day90_mm"] < ratio[3]["length_day90_mm"] < 0.995

    wary.save(tmp_path, tracks=True)
    tracks = xr.load_dataset(tmp_path / "tracks.nc")
    assert_allclose(tracks["worth"].isel(obs=-1).mean("trajectory") / 1e6, wary.annual["survival"], rtol=1e-5)
    assert (tracks["worth"].isel(obs=0).notnull() == (tracks["path_scenario"] == tracks["scenario"])).all()


def first_moves(ocean, changes):
    tracks = smoltsim.hindcast(oceans.study(ocean), ONE_STEP | changes).tracks(2001).isel(obs=1)
    return tracks["lon"].values - SITE["lon"], tracks["lat"].values - SITE["lat"]


def test_a_soft_choice_takes_each_cell_with_its_chance():
    krill = np.ones(LON.shape)
    krill[8:11, 11:14] = around = np.array([[1.0, 1.2, 0.8], [1.4, 1.1, 0.5], [0.9, 1.5, 1.3]])
    changes = {"movement.softness": 0.3, "movement.turn_sd_deg": 0}
    east, north = first_moves(oceans.dataset(krill=krill), changes)
    taken = np.histogram2d(north, east, bins=[-1, -0.025, 0.025, 1])[0] / east.size
    chances = np.exp(around / around.mean() / 0.3)
    assert_allclose(taken, chances / chances.sum(), atol=0.02)


def test_growth_is_sought_where_it_is_warm_though_the_prey_is_poorer():
    ocean = oceans.dataset(temp=12 + 20 * (LON - SITE["lon"]).clip(-0.2, 0.2), krill=1 - 0.2 * (LON - SITE["lon"]))
    few = {"release.per_day": 8, "movement.turn_sd_deg": 0}
    assert (first_moves(ocean, few)[0] < 0).all()
    assert (first_moves(ocean, few | {"movement.behaviour": "growth"})[0] > 0).all()


def test_a_random_walk_goes_at_full_speed_in_any_direction():
    east, north = first_moves(oceans.dataset(krill=LON + 124), {"movement.behaviour": "random_walk"})
    step_m = 111_195 * (east * np.cos(np.radians(SITE["lat"])) + 1j * north)
    assert_allclose(abs(step_m), 0.0871 * 86_400, rtol=2e-3)
    assert_allclose(np.histogram(np.angle(step_m), 8, (-np.pi, np.pi))[0] / east.size, 1 / 8, atol=0.02)


def grams_per_day(weight_g, warmth_c, share):
    """Fish Bioenergetics 4.0's equations for Chinook, in its own terms."""
    g1, g2 = np.log(0.98 * 0.64 / (0.36 * 0.02)) / (15 - 5), np.log(0.98 * 0.47 / (0.53 * 0.02)) / (24 - 20.9)
    l1, l2 = np.exp(g1 * (warmth_c - 5)), np.exp(g2 * (24 - warmth_c))
    eaten = 0.303 * weight_g**-0.275 * share * (0.36 * l1 / (1 + 0.36 * (l1 - 1))) * (0.53 * l2 / (1 + 0.53 * (l2 - 1)))
    digested = 3800 * eaten * (1 - max(0.212 * warmth_c**-0.222 * np.exp(0.631 * share) - 0.1, 0) / 0.9)
    kept = digested * (1 - 0.172 - 0.0314 * warmth_c**0.58 * np.exp(-0.299 * share))
    speed = 9.7 * weight_g**0.13 * np.exp(0.0405 * warmth_c)
    breathed = 13_560 * 0.00264 * weight_g**-0.217 * np.exp(0.06818 * warmth_c + 0.0234 * speed)
    return weight_g * (kept - breathed) / (5763 + 2 * 0.986 * weight_g)


@pytest.mark.parametrize(("warmth_c", "level"), [(12.0, 0.7), (22.0, 0.9), (12.0, 0.05)])
def test_wisconsin_growth_follows_its_equations(warmth_c, level):
    study = oceans.study(oceans.dataset(warmth_c, 0.5 * level / (1 - level)))
    weight_g = smoltsim.hindcast(study, ONE_DAY | {"growth.model": "wisconsin"}).tracks(2001)["weight"].values[0]
    solved = solve_ivp(
        lambda _, w: grams_per_day(w, warmth_c, 0.76 * level), (0, 102), [(2.237 * 0.871) ** 3], rtol=1e-8
    )
    assert_allclose(weight_g[-1], solved.y[0, -1], rtol=2e-3)
