"""Reads one field, in a window of its grid, from any of its files."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from forcing.errors import InputError
from forcing.grid import Floats, Grid, Mask, Region
from forcing.gridded.faces import Faces
from forcing.gridded.grid_files import is_nominal, with_grid_files
from forcing.gridded.layout import BYTES_PER_FILE_CELL, TEMPERATURE, Layout, Quantity, field_names, find_field
from forcing.gridded.missing import MissingValueRules
from forcing.gridded.orientation import Orientation, find_orientation
from forcing.gridded.sizes import check_size, check_size_by_sample
from forcing.gridded.source import Source
from forcing.gridded.stores import Index, Part, Store, Variable, name_of, opened
from forcing.gridded.times import decode_periods, find_time
from forcing.gridded.vertical import Levels, choose_levels
from forcing.gridded.window import Indices, Window, even_runs
from forcing.memory import BYTES_PER_MODEL_CELL

DRY = np.float32(np.inf)
"""What is read in a cell that the tide has left. It is negated where the file holds no value there either."""


class WholeFile(NamedTuple):
    """Describes the first file beyond the window that is read, mostly for messages."""

    shape: tuple[int, int]
    extent: Region
    coordinates: tuple[str, str]
    """The names of its longitudes and latitudes."""
    mask: str | None
    fields: list[str]
    has_h: bool
    """Whether it or its grid file has ROMS's depths."""


@dataclass(frozen=True, eq=False)
class Reader:
    """Knows how to read a field from any of its files. All of that is worked out from the first."""

    source: Source
    parts: list[Part]
    field: Variable
    """For its name, dimensions and attributes. Its file is closed."""
    horizontal: tuple[str, str]
    time: Variable | None
    coordinates: dict[str, Floats]
    """Those in the first file, which the others must share."""
    window: Window
    grid: Grid
    levels: Levels
    mask: Mask | None
    """True at sea, if a mask was found."""
    whole: WholeFile
    missing: MissingValueRules
    orientation: Orientation
    wet_mask: str | None
    """The variable that says which cells are dry in each record, if there is one."""
    warnings: tuple[str, ...]
    """What was assumed, each as the rest of a sentence that starts with the field's name."""
    faces: Faces | None = None

    @classmethod
    def open(cls, source: Source, quantity: Quantity, region: Region | None, most_cells: int | None = None) -> "Reader":
        """Open the first file and any grid files, and choose the window. `most_cells` thins a larger grid."""
        key, files = source.key, source.files
        parts: list[Part] = [files] if isinstance(files, xr.Dataset) else [*files]
        with ExitStack() as stack:
            given, spare = (
                [stack.enter_context(opened(path, key))] if path else []
                for path in (source.grid_file, source.spare_grid_file)
            )
            own = stack.enter_context(opened(parts[0], key))
            faces = Faces.find(find_field(own, quantity, source), (*given, own, *spare), key)
            if faces:
                own, source = faces.centred(own), replace(source, variable=faces.name)
            # A thinned grid is only inspected, and other fields are put on the temperature's.
            is_model_grid = quantity is TEMPERATURE and not most_cells
            cell_bytes = BYTES_PER_MODEL_CELL if is_model_grid else BYTES_PER_FILE_CELL
            layout = Layout.find(source, quantity, own, (*given, own, *spare))
            if region:
                check_size_by_sample(layout, region, cell_bytes)
            layout = with_grid_files(layout, quantity, given, spare)
            return replace(cls._from_layout(layout, parts, region, most_cells, cell_bytes), faces=faces)

    @classmethod
    def _from_layout(
        cls, layout: Layout, parts: list[Part], region: Region | None, most_cells: int | None, cell_bytes: int
    ) -> "Reader":
        """Work out the field's window, time, levels, masks and missing values while its files are open."""
        source, field, own = layout.source, layout.field, layout.own
        if 0 in field.shape:
            raise InputError("there are no records. Leave that file out.")
        lon, lat = layout.degrees()
        whole = Window.choose(lon, lat, None)
        window = Window.choose(lon, lat, region) if region else whole
        window = window.thinned(most_cells) if most_cells else window
        check_size(window.rows.size, window.columns.size, cell_bytes)
        grid = window.grid(lon, lat)
        if min(grid.shape) < 2 or not (np.isfinite(grid.lon).all() and np.isfinite(grid.lat).all()):
            raise InputError(
                f"some cells have no longitude or latitude. Give a {source.key}.grid_file that has them all."
            )

        time = find_time(own, field, layout.horizontal, source)
        others = [dim for dim in field.dims if dim not in (*layout.horizontal, *(time.dims if time else ()))]
        if len(several := [dim for dim in others if field.sizes[dim] > 1]) > 1:
            raise InputError(
                f"{field.name!r} varies along {' and '.join(map(repr, several))}, besides its grid. One may be depth. "
                f"If another is time, set {source.key}.time; if not, keep one value along it."
            )
        level_dim = several[0] if several else None
        missing = MissingValueRules.by_sample(field, source.missing_value, _samples(layout, window, parts))
        mask, wet_mask = layout.find_mask(), layout.find_wet_mask()
        mask_dims = layout.dims_of(mask) if mask else None

        def masked_sea(levels: int | slice) -> Mask:
            assert mask
            assert mask_dims
            count = field.sizes[level_dim] if level_dim else None
            along = [dim for dim, size in mask.sizes.items() if dim not in mask_dims and size == count]
            return layout.sea_in(mask, window.read(mask, mask_dims, dict.fromkeys(along[-1:], levels)))

        def is_wet(levels: slice) -> Mask:
            """Mark where these levels hold water, in the first record."""
            values = _read(field, window, layout.horizontal, {str(level_dim): levels}, missing)
            if wet_mask:
                # A cell that is dry in the first record has all its levels when the tide comes in.
                values[:, _is_dry(wet_mask, window, layout.horizontal, {})] = 1
            sea = masked_sea(levels) if mask else np.array(True)
            # Where a mask has levels that are not the field's, NEMO's zeros say where the floor is.
            if mask and sea.ndim == 2 and np.prod(mask.shape) > np.prod([field.sizes[d] for d in layout.horizontal]):
                sea = sea & (values != 0)
            return np.isfinite(values) & sea

        levels = choose_levels(layout, window, level_dim or next(iter(others[-1:]), None), is_wet)
        shared = [layout.lon, layout.lat, *([own[level_dim]] if level_dim and level_dim in own else [])]
        if not level_dim and levels.coordinate and levels.coordinate in own:
            shared.append(own[levels.coordinate])
        coordinates = {other.name: other.read() for other in shared if own.get(other.name) is other}
        whole_file = WholeFile(
            shape=(whole.rows.size, whole.columns.size),
            extent=_extent(lon, lat, whole),
            coordinates=(layout.lon.name, layout.lat.name),
            mask=mask.name if mask else None,
            fields=field_names(own),
            # In MOM, h is the thickness of each layer.
            has_h=(h := layout.on_grid("h")) is not None and len(h.dims) == 2,
        )
        sea = masked_sea(levels.surface) if mask else None
        warnings = [missing.warning, levels.warning]
        if is_nominal(layout.lon) and not source.lon:
            warnings.append(
                f"is placed by the nominal axes {layout.lon.name!r} and {layout.lat.name!r}. If the model's grid is "
                f"turned or curved, give a {source.key}.grid_file with the true coordinates of these cells."
            )
        return cls(
            source,
            parts,
            replace(field, stored=None),
            layout.horizontal,
            time and replace(time, stored=None),
            coordinates,
            window,
            grid,
            levels,
            sea,
            whole_file,
            missing,
            find_orientation(layout),
            wet_mask.name if wet_mask else None,
            tuple(filter(None, warnings)),
        )

    @property
    def unmasked(self) -> Mask:
        """Mark the cells that no mask calls land."""
        return np.ones(self.grid.shape, dtype=bool) if self.mask is None else self.mask

    @property
    def values_per_record(self) -> int:
        return self.grid.lon.size if self.levels.weights is None else self.levels.weights.size

    @property
    def units(self) -> str:
        return self.source.units or self.field.text("units")

    @property
    def origin(self) -> str:
        """Name the variable and its files, for messages."""
        more = f" (with {len(self.parts) - 1} more)" if len(self.parts) > 1 else ""
        return f"{self.field.name!r} in {name_of(self.parts[0])}{more}"

    @cached_property
    def time_dim(self) -> str | None:
        return next((dim for dim in self.field.dims if self.time and dim in self.time.dims), None)

    def read(self, store: Store, indices: Indices) -> Floats:
        """Read (record, row, column) values in float32: NaN where missing, and infinite where dry."""
        field, time_dim, pieces = self._seen(store)[self.field.name], self.time_dim, []
        for records, direction in even_runs(indices):
            when = {time_dim: records} if time_dim else {}
            values = _read(field, self.window, self.horizontal, when | self.levels.index, self.missing)
            values = self.levels.collapse(values).reshape(-1, *self.grid.shape)
            if self.wet_mask and self.wet_mask in store:
                is_dry = _is_dry(store[self.wet_mask], self.window, self.horizontal, when)
                values = np.where(is_dry, np.where(np.isnan(values), -DRY, DRY), values)
            pieces.append(values[::direction])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def periods_in(self, store: Store, compare_grid: bool) -> tuple[str, Floats]:
        """Read the calendar and the periods of a file, which must be laid out like the first.

        Coordinates in two dimensions cost as much to read as the field, so they are compared only on request.
        """
        assert self.time
        first, time_dim = self.field, self.time_dim
        field, time = self._seen(store).get(first.name), store.get(self.time.name)
        difference = ""
        if field is None or time is None:
            difference = f"there is no {(self.time if field else first).name!r}, which is in"
        elif (field.dims, field.shape) != (first.dims, first.shape) and (
            field.sizes | {time_dim: 0} != first.sizes | {time_dim: 0}
        ):
            difference = f"{field.name!r} has other dimensions than in"
        elif field.text("units") != first.text("units") and not self.source.units:
            difference = f"{field.name!r} is in {field.text('units')!r}, but in {first.text('units')!r} in"
        for name, values in self.coordinates.items():
            if not difference and name in store and (values.ndim < 2 or compare_grid):
                theirs = store[name].read()
                if theirs.shape != values.shape or (np.abs(theirs - values) > 1e-3 + 1e-5 * np.abs(values)).any():
                    difference = f"{name!r} is not the same as in"
        if difference or time is None:
            raise InputError(f"{difference} {name_of(self.parts[0])}. Give files of one product, on one grid.")
        if (how := (time.name, self.source.time_units, self.source.calendar)) not in store.memo:
            store.memo[how] = decode_periods(store, time, self.source)
        return store.memo[how]

    def _seen(self, store: Store) -> Store:
        return self.faces.centred(store) if self.faces else store


def _samples(layout: Layout, window: Window, parts: list[Part]) -> Iterator[Floats]:
    """Read a few records and levels with no valid range, from the first file and then from two others."""

    def from_file(field: Variable) -> Iterator[Floats]:
        others = {dim: size for dim, size in field.sizes.items() if dim not in layout.horizontal}
        for place in dict.fromkeys(tuple(int(share * (n - 1)) for n in others.values()) for share in (0, 0.5, 1)):
            index = dict(zip(others, place, strict=True))
            yield _read(field, window, layout.horizontal, index, MissingValueRules(layout.source.missing_value))

    yield from from_file(layout.field)
    for number in sorted({len(parts) // 2, len(parts) - 1} - {0}):
        with opened(parts[number], layout.source.key) as store:
            field = store.get(layout.field.name)
            is_alike = field and all(field.sizes.get(dim) == layout.field.sizes[dim] for dim in layout.horizontal)
            samples = list(from_file(field)) if field and is_alike and all(field.shape) else []
        yield from samples


def _read(
    field: Variable, window: Window, horizontal: tuple[str, str], index: Index, missing: MissingValueRules
) -> Floats:
    return missing.read(field, lambda marked: window.read(marked, horizontal, index, "f4"))


def _is_dry(wet_mask: Variable, window: Window, horizontal: tuple[str, str], when: Index) -> Mask:
    """Mark the dry cells.

    In a file of averages the mask is the share of the time that a cell was wet. Packing leaves 0 not quite 0.
    """
    index = {dim: records for dim, records in when.items() if dim in wet_mask.dims}
    return ~(window.read(wet_mask, horizontal, index, "f4") > 1e-3)


def _extent(lon: Floats, lat: Floats, whole: Window) -> Region:
    """Find the box that holds the whole grid, which may cross a seam or go round the globe."""
    if lon.ndim == 1:
        return Grid.from_degrees(lon[whole.columns], lat[whole.rows[[0, -1]]]).extent
    if np.ptp(lon) < 180:
        return Grid.from_degrees(lon, lat).extent
    known = np.isfinite(lon + lat)
    meridians = np.unique(np.round(lon[known] % 360, 2))
    around = Window.choose(meridians, meridians[:2], None).columns
    if np.diff(meridians, append=meridians[0] + 360).max() < 2:
        return Region(-180, 180, lat[known].min(), lat[known].max())
    return replace(Grid.from_degrees(meridians[around], [0, 1]).extent, south=lat[known].min(), north=lat[known].max())
