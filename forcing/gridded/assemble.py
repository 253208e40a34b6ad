"""Puts an ocean together from files. The temperature field's grid is the model's grid."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import zip_longest

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Floats, Grid, Mask, Region, from_nearest
from forcing.gridded.coverage import Coverage, find_coverage
from forcing.gridded.depths import DailyReader, at_depths, stacked
from forcing.gridded.fields import Amount, Field, TemperatureField, read_days
from forcing.gridded.layout import BATHYMETRY, ONLY_FIELD, PREY, TEMPERATURE, Quantity
from forcing.gridded.reader import Reader
from forcing.gridded.records import Records, scan
from forcing.gridded.regrid import Regridder
from forcing.gridded.source import Source
from forcing.gridded.timeline import Run as Run
from forcing.gridded.vertical import metres_in
from forcing.gridded.window import Indices
from forcing.ocean import Ocean


def open_ocean(
    temperature: Source,
    prey: Source | None,
    bathymetry: Source | None,
    region: Region,
    runs: Sequence[Run],
    note: Note,
    depths_m: Sequence[float] = (),
) -> Ocean:
    """Open the temperature, prey and bathymetry of a region, and find the sea that they share.

    It refuses at once if the files do not cover every run. Without files for prey, it is 1 everywhere. With `depths_m`,
    a field that has levels is read at each of those.
    """
    temperatures = at_depths(temperature, TEMPERATURE, region, depths_m, note)
    preys: list[Source] = []
    if prey:
        preys = at_depths(replace(prey, spare_grid_file=temperature.grid_file), PREY, region, depths_m, note)
    top = _open_level(temperatures[0], next(iter(preys), None), bathymetry, region, runs, note)
    # A field with fewer levels is read again at the deeper ones, or left out, and those values are not used.
    deeper = [
        _open_level(warmth or temperatures[0], food, None, region, runs, lambda _: None)
        for warmth, food in zip_longest(temperatures[1:], preys[1:])
    ]
    if not deeper:
        return top
    sea = np.logical_and.reduce([level.sea for level in (top, *deeper)])
    return replace(top, sea=sea, read=partial(_read_levels, [top, *deeper], len(temperatures), max(len(preys), 1)))


def open_field(source: Source, ocean: Ocean, runs: Sequence[Run], note: Note, depths_m: Sequence[float]) -> DailyReader:
    """Open a further field, such as oxygen, in its files' units. A sea cell that it lacks takes the nearest value."""
    fields = []
    for level in at_depths(source, ONLY_FIELD, ocean.grid.extent, depths_m, note):
        amount = _open_only_field(level, ocean.grid, ocean.sea, runs, note)
        fields.append(Field(amount.coverage, amount.regrid, amount.grid, amount.sea, amount.needed))
    known = np.logical_and.reduce([field.sea for field in fields])
    if unknown := int((ocean.sea & ~known).sum()):
        note(f"{source.key} has no value in {unknown} of the {ocean.sea.sum()} sea cells. Each takes the nearest one.")
    read_days(fields, runs[0][0], 1)
    return partial(_read_filled, fields, from_nearest(np.arange(known.size).reshape(known.shape), known))


def _open_level(
    temperature: Source, prey: Source | None, bathymetry: Source | None, region: Region, runs: Sequence[Run], note: Note
) -> Ocean:
    """Open the ocean at one depth."""
    readers = [Reader.open(temperature, TEMPERATURE, region)]
    grid, extent = readers[0].grid, readers[0].whole.extent
    if prey:
        readers.append(Reader.open(prey, PREY, grid.extent))
    records, *prey_records = scan(readers)

    coverage = cover_runs(records, runs, note, is_temperature=True)
    sea = coverage.wet
    prey_fields: list[Field] = []
    if prey:
        # On the model's own grid, land cannot be averaged in.
        warns_of_land = not readers[1].grid.matches(grid)
        prey_field = _on_grid(cover_runs(prey_records[0], runs, note, warns_of_land=warns_of_land), grid, sea)
        _count_disagreement(sea, prey_field, note)
        sea, prey_fields = prey_field.sea, [prey_field]
    fields = [TemperatureField(coverage, Regridder(None, sea), grid, sea), *prey_fields]
    _check_cells(readers[0], sea)
    read_days(fields, runs[0][0], 1)  # wrong units show in any record

    depth_m = _depth_m(bathymetry, readers[0], sea, note)
    prey_units = readers[1].units if prey else ""
    cut_edge, knows_land = readers[0].window.cut_edge(), bathymetry is not None
    return Ocean(grid, sea, depth_m, partial(_read, fields), prey_units, cut_edge, extent, knows_land)


def cover_runs(
    records: Records, runs: Sequence[Run], note: Note, *, is_temperature: bool = False, warns_of_land: bool = True
) -> Coverage:
    """Find a field's sea in the records that the runs need, and say what is assumed, held, bridged or filled."""

    def in_use(records: Records) -> Indices:
        if records.timeline is None:
            return np.array([0])
        used = np.unique([record for run in runs for record in records.timeline.weights(*run)])
        records.check_repeats(used)
        return used

    warn_of_assumptions(records, note)
    coverage = find_coverage(records, in_use, note, is_temperature=is_temperature, warns_of_land=warns_of_land)
    if coverage.records.timeline is None:
        note(f"{records.reader.source.key}: {records.reader.origin} has no times, so it is the same on every day.")
    else:
        for sentence in coverage.records.timeline.describe_stand_ins(runs):
            note(sentence)
    return coverage


def is_elevation(reader: Reader, values: Floats) -> bool:
    """Say whether a bathymetry is positive upward: by the study, its attributes, its name and then its values."""
    if positive := reader.source.positive or reader.field.text("positive").lower():
        return positive == "up"
    described = f"{reader.field.name} {reader.field.text('standard_name')}".lower()
    if any(word in described for word in ("elevation", "height", "altitude")):
        return True
    # Names mislead: many a "depth" is negative.
    has_low, has_high = np.nanmin(values, initial=0) < -50, np.nanmax(values, initial=0) > 50
    if reader.field.name in ("z", "topo", "h") and has_low:
        return reader.field.name != "h" or not has_high
    if has_low and has_high:
        key = reader.source.key
        raise InputError(
            f'{key}: {reader.origin} has both signs. Set {key}.positive to "up" for elevation or "down" for depth.'
        )
    return bool(np.nansum(values) < 0)


def open_amount(source: Source, grid: Grid, sea: Mask, runs: Sequence[Run], note: Note) -> Amount:
    """Open the map of a predator or of its other prey, which is absent where the files have no value."""
    field = _open_only_field(source, grid, sea, runs, note)
    if unknown := int((sea & ~field.sea).sum()):
        note(f"{source.key} has no value in {unknown} of the {sea.sum()} sea cells, and is taken as zero there.")
    return field


def _open_only_field(source: Source, grid: Grid, sea: Mask, runs: Sequence[Run], note: Note) -> Amount:
    """Open the variable that a source names, or its files' only one. A single record serves for every day."""
    reader = Reader.open(source, ONLY_FIELD, grid.extent)
    records = Records.undated(reader)
    if len(records.places) > 1 or len(reader.parts) > 1:
        (records,) = scan([reader])
    if records.timeline:
        coverage = cover_runs(records, runs, note, warns_of_land=False)
    else:
        warn_of_assumptions(records, note)
        coverage = find_coverage(records, lambda _: np.array([0]), note, warns_of_land=False)
    return _on_grid(coverage, grid, sea)


def warn_of_assumptions(records: Records, note: Note) -> None:
    """Tell the user what was assumed of a field's times, levels, valid range and coordinates."""
    reader, key = records.reader, records.reader.source.key
    if records.timeline and records.timeline.may_slip_half_a_month:
        note(
            f"{key}: the records are monthly and stamped on the 1st, and each is taken to apply on that day. If they "
            f'are monthly means, set {key}.stamp = "start", or "end" if each is stamped at its close, as by CESM. Half '
            "a month's slip can move lengths by 4%."
        )
    if reader.levels.is_deep:
        note(f"{key}: {reader.origin} has no level near the surface. What is read is {reader.levels.description}.")
    if records.timeline and records.timeline.is_climatology and not reader.source.repeat_yearly:
        note(
            f"{key}: {reader.origin} is a climatology, so its one year is used for every year. To confirm that, set "
            f"{key}.repeat_yearly = true."
        )
    for warning in reader.warnings:
        note(f"{key}: {reader.origin} {warning}")


def _read(fields: list[Field], first_day: date, days: int) -> tuple[Floats, Floats]:
    temperature_c, *prey = read_days(fields, first_day, days)
    return temperature_c, prey[0] if prey else np.ones_like(temperature_c)


def _read_levels(
    levels: list[Ocean], temperature_levels: int, prey_levels: int, first_day: date, days: int
) -> tuple[Floats, Floats]:
    temperatures_c, preys = zip(*(level.read(first_day, days) for level in levels), strict=True)
    return stacked(temperatures_c[:temperature_levels]), stacked(preys[:prey_levels])


def _read_filled(fields: list[Field], nearest_known: Indices, first_day: date, days: int) -> Floats:
    return stacked([level.reshape(days, -1)[:, nearest_known] for level in read_days(fields, first_day, days)])


def no_overlap_error(reader: Reader, grid: Grid) -> InputError:
    """Make the error for a field that lies wholly outside the model's sea."""
    return InputError(
        f"{reader.source.key}: {reader.origin} ({reader.whole.extent}) has no value in any sea cell "
        f"of the model's grid ({grid.extent}). Give files of the same region."
    )


def _on_grid(coverage: Coverage, grid: Grid, sea: Mask) -> Amount:
    reader = coverage.records.reader
    regrid = Regridder.build(reader.grid, coverage.wet, grid)
    if sea.any() and not (sea & regrid.known).any():
        raise no_overlap_error(reader, grid)
    return Amount(coverage, regrid, grid, sea & regrid.known, sea)


def _count_disagreement(has_temperature: Mask, prey: Amount, note: Note) -> None:
    """Warn of the cells that are sea in only one of temperature and prey."""
    everywhere = Regridder.build(prey.records.reader.grid, np.ones_like(prey.wet), prey.grid)
    mostly_wet = everywhere(prey.wet[None].astype("f4"))[0] > 0.5
    no_prey, no_temperature = int((has_temperature & ~prey.sea).sum()), int((mostly_wet & ~has_temperature).sum())
    if no_prey + no_temperature:
        note(
            f"Temperature and prey disagree on the sea in {no_prey + no_temperature} cells, which count as land: "
            f"{no_prey} have no prey and {no_temperature} have no temperature. That leaves {prey.sea.sum()} sea cells."
        )


def _check_cells(reader: Reader, sea: Mask) -> None:
    """Refuse a region with no sea, and a grid that folds over at sea."""
    key = reader.source.key
    if not sea.any():
        raise InputError(
            f"{key}: {reader.origin} has no sea in {reader.grid.extent}. It covers {reader.whole.extent}. "
            f"Check the release, ocean.region, and that {key}.mask_land is the mask's value on land."
        )
    column_east, column_north, row_east, row_north = reader.grid.spacing_m()
    area = column_east * row_north - row_east * column_north
    if (folded := sea & (area * np.sign(np.median(area[sea])) <= 1e-3)).any():
        raise InputError(
            f"{key}: the grid of {reader.origin} folds over or has no width at "
            f"{reader.grid.describe_cell(int(folded.argmax()))}. "
            f"Give a {key}.grid_file with true coordinates for every cell, or leave that part out with ocean.region."
        )


def _one_map(source: Source, quantity: Quantity, grid: Grid) -> Records:
    records = Records.undated(Reader.open(source, quantity, grid.extent))
    reader = records.reader
    # Each of a model's files repeats its depths. Other files may be tiles or years, and would be lost.
    if len(records.places) > 1 or (len(reader.parts) > 1 and reader.field.name != "h"):
        raise InputError(f"{source.key}: {reader.origin} has several records or files. Give a single map.")
    return records


def _depth_m(source: Source | None, temperature: Reader, sea: Mask, note: Note) -> Floats | None:
    """Read the depths on the model's grid: positive down, zero on land, and NaN where the file says nothing."""
    grid, given = temperature.grid, temperature.source
    if source is None:
        if not temperature.whole.has_h:
            return None
        # ROMS keeps its depths beside its fields, or in its grid file.
        files = [given.grid_file] if given.grid_file and "h" not in temperature.whole.fields else given.files
        source = Source("ocean.bathymetry", files, "h", lon=given.lon, lat=given.lat)
    records = _one_map(replace(source, spare_grid_file=given.grid_file), BATHYMETRY, grid)
    reader, values = records.reader, records.read([0])
    warn_of_assumptions(records, note)
    if np.isnan(metres := metres_in(reader.units or "m")):
        raise InputError(
            f"{source.key}: {reader.origin} is in {reader.units!r}. Convert it, "
            f'or set {source.key}.units to "m" or "cm".'
        )
    values *= metres
    depth_m = -values if is_elevation(reader, values) else values
    if reader.mask is not None:
        depth_m = np.where(reader.mask, depth_m, np.float32(np.nan))

    def regridder(corners: Mask) -> Regridder:
        return Regridder.build(reader.grid, corners, grid)

    at_sea = regridder(depth_m[0] > 0)
    # The height of the land says where the coast is, but stays out of the depth.
    is_sea = at_sea.known & (regridder(np.isfinite(depth_m[0]))(depth_m)[0] > 0)
    covered = regridder(np.ones(reader.grid.shape, dtype=bool)).known
    if (is_sea & sea).sum() <= (covered & sea).sum() / 2:
        raise InputError(
            f"{source.key}: {reader.origin} ({reader.whole.extent}) has land or nothing under most of the model's "
            f'sea. Check its extent, and set {source.key}.positive to "up" for elevation or "down" for depth.'
        )
    if outside := int((sea & ~covered).sum()):
        note(f"{outside} sea cells lie outside the bathymetry, and count as off the shelf.")
    return np.where(is_sea, at_sea(depth_m)[0], np.where(covered, 0.0, np.nan))
