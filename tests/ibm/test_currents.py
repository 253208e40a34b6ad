"""Advection and diffusion on analytic flows, and currents from real files."""

import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim

M_PER_DEG = 111_195
CENTRE = -123.0, 37.75
ADRIFT = {
    "movement.behaviour": "none",
    "predators.murre.alpha": 0,
    "release": {"lon": -123.0, "lat": 37.95, "first_day": "05-01", "last_day": "05-01", "per_day": 2},
    "time.end": "05-20",
}


def metres(lon, lat):
    return (lon - CENTRE[0]) * M_PER_DEG * np.cos(np.radians(lat)), (lat - CENTRE[1]) * M_PER_DEG


def with_currents(ocean, east, north):
    dims = ocean["temp"].dims[-2:]
    names = {"u": ("eastward_sea_water_velocity", east), "v": ("northward_sea_water_velocity", north)}
    return ocean.assign({k: (dims, v, {"units": "m s-1", "standard_name": name}) for k, (name, v) in names.items()})


def paths(ocean, changes):
    tracks = smoltsim.hindcast(oceans.study(ocean), ADRIFT | changes).tracks(2001)
    return metres(tracks["lon"].values.astype(float), tracks["lat"].values.astype(float))


@pytest.mark.parametrize(("is_rotated", "period_days"), [(False, 10), (False, 1), (True, 10)])
def test_solid_body_rotation_returns_a_fish_to_its_start(is_rotated, period_days):
    lon, lat = oceans.rotated_grid(35) if is_rotated else np.meshgrid(oceans.LON, oceans.LAT)
    (x, y), per_s = metres(lon, lat), 2 * np.pi / (86_400 * period_days)
    ocean = oceans.curvilinear(lon, lat, 12.0, 1.0) if is_rotated else oceans.dataset()
    # The meridians converge, so a circle in x and y needs this much more to the east.
    east = -per_s * y + per_s * x**2 * np.tan(np.radians(lat)) / 6_371_000
    ocean = with_currents(ocean, east, per_s * x)
    x, y = paths(ocean, {"ocean.currents.files": ocean})
    radius_m = 0.2 * M_PER_DEG
    turned = 2 * np.pi * np.arange(11) / period_days
    assert np.hypot(x[0, :11] + radius_m * np.sin(turned), y[0, :11] - radius_m * np.cos(turned)).max() < radius_m / 200


def test_diffusion_spreads_as_2kt():
    changes = {"movement.diffusivity_m2_per_s": 20, "release.per_day": 4000, "release.lat": CENTRE[1]}
    x, y = paths(oceans.dataset(), changes)
    for day in (1, 10, 20):
        # The sd of a variance from 4,000 fish is 2.2%.
        assert_allclose([x[:, day].var(), y[:, day].var()], 2 * 20 * 86_400 * day, rtol=0.07)
    assert abs(np.corrcoef(x[:, 20], y[:, 20])[0, 1]) < 0.05


def test_a_current_carries_fish_at_its_speed_and_never_ashore():
    ocean = oceans.dataset(sea=oceans.ragged_sea())
    x, y = paths(ocean, {"ocean.currents": {"constant": [0.05, 0.0], "factor": 2}, "release.lat": 38.1})
    assert_allclose(np.diff(x[0, :5]), 8640, rtol=1e-3)
    coast_m = metres(oceans.LON[20] + 0.025, 38.1)[0]
    assert coast_m - 2200 < x[0, -1] <= coast_m
    assert_allclose(y, y[0, 0], atol=1)


def test_fish_that_are_held_at_the_edge_of_the_grid_are_warned_of():
    result = smoltsim.hindcast(oceans.study(oceans.dataset()), ADRIFT | {"ocean.currents.constant": [-0.2, 0.0]})
    assert any("edge of the grid blocked" in note for note in result.notes)


def test_roms_currents_are_unstaggered_and_rotated():
    lon, lat = oceans.rotated_grid(35)
    sea = np.ones(lon.shape, dtype=bool)
    ocean = oceans.roms(lon, lat, sea, oceans.DAYS[118:143], lambda *_: 12.0, lambda *_: 1.0)
    along = (0.03 - 0.02j) * np.exp(-1j * np.radians(35))
    for name, value, shape in (("u", along.real, (31, 34)), ("v", along.imag, (30, 35))):
        dims = "ocean_time", "s_rho", f"eta_{name}", f"xi_{name}"
        ocean[name] = dims, np.full((25, 5, *shape), value), {"units": "meter second-1"}
    ocean["angle"] = xr.full_like(ocean["h"], np.radians(35)).assign_attrs(units="radians")
    changes = {"ocean.currents.files": ocean, "ocean.prey.variable": "Pzooplankton", "release.lat": CENTRE[1]}
    x, y = paths(ocean, changes)
    assert_allclose([x[0, 5], y[0, 5]], 5 * 86_400 * np.array([0.03, -0.02]), rtol=5e-3)
