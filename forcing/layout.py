"""Where things are in an ocean dataset: found by CF attributes, or by the names that the common models use."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import xarray as xr

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats, Grid, Mask
from forcing.timeline import EPOCH


@dataclass(frozen=True)
class Quantity:
    """How to recognise a variable. With no names, the dataset's only field is taken."""

    label: str
    standard_names: tuple[str, ...] = ()
    names: tuple[str, ...] = ()


TEMPERATURE = Quantity(
    "temperature",
    (
        "sea_water_temperature",
        "sea_water_potential_temperature",
        "sea_water_conservative_temperature",
        "sea_surface_temperature",
        "sea_surface_foundation_temperature",
    ),
    ("temp", "temperature", "thetao", "sst", "tos", "analysed_sst", "water_temp", "votemper"),
)
PREY = Quantity("prey", names=("pzooplankton", "krill", "prey"))
BATHYMETRY = Quantity(
    "bathymetry",
    (
        "sea_floor_depth_below_geoid",
        "sea_floor_depth_below_sea_surface",
        "sea_floor_depth",
        "height_above_mean_sea_level",
    ),
    ("h", "depth", "deptho", "bathymetry", "elevation", "altitude", "topo", "z"),
)
PREDATOR_DENSITY = Quantity("predator density")

_AXES = {
    "longitude": (r"degrees?_?e(ast)?", r"(nav_|t)?lon(g|gitude)?(_rho)?"),
    "latitude": (r"degrees?_?n(orth)?", r"(nav_|t)?lat(itude)?(_rho)?"),
}
_LEVEL_NAMES = r"s_rho|depth[a-z_]*|z(lev|_t|_l)?|lev(el)?|sigma|altitude"
_LAND_MASKS = ("mask_rho",)


@dataclass(frozen=True, eq=False)
class Layout:
    variable: str
    attrs: dict[Hashable, Any]
    grid: Grid
    horizontal: tuple[Hashable, Hashable]
    time: xr.DataArray | None
    levels: dict[Hashable, int]
    """The index taken along every other dimension."""
    mask: Mask | None
    """True at sea, where the dataset says."""

    def read(self, dataset: xr.Dataset, records: Any) -> Floats:
        """(record, row, column) values, with NaN for the fill values that files leave undeclared."""
        field = dataset[self.variable].variable.isel(self.levels)
        if self.time is not None and self.time.ndim:
            field = field.isel({self.time.dims[0]: records})
        values = np.asarray(field.load().transpose(..., *self.horizontal), dtype="f4").reshape(-1, *self.grid.shape)
        return np.where(np.abs(values) < 1e19, values, np.float32(np.nan))


def find_layout(dataset: xr.Dataset, quantity: Quantity, variable: str | None, key: str) -> Layout:
    field = dataset[_find_variable(dataset, quantity, variable, key)]
    lon, lat = (_find_axis(dataset, field, axis) for axis in _AXES)
    horizontal = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
    if len(horizontal) != 2:
        raise InputError(f"{field.name!r} is on an unstructured mesh or a track. Put it on a structured grid first.")
    lon, lat = (axis.set_dims({dim: field.sizes[dim] for dim in horizontal}).values for axis in (lon, lat))
    time = _find_time(dataset, field)
    others = [dim for dim in field.dims if dim not in horizontal and (time is None or dim not in time.dims)]
    masks = [dataset[name] for name in _LAND_MASKS if name in dataset and set(dataset[name].dims) == set(horizontal)]
    return Layout(
        variable=str(field.name),
        attrs=dict(field.attrs),
        grid=_checked_grid(lon, lat),
        horizontal=(horizontal[0], horizontal[1]),
        time=time,
        levels={dim: _surface_index(field, dim) for dim in others},
        mask=masks[0].transpose(*horizontal).values > 0.5 if masks else None,
    )


def decode_periods(dataset: xr.Dataset, time: xr.DataArray) -> tuple[str, Floats]:
    """The calendar, and each record's start and end in days since 1970. They are equal where there are no bounds."""
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    has_bounds = bounds in dataset.variables and dataset[bounds].size == 2 * time.size
    values = (dataset[bounds].transpose(*time.dims, ...) if has_bounds else time).values.reshape(time.size, -1)
    if values.dtype.kind == "M":
        calendar, days = "standard", (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    else:
        try:
            calendar, days = _decode_with_calendar(values, time.attrs)
        except (ValueError, TypeError, OverflowError, AttributeError) as error:
            raise InputError(
                f"the times in {time.name!r} (units {time.attrs.get('units')!r}) cannot be read: {error}. "
                "Give them units such as 'days since 1990-01-01' and a CF calendar."
            ) from None
    if not np.isfinite(days).all():
        raise InputError(f"{time.name!r} has a missing time. Remove that record.")
    return calendar, np.stack([days.min(axis=1), days.max(axis=1)], axis=1)


def _decode_with_calendar(values: Any, attrs: dict[Hashable, Any]) -> tuple[str, Floats]:
    if values.dtype.kind != "O":
        if not np.isfinite(values).all():
            return "standard", values
        values = cftime.num2date(values, attrs.get("units", ""), str(attrs.get("calendar", "standard")).lower())
    calendar = values.flat[0].calendar
    days = np.asarray(cftime.date2num(values, EPOCH, calendar), dtype=float)
    # The two Gregorian calendars agree since 1582, so files may mix them.
    return "standard" if calendar == "proleptic_gregorian" and days.min() > -140_000 else calendar, days


def _find_variable(dataset: xr.Dataset, quantity: Quantity, wanted: str | None, key: str) -> str:
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.ndim >= 2 and not any(_is_axis(field, axis) for axis in _AXES) and name not in _LAND_MASKS
    }
    held = f"It holds: {', '.join(map(str, fields or dataset.data_vars)) or 'nothing'}."
    if wanted is not None:
        if wanted not in dataset.data_vars:
            raise InputError(
                f"there is no variable {wanted!r}.{did_you_mean(wanted, fields)} {held} Set {key}.variable."
            )
        return wanted
    found = [
        name
        for name, field in dataset.data_vars.items()
        if (name in fields or not fields)
        and (
            not quantity.names
            or str(name).lower() in quantity.names
            or field.attrs.get("standard_name") in quantity.standard_names
        )
    ]
    if len(found) != 1:
        cause = f"{' and '.join(map(repr, found))} could each be" if found else "no variable is recognised as"
        raise InputError(f"{cause} {quantity.label}. {held} Name the right one with {key}.variable.")
    return str(found[0])


def _is_axis(candidate: xr.DataArray, axis: str) -> bool:
    units, names = _AXES[axis]
    return bool(
        candidate.attrs.get("standard_name") == axis
        or re.fullmatch(units, str(candidate.attrs.get("units", "")).lower())
        or re.fullmatch(names, str(candidate.name).lower())
    )


def _companions(dataset: xr.Dataset, field: xr.DataArray) -> list[xr.DataArray]:
    """The variables that share the field's dimensions, with those that it names as coordinates first."""
    named = str(field.encoding.get("coordinates", field.attrs.get("coordinates", ""))).split()
    names = [name for name, other in dataset.variables.items() if set(other.dims) <= set(field.dims)]
    return [dataset[name] for name in sorted(names, key=lambda name: (name not in named, name not in field.dims))]


def _find_axis(dataset: xr.Dataset, field: xr.DataArray, axis: str) -> xr.Variable:
    found = [other for other in _companions(dataset, field) if other.ndim in (1, 2) and _is_axis(other, axis)]
    if not found:
        raise InputError(
            f"{field.name!r} has no {axis}. Add a variable on its dimensions with standard_name = {axis!r}."
        )
    return found[0].variable


def _find_time(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    def is_dated(other: xr.DataArray) -> bool:
        if other.dtype.kind == "O":
            return other.size > 0 and isinstance(other.values.flat[0], cftime.datetime)
        return other.dtype.kind == "M" or " since " in str(other.attrs.get("units", ""))

    def is_named_time(other: xr.DataArray) -> bool:
        return "time" in str(other.name).lower() or other.attrs.get("axis") == "T"

    along = [other for other in _companions(dataset, field) if other.ndim == 1]
    scalars = [other for other in field.coords.values() if other.ndim == 0]
    found = [*filter(is_dated, along), *filter(is_dated, scalars), *filter(is_named_time, along)]
    return found[0].load() if found else None


def _surface_index(field: xr.DataArray, dim: Hashable) -> int:
    if field.sizes[dim] == 1:
        return 0
    if dim == "s_rho" and not (dim in field.coords and (field[dim] <= 0).all()):
        return -1  # ROMS counts from the bottom
    if dim in field.coords:
        attrs, values = field[dim].attrs, field[dim].values
        if str(attrs.get("positive")).lower() == "up":
            return int(values.argmax())
        if "positive" in attrs or attrs.get("axis") == "Z" or re.fullmatch(_LEVEL_NAMES, str(dim).lower()):
            return int(np.abs(values).argmin())
    raise InputError(
        f"{field.name!r} has {field.sizes[dim]} values along {dim!r}, which is marked neither as time nor as depth. "
        "Give that dimension a coordinate with CF attributes, or keep one value along it."
    )


def _checked_grid(lon: Floats, lat: Floats) -> Grid:
    if min(lon.shape) < 2:
        raise InputError(f"the grid is {lon.shape[0]} by {lon.shape[1]} cells. It needs at least 2 by 2.")
    if not ((np.abs(lon) <= 720).all() and (np.abs(lat) <= 90).all()):
        raise InputError("some longitudes or latitudes are missing, or are not in degrees. Give both for every cell.")
    grid = Grid.from_degrees(lon, lat)
    if grid.is_rectilinear and not all(len(set(np.sign(np.diff(a)))) == 1 for a in (grid.lon[0], grid.lat[:, 0])):
        raise InputError("the longitudes or latitudes repeat or are out of order. Sort the grid.")
    return grid
