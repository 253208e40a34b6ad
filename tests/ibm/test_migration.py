"""Migration, kinesis, and swims that meet the coast or an edge."""

import numpy as np
import oceans
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smoltsim
from forcing.grid import Grid
from ibm.routes import Routes

LON, LAT = np.meshgrid(oceans.LON, oceans.LAT)
START = oceans.LON[12], oceans.LAT[9]
NO_GROWTH = {"growth.assimilation_g_per_cm2_day": 0.0, "growth.maintenance_g_per_cm3_day": 0.0}
KM_A_DAY = 87.1e-6 * 86_400
"""At one body length a second."""


def run(ocean, changes, per_day=8):
    result = smoltsim.hindcast(oceans.one_day(ocean, NO_GROWTH | changes, per_day))
    return result, result.tracks(2001)


def waypoint(row, column):
    return {"lon": oceans.LON[column], "lat": oceans.LAT[row]}


def test_a_heading_is_kept_within_its_window_while_the_search_pulls_back_and_aside():
    migration = {"heading_deg": 0.0, "speed_lengths_per_s": 0.2, "start_days_at_sea": 0.0, "last_day": "05-20"}
    _, tracks = run(oceans.dataset(krill=np.exp(LON + 123 - 5 * (LAT - 38))), {"movement.migration": migration})
    km = oceans.km_from(tracks, *START)
    assert_allclose(km[:, 20].imag, 20 * 0.2 * KM_A_DAY, rtol=2e-3)
    assert (km[:, 20].real > 10).all()
    assert (km[:, 60].imag < -30).all()


def test_fish_leave_a_bay_and_follow_a_ragged_coast_at_their_speed_against_the_search():
    sea = oceans.ragged_sea()
    sea[1:8, 16], sea[7, 16:] = False, False  # a bay whose mouth faces away from the waypoints
    lost = oceans.dataset(krill=np.exp(3 * (LON + 123) - 3 * np.abs(LAT - 37.6)), sea=sea)
    migration = {"speed_lengths_per_s": 0.3, "waypoints": [waypoint(16, 19), waypoint(16, 2)]}
    changes = {"movement.migration": migration, "release": waypoint(5, 19), "time.end": "09-30"}
    (_, searching), (_, direct) = (run(lost, changes | {"movement.behaviour": way}) for way in ("search", "none"))

    def days_to(tracks, reached):
        assert (tracks["waypoints_reached"][:, -1] == 2).all()
        return (tracks["waypoints_reached"] >= reached).argmax("obs").values

    # By the corners of the land that it must round, in cells of 4.4 by 5.56 km.
    corners = np.array([19 + 5j, 16.5 + 0.5j, 15.5 + 0.5j, 13.5 + 10.5j, 13.5 + 12.5j, 19 + 16j, 2 + 16j])
    shortest_km = np.abs(np.diff(corners.real * 4.4 + 5.56j * corners.imag)).sum()
    assert_allclose(days_to(direct, 2) * 0.3 * KM_A_DAY, shortest_km, rtol=0.1)
    assert (days_to(searching, 2) <= days_to(direct, 2) / 0.95).all()
    assert (searching["lon"][:, -1] > oceans.LON[10]).all(), "after the last waypoint they only search"
    for tracks in (searching, direct):
        at_fish = xr.DataArray(sea, {"lat": oceans.LAT, "lon": oceans.LON})
        assert at_fish.sel(lon=tracks["lon"], lat=tracks["lat"], method="nearest").all()


def test_a_way_keeps_to_the_shelf_if_asked():
    on_shelf = (LON > -122.7) | (LAT < 37.38) | (LAT > 38.12)
    floor = xr.Dataset(
        {"depth": (("lat", "lon"), np.where(on_shelf, 50.0, 900.0))}, {"lat": oceans.LAT, "lon": oceans.LON}
    )
    changes = {"ocean.bathymetry.files": floor, "release": waypoint(0, 12), "movement.behaviour": "none"}
    migration = {"waypoints": [waypoint(18, 12)], "speed_lengths_per_s": 0.3}
    kept, straight = (
        run(oceans.dataset(), changes | {"movement.migration": migration | {"on_shelf": keeps}})[0].annual
        for keeps in (True, False)
    )
    assert kept["share_on_shelf"].item() == 1
    assert straight["share_on_shelf"].item() < 0.7


@pytest.mark.parametrize(
    ("place", "words"),
    [
        (waypoint(3, 16), "on land.*nearest sea cell"),
        (waypoint(3, 20), "from the release"),
        ({"lon": 0, "lat": 0}, "off"),
    ],
)
def test_a_waypoint_that_cannot_be_reached_by_water_is_refused(place, words):
    changes = {"movement.migration.waypoints": [waypoint(2, 2), place]}
    with pytest.raises(smoltsim.InputError, match=rf"waypoints\[2\].*cannot be reached by water.*{words}"):
        run(oceans.dataset(sea=oceans.LON[16] != LON), changes)


@pytest.mark.parametrize(("cue", "ideal"), [("feeding", np.exp(-0.5)), ("temperature", np.exp(-9 / 8))])
def test_kinesis_settles_to_its_variance_and_correlation(cue, ideal):
    changes = {"movement": {"behaviour": "kinesis", "kinesis": {"cue": cue}, "speed_lengths_per_s": 0.05}}
    _, tracks = run(oceans.dataset(krill=0.5), changes, per_day=400)
    km = np.diff(oceans.km_from(tracks, *START))[:, 10:]
    speeds = np.array([km.real, km.imag]) / (0.05 * KM_A_DAY)
    assert_allclose(speeds.var(axis=(1, 2)), (1 - 0.9 * ideal) ** 2 * 0.75 / (1 - (0.75 * ideal) ** 2), rtol=0.025)
    assert_allclose(np.corrcoef(speeds[..., 1:].ravel(), speeds[..., :-1].ravel())[0, 1], 0.75 * ideal, atol=0.01)
    assert abs(np.corrcoef(speeds[0].ravel(), speeds[1].ravel())[0, 1]) < 0.02
    assert_allclose(tracks["velocity_north_m_s"][:, 11:] * 86.4, km.imag, atol=2e-3)


def test_a_swim_stops_at_the_coast_or_slides_with_the_part_along_it():
    changes = {"movement.behaviour": "none", "movement.migration": {"heading_deg": 60.0, "speed_lengths_per_s": 0.2}}
    ocean = oceans.dataset(sea=oceans.LON[13] > LON)
    (stopped, held), (_, slid) = (run(ocean, changes | {"movement.coast": rule}) for rule in ("stop", "slide"))
    assert_allclose(oceans.km_from(slid, *START)[:, 40].imag, 40 * 0.2 * KM_A_DAY / 2, rtol=2e-3)
    assert (oceans.km_from(held, *START)[:, 40].imag < 2).all()
    assert any('movement.coast = "slide"' in note for note in stopped.notes)


@pytest.mark.parametrize("by", ["swim", "drift"])
def test_a_fish_leaves_by_sea_without_data_and_only_predators_with_no_map_follow(by):
    depth_m = np.where(oceans.LON[20] > LON, 500.0, -10.0)
    floor = xr.Dataset(
        {"depth": (("lat", "lon"), depth_m, {"positive": "down"})}, {"lat": oceans.LAT, "lon": oceans.LON}
    )
    ocean = oceans.dataset(temp=12 + 10 * (LON + 123), sea=(oceans.LON[7] < LON) & (oceans.LON[19] > LON))
    apex = {"gape_limited": False, "alpha": 0.01}
    changes = {
        "predators.murre": apex | {"hotspots": [waypoint(9, 12) | {"radius_km": 2e4}]},
        "predators.shark": apex,
        "ocean.bathymetry.files": floor,
        "movement": {"behaviour": "none", "edge": "open"},
    }

    def going(sign):
        if by == "drift":
            return changes | {"ocean.currents.constant": [sign * 0.02, 0.0]}
        return changes | {"movement.migration": {"heading_deg": sign * 90.0, "speed_lengths_per_s": 0.02 / 0.0871}}

    (west, tracks), (east, _) = run(ocean, going(-1)), run(ocean, going(1))
    days = np.ceil(4 * 4.5 * 0.05 * 111.195 * np.cos(np.radians(START[1])) / (0.02 * 86.4)) / 4
    assert_allclose(west.annual["predation_mortality"], [0.02 * 102, 0.01 * (102 + days)], rtol=1e-4)
    assert_allclose(tracks["lon"][:, -1], oceans.LON[7:9].mean(), atol=1e-4)
    assert (west.annual["share_left"] == 1).all()
    assert (east.annual["share_left"] == 0).all(), "a cell without data beside the land is a coast"
    simulated = smoltsim.simulation(west.study).annual
    assert_allclose(simulated["survival"], west.annual["survival"], rtol=2e-5)


def test_a_search_toward_a_slanting_coast_does_not_undo_a_heading():
    inshore = (LON - START[0]) * 0.79 + (LAT - START[1]) * np.tan(np.radians(35))
    ocean = oceans.dataset(krill=np.exp(5 * inshore), sea=inshore < 0.03)
    changes = {"movement.migration": {"heading_deg": 0.0, "speed_lengths_per_s": 0.2}, "movement.coast": "slide"}
    (_, searching), (_, direct) = (run(ocean, changes | {"movement.behaviour": way}) for way in ("search", "none"))
    north_km = [oceans.km_from(tracks, *START)[:, 30].imag for tracks in (searching, direct)]
    assert (north_km[0] > 0.9 * north_km[1]).all()


def test_kinesis_does_not_hasten_a_slow_migration_and_a_waypoint_s_reach_is_in_true_km():
    grid, sea = Grid.from_degrees(oceans.LON, oceans.LAT), np.ones(LON.shape, dtype=bool)
    plain, off_shelf = (Routes.find(grid, sea, [9 * 25 + 12], 20.0, shelf) for shelf in (None, ~sea))
    assert_allclose(off_shelf.beyond_m, plain.beyond_m, atol=12_000)
    assert ((off_shelf.rows == 0) & (off_shelf.columns == 0)).sum() == pytest.approx(
        np.pi * 20**2 / 4.4 / 5.56, rel=0.1
    )

    migration = {"waypoints": [waypoint(18, 12)], "speed_lengths_per_s": 0.1}
    _, tracks = run(
        oceans.dataset(krill=0.5),
        {"movement": {"behaviour": "kinesis", "migration": migration}, "release": waypoint(0, 12)},
        50,
    )
    to_go_km = np.abs(oceans.km_from(tracks, oceans.LON[12], oceans.LAT[18]))
    assert np.mean(to_go_km[:, 0] - to_go_km[:, 60]) == pytest.approx(60 * 0.1 * KM_A_DAY, rel=0.2)


@pytest.mark.parametrize(
    "days", [{"first_day": "09-01"}, {"last_day": "04-15"}, {"first_day": "07-01", "last_day": "06-01"}]
)
def test_dates_on_which_no_fish_would_migrate_are_refused(days):
    with pytest.raises(smoltsim.InputError, match="no fish would migrate in the run, which is from 05-01 to 08-10"):
        run(oceans.dataset(), {"movement.migration": {"heading_deg": 0.0} | days})
