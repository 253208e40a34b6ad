"""The whole engine against its float64 twin, on a patchy ocean with a ragged coast."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import oceans
import pytest
import twin
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

import smoltsim
from ibm.draws import Draws, fish_keys

ALPHA, BACKGROUND, PRESSURE = {1: 0.06, 2: 0.2}, np.log(4) / 245, {3: 0.5, 4: 0.125}
ALPHA |= {scenario: ALPHA[2] * pressure for scenario, pressure in PRESSURE.items()}


@pytest.fixture(scope="module")
def both():
    ocean = oceans.patchy()
    lon, lat = np.meshgrid(oceans.LON, oceans.LAT)
    density = np.exp(np.sin(9 * lon) + np.cos(7 * lat))
    depth_m = np.where(lon > -122.78, 80.0, 900.0)
    maps = xr.Dataset(
        {"h": (("lat", "lon"), depth_m), "birds": (("lat", "lon"), density)}, ocean.drop_dims("time").coords
    )
    murre = {
        "map": {"files": maps, "variable": "birds"},
        "abundance": {"values": {2000: 6.0, 2001: 3.0}},
        "diet": {"values": {2000: 0.4, 2001: 0.1}},
        "alpha": {"size_only": ALPHA[1], "with_map": ALPHA[2]},
    }
    study = oceans.study(ocean, predators={"murre": murre}, normalise_over="2000-2001", seed=3)
    result = smoltsim.hindcast(study, {"ocean.bathymetry.files": maps})

    density /= density[oceans.ragged_sea()].max()
    lives = []
    for day_of_year in (120, 121, 122):
        at_sea = ocean.isel(time=slice(day_of_year - 1, 222))
        steps = jnp.arange(4 * at_sea.sizes["time"])
        for key in fish_keys(3, 2001, np.full(8, day_of_year, "i4"), np.arange(8, dtype="i4")):
            # The random bits are all that the two share.
            quantile = ((np.asarray(Draws(jnp.full(steps.shape, key), steps, 0).bits()) >> 20) + 0.5) / 4096
            lives.append(
                twin.live(at_sea, density, 0.5, -122.73, 37.71, np.radians(22.5 * truncnorm.ppf(quantile, -2, 2)))
            )
    return SimpleNamespace(
        result=result, dataset=result.dataset.squeeze(), lives=lives, cohort=lives[8:], density=density
    )


def worth(life, scenario):
    return np.exp(-ALPHA[scenario] * life[:, 4 if scenario == 1 else 5] - BACKGROUND * np.arange(len(life)))


def cells(life):
    return np.round((life[:, 1] - oceans.LAT[0]) / 0.05).astype(int), np.round(
        (life[:, 0] - oceans.LON[0]) / 0.05
    ).astype(int)


def on_shelf(life):
    return oceans.LON[cells(life)[1]] > -122.78


def test_the_ocean_tries_every_rule(both):
    assert sum(life[-1, 6] for life in both.lives) > 20, "moves are blocked"
    assert all((np.diff(life[:, 3]) < 0).any() for life in both.lives), "fish starve"
    assert 0.1 < np.mean([on_shelf(life).mean() for life in both.cohort]) < 0.9


def test_every_fish_follows_its_twin(both):
    tracks = both.result.tracks(2001)
    for index, life in enumerate(both.lives):
        track = tracks.isel(trajectory=index).dropna("obs")
        assert_allclose(track["lon"], life[:, 0], rtol=0, atol=2e-5)
        assert_allclose(track["lat"], life[:, 1], rtol=0, atol=2e-5)
        assert_allclose(track["length"], life[:, 2], rtol=1e-5)
        assert_allclose(track["weight"], life[:, 3], rtol=3e-5)
        for scenario in ALPHA:
            assert_allclose(track["worth"].sel(scenario=scenario), 1e6 * worth(life, scenario), rtol=1e-4)


@pytest.mark.parametrize("scenario", ALPHA)
def test_mortality_summaries_follow_their_definitions(both, scenario):
    ours = both.dataset.sel(scenario=scenario)
    at_end = np.mean([worth(life, scenario)[-1] for life in both.cohort])
    unhunted = np.mean([np.exp(-BACKGROUND * (len(life) - 1)) for life in both.cohort])
    at_90 = np.mean([worth(life, scenario)[90] for life in both.cohort]) / np.exp(-BACKGROUND * 90)
    assert_allclose(ours["survival"], at_end, rtol=1e-4)
    assert_allclose(ours["survivors"], at_end * 16e6, rtol=1e-4)
    assert_allclose(ours["predation_mortality"], -np.log(at_end / unhunted), rtol=2e-5)
    assert_allclose(ours["predation_mortality_90d"], -np.log(at_90), rtol=2e-5)

    daily = np.array([-np.diff(np.log(worth(life, scenario)))[:101] - BACKGROUND for life in both.cohort])
    counted = np.array([on_shelf(life)[1:102] for life in both.cohort])
    by_age = np.ma.array(daily, mask=~counted).mean(axis=0).filled(np.nan)
    assert_allclose(ours["predation_at_age_per_day"], by_age, rtol=1e-3, atol=1e-6)


def test_the_map_is_the_mean_hazard_where_the_cohort_went_on_the_shelf(both):
    total, visits = np.zeros((2, *both.density.shape))
    for life in both.cohort:
        early = life[1:91][on_shelf(life[1:91])]
        share = (1 - twin.ndtr((early[:, 2] - 104) / 15)) / twin.ndtr(104 / 15)
        np.add.at(total, cells(early), ALPHA[3] * share * both.density[cells(early)])
        np.add.at(visits, cells(early), 1)
    assert_allclose(both.dataset["fish_days"], visits)
    expected = total / np.where(visits > 0, visits, np.nan)
    assert_allclose(both.dataset["predation_map_per_day"].sel(scenario=3), expected, rtol=1e-3, atol=1e-7)


def test_growth_and_movement_summaries_follow_their_definitions(both):
    ours, cohort = both.dataset, both.cohort
    assert_allclose(ours["length_day90_mm"], np.mean([life[90, 2] for life in cohort]), rtol=1e-5)
    assert_allclose(ours["length_end_mm"], np.mean([life[-1, 2] for life in cohort]), rtol=1e-5)
    assert_allclose(ours["length_at_age_mm"], np.mean([life[1:102, 2] for life in cohort], axis=0), rtol=1e-5)
    assert ours["days_to_escape"] == np.mean([np.argmax(life[:, 2] >= 119) for life in cohort])
    assert_allclose(ours["share_on_shelf"], np.concatenate([on_shelf(life[1:]) for life in cohort]).mean())
    steps = sum(4 * (len(life) - 1) for life in cohort)
    assert_allclose(ours["share_moves_blocked"], sum(life[-1, 6] for life in cohort) / steps)
    lon, lat = np.array([life[-1, :2] for life in cohort]).T
    spread_km = 111.195 * np.sqrt(lat.var() + lon.var() * np.cos(np.radians(lat.mean())) ** 2)
    assert_allclose(ours["spread_end_km"], spread_km, rtol=5e-3, atol=1e-3)
