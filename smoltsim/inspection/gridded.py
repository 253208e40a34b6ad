"""Reports what is understood of a gridded field."""

import glob
import re
import string
from dataclasses import replace
from os.path import commonprefix
from pathlib import Path

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Floats, Mask
from forcing.gridded.assemble import is_elevation, warn_of_assumptions
from forcing.gridded.coverage import MOST_RECORDS_SURVEYED, Coverage, find_coverage
from forcing.gridded.fields import celsius_conversion
from forcing.gridded.layout import BATHYMETRY, ONLY_FIELD, PREY, TEMPERATURE, NoVariableError
from forcing.gridded.reader import Reader
from forcing.gridded.records import Records, scan
from forcing.gridded.source import Source
from forcing.gridded.times import UndatedError
from smoltsim.inspection.point import checked_field, choose_record, current_at, have_values, rounded, value_at
from smoltsim.settings.sources import FieldFiles, FloorFiles
from smoltsim.settings.write import literal

# A larger grid is sampled.
_MOST_CELLS = 1_500_000
# The coast is sought in as many records as hold about so many values in all.
_MOST_VALUES_SURVEYED = 20_000_000


class AnyField(FieldFiles, FloorFiles):
    """The keys of temperature, prey and bathymetry together."""


def inspect_field(
    settings: AnyField, key: str, names: list[str], at: str | None, map_file: Path | None
) -> dict[str, object]:
    """Read a field as a run would, and report its grid, times, land and range, with any value or map asked for."""
    source, notes = settings.to_source(key), list[str]()
    assert source
    reader = _open_likeliest(replace(source, check_every_file=True))
    role, lines = _role(reader), settings.changed("files")
    try:
        (records,) = scan([reader])
    except UndatedError as error:
        records = Records.undated(reader)
        notes.append(f"{error} A run needs that.")
        lines["time_units"] = f"{error.unit} since YYYY-MM-DD"
    warn_of_assumptions(records, notes.append)
    if records.timeline and records.timeline.may_slip_half_a_month:
        # Whole years that run from February to January are stamped at each month's close.
        lines["stamp"] = "end" if re.fullmatch(r".*-02-01 to .*-01-01", records.timeline.describe_span()) else "start"
    if records.timeline and records.timeline.is_climatology:
        lines["repeat_yearly"] = True

    count = len(records.places)
    records.check_repeats(np.arange(count))
    sampled = np.unique([0, count // 2, count - 1])
    record = choose_record(records, at, notes.append)
    coverage = _find_sea(records, role, notes.append)
    sea = coverage.wet
    values = [_values(coverage, role, index, notes.append) for index in dict.fromkeys([record, *sampled])]
    if np.isnan(values).all():
        # The range needs a record that is not wholly clouded.
        seen = next(chunk[has][0] for chunk, has in have_values(records, sea) if has.any())
        values.append(_values(coverage, role, seen, notes.append))
    units = "degrees C" if role == "temperature" else reader.units
    report: dict[str, object] = {
        "kind": "field",
        "variable": reader.field.name,
        "role": role,
        "other_variables": [name for name in reader.whole.fields if name != reader.field.name],
        "file_units": reader.units,
        "units": units,
        "grid": _describe_grid(reader, sea),
        "time": _describe_time(records),
        "level": reader.levels.description,
        "mask": reader.whole.mask,
        "land_share": float(1 - sea.mean()),
        "range": [rounded(extreme(values)) for extreme in (np.nanmin, np.nanmax)],
        "records_sampled": len(values),
        "notes": notes,
        "study": _study_lines(role, names, {"variable": reader.field.name} | lines),
    }
    if role == "bathymetry":
        report["positive"] = "up" if is_elevation(reader, records.read([0])) else "down"
    if at:
        report |= value_at(records, role, record, at, notes.append)
        report |= current_at(source, at, bool(report["land"]))
    if map_file:
        from smoltsim.inspection.quick_look import save_quick_look

        when = f", {records.timeline.describe_record(record)}" if records.timeline else ""
        if map_file.is_file():
            notes.append(f"The map has replaced an earlier {map_file}.")
        save_quick_look(map_file, reader.grid, sea, values[0], f"{reader.field.name}{when}", units)
    return report


def _open_likeliest(source: Source) -> Reader:
    """Open the temperature, or else what else a run would find by itself, or else the only field."""
    errors = []
    for quantity in (TEMPERATURE, PREY, BATHYMETRY, ONLY_FIELD):
        try:
            return Reader.open(source, quantity, None, _MOST_CELLS)
        except NoVariableError as error:
            errors.append(error)
    raise errors[0]


def _role(reader: Reader) -> str:
    """Say what a study would use the field for."""
    is_in_degrees = reader.units.lower() not in ("", "degree", "degrees") and celsius_conversion(reader.units)
    if TEMPERATURE.describes(reader.field) or is_in_degrees:
        return "temperature"
    if BATHYMETRY.describes(reader.field):
        return "bathymetry"
    return "prey" if PREY.describes(reader.field) else "other"


def _find_sea(records: Records, role: str, note: Note) -> Coverage:
    """Find the sea from as many records as can be read quickly. In a bathymetry, it is what lies below 0."""
    rows, columns = records.reader.whole.shape
    values_each = rows * columns * records.reader.values_per_record // records.reader.grid.lon.size
    most = int(np.clip(_MOST_VALUES_SURVEYED // values_each, 3, MOST_RECORDS_SURVEYED))
    every = np.arange(len(records.places))
    coverage = find_coverage(records, lambda _: every, note, is_temperature=role == "temperature", most_records=most)
    if role == "bathymetry":
        values = records.read([0])
        is_deep = (-values if is_elevation(records.reader, values) else values)[0] > 0
        coverage = replace(coverage, wet=coverage.wet & is_deep)
    if not coverage.wet.any():
        key = records.reader.source.key
        raise InputError(f"{records.reader.origin} has no value at sea. Check {key}.mask_land, or {key}.positive.")
    return coverage


def _values(coverage: Coverage, role: str, record: int, note: Note) -> Floats:
    """Read one record, with NaN on land. A hole is only noted, as it may lie outside the region of a run."""
    records, sea, source = coverage.records, coverage.wet, coverage.records.reader.source
    values = records.read([record])
    if not np.isfinite(values[0][sea]).any():
        fate = f'A run would stop there, unless you set {source.key}.gaps = "interpolate".'
        if source.gaps == "interpolate":
            fate = "A run bridges it from the records on either side."
        note(f"{records.describe(record)} has no value in any sea cell. {fate}")
        return np.full(sea.shape, np.nan)
    known = sea & (~np.isnan(values[0]) | (source.holes != "refuse"))
    if holes := int((sea & ~known).sum()):
        note(
            f"{records.describe(record)} has no value in {holes} sea cells. A run there would stop, unless you set "
            f'{source.key}.holes = "nearest".'
        )
    return np.where(known, checked_field(coverage, role, known).finish(values, np.array([record]))[0], np.nan)


def _describe_grid(reader: Reader, sea: Mask) -> dict[str, object]:
    """Report the whole grid's kind, size, extent and usual spacing at sea."""
    (rows, columns), extent = reader.whole.shape, reader.whole.extent
    column_east, column_north, row_east, row_north = reader.grid.spacing_m()
    stride = round(columns / reader.grid.shape[1])
    spacing_m = np.hypot(column_east, column_north), np.hypot(row_east, row_north)
    return {
        "kind": "rectilinear" if reader.grid.is_rectilinear else "curvilinear",
        "rows": rows,
        "columns": columns,
        "coordinates": list(reader.whole.coordinates),
        "lon": [rounded(extent.west), rounded(extent.east)],
        "lat": [rounded(extent.south), rounded(extent.north)],
        "spacing_km": [float(f"{np.median(metres[sea]) / stride / 1000:.3g}") for metres in spacing_m],
        "sampled_every": stride,
    }


def _describe_time(records: Records) -> dict[str, object] | None:
    """Report the records' period, spacing and gaps, as far as they have dates."""
    timeline, time = records.timeline, records.reader.time
    if time is None:
        return None
    described: dict[str, object] = {"variable": time.name, "records": len(records.places), "period": None}
    if timeline:
        described |= {
            "period": timeline.describe_span(),
            "spacing": timeline.describe_spacing(),
            "calendar": timeline.calendar,
            "applies": "at its stamp" if timeline.only_snapshots else "at the middle of its period",
            "gaps": timeline.count_gaps(),
            "repeats_dropped": len(records.repeats),
        }
    return described


def _study_lines(role: str, names: list[str], lines: dict[str, object]) -> str:
    """Write the table of a study file that would use these files."""
    names = _as_pattern([Path(name).as_posix() for name in names])
    files = {"files": names[0] if len(names) == 1 else names} if names else {}
    heading = "[ocean.prey]  # if it is prey" if role == "other" else f"[ocean.{role}]"
    if role == "bathymetry":
        lines = {name: value for name, value in lines.items() if name in FloorFiles.model_fields}
    return "\n".join([heading, *(f"{name} = {literal(value)}" for name, value in (files | lines).items())])


def _as_pattern(names: list[str]) -> list[str]:
    """Recover the glob that a shell has expanded, if one gives just these files."""
    head, tail = commonprefix(names), commonprefix([name[::-1] for name in names])[::-1]  # noqa: RUF071
    pattern = f"{head.rstrip(string.digits)}*{tail.lstrip(string.digits)}"
    return [pattern] if names[1:] and set(glob.glob(pattern)) == set(names) else names  # noqa: PTH207
