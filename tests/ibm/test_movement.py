import jax
import jax.numpy as jnp
import numpy as np
import oceans
import pytest
import twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest, truncnorm

import smoltsim
from forcing.grid import Grid, distance_km
from ibm import coast
from ibm.fish import Position
from ibm.habitat import Habitat
from ibm.movement import best_neighbour, neighbour_offset

SEEDS = st.integers(0, 2**32 - 1)
NO_GROWTH = {"assimilation_g_per_cm2_day": 0.0, "maintenance_g_per_cm3_day": 0.0}
move = jax.jit(coast.move)


def habitat_of(sea):
    return Habitat.build(Grid.from_degrees(np.arange(sea.shape[1]) / 10, np.arange(sea.shape[0]) / 10), sea, sea)


def moved(sea, starts, steps):
    """Ends in (row, column), and which moves were blocked."""
    starts, steps = np.atleast_2d(starts), jnp.atleast_2d(jnp.array(steps, "f4"))
    centres = np.round(starts).astype(int)
    start = Position(jnp.array(np.ravel_multi_index(centres.T, sea.shape), "i4"), *jnp.array(starts - centres, "f4").T)
    end, blocked = move(start, *steps.T, habitat_of(sea))
    return np.transpose(np.divmod(np.asarray(end.cell), sea.shape[1])) + np.transpose(
        [end.row_offset, end.column_offset]
    ), blocked


@given(SEEDS, st.floats(0.05, 6))
def test_a_move_is_made_exactly_when_its_whole_line_is_at_sea(seed, reach_cells):
    rng = np.random.default_rng(seed)
    sea = rng.random((9, 11)) < 0.8
    starts = rng.choice(np.argwhere(sea), 60) + rng.uniform(-0.5, 0.5, (60, 2))
    steps = rng.normal(0, reach_cells, (60, 2))
    allowed = np.array([twin.stays_at_sea(sea, start, start + step) for start, step in zip(starts, steps, strict=True)])
    ends, blocked = moved(sea, starts, steps)
    assert_array_equal(blocked, ~allowed)
    assert_allclose(ends, starts + allowed[:, None] * steps, atol=1e-5)


@pytest.mark.parametrize(
    ("land", "passes"), [([], True), ([(1, 2)], True), ([(2, 1)], True), ([(1, 2), (2, 1)], False)]
)
def test_a_move_straight_through_a_corner_needs_sea_on_one_side(land, passes):
    sea = np.ones((4, 4), dtype=bool)
    for cell in land:
        sea[cell] = False
    assert moved(sea, (1.0, 1.0), (1.0, 1.0))[1].item() != passes


@given(SEEDS)
def test_the_target_is_the_richest_reachable_cell_and_home_wins_a_tie(seed):
    rng = np.random.default_rng(seed)
    sea, prey = rng.random((7, 8)) < 0.7, rng.integers(0, 4, (7, 8)).astype("f4")
    rows, columns = np.asarray(neighbour_offset(jax.jit(best_neighbour)(prey, habitat_of(sea))))
    for row, column in np.argwhere(sea):
        assert (row + rows[row, column], column + columns[row, column]) == twin.richest(prey, sea, row, column)


@pytest.mark.parametrize("angle_deg", [0, 35, 90, 200])
@pytest.mark.parametrize("mirrored", [False, True])
def test_distances_and_turns_are_true_on_a_rotated_grid(angle_deg, mirrored):
    lon, lat = (degrees[::-1] if mirrored else degrees for degrees in oceans.rotated_grid(angle_deg))
    krill = np.ones(lon.shape)
    krill[16, 18] = 2
    study = oceans.study(
        oceans.curvilinear(lon, lat, 12.0, krill),
        release={"lon": lon[15, 17], "lat": lat[15, 17], "first_day": "05-01", "last_day": "05-01", "per_day": 2000},
        time={"end": "05-01", "step_hours": 24},
        movement={"speed_lengths_per_s": 0.5},
    )
    end = smoltsim.hindcast(study).tracks(2001).isel(obs=1).reset_coords()[["lon", "lat"]].astype(float)
    assert_allclose(distance_km(lon[15, 17], lat[15, 17], end["lon"], end["lat"]), 0.5 * 87.1e-6 * 86_400, rtol=2e-3)

    def direction(to_lon, to_lat):
        return (to_lon - lon[15, 17]) * np.cos(np.radians(lat[15, 17])) + 1j * (to_lat - lat[15, 17])

    turns_deg = np.angle(direction(end["lon"], end["lat"]) / direction(lon[16, 18], lat[16, 18]), deg=True)
    assert np.abs(turns_deg).max() < 45.1
    assert kstest(turns_deg, truncnorm(-2, 2, scale=22.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("step_hours", [6, 1, 1 / 120])
def test_a_very_short_step_swims_as_far(step_hours):
    richer_due_west = 200 - oceans.LON - 2 * np.abs(oceans.LAT[:, None] - 37.75)
    study = oceans.study(
        oceans.dataset(krill=richer_due_west),
        release={"lon": -122.5, "lat": 37.75, "first_day": "05-01", "last_day": "05-01", "per_day": 1},
        time={"end": "05-02", "step_hours": step_hours},
        growth=NO_GROWTH,
        movement={"turn_sd_deg": 0, "speed_lengths_per_s": 0.1},
    )
    lon = smoltsim.hindcast(study).tracks(2001)["lon"]
    assert_allclose(distance_km(-122.5, 37.75, float(lon[0, -1]), 37.75), 0.1 * 87.1e-6 * 2 * 86_400, rtol=2e-3)


def test_a_fish_swims_no_farther_than_its_target():
    krill = np.ones((oceans.LAT.size, oceans.LON.size))
    krill[8, 16] = 2
    movement = {"turn_sd_deg": 0, "speed_lengths_per_s": 50}
    tracks = smoltsim.hindcast(oceans.study(oceans.dataset(krill=krill), movement=movement)).tracks(2001)
    assert_allclose(tracks["lon"][:, 1:100], oceans.LON[16], rtol=0, atol=1e-5)
    assert_allclose(tracks["lat"][:, 1:100], oceans.LAT[8], rtol=0, atol=1e-5)


@given(st.integers(0, 1000), st.floats(0, 30), st.floats(0, 180), st.floats(0, 5))
def test_no_fish_is_ever_on_land_and_neither_worth_rises_nor_length_falls(seed, speed, turn_deg, alpha):
    movement = {"speed_lengths_per_s": speed, "turn_sd_deg": turn_deg, "turn_limit_deg": turn_deg}
    murre = {"alpha": alpha, "hotspots": [{"lon": -122.9, "lat": 37.7, "radius_km": 15}]}
    study = oceans.study(oceans.patchy(seed), seed=seed, movement=movement, predators={"murre": murre})
    tracks = smoltsim.hindcast(study).tracks(2001).isel(obs=slice(102))
    row, column = (tracks["lat"].values - oceans.LAT[0]) / 0.05, (tracks["lon"].values - oceans.LON[0]) / 0.05
    # Tracks are float32, so a fish on a cell's very edge may be read on either side.
    corners = [
        np.pad(oceans.ragged_sea(), 1)[np.round(row + a).astype(int) + 1, np.round(column + b).astype(int) + 1]
        for a in (-2e-4, 2e-4)
        for b in (-2e-4, 2e-4)
    ]
    assert np.any(corners, axis=0).all()
    assert (tracks["worth"].diff("obs") <= 0).all()
    assert (tracks["length"].diff("obs") >= 0).all()
