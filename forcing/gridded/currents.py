"""Reads surface currents from files, as metres a second to the east and to the north on the model's grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Floats, Grid, Mask, Region
from forcing.gridded.assemble import cover_runs, no_overlap_error
from forcing.gridded.coverage import Coverage
from forcing.gridded.fields import Field, read_days
from forcing.gridded.layout import Quantity
from forcing.gridded.reader import Reader
from forcing.gridded.records import Records, scan
from forcing.gridded.regrid import Regridder
from forcing.gridded.source import Source
from forcing.gridded.stores import opened
from forcing.gridded.timeline import Run
from forcing.gridded.vertical import metres_in
from forcing.gridded.window import Indices

Axes = Literal["grid", "earth"]

U = Quantity(
    "the current's u",
    ("u", "uo", "water_u", "u_eastward", "u_sur", "u_sur_eastward", "vozocrtx", "uvel", "uos", "ugos"),
    r"(surface_)?(eastward_sea_water|sea_water_x)_velocity\w*",
    "u_variable",
)
V = Quantity(
    "the current's v",
    ("v", "vo", "water_v", "v_northward", "v_sur", "v_sur_northward", "vomecrty", "vvel", "vos", "vgos"),
    r"(surface_)?(northward_sea_water|sea_water_y)_velocity\w*",
    "v_variable",
)
_FASTEST_M_S = 10.0
_SAME_ANGLE_RAD = 0.05


class CurrentComponent(Field):
    """Reads u or v in m/s, and refuses speeds that no sea has."""

    def convert(self, values: Floats) -> Floats:
        reader = self.records.reader
        length = re.fullmatch(
            r"([a-z]+)(?:[ ._]*(?:s|sec|seconds?)(?:\^|\*\*)?-1|(?:/|[ _]per[ _])(?:s|sec|second))",
            reader.units.lower(),
        )
        if np.isnan(metres := metres_in(length[1]) if length else np.nan):
            key = reader.source.key
            raise InputError(
                f"{key}: {reader.origin} has {f'the units {reader.units!r}' if reader.units else 'no units'}. "
                f'Set {key}.units to "m/s" or "cm/s".'
            )
        return values * np.float32(metres)

    def check(self, values: Floats, least: Floats, greatest: Floats, records: Indices) -> Floats:
        if max(-least.min(), greatest.max()) > _FASTEST_M_S:
            key = self.records.reader.source.key
            advice = (
                f'That is in m/s, and no sea has it. If the units are wrong, set {key}.units, as to "cm/s". If it is '
                f"a code, set {key}.missing_value."
            )
            self.refuse(np.abs(values) > _FASTEST_M_S, values, records, advice)
        return values


@dataclass(frozen=True, eq=False)
class CurrentFields:
    """Turns a current's two components, which may lie along the grid, to the east and the north."""

    components: tuple[CurrentComponent, ...]
    directions: tuple[Floats, ...]
    """Of each component: the east and the north of its unit vector, as (2, row, column)."""

    def read(self, first_day: date, days: int) -> Floats:
        """Read the current to the east and to the north, as (2, day, row, column)."""
        return self.turned(read_days(self.components, first_day, days))

    def turned(self, values: Sequence[Floats]) -> Floats:
        u, v = (speed[None] * direction[:, None] for speed, direction in zip(values, self.directions, strict=True))
        return u + v


def open_components(sources: Sequence[Source], region: Region) -> list[Records]:
    """Open the records of u and of v, from a source for each."""
    return scan([Reader.open(source, quantity, region) for source, quantity in zip(sources, (U, V), strict=True)])


def open_currents(
    sources: Sequence[Source], axes: Axes | None, grid: Grid, sea: Mask, runs: Sequence[Run], note: Note
) -> CurrentFields:
    """Open u and v for the runs' days, and warn of what is assumed. Where they have no value, the water is still."""
    both = open_components(sources, grid.extent)
    u_notes, v_notes = list[str](), list[str]()
    u_coverage = cover_runs(both[0], runs, u_notes.append, warns_of_land=False)
    v_coverage = cover_runs(both[1], runs, v_notes.append, warns_of_land=False)
    # What is so of u is mostly so of v, and is said once.
    u_origin, v_origin = (records.reader.origin for records in both)
    for sentence in (*u_notes, *(v_note for v_note in v_notes if v_note.replace(v_origin, u_origin) not in u_notes)):
        note(sentence)
    currents = on_grid([u_coverage, v_coverage], axes, grid, sea)
    if (axes or _find_axes(both[0].reader)) == "grid" and _may_be_mirrored(both[0].reader):
        note(
            f"{sources[0].key}: {u_origin} has no x and y coordinates, so u and v are taken to point toward later "
            "columns and rows. That puts v to the right of u, which is unusual. If the rows were reversed after the "
            "model wrote them, put them back, or add the y coordinate."
        )
    known, key = currents.components[0].sea & currents.components[1].sea, sources[0].key
    if not known.any():
        raise no_overlap_error(both[0].reader, grid)
    if unknown := int((sea & ~known).sum()):
        note(f"{key} has no value in {unknown} of the {sea.sum()} sea cells: the water is still there.")
    currents.read(runs[0][0], 1)  # wrong units show in any record
    return currents


def on_grid(both: Sequence[Coverage], axes: Axes | None, grid: Grid, sea: Mask) -> CurrentFields:
    """Put u and v on the model's grid, each with the direction in which it points at every cell."""
    components, directions = [], []
    stated_axes = {axes or _find_axes(coverage.records.reader) for coverage in both}
    if len(stated_axes) > 1:
        first, second = (coverage.records.reader for coverage in both)
        raise InputError(
            f"{first.source.key}: of {first.field.name!r} and {second.field.name!r}, one is along the grid and one is "
            f"not. Name a pair with {first.source.key}.u_variable and v_variable."
        )
    for coverage, is_v in zip(both, (False, True), strict=True):
        reader = coverage.records.reader
        regrid = Regridder.build(reader.grid, coverage.wet, grid)
        components.append(CurrentComponent(coverage, regrid, grid, sea & regrid.known, sea))
        on_earth_rad = np.pi / 2 if is_v else 0.0
        angle = _angle_rad(reader, is_v) if stated_axes == {"grid"} else np.full(reader.grid.shape, on_earth_rad)
        directions.append(regrid(np.array([np.cos(angle), np.sin(angle)], dtype="f4")))
    return CurrentFields(tuple(components), tuple(directions))


def _find_axes(reader: Reader) -> Axes:
    """Say whether a component is along the grid or to the east or north, and refuse if nothing shows which."""
    field, key = reader.field, reader.source.key
    described = " ".join([field.name, field.text("standard_name"), field.text("long_name")]).lower()
    if reader.faces:
        return "grid"
    if reader.grid.is_rectilinear or re.search("eastward|northward", described):
        return "earth"
    if re.search("[xy][_ ]velocity|[uv]-momentum|along [ij]-axis|vozocrtx|vomecrty|grid-[xy]", described):
        return "grid"
    raise InputError(
        f"{key}: the grid of {reader.origin} is not one of longitudes and latitudes, and nothing says which way the "
        f'current is measured. Set {key}.axes to "grid" if it is along the rows and columns, or to "earth" if it is '
        "to the east and the north."
    )


def _may_be_mirrored(reader: Reader) -> bool:
    """Say whether v would lie to the right of u in a file that has no coordinates to confirm it."""
    turn = np.sin(_angle_rad(reader, is_v=True) - _angle_rad(reader, is_v=False))
    return not reader.orientation.is_stated and bool(np.median(turn) < 0)


def _angle_rad(reader: Reader, is_v: bool) -> Floats:
    """Give the angle from east to where the grid's own x or y grows.

    ROMS's `angle` is used if it agrees, since it is exact where the coordinates were rounded.
    """
    column_east, column_north, row_east, row_north = reader.grid.spacing_m()
    orientation = reader.orientation
    if is_v != orientation.is_x_first:
        derived = np.arctan2(orientation.row_sign * row_north, orientation.row_sign * row_east)
    else:
        derived = np.arctan2(orientation.column_sign * column_north, orientation.column_sign * column_east)
    source = reader.source
    for part in (reader.parts[0], source.grid_file, source.spare_grid_file) if reader.faces else ():
        if part is None:
            continue
        with opened(part, source.key) as store:
            if "angle" in store and tuple(map(store["angle"].sizes.get, reader.horizontal)) == reader.whole.shape:
                stated = reader.window.read(store["angle"], reader.horizontal, {}) + (np.pi / 2 if is_v else 0.0)
                return np.where(np.cos(stated - derived) > np.cos(_SAME_ANGLE_RAD), stated, derived)
    return derived
