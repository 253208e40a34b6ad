"""Sends files to the reader that suits them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from forcing.errors import InputError
from forcing.paths import expand, is_gridded
from smoltsim.inspection.gridded import AnyField, inspect_field
from smoltsim.inspection.table import inspect_table
from smoltsim.settings.load import check, with_changes
from smoltsim.settings.sources import TableFile
from smoltsim.version import FORMAT_VERSION, VERSION

KEY = "settings"
"""What messages call the place where a study would have the field's or the table's keys."""

FileName = str | os.PathLike[str]


def inspect(
    files: FileName | Sequence[FileName] | xr.Dataset,
    settings: Mapping[str, object] | None = None,
    *,
    at: str | int | Sequence[float | str] | None = None,
    map_file: FileName | None = None,
) -> dict[str, Any]:
    """Say what a run would make of a table, or of the ocean files of one product.

    Args:
        files: Paths or globs, or a Dataset.
        settings: The keys that a study has for a field or a table, as in `{"variable": "zooC"}` or
            `{"column": "Count", "where": {"Run": "Fall"}}`.
        at: `(lon, lat)` or `(lon, lat, time)` in a field; a year, month or day such as `"2005-06"` in a table.
            The answer is the result's `value`, which is None on land or where it is missing.
        map_file: Where to save a quick-look map of a field, as .png, .pdf or .svg.

    Returns:
        What `smoltsim inspect --json` prints. Its `kind` is "field" or "table", `notes` lists what was assumed, and
        `study` has the lines that would use the files in a study.

    Raises:
        InputError: A run would refuse the files, or `at` is not a place or a time in them.

    Example:
        >>> from pathlib import Path
        >>> import smoltsim
        >>> _ = Path("murre.csv").write_text("year,colony\\n2004,150\\n2005,NA\\n2006,210\\n")
        >>> report = smoltsim.inspect("murre.csv", at=2006)
        >>> report["dates"]["period"], report["numbers"]["colony"]["missing"], report["value"]
        ('2004 to 2006', 1, 210.0)

        A field is read as a run would read it, here from kelvin:

        >>> import xarray as xr
        >>> sst = (("lat", "lon"), [[285.15, 286.15], [284.15, float("nan")]], {"units": "K"})
        >>> ocean = xr.Dataset({"sst": sst}, {"lon": [-123.0, -122.9], "lat": [37.6, 37.7]})
        >>> report = smoltsim.inspect(ocean, at=(-122.9, 37.6))
        >>> round(report["value"], 1), report["units"], report["land_share"]
        (13.0, 'degrees C', 0.25)
    """
    point = None if at is None else ",".join(_as_texts(at))
    names = [] if isinstance(files, xr.Dataset) else _as_texts(files)
    paths = expand([Path(name).expanduser() for name in names], KEY)
    # A line copied from a study, such as ocean.prey.variable, means its last part.
    changes = {
        key if key.startswith("where.") else key.rpartition(".")[2]: value for key, value in (settings or {}).items()
    }
    if all(map(is_gridded, paths)):
        if map_file and Path(map_file).is_file() and any(path.samefile(map_file) for path in paths):
            raise InputError(
                f"A map is saved as a picture of its own, and {map_file} is being inspected. Name another file, "
                "such as look.png."
            )
        raw = with_changes(AnyField, {"files": paths or files}, changes)
        report = inspect_field(check(AnyField, raw, None), KEY, names, point, Path(map_file) if map_file else None)
    elif len(paths) > 1:
        table = next(path for path in paths if not is_gridded(path))
        raise InputError(f"{table} is not an ocean file, and tables are inspected one at a time. Name it alone.")
    elif map_file:
        raise InputError(f"{paths[0]} is a table, which has no map.")
    else:
        raw = with_changes(TableFile, {"file": paths[0]}, changes)
        report = inspect_table(check(TableFile, raw, None), KEY, Path(names[0]), point)
    return {"format_version": FORMAT_VERSION, "smoltsim_version": VERSION, "files": list(map(str, paths)), **report}


def _as_texts(given: object) -> list[str]:
    return [str(item) for item in given] if isinstance(given, list | tuple) else [str(given)]


def parse_filters(filters: Sequence[str]) -> dict[str, str | list[str]]:
    """Parse COLUMN=VALUE pairs. A column that is named twice may have either value."""
    allowed: dict[str, list[str]] = {}
    for text in filters:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text} is not COLUMN=VALUE. Write it as in --where Run=Fall.")
        allowed.setdefault(column.strip(), []).append(value.strip())
    return {column: values if values[1:] else values[0] for column, values in allowed.items()}
