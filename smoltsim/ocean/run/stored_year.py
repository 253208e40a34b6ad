"""The form in which a checkpoint holds a finished year.

The keys here are a file format, and are fixed for good. When an attribute is renamed, change only the name that its key
leads to. When one is added, give it a new key, and say in `if_absent` what a checkpoint without that key stands for.
Version 1 also has `share_wasted`, which is not read.

A key is led by the number of the scenario whose paths were run, as in `4.cohort.share`. An exposure's goes on with the
predator's place and the kind of exposure, as in `4.cohort.exposures_end.0.size_only`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats
from ibm.fish import Exposure
from ibm.summaries import Cohort
from smoltsim.ocean.run.engine import YearResult

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Entry:
    """An entry says which attribute a stored key leads to."""

    attribute: str
    is_by_predator: bool = False
    if_absent: Callable[[], object] | None = None
    """It gives the value where the key is not stored. Without it, such a checkpoint is damaged."""


YEAR = {
    "days_to_escape_if_held": Entry("days_to_escape_if_held"),
    "early_prey": Entry("early_prey"),
    "track_lon": Entry("track_lon"),
    "track_lat": Entry("track_lat"),
    "track_batch": Entry("track_batch"),
    "reached_cut_edge": Entry("reached_cut_edge"),
    # Since version 2.
    "coldest_c": Entry("coldest_c", if_absent=lambda: np.nan),
    "warmest_c": Entry("warmest_c", if_absent=lambda: np.nan),
    "findings": Entry("findings_text", if_absent=str),
}
COHORT = {
    "cohort.length_day90_mm": Entry("length_day90_mm"),
    "cohort.length_end_mm": Entry("length_end_mm"),
    "cohort.days_to_escape": Entry("days_to_escape"),
    "cohort.share_escaped": Entry("share_escaped"),
    "cohort.feeding_level": Entry("feeding_level"),
    "cohort.share_on_shelf": Entry("share_on_shelf"),
    "cohort.share_moves_blocked": Entry("share_moves_blocked"),
    "cohort.spread_day90_km": Entry("spread_day90_km"),
    "cohort.spread_end_km": Entry("spread_end_km"),
    "cohort.share": Entry("share"),
    "cohort.days_at_sea": Entry("days_at_sea"),
    "cohort.lengths_day90_mm": Entry("lengths_day90_mm"),
    "cohort.lengths_end_mm": Entry("lengths_end_mm"),
    "cohort.taken": Entry("taken", if_absent=lambda: None),
    "cohort.exposures_day90": Entry("exposures_day90", is_by_predator=True),
    "cohort.exposures_end": Entry("exposures_end", is_by_predator=True),
    "cohort.length_at_age_mm": Entry("length_at_age_mm"),
    "cohort.exposure_rates_at_age": Entry("exposure_rates_at_age", is_by_predator=True),
    "cohort.visits": Entry("visits"),
    "cohort.exposure_rates_summed": Entry("exposure_rates_summed", is_by_predator=True),
    # Since version 2.
    "cohort.further_hazard_day90": Entry("further_hazard_day90", if_absent=lambda: None),
    "cohort.further_hazard_end": Entry("further_hazard_end", if_absent=lambda: None),
    "cohort.share_left": Entry("share_left", if_absent=lambda: None),
    "cohort.states_end": Entry("states_end", if_absent=lambda: None),
}
EXPOSURE = {
    "size_only": Entry("size_only"),
    "with_map": Entry("with_map"),
    "with_diet": Entry("with_diet", if_absent=lambda: None),
}


def to_arrays(result: YearResult, scenario_number: int) -> Arrays:
    """Give one pass's result as the named arrays that a checkpoint holds."""
    prefix = f"{scenario_number}."
    return dict([*_written(result, YEAR, prefix), *_written(result.cohort, COHORT, prefix)])


def from_arrays(arrays: Arrays, scenario_number: int) -> YearResult:
    """Read one pass's result back. It raises a KeyError if the arrays lack something that a year must have."""
    prefix = f"{scenario_number}."
    return YearResult(cohort=Cohort(**_read(arrays, COHORT, prefix)), **_read(arrays, YEAR, prefix))


def _written(owner: object, entries: Mapping[str, Entry], prefix: str) -> Iterator[tuple[str, Floats]]:
    for key, entry in entries.items():
        value = getattr(owner, entry.attribute)
        if entry.is_by_predator:
            for place, exposure in enumerate(value):
                yield from _written(exposure, EXPOSURE, f"{prefix}{key}.{place}.")
        elif value is not None:
            yield prefix + key, np.asarray(value)


def _read(arrays: Arrays, entries: Mapping[str, Entry], prefix: str) -> dict[str, Any]:
    values: dict[str, object] = {}
    for key, entry in entries.items():
        if entry.is_by_predator:
            values[entry.attribute] = _read_exposures(arrays, prefix + key)
        elif prefix + key not in arrays and entry.if_absent:
            values[entry.attribute] = entry.if_absent()
        else:
            stored = arrays[prefix + key]
            values[entry.attribute] = stored if stored.ndim else stored.item()
    return values


def _read_exposures(arrays: Arrays, key: str) -> tuple[Exposure, ...]:
    """Read an exposure for each predator. There is always at least one."""
    further = takewhile(lambda place: f"{key}.{place}.size_only" in arrays, count(1))
    return tuple(Exposure(**_read(arrays, EXPOSURE, f"{key}.{place}.")) for place in (0, *further))
