"""Drift slides along a coast, whichever way the coast and the grid run."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import label

from ibm.coastline import Coastline
from ibm.currents import Currents
from ibm.fish import Position
from ibm.habitat import Habitat
from ibm.shore import Shore

SIZE, STEPS = 301, 240
ROW, COLUMN = np.mgrid[:SIZE, :SIZE] - SIZE // 2
KM_IN_60_DAYS = 518.4


@jax.jit
def drift(shore, habitat, start, east_m_s, north_m_s, days):
    flow = habitat.spacing.to_cells(86_400 * east_m_s, 86_400 * north_m_s)

    def step(position, _):
        end = Currents(1.0).drift(flow, habitat, shore, position, jnp.full(position.cell.shape, days))
        return end.position, (end.position, end.is_blocked)

    return jax.lax.scan(step, start, length=STEPS)[1]


def paths(sea, cells, current, column_m=4000 + 0j, row_m=3000j, days=0.25):
    """On a flat grid, with places and currents as complex numbers: east + 1j * north."""
    spacing_m = [np.full(sea.shape, part) for part in (column_m.real, column_m.imag, row_m.real, row_m.imag)]
    grid = SimpleNamespace(lon=COLUMN, lat=ROW, spacing_m=lambda: spacing_m)
    habitat, shore = Habitat.build(grid, sea, sea), Shore(Coastline.trace(grid, sea), True, False)
    cells = np.resize(cells, 40).astype("i4")
    start = Position(cells, *np.zeros((2, cells.size), "f4"))
    numbers = np.float32([current.real, current.imag, days])
    at, blocked = jax.device_get(drift(shore, habitat, start, *numbers))
    assert sea.take(at.cell).all()
    assert np.abs([at.row_offset, at.column_offset]).max() <= 0.5
    places = (COLUMN.take(at.cell) + at.column_offset) * column_m + (ROW.take(at.cell) + at.row_offset) * row_m
    return places - COLUMN.take(cells) * column_m - ROW.take(cells) * row_m, at.cell, blocked


@pytest.mark.parametrize(("grid_deg", "land_side", "days"), [(0, 1j, 0.25), (35, -1j, 0.25), (0, -1j, 1.0)])
def test_drift_follows_a_straight_coast_in_any_direction(grid_deg, land_side, days):
    column_m, row_m = np.array([4000, 3000j]) * np.exp(1j * np.radians(grid_deg))
    for coast_deg in (0, 2, 5, 10, 22, 37, 45, 60, 87, 90, 135, 178, 200, 265, 300):
        along = np.exp(1j * np.radians(coast_deg))
        place_m = (COLUMN * column_m + ROW * row_m) / along
        sea = (place_m / land_side).real < 1
        start = np.where(sea, np.abs(place_m + 300_000), np.inf).argmin()
        moved_m, _, blocked = paths(sea, start, along * (0.1 + 0.01 * land_side), column_m, row_m, days)
        steps = round(60 / days)
        assert_allclose((moved_m[steps - 1] / along).real / 1000, KM_IN_60_DAYS, rtol=0.01, err_msg=f"{coast_deg} deg")
        assert not blocked[:steps].any()


def test_drift_follows_the_edge_of_the_grid_and_counts_as_blocked_there():
    moved_m, _, blocked = paths(np.ones(ROW.shape, dtype=bool), SIZE - 1, 0.01 + 0.1j)
    assert_allclose(moved_m[-1].imag / 1000, KM_IN_60_DAYS, rtol=0.002)
    assert blocked[20:].all()


def test_a_fish_stays_in_the_head_of_a_bay():
    moved_m, _, blocked = paths((ROW <= 3) & (COLUMN <= 2), ROW.size // 2, 0.1 + 0.03j)
    assert_allclose(moved_m[50:], 2.5 * 4000 + 3.5 * 3000j, atol=10)
    assert blocked[50:].all()


@pytest.mark.parametrize("current", [0.5 + 0.1j, -0.3 + 0.3j, -0.9j, 2 - 1j])
def test_no_fish_crosses_land_in_a_maze(current):
    rng = np.random.default_rng(0)
    sea = rng.random(ROW.shape) < 0.6
    starts, waters = rng.choice(np.flatnonzero(sea), 40), label(sea)[0]
    assert (waters.take(paths(sea, starts, current)[1]) == waters.take(starts)).all()


def test_the_command_carries_fish_518_km_along_a_coast(command, write_netcdf, tmp_path, no_figures):
    lat = np.arange(35, 41, 0.05)
    write_netcdf(oceans.dataset(sea=oceans.LON < -122.6, lat=lat, time=oceans.DAYS[::14]))
    (tmp_path / "study.toml").write_text(
        'years = 2001\ngrowth.half_saturation = 0.5\nmovement.behaviour = "none"\ntime.end = "06-29"\n'
        'ocean = { temperature.files = "ocean.nc", prey.constant = 1, currents.constant = [0.01, 0.1] }\n'
        'release = { lon = -122.67, lat = 35.2, first_day = "05-01", last_day = "05-01", per_day = 2 }\n'
    )
    ran = command("hindcast", "study.toml", "--tracks")
    assert ran.status == 0, ran.err
    assert "blocked" not in ran.err
    tracks = xr.load_dataset("results/tracks.nc")
    assert_allclose(111.195 * (tracks["lat"][:, 60] - 35.2), KM_IN_60_DAYS, rtol=0.002)
