"""What `sensitivity.nc` holds."""

from smoltsim.ocean.outputs.variables import HINDCAST, Output

_SLOPES = ("output", "scenario", "parameter")
_MAP = ("scenario", "row", "column")
_CALENDAR = ("scenario", "year", "day")

COORDINATES = {
    **{name: HINDCAST[name] for name in ("year", "scenario", "scenario_name", "lon", "lat")},
    "output": Output(("output",), None, "What is differentiated: its mean over the years"),
    "parameter": Output(("parameter",), None, "The setting's dotted key"),
    "day": Output(("day",), "1", "Day of the year of entry, from 1; it runs on past the new year"),
}

SENSITIVITY = {
    **COORDINATES,
    "mean": Output(_SLOPES[:2], None, "The output's mean over the years: a share, or mm"),
    "value": Output(("parameter",), None, "The parameter's value"),
    "unit": Output(("parameter",), None, "Its unit"),
    "scale": Output(
        ("parameter",),
        None,
        "Its value; but a degree for a temperature, the radius in degrees for a hotspot's place, and the cohort's mean "
        "length for the extra length",
    ),
    "derivative": Output(_SLOPES, None, "The output's derivative, in its unit over the parameter's"),
    "elasticity": Output(_SLOPES, "1", "derivative * scale / mean"),
    "warming_map": Output(_MAP, "K-1", "Derivative of mean survival by the cell's temperature, on all days at once"),
    "prey_map": Output(_MAP, "1", "Derivative of mean survival by the log of the cell's prey, on all days at once"),
    "warming_calendar": Output(
        _CALENDAR, "K-1", "Derivative of the year's survival by that day's temperature, everywhere"
    ),
    "prey_calendar": Output(
        _CALENDAR, "1", "Derivative of the year's survival by the log of that day's prey, everywhere"
    ),
    **{name: HINDCAST[name] for name in ("sea", "depth_m", "release_lon", "release_lat")},
}
