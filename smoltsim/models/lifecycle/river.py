"""From a record of river temperature to each brood's incubation."""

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


def incubate(known: pd.Series, eggs: Eggs, wanted: RiverTemperature) -> tuple[Incubation, dict[int, pd.PeriodIndex]]:
    """The broods whose incubation the record covers, and the days that had to be interpolated for each."""
    spawning = spawning_shares(eggs.days_to(eggs.last_day) + 1, eggs.days_to(eggs.peak_day), eggs.spawning_sd_days)
    broods, read = np.arange(known.index[0].year, known.index[-1].year + 1), known.index.asi8
    firsts = pd.PeriodIndex([f"{year}-{eggs.first_day}" for year in broods], freq="D").asi8
    days = firsts[:, None] + np.arange(spawning.size + LONGEST_INCUBATION_DAYS)
    # Past the record's end the last value holds. Only a scenario of cooling, which lengthens incubation, gets there.
    rates = eggs.mortality_per_c_day, eggs.development_per_c_day, eggs.development_per_day
    every = Incubation(broods, np.interp(days, read, known.to_numpy()), spawning, *rates)
    last_days = every.last_days(every.temperature_c).max(axis=1)
    counts = np.arange(days.shape[1]) <= last_days[:, None]
    is_missing = (gaps := counts * np.minimum(gap_days(known, days), 1e9)) > 0
    is_whole = (last_days < days.shape[1]) & (gaps.max(axis=1) <= wanted.longest_gap_days)
    if not is_whole.any():
        raise InputError(
            f"{_KEY}: the record, from {known.index[0]} to {known.index[-1]}, covers no brood from its first day of "
            f"spawning ({eggs.first_day}) to its last of incubation, without a gap of over {wanted.longest_gap_days} "
            f"days. Give a fuller one, raise {_KEY}.longest_gap_days, or check [eggs]."
        )
    filled = {
        int(broods[row]): pd.PeriodIndex.from_ordinals(days[row, is_missing[row]], freq="D")
        for row in np.flatnonzero(is_whole & is_missing.any(axis=1))
    }
    return replace(every, broods=broods[is_whole], temperature_c=every.temperature_c[is_whole]), filled


def check_gaps(filled: dict[int, pd.PeriodIndex], used: Collection[int], wanted: RiverTemperature, note: Note) -> None:
    days = [day for brood, of_brood in filled.items() if brood in used for day in of_brood]
    if days and wanted.gaps == "refuse":
        raise InputError(
            f"{_KEY}: {wanted.file} lacks {len(days)} of the days of incubation, the first being {days[0]}. Add them, "
            f'or set {_KEY}.gaps = "interpolate".'
        )
    if days:
        how = f'interpolated for the eggs\' incubation, as {_KEY}.gaps = "interpolate" allows'
        note(describe_filled_days(_KEY, pd.PeriodIndex(days), how))
