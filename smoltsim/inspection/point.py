"""Reads the value of a gridded field at one place and time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import SupportsFloat

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Mask, Region, wrap_degrees
from forcing.gridded import currents
from forcing.gridded.assemble import cover_runs, is_elevation
from forcing.gridded.coverage import Coverage, find_coverage
from forcing.gridded.fields import Amount, Field, TemperatureField, read_days
from forcing.gridded.layout import ONLY_FIELD, TEMPERATURE
from forcing.gridded.reader import DRY, Reader
from forcing.gridded.records import Records
from forcing.gridded.regrid import Regridder
from forcing.gridded.source import Source
from forcing.gridded.window import Indices

# A hole is filled from within the first of these distances that has a value. The last is a run's own region.
_REACHES_KM = (100, 1000)
_MOMENT = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::[\d.]+)?)?Z?)?)?)?")


def choose_record(records: Records, at: str | None, note: Note) -> int:
    """Find the record nearest the time in `at`, which is LON,LAT[,TIME]. With no time, it is the first."""
    when = ",".join((at or "").split(",")[2:]).strip()
    if not when:
        return 0
    match = _MOMENT.fullmatch(when)
    if not match or not (0 < int(match[2] or 1) <= 12 and 0 < int(match[3] or 1) <= 31 and int(match[1]) > 0):
        raise InputError(f"{when!r} is not a time. Write it as 2005, 2005-06, 2005-06-30 or 2005-06-30T12:00.")
    if records.timeline is None:
        note(f"The records have no dates, so the value is the first one's, whatever it is at {when}.")
        return 0
    month, day, hour, minute = (int(part) if part else None for part in match.groups()[1:])
    hours = None if hour is None else hour + (minute or 0) / 60
    record, days_away = records.timeline.nearest(int(match[1]), month, day, hours)
    if days_away > records.timeline.spacing_days:
        note(
            f"The nearest record is {days_away:.0f} days from {when}. "
            f"The files cover {records.timeline.describe_span()}."
        )
    return record


def value_at(records: Records, role: str, record: int, at: str, note: Note) -> dict[str, object]:
    """Report the record's value in the cell that holds the place, or that the cell is land."""
    try:
        lon, lat = map(float, at.split(",")[:2])
    except ValueError:
        lon = lat = np.nan
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        raise InputError(f"{at!r} is not a place. Give the longitude first, as in --at=-122.9,37.6,2005-06-30.")
    sampled = records.reader
    near, here = _around(records, lon, lat, 1)
    reader, cell = near.reader, tuple(np.argwhere(here)[0])
    is_sea = bool(reader.unmasked[cell])
    own = near.read([record])[0][cell]
    if is_sea and not np.isfinite(own) and not (own == DRY and reader.mask is not None):
        is_sea = any(has.any() for _, has in have_values(near, here))
    value = np.nan
    if is_sea and np.isfinite(own):
        value = checked_field(_everywhere(near), role, here).read(np.array([record]))[0][cell]
    elif is_sea:
        value = _stand_in(records, role, record, lon, lat, note)
    is_height = role == "bathymetry" and is_elevation(sampled, Records.undated(sampled).read([0]))
    is_land = not is_sea or (role == "bathymetry" and (-value if is_height else value) <= 0)
    return {
        "value": None if is_land else rounded(value),
        "land": bool(is_land),
        "cell": {"lon": rounded(wrap_degrees(reader.grid.lon[cell])), "lat": rounded(reader.grid.lat[cell])},
        "record": records.timeline.describe_record(record) if records.timeline else None,
    }


def _around(records: Records, lon: float, lat: float, reach_km: float) -> tuple[Records, Mask]:
    """Open the records near a point, at full resolution even if the grid was sampled, and mark the point's cell."""
    sampled = records.reader
    source = replace(sampled.source, variable=sampled.field.name)
    # So few cells cannot show how the valid range is meant.
    reader = replace(Reader.open(source, ONLY_FIELD, Region.around(lon, lat, reach_km)), missing=sampled.missing)
    if (located := reader.grid.cell_at(lon, lat)) is None:
        raise InputError(f"lon = {lon:g}, lat = {lat:g} is off the grid, which covers {sampled.whole.extent}.")
    here = np.zeros(reader.grid.shape, dtype=bool)
    here[located[0]] = True
    return replace(records, reader=reader), here


def _everywhere(records: Records) -> Coverage:
    """Take every cell that no mask rules out for sea. Records of zeros have been sought on the whole grid already."""
    return Coverage(records, np.arange(len(records.places)), records.reader.unmasked, are_zeros_checked=True)


def _stand_in(records: Records, role: str, record: int, lon: float, lat: float, note: Note) -> float:
    """Give the value that a run would use in a sea cell that is dry or clouded in this record.

    It refuses as a run would.
    """
    for reach_km in _REACHES_KM:
        near, here = _around(records, lon, lat, reach_km)
        if has_value := np.isfinite(near.read([record])[0][near.reader.unmasked]).any():
            break
    if not has_value and near.timeline and near.reader.source.gaps == "interpolate":
        day = near.timeline.date_of(record)
        bridged = _everywhere(cover_runs(near, [(day, 1)], lambda _: None, warns_of_land=False).records)
        note("The record is empty, so the value is that day's, from the records on either side.")
        return read_days([checked_field(bridged, role, here)], day, 1)[0][0][here].item()
    value = checked_field(_everywhere(near), role, here).read(np.array([record]))[0][here].item()
    note("The cell is dry or has no value in that record, so the value is that of the nearest cell with one.")
    return value


def current_at(source: Source, at: str, is_land: bool) -> dict[str, object]:
    """Report the current at the place, if the files hold one that a run could use as it is."""
    lon, lat = map(float, at.split(",")[:2])
    plain, region = replace(source, variable=None, units=None), Region.around(lon, lat, 1)
    try:
        both = currents.open_components([plain, plain], region)
        grid = Reader.open(source, TEMPERATURE if source.variable is None else ONLY_FIELD, region).grid
        if is_land or (located := grid.cell_at(lon, lat)) is None:
            return {"east_north_m_s": None}
        here = np.zeros(grid.shape, dtype=bool)
        here[located[0]] = True
        chosen = [np.array([choose_record(records, at, lambda _: None)]) for records in both]
        coverages = [_in_one_record(records, record) for records, record in zip(both, chosen, strict=True)]
        flow = currents.on_grid(coverages, None, grid, here)
        values = flow.turned(
            [component.read(record) for component, record in zip(flow.components, chosen, strict=True)]
        )
    except InputError:
        return {}
    return {"east_north_m_s": [rounded(component[0][located[0]]) for component in values]}


def _in_one_record(records: Records, record: Indices) -> Coverage:
    return find_coverage(records, lambda _: record, lambda _: None, warns_of_land=False, most_records=1)


def have_values(records: Records, cells: Mask) -> Iterator[tuple[Indices, Mask]]:
    """Go through all the records a few at a time, and say of each whether it has a value in any of the cells."""
    for chunk, values in records.chunks(np.arange(len(records.places))):
        yield chunk, np.asarray(np.isfinite(values[:, cells]).any(axis=1))


def checked_field(coverage: Coverage, role: str, checked: Mask) -> Field:
    """Make a field on its own grid, whose values are checked in these cells as a run would check them."""
    kind = {"temperature": TemperatureField, "prey": Amount}.get(role, Field)
    grid = coverage.records.reader.grid
    return kind(coverage, Regridder(None, coverage.wet), grid, checked, needed=np.zeros_like(checked))


def rounded(value: SupportsFloat) -> float:
    """Round away the digits that float32 made up."""
    return float(f"{float(value):.7g}")
