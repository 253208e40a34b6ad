"""Reads a week of an ocean as a run would, without compiling anything."""

import numpy as np
import oceans
import pandas as pd
from oceans import LAT, LON

from smoltsim.ocean.run.prepare import prepare

WEEK = pd.date_range("2001-04-30", "2001-05-06")
SEA = oceans.ragged_sea()
FIELD_KEYS = ("ocean.temperature", "ocean.prey")


def plan_for(files, changes=None, **both):
    """A week's run. `both` are settings of temperature and of prey."""
    changes = {f"{field}.{key}": value for field in FIELD_KEYS for key, value in both.items()} | (changes or {})
    return prepare(oceans.study(files, time={"end": "05-06"}), changes, None, None, "cpu").plan


def temperature_of(files, changes=None, **both):
    plan = plan_for(files, changes, **both)
    return np.where(plan.ocean.sea, plan.fields(plan.study.years[0]).temperature_c, np.nan)


def notes_of(files, changes=None, **both):
    return " ".join(plan_for(files, changes, **both).inputs.notes)


def daily(files, changes=None, **both):
    """The temperature of one sea cell."""
    return temperature_of(files, changes, **both)[:, 0, 0]


def in_time(time, values):
    return oceans.dataset(np.asarray(values, dtype=float)[:, None, None], time=time)


def roms_week(land_value=1e37, temp=lambda day, depth: 12.0):
    return oceans.roms(*np.meshgrid(LON, LAT), SEA, WEEK, temp, lambda day, depth: 2.0, land_value)
