"""Small oceans and studies for the tests."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import smoltsim
from ibm.day_loop import Stepping
from ibm.hindcast import simulate_days, start

LON = np.linspace(-123.6, -122.4, 25)
LAT = np.linspace(37.3, 38.2, 19)
DAYS = pd.date_range("2001-01-01", "2001-12-31")


def dataset(temp=12.0, krill=1.0, *, sea=True, time=DAYS, lon=LON, lat=LAT):
    """Values broadcast to (time, lat, lon)."""
    shape = len(time), len(lat), len(lon)

    def field(values, units):
        return ("time", "lat", "lon"), np.where(sea, np.broadcast_to(values, shape), np.nan), {"units": units}

    return xr.Dataset(
        {"temp": field(temp, "degC"), "krill": field(krill, "g m-3")}, {"time": time, "lat": lat, "lon": lon}
    )


def ragged_sea():
    """A coast with a headland, an island of one cell, and two cells that touch at a corner."""
    sea = np.ones((LAT.size, LON.size), dtype=bool)
    sea[:, 21:] = False
    sea[11:13, 14:] = False
    sea[8, 15] = sea[5, 13] = sea[6, 12] = sea[9, 10] = False
    return sea


def patchy(seed=0):
    """Patches that come and go, and a fortnight of famine."""
    rng = np.random.default_rng(seed)

    def patches():
        noise = gaussian_filter(rng.normal(size=(DAYS.size, LAT.size, LON.size)), (3, 1.5, 1.5))
        return noise / noise.std()

    krill = np.exp(0.6 * patches())
    krill[150:165] *= 0.004
    return dataset((12 + 1.5 * patches()).astype("f4"), krill.astype("f4"), sea=ragged_sea())


def study(ocean, **sections):
    """Three days of entry in May 2001, run to 10 August. `sections` are laid over that."""
    base = {
        "years": 2001,
        "ocean": {"temperature": {"files": ocean}, "prey": {"files": ocean}},
        "release": {"lon": -122.73, "lat": 37.71, "first_day": "04-30", "last_day": "05-02", "per_day": 8},
        "time": {"end": "08-10"},
        "growth": {"half_saturation": 0.5},
    }
    return base | {
        name: base[name] | value if isinstance(base.get(name), dict) else value for name, value in sections.items()
    }


def rotated_grid(angle_deg, rows=31, columns=35, spacing_km=(4.0, 3.0), centre=(-123.0, 37.75)):
    """Longitudes and latitudes of a grid whose columns run at an angle to east."""
    along, across = np.meshgrid(
        (np.arange(columns) - columns // 2) * spacing_km[0], (np.arange(rows) - rows // 2) * spacing_km[1]
    )
    km = (along + 1j * across) * np.exp(1j * np.radians(angle_deg))
    lat = centre[1] + km.imag / 111.195
    return centre[0] + km.real / 111.195 / np.cos(np.radians(lat)), lat


def curvilinear(lon, lat, temp, krill):
    dims = ("eta", "xi")
    fields = {"temp": (dims, np.broadcast_to(temp, lon.shape)), "krill": (dims, np.broadcast_to(krill, lon.shape))}
    return xr.Dataset(fields, {"lon": (dims, lon), "lat": (dims, lat)})


S_RHO = np.array([-0.9, -0.7, -0.5, -0.3, -0.1])


def roms(lon, lat, sea, times, temp, krill, land_value=1e37):
    """As ROMS writes it. `temp` and `krill` are functions of the day since 2001 and of the depth in metres."""
    h = np.where(sea, 40 + 600 * (lon.max() - lon), 10.0)
    stretch, hc = -(S_RHO**2), 20.0
    depth_m = -h * (hc * S_RHO[:, None, None] + h * stretch[:, None, None]) / (hc + h)
    days = ((times - pd.Timestamp("2001-01-01")) / pd.Timedelta(days=1)).to_numpy()[:, None, None, None]
    flat, full = ("eta_rho", "xi_rho"), ("ocean_time", "s_rho", "eta_rho", "xi_rho")

    def field(values, units):
        values = np.broadcast_to(values(days, depth_m), (len(times), *depth_m.shape))
        return full, np.where(sea, values, land_value).astype("f4"), {"units": units}

    seconds = (times - pd.Timestamp("1900-01-01")).total_seconds()
    return xr.Dataset(
        {
            "temp": field(temp, "Celsius"),
            "Pzooplankton": field(krill, "millimole_nitrogen meter-3"),
            "Lzooplankton": field(lambda day, depth: 9.0, "millimole_nitrogen meter-3"),
            "h": (flat, h, {"units": "meter"}),
            "mask_rho": (flat, sea.astype(float)),
            "lon_rho": (flat, lon, {"units": "degree_east"}),
            "lat_rho": (flat, lat, {"units": "degree_north"}),
            "Cs_r": ("s_rho", stretch),
            "hc": hc,
            "Vtransform": 2,
        },
        {
            "ocean_time": ("ocean_time", seconds, {"units": "seconds since 1900-01-01"}),
            "s_rho": ("s_rho", S_RHO, {"positive": "up"}),
        },
    )


def simulate_year(year, fields):
    """In one block of days."""
    return simulate_days(year, start(year), jnp.arange(len(fields.prey), dtype="i4"), fields, Stepping(4))


def one_day(ocean, changes=(), per_day=1, **sections):
    """Fish that enter on 1 May at a cell's centre, with a murre whose alpha is given. `changes` go by dotted key."""
    release = {"lon": LON[12], "lat": LAT[9], "first_day": "05-01", "last_day": "05-01", "per_day": per_day}
    given = study(ocean, release=release, predators={"murre": {"alpha": 0.0}}, **sections)
    return smoltsim.load_study(given, dict(changes))


def km_from(tracks, lon, lat):
    """Each fish's place in km, as east + 1j * north, on a flat map."""
    return 111.195 * ((tracks["lon"].values - lon) * np.cos(np.radians(lat)) + 1j * (tracks["lat"].values - lat))
