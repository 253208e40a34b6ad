"""An ocean put together from files. The temperature field's grid is the model's grid."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from forcing.errors import InputError, Note
from forcing.fields import FileField, TemperatureField
from forcing.grid import Floats, Grid, Mask
from forcing.layout import BATHYMETRY, PREDATOR_DENSITY, PREY, TEMPERATURE
from forcing.ocean import DailyField, Ocean, constant_field
from forcing.records import Records, Source
from forcing.regrid import Regridder

Run = tuple[date, int]
"""A first day and a number of days."""


def open_ocean(
    temperature: Source, temperature_units: str | None, prey: Source | float, runs: Sequence[Run], note: Note
) -> Ocean:
    """Refuses at once if the files do not cover every run."""
    records = Records.open(temperature, TEMPERATURE)
    grid, sea = records.layout.grid, records.wet()
    if not sea.any():
        raise InputError(f"{temperature.key}: {records.origin} has no value in any cell. Check the file.")
    prey_field: DailyField
    if isinstance(prey, Source):
        prey_field = _on_grid(Records.open(prey, PREY), grid, sea)
        _check_coverage(prey_field, runs, note)
        prey_units = str(prey_field.records.layout.attrs.get("units", ""))
        if lost := int((sea & ~prey_field.sea).sum()):
            note(f"{lost} of the {sea.sum()} cells that have a temperature have no prey, and count as land.")
        sea = prey_field.sea
    else:
        prey_field, prey_units = constant_field(prey, grid), ""
    units = temperature_units or str(records.layout.attrs.get("units", ""))
    temperature_c = TemperatureField(records, Regridder(None, sea), grid, sea, units)
    _check_coverage(temperature_c, runs, note)
    return Ocean(grid, sea, None, temperature_c, prey_field, prey_units)


def read_depth_m(source: Source, grid: Grid) -> Floats:
    """Positive down, zero on land, and NaN where the file says nothing."""
    records = _unchanging(Records.open(source, BATHYMETRY))
    values, attrs = records.read([0]), records.layout.attrs
    units = str(attrs.get("units", "m"))
    if units.strip().lower() not in ("m", "meter", "meters", "metre", "metres"):
        raise InputError(f"{source.key}: {records.origin} is in {units!r}. Convert it to metres.")
    described = f"{records.layout.variable} {attrs.get('standard_name', '')}".lower()
    if "positive" in attrs:
        is_height = str(attrs["positive"]).lower() == "up"
    else:
        is_height = any(word in described for word in ("elevation", "height", "altitude"))
        # Depths never go far below zero, whatever their name.
        is_height |= bool(np.min(values, where=np.isfinite(values), initial=0) < -100)
    depth_m = -values if is_height else values
    known = records.wet() & np.isfinite(depth_m[0])
    wet = known & (depth_m[0] > 0)
    at_sea = Regridder.build(records.layout.grid, wet, grid)
    if not at_sea.known.any():
        raise InputError(
            f"{source.key}: {records.origin} has no sea floor on the model's grid ({grid.describe_extent()}). "
            "Check its extent, and that its 'positive' attribute says 'up' for elevation and 'down' for depth."
        )
    # The height of the land says where the coast is, but stays out of the depth.
    is_sea = at_sea.known & (Regridder.build(records.layout.grid, known, grid)(depth_m)[0] > 0)
    covered = Regridder.build(records.layout.grid, np.ones_like(wet), grid).known
    return np.where(is_sea, at_sea(depth_m)[0], np.where(covered, 0.0, np.nan))


def read_predator_density(source: Source, grid: Grid, sea: Mask, note: Note) -> Floats:
    field = _on_grid(_unchanging(Records.open(source, PREDATOR_DENSITY)), grid, sea)
    if unknown := int((sea & ~field.sea).sum()):
        note(f"{source.key} has no value in {unknown} of the {sea.sum()} sea cells: the predator is absent there.")
    return field.read(np.array([0]))[0]


def _on_grid(records: Records, grid: Grid, sea: Mask) -> FileField:
    regrid = Regridder.build(records.layout.grid, records.wet(), grid)
    if not (sea & regrid.known).any():
        raise InputError(
            f"{records.key}: {records.origin} ({records.layout.grid.describe_extent()}) has no value in any sea cell "
            f"of the model's grid ({grid.describe_extent()}). Give files of the same region."
        )
    return FileField(records, regrid, grid, sea & regrid.known)


def _unchanging(records: Records) -> Records:
    if len(records.places) > 1:
        raise InputError(f"{records.key}: {records.origin} has {len(records.places)} records. Give a single map.")
    return records


def _check_coverage(field: FileField, runs: Sequence[Run], note: Note) -> None:
    first_records = [np.flatnonzero(np.diff(field.weights(*run).indptr))[0] for run in runs]
    field.read(np.array(first_records[:1]))  # wrong units show in any record
    key, timeline = field.records.key, field.records.timeline
    if timeline and timeline.may_slip_half_a_month:
        note(
            f"{key} has monthly records stamped on the 1st, and each is taken to apply on that day. If they are "
            f'monthly means, set {key}.stamp = "start": half a month\'s slip can move lengths by 4%.'
        )
