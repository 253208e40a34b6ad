"""Finds where things are in an ocean file, by CF attributes or by the names that the common models use."""

import re
from dataclasses import dataclass, replace

import numpy as np

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats, Mask, wrap_degrees
from forcing.gridded.source import Source
from forcing.gridded.stores import Store, Variable
from forcing.memory import room_in_memory


class NoVariableError(InputError):
    """The file has no variable of the kind that was sought."""


@dataclass(frozen=True)
class Quantity:
    """Says how to recognise a variable. With no names, the file's only field is taken."""

    label: str
    names: tuple[str, ...] = ()
    standard_names: str = ""
    setting: str = "variable"
    """The one that names it."""

    def describes(self, variable: Variable) -> bool:
        standard_name = variable.text("standard_name")
        if standard_name.startswith("air_"):
            return False
        by_standard_name = standard_name and re.fullmatch(self.standard_names, standard_name)
        return not self.names or variable.name.lower() in self.names or bool(by_standard_name)


TEMPERATURE = Quantity(
    "temperature",
    ("temp", "temperature", "thetao", "sst", "tos", "analysed_sst", "water_temp", "votemper", "sosstsst", "temp_sur"),
    r"sea_water_(potential_|conservative_)?temperature|sea_surface_(foundation_|skin_|subskin_)?temperature",
)
PREY = Quantity("prey", ("pzooplankton", "krill", "prey"))
BATHYMETRY = Quantity(
    "bathymetry",
    ("h", "depth", "deptho", "bathymetry", "bathy_metry", "elevation", "altitude", "topo", "z"),
    r"(model_)?sea_floor_depth\w*|height_above_mean_sea_level",
)
ONLY_FIELD = Quantity("the field")

_AXES = {
    "lon": ("longitude", r"degrees?_?e(ast)?", r"(nav_|t)?lon(g|gitude)?(_rho)?|glamt"),
    "lat": ("latitude", r"degrees?_?n(orth)?", r"(nav_|t)?lat(itude)?(_rho)?|gphit"),
}
_SEA_MASKS = ("mask_rho", "tmask", "lsmask")
_WET_MASKS = ("wetdry_mask_rho", "rmask_wet")
_MESH_MODELS = r"FVCOM|SCHISM|SELFE|ADCIRC|MPAS|FESOM|ICON|UGRID"

BYTES_PER_FILE_CELL = 64
"""What it takes to hold a cell's coordinates and to search them."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Holds a field and what lies on its grid, in its own file or a grid file. It is usable while those are open."""

    source: Source
    field: Variable
    own: Store
    stores: tuple[Store, ...]
    """Its own and any grid files, in the order in which they are searched."""
    lon: Variable
    lat: Variable
    horizontal: tuple[str, str]

    @classmethod
    def find(cls, source: Source, quantity: Quantity, own: Store, stores: tuple[Store, ...]) -> "Layout":
        """Find the field, its longitudes and latitudes, and its two horizontal dimensions. A mesh is refused."""
        field = find_field(own, quantity, source)
        lon, lat = (_find_axis(field, own, stores, axis, source) for axis in _AXES)
        if lon.dims == lat.dims and len(lon.dims) == 1:
            model = re.search(_MESH_MODELS, " ".join(map(str, own.attrs().values())))
            raise InputError(
                f"{field.name!r} is on an unstructured "
                f"mesh{f' ({model[0]})' if model else ', or at scattered points'}. "
                "smoltsim needs rows and columns: regrid it first, with cdo remapnn, xESMF or scipy's griddata."
            )
        named = [dim for dim in dict.fromkeys((*lat.dims, *lon.dims)) if dim in field.dims and field.sizes[dim] > 1]
        if len(lon.dims) == 1 and len(named) < 2:
            raise InputError(f"{field.name!r} is one cell wide. A grid needs at least 2 by 2 cells.")
        *_, row_dim, column_dim = named if len(named) == 2 else field.dims
        return cls(source, field, own, stores, lon, lat, (row_dim, column_dim))

    def degrees(self, stride: int = 1) -> tuple[Floats, Floats]:
        """Read two axes, or two (row, column) arrays. With a stride, they hold one cell in so many each way."""

        def read(axis: Variable) -> Floats:
            dims = (self.dims_of(axis) if len(axis.dims) > 1 else None) or axis.dims
            cells = int(np.prod([axis.sizes[dim] for dim in dims])) // stride ** len(dims)
            what = f"the coordinates of {self.describe_size()} cells. Cut the file to the region, as with ncks"
            check_room(cells * BYTES_PER_FILE_CELL, what)
            return axis.read({dim: slice(None, None, stride) if dim in dims else 0 for dim in axis.dims}, dims)

        lon, lat = read(self.lon), read(self.lat)
        are_degrees = (np.abs(lon) <= 720).any() and not (np.abs(lat) > 90).any() and not (np.abs(lon) > 720).any()
        if lon.ndim != lat.ndim or not are_degrees:
            key = self.source.key
            raise InputError(
                f"{self.lon.name!r} and {self.lat.name!r} are not a pair in degrees. Set {key}.lon and {key}.lat."
            )
        if lon.ndim == 1 and not (np.isfinite(lon).all() and np.unique(lat[np.isfinite(lat)]).size == lat.size):
            raise InputError(
                f"{self.lon.name!r} or {self.lat.name!r} has a missing or a repeated value. Mend the axis."
            )
        return lon, lat

    def describe_size(self) -> str:
        return " x ".join(f"{self.field.sizes[dim]:,}" for dim in self.horizontal)

    def find_wet_mask(self) -> Variable | None:
        """Find the mask of a model with wetting and drying, which changes from record to record."""
        if self.source.mask == "" or BATHYMETRY.describes(self.field) or self.field.name in _WET_MASKS:
            return None
        masks = (self.own[name] for name in _WET_MASKS if name in self.own)
        return next((mask for mask in masks if set(self.horizontal) <= set(mask.dims) <= set(self.field.dims)), None)

    def fits(self, grid_file: Store) -> bool:
        """Say whether a grid file has our shape, and where both give coordinates, mostly the same ones."""
        if not any(self.dims_of(other) for other in grid_file.values()):
            return False
        try:
            source = replace(self.source, variable=self.field.name)
            both = [Layout.find(source, ONLY_FIELD, self.own, (store,)).degrees() for store in (self.own, grid_file)]
        except InputError:
            return True
        # NEMO writes zeros for the coordinates of blocks of land, and MOM's axes are nominal.
        pairs = [(ours, theirs) for ours, theirs in zip(*both, strict=True) if ours.shape == theirs.shape]
        return all((np.abs(wrap_degrees(ours - theirs)) < 0.01).mean() > 0.3 for ours, theirs in pairs)

    def dims_of(self, other: Variable) -> tuple[str, str] | None:
        """Give a variable's names for our rows and columns, if it lies on our grid. A grid file's may be others."""
        shape = tuple(self.field.sizes[dim] for dim in self.horizontal)
        if tuple(other.sizes.get(dim) for dim in self.horizontal) == shape:
            return self.horizontal
        is_own = self.own.get(other.name) is other
        return (other.dims[-2], other.dims[-1]) if not is_own and other.shape[-2:] == shape else None

    def along(self, dim: str) -> list[Variable]:
        """List the variables of numbers that run along just this dimension of the field, its own file's first."""
        return [
            other
            for store in (self.own, *self.stores)
            for other in store.values()
            if other.sizes == {dim: self.field.sizes[dim]} and len(other.dims) == 1 and other.dtype.kind in "iuf"
        ]

    def on_grid(self, name: str) -> Variable | None:
        """Find the variable of this name that lies on the field's grid, in any of the files."""
        return next((store[name] for store in self.stores if name in store and self.dims_of(store[name])), None)

    def find_mask(self) -> Variable | None:
        """Find the mask that the study names, or else one that is known by its name or attributes."""
        name, variables = self.source.mask, (other for store in self.stores for other in store.values())
        if name is None:
            return next((other for other in variables if _is_mask(other) and self.dims_of(other)), None)
        if name and not self.on_grid(name):
            choices = [other.name for other in variables if self.on_grid(other.name)]
            raise _no_such(name, f"on the grid of {self.field.name!r}", choices, f"{self.source.key}.mask")
        return self.on_grid(name)

    def sea_in(self, mask: Variable, values: Floats) -> Mask:
        """Turn a mask's values into True at sea. Land is as the study, the flags or the legend say, or else 0."""
        land = self.source.mask_land
        meanings, bits = mask.text("flag_meanings").lower().split(), mask.numbers("flag_masks")
        if land is None and "land" in meanings and len(meanings) == len(bits):
            return np.isfinite(values) & (np.nan_to_num(values).astype(int) & int(bits[meanings.index("land")]) == 0)
        codes = mask.numbers("flag_values")
        if land is None and "land" in meanings and len(meanings) == len(codes):
            land = codes[meanings.index("land")]
        legend = " ".join(mask.text(name) for name in ("flag_meanings", "long_name", "comment")).lower()
        if land is None and (stated := re.search(r"(\d+) ?[=:] ?land|land ?[=:] ?(\d+)", legend)):
            land = int(stated[1] or stated[2])
        if land is None:
            # CROCO calls mask_rho a land mask, though it is 1 at sea.
            land = mask.text("standard_name") == "land_binary_mask" and mask.name != "mask_rho"
        return np.abs(values - float(land)) > 0.5


def check_room(needed_bytes: float, what: str) -> None:
    """Refuse a grid that memory cannot hold. A small one is let through without asking the system."""
    if needed_bytes > 1e7:
        try:
            room_in_memory(needed_bytes, what)
        except InputError as error:
            raise InputError(f"the grid is too large. {error}") from None


def field_names(store: Store) -> list[str]:
    """List the variables that could be a field: not coordinates, their bounds or masks."""
    bounds = {variable.text(name) for variable in store.values() for name in ("bounds", "climatology")}
    return [
        name
        for name, variable in store.items()
        if len(variable.dims) >= 2
        and variable.dtype.kind in "biuf"
        and name not in bounds
        and not name.startswith(("mask_", "wetdry_mask_"))
        and not (_is_mask(variable) or any(is_axis(variable, axis) for axis in _AXES))
    ]


def find_field(store: Store, quantity: Quantity, source: Source) -> Variable:
    """Find the variable that the study names, or else the only one that fits the quantity."""
    names = field_names(store)
    if source.variable is not None:
        if source.variable not in store:
            raise _no_such(source.variable, "", names or list(store), f"{source.key}.{quantity.setting}")
        return store[source.variable]
    # A file with no field may be a mesh, which is worth saying.
    matches = [name for name in names or store if quantity.describes(store[name])]
    if len(matches) == 1:
        return store[matches[0]]
    advice = f"{_holds(names or list(store))} Name one with {source.key}.{quantity.setting}."
    if matches and quantity.names:
        raise InputError(f"{' and '.join(map(repr, matches))} could each be {quantity.label}. {advice}")
    raise NoVariableError(f"no variable is known to be {quantity.label}. {advice}")


def _find_axis(field: Variable, own: Store, stores: tuple[Store, ...], axis: str, source: Source) -> Variable:
    """Find the field's true longitudes or latitudes. `axis` is "lon" or "lat"."""
    given_name, named = getattr(source, axis), set(field.text("coordinates").split()) - set(field.dims)

    def shares_dims(other: Variable) -> bool:
        return all(field.sizes.get(dim) == size or size == 1 for dim, size in other.sizes.items())

    def fits(other: Variable, store: Store) -> bool:
        """Say whether a variable lies along the field's dimensions or, in a grid file, has its shape."""
        is_along = shares_dims(other) and not set(other.dims).isdisjoint(field.dims)
        return is_along or (store is not own and len(other.dims) > 1 and other.shape[-2:] == field.shape[-2:])

    def rank(other: Variable) -> tuple[int, ...]:
        """Put the cells' centres first, of a staggered grid's several: they are named, or else the plainest."""
        is_plain = re.fullmatch(_AXES[axis][2], other.name.lower())
        return other.name not in named, -min(len(other.dims), 2), not shares_dims(other), not is_plain

    on_grid: list[Variable] = []
    for store in stores:
        on_grid += sorted((other for other in store.values() if other is not field and fits(other, store)), key=rank)
    candidates = [other for other in on_grid if (other.name == given_name if given_name else is_axis(other, axis))]
    chosen = next((other for other in candidates if given_name or not _why_not_degrees(other, field, own)), None)
    if chosen is None and candidates:
        raise InputError(
            f"{candidates[0].name!r} is not true {_AXES[axis][0]} in degrees: "
            f"{_why_not_degrees(candidates[0], field, own)}. Give a {source.key}.grid_file with each cell's true "
            "longitude and latitude, or add them to the file, as with: cdo setgridtype,curvilinear"
        )
    if chosen is None and given_name:
        choices = [other.name for other in on_grid]
        raise _no_such(given_name, f"on the grid of {field.name!r}", choices, f"{source.key}.{axis}")
    if chosen is None:
        advice = "Check that its grid file is this grid's" if source.grid_file else f"Give {source.key}.grid_file"
        raise InputError(
            f"{field.name!r} ({' x '.join(map(str, field.shape))}) has no {_AXES[axis][0]}. "
            f"{advice}, or name the variable with {source.key}.{axis}."
        )
    return chosen


def _why_not_degrees(axis: Variable, field: Variable, store: Store) -> str:
    """Give the reason if a variable that is named like longitude or latitude is something else."""
    units, standard_name = axis.text("units").lower(), axis.text("standard_name")
    if re.fullmatch(r"k?m|(kilo)?met(er|re)s?|rad(ians?)?", units):
        return f"it is in {units!r}"
    if standard_name.startswith("projection_"):
        return "it is a coordinate of a map projection"
    is_rotated = standard_name in ("grid_longitude", "grid_latitude")
    if len(axis.dims) == 1:
        is_rotated |= bool(re.search(r"\brotated", axis.text("long_name").lower()))
        for mapping in (store[name] for name in re.findall(r"\w+", field.text("grid_mapping")) if name in store):
            pole = [*mapping.numbers("grid_north_pole_latitude"), *mapping.numbers("grid_north_pole_longitude")]
            if pole in ([90, 180], [90, -180]):  # this is the Earth's own pole, so nothing is turned
                return ""
            is_rotated |= mapping.text("grid_mapping_name") == "rotated_latitude_longitude"
    return "it is measured about a rotated pole" if is_rotated else ""


def is_axis(variable: Variable, axis: str) -> bool:
    """Say whether a variable is "lon" or "lat", by its standard name, its units or its name."""
    standard_name, units, names = _AXES[axis]
    return bool(
        variable.text("standard_name") == standard_name
        or re.fullmatch(units, variable.text("units").lower())
        or re.fullmatch(names, variable.name.lower())
    )


def _is_mask(variable: Variable) -> bool:
    if variable.name in ("mask_u", "mask_v", "mask_psi"):
        return False
    return (
        variable.name in _SEA_MASKS
        or variable.text("standard_name") in ("sea_binary_mask", "land_binary_mask")
        or (variable.name == "mask" and "land" in variable.text("flag_meanings").lower())
    )


def _no_such(name: str, where: str, choices: list[str], setting: str) -> InputError:
    missing = f"there is no variable {name!r} {where}".strip()
    return InputError(f"{missing}.{did_you_mean(name, choices)} {_holds(choices)} Change {setting}.")


def _holds(names: list[str]) -> str:
    return f"It holds: {', '.join(names) or 'nothing'}."
