"""Gives NetCDF files, Zarr stores and Datasets one small interface.

NetCDF is read without xarray, which takes ten times as long to open a file, and a run may open thousands.
"""

import platform
import re
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import EllipsisType
from typing import Any, Protocol

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from forcing.errors import InputError
from forcing.grid import Floats
from forcing.netcdf_paths import netcdf_path
from forcing.paths import describe_contents, is_zarr

NETCDF_LOCK = threading.RLock()
"""The NetCDF library is not safe in threads."""

# Models write 1e20 or 1e37 on land, and often do not declare it.
UNDECLARED_FILL = 1e19

Part = Path | xr.Dataset
Index = Mapping[str, int | slice]


class StoredValues(Protocol):
    """Gives a variable's values as they are stored, when it is indexed."""

    def __getitem__(self, index: tuple[int | slice, ...] | EllipsisType, /) -> object: ...


@dataclass(frozen=True)
class Packing:
    """Says how a file holds a variable's numbers: value = stored * scale + offset."""

    dtype: np.dtype[np.generic]
    """The stored type, with the sign that an `_Unsigned` attribute gives it."""
    scale: float
    offset: float

    def unpack(self, stored: float) -> float:
        return stored * self.scale + self.offset

    def as_stored(self, number: float) -> float:
        """Give a code in the stored type.

        An attribute may give the same bits with the other sign, as -1 for an unsigned byte's 255.
        """
        count = 2 ** (8 * self.dtype.itemsize)
        if self.dtype.kind == "u" and -count / 2 <= number < 0:
            return number + count
        return number - count if self.dtype.kind == "i" and count / 2 <= number < count == 256 else number


@dataclass(frozen=True, eq=False)
class Variable:
    """Describes one variable of an open file, and reads its values when asked."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    attrs: Mapping[str, Any]
    stored: StoredValues | None
    """None once its file is closed."""
    encoding: Mapping[str, object] = field(default_factory=dict)
    """The attributes that xarray has already applied, and the type that the file had."""

    @cached_property
    def packing(self) -> Packing:
        stated = self._as_in_file
        dtype = np.dtype(stated.attrs.get("dtype", self.dtype) if self.dtype.kind == "f" else self.dtype)
        if dtype.kind in "iu" and (kind := {"true": "u", "false": "i"}.get(stated.text("_Unsigned").lower())):
            dtype = np.dtype(f"{dtype.str[0]}{kind}{dtype.itemsize}")
        return Packing(dtype, [*stated.numbers("scale_factor"), 1.0][0], [*stated.numbers("add_offset"), 0.0][0])

    @property
    def codes_when_stored(self) -> list[float]:
        """List the numbers that the file declares to stand for a missing value."""
        return [*self._as_in_file.numbers("_FillValue"), *self._as_in_file.numbers("missing_value")]

    @property
    def _as_in_file(self) -> "Variable":
        return replace(self, attrs={**self.attrs, "dtype": self.dtype, **self.encoding})

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip()

    def numbers(self, attribute: str) -> list[float]:
        """Read an attribute's numbers, which some programs write as text."""
        if (value := self.attrs.get(attribute)) is None:
            return []
        if isinstance(value, str | bytes):
            return [float(number) for number in re.findall(r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", str(value))]
        return [float(value)] if isinstance(value, np.floating) else np.ravel(value).astype(float).tolist()

    def raw(self, index: Index | None = None, order: Sequence[str] | None = None) -> NDArray[Any]:
        """Read the values as they are stored. The dimensions that remain come in `order`."""
        assert self.stored is not None
        chosen = [(index or {}).get(dim, slice(None)) for dim in self.dims]
        values = np.asarray(self.stored[tuple(chosen) or ...])
        if order is None or values.ndim < 2:
            return values
        kept = [dim for dim, part in zip(self.dims, chosen, strict=True) if isinstance(part, slice)]
        return values.transpose([kept.index(dim) for dim in order])

    def read(self, index: Index | None = None, order: Sequence[str] | None = None, dtype: str = "f8") -> Floats:
        """Read the values unpacked, with NaN where a declared code or a huge number says that a value is missing."""
        if self.dtype.kind not in "biuf":
            raise InputError(f"{self.name!r} does not hold numbers.")
        raw = self.raw(index, order)
        packing = self.packing if raw.dtype.kind in "iu" else None
        if packing and packing.dtype.kind != raw.dtype.kind:
            raw = raw.view(raw.dtype.str.replace(raw.dtype.kind, packing.dtype.kind))
        with np.errstate(over="ignore"):
            # What a file gave is ours to change. What a Dataset gave is the user's.
            is_shared = isinstance(self.stored, xr.Variable | np.ndarray)
            values = raw.astype(dtype, copy=is_shared)
            missing = (values > UNDECLARED_FILL) | (values < -UNDECLARED_FILL)
            for attribute in ("_FillValue", "missing_value"):
                for code in self.numbers(attribute):
                    if abs(code) < UNDECLARED_FILL and raw.dtype.kind != "b":
                        missing |= raw == (packing.as_stored(code) if packing else np.float64(code).astype(raw.dtype))
        np.copyto(values, np.nan, where=missing)
        for scale in self.numbers("scale_factor")[:1]:
            values *= scale
        for offset in self.numbers("add_offset")[:1]:
            values += offset
        return values


class Store(Mapping[str, Variable]):
    """Holds an open file's variables by name, and describes each only when it is asked for."""

    def __init__(
        self, names: Sequence[str], describe: Callable[[str], Variable], attrs: Callable[[], Mapping[str, object]]
    ) -> None:
        self._variables: dict[str, Variable | None] = dict.fromkeys(names)
        self._describe, self.attrs = describe, attrs
        self.memo: dict[Hashable, tuple[str, Floats]] = {}
        """The decoded times, which the readers of several fields would otherwise each work out."""

    def __getitem__(self, name: str) -> Variable:
        variable = self._variables[name] = self._variables[name] or self._describe(name)
        return variable

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


@contextmanager
def opened(part: Part, key: str) -> Iterator[Store]:
    """Open a file or a Dataset. Any error while it is open is led by the setting and the file's name."""
    try:
        with NETCDF_LOCK:
            if isinstance(part, xr.Dataset):
                yield _from_xarray(part)
            elif is_zarr(part):
                with _open_zarr(part) as dataset:
                    yield _from_xarray(dataset)
            else:
                with netcdf_path(part) as name, netCDF4.Dataset(name) as file:
                    if file.data_model.startswith("NETCDF3") and part.stat().st_size < _least_bytes(file):
                        raise OSError("it is shorter than its header says")
                    yield _from_netcdf(file)
    except InputError as error:
        # Of files that are open together, the innermost is named.
        if not str(error).startswith(key):
            error.args = (f"{key}: in {name_of(part)}, {error}",)
        raise
    except (OSError, RuntimeError) as error:
        if isinstance(part, Path) and (obstacle := _describe_obstacle(part)):
            raise InputError(f"{key}: {part} {obstacle}") from None
        if isinstance(part, Path) and (contents := describe_contents(part)):
            raise InputError(f"{key}: {part} is not NetCDF. {contents}") from None
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{key}: {name_of(part)} is truncated, damaged or not NetCDF ({reason}). Fetch it again, or if "
            "another program is writing it, wait until that has finished."
        ) from None


def _describe_obstacle(path: Path) -> str:
    """Say why the system will not give the file at all, whatever it holds. The answer is empty if it will."""
    try:
        if path.is_dir():
            for entry in path.iterdir():
                entry.stat()
        else:
            with path.open("rb") as file:
                file.read(1)
    except (FileNotFoundError, NotADirectoryError):
        return (
            f"does not exist on the machine {platform.node()!r}. Check that it has not been moved. On a cluster, every "
            "worker must see the files at the same path, as on a shared disk."
        )
    except OSError as error:
        return (
            f"cannot be read on the machine {platform.node()!r}: {error.strerror}. Check its permissions, and that its "
            "disk is mounted."
        )
    return ""


def name_of(part: Part) -> str:
    return "the Dataset" if isinstance(part, xr.Dataset) else str(part)


@dataclass(frozen=True, eq=False)
class _NetcdfNumbers:
    """Reads a block of a NetCDF variable by its start, count and stride.

    netCDF4's own indexing takes longer to work those out than to read a day's field. It is used for any other index,
    and for everything if netCDF4 drops `_get`, which it does not promise to keep.
    """

    variable: "netCDF4.Variable[Any]"
    shape: tuple[int, ...]

    def __getitem__(self, index: tuple[int | slice, ...] | EllipsisType, /) -> object:
        if isinstance(index, EllipsisType):
            return self.variable[index]
        starts, counts, strides, kept = [], [], [], []
        for part, size in zip(index, self.shape, strict=True):
            span = range(size)[part if isinstance(part, slice) else slice(part, part + 1)]
            if not span or span.step < 0:
                return self.variable[index]
            starts.append(span.start)
            counts.append(len(span))
            strides.append(span.step)
            if isinstance(part, slice):
                kept.append(len(span))
        if len(kept) > 1 and self.variable.chunking() == counts:
            # One whole chunk goes straight to the array, if the library has no cache to copy it through.
            self.variable.set_var_chunk_cache(size=0)
        return np.asarray(self.variable._get(starts, counts, strides)).reshape(kept)


def _from_netcdf(file: netCDF4.Dataset) -> Store:
    lengths: dict[str, int] = {}

    def describe(name: str) -> Variable:
        stored = file.variables[name]
        stored.set_auto_maskandscale(False)
        dims, dtype = stored.dimensions, np.dtype(stored.dtype)
        for dim in dims:
            if dim not in lengths:  # to find an unlimited one's length, the library looks at every variable
                lengths[dim] = len(file.dimensions[dim])
        shape = tuple(map(lengths.__getitem__, dims))
        is_plain = shape and all(shape) and isinstance(stored.datatype, np.dtype) and dtype.kind in "iuf"
        values = _NetcdfNumbers(stored, shape) if is_plain and hasattr(type(stored), "_get") else stored
        return Variable(name, dims, shape, dtype, stored.__dict__, values)

    if file.groups and not file.variables:
        raise InputError(
            f"the variables are inside groups ({', '.join(file.groups)}). Flatten the file, as with: ncks -G :"
        )
    return Store(list(file.variables), describe, lambda: file.__dict__)


def _from_xarray(dataset: xr.Dataset) -> Store:
    def describe(name: str) -> Variable:
        array = dataset[name]
        # Decoding moves these out of the attributes.
        moved = {"coordinates": " ".join(map(str, array.coords))}
        naming = ("coordinates", "bounds", "climatology", "grid_mapping")
        moved |= {key: array.encoding[key] for key in naming if array.encoding.get(key)}
        encoding = {key: value for key, value in array.encoding.items() if value is not None}
        dims = tuple(map(str, array.dims))
        return Variable(name, dims, array.shape, array.dtype, moved | array.attrs, array.variable, encoding)

    return Store([name for name in dataset.variables if isinstance(name, str)], describe, lambda: dataset.attrs)


def _open_zarr(path: Path) -> xr.Dataset:
    if find_spec("zarr") is None:
        raise InputError('reading Zarr needs an extra. In smoltsim\'s folder, run: pip install ".[zarr]"')
    try:
        return xr.open_zarr(path, chunks=None, consolidated=False, decode_times=False, decode_timedelta=False)
    except PermissionError as error:
        raise InputError("a part of the store cannot be read. Check its permissions.") from error
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"there is no Zarr store that xarray can open ({error}). Write it with xarray.") from None


def _least_bytes(file: netCDF4.Dataset) -> int:
    """Give the size that a classic file's header implies. The library reads zeros past the end, and says nothing."""

    def padded(count: int) -> int:
        return -(-count // 4) * 4

    def attributes(owner: object) -> int:
        sizes = (
            (key, len(v) if isinstance(v, str | bytes) else np.asarray(v).nbytes) for key, v in owner.__dict__.items()
        )
        return 8 + sum(12 + padded(len(key)) + padded(size) for key, size in sizes)

    header = 24 + attributes(file) + sum(8 + padded(len(name)) for name in file.dimensions)
    offset_bytes = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    for name, variable in file.variables.items():
        header += 16 + offset_bytes + padded(len(name)) + 4 * variable.ndim + attributes(variable)
    return header + sum(int(variable.size) * variable.dtype.itemsize for variable in file.variables.values())
