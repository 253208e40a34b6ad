"""A record of river temperature is cut into each brood's incubation here."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.lifecycle.eggs import LONGEST_INCUBATION_DAYS, Incubation, spawning_shares
from forcing.errors import InputError, Note
from forcing.tables.rivers import gap_days
from forcing.tables.series import describe_filled_days
from smoltsim.models.lifecycle.settings import Eggs, RiverTemperature

_KEY = "river_temperature"


def incubate(
    daily_c: pd.Series, eggs: Eggs, settings: RiverTemperature
) -> tuple[Incubation, dict[int, pd.PeriodIndex]]:
    """Give the broods whose incubation the record covers, and the days that had to be interpolated for each."""
    spawning = spawning_shares(eggs.days_to(eggs.last_day) + 1, eggs.days_to(eggs.peak_day), eggs.spawning_sd_days)
    broods, recorded = np.arange(daily_c.index[0].year, daily_c.index[-1].year + 1), daily_c.index.asi8
    firsts = pd.PeriodIndex([f"{year}-{eggs.first_day}" for year in broods], freq="D").asi8
    days = firsts[:, None] + np.arange(spawning.size + LONGEST_INCUBATION_DAYS)
    # Past the record's end the last value holds. Only a scenario of cooling, which lengthens incubation, gets there.
    rates = eggs.mortality_per_c_day, eggs.development_per_c_day, eggs.development_per_day
    incubation = Incubation(broods, np.interp(days, recorded, daily_c.to_numpy()), spawning, *rates)
    last_days = incubation.last_days(incubation.temperature_c).max(axis=1)
    gaps = np.where(np.arange(days.shape[1]) <= last_days[:, None], gap_days(daily_c, days), 0)
    is_missing = gaps > 0
    is_whole = (last_days < days.shape[1]) & (gaps.max(axis=1) <= settings.longest_gap_days)
    if not is_whole.any():
        raise InputError(
            f"{_KEY}: the record, from {daily_c.index[0]} to {daily_c.index[-1]}, covers no brood from its first day "
            f"of spawning ({eggs.first_day}) to its last of incubation, without a gap of over "
            f"{settings.longest_gap_days} days. Give a fuller one, raise {_KEY}.longest_gap_days, or check [eggs]."
        )
    filled = {
        int(broods[row]): pd.PeriodIndex.from_ordinals(days[row, is_missing[row]], freq="D")
        for row in np.flatnonzero(is_whole & is_missing.any(axis=1))
    }
    return replace(incubation, broods=broods[is_whole], temperature_c=incubation.temperature_c[is_whole]), filled


def check_gaps(
    filled: dict[int, pd.PeriodIndex], used: Collection[int], settings: RiverTemperature, note: Note
) -> None:
    """Refuse or note the days that were interpolated for the broods in use, as the study says."""
    days = [day for brood, brood_days in filled.items() if brood in used for day in brood_days]
    if days and settings.gaps == "refuse":
        raise InputError(
            f"{_KEY}: {settings.file} lacks {len(days)} of the days of incubation, the first being {days[0]}. Add "
            f'them, or set {_KEY}.gaps = "interpolate".'
        )
    if days:
        how = f'interpolated for the eggs\' incubation, as {_KEY}.gaps = "interpolate" allows'
        note(describe_filled_days(_KEY, pd.PeriodIndex(days), how))
