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
    settings: Mapping[str, Any] | None = None,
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
        What `smoltsim inspect --json` prints.

    Raises:
        InputError: A run would refuse the files.
    """
    point = ",".join(map(str, at)) if isinstance(at, list | tuple) else None if at is None else str(at)
    given: Any = files
    names = (
        []
        if isinstance(files, xr.Dataset)
        else [str(n) for n in (given if isinstance(given, list | tuple) else [given])]
    )
    paths = expand([Path(name).expanduser() for name in names], KEY)
    # A line copied from a study, such as ocean.prey.variable, means its last part.
    changes = {
        key if key.startswith("where.") else key.rpartition(".")[2]: value for key, value in (settings or {}).items()
    }
    if all(map(is_gridded, paths)):
        is_replaced = bool(map_file and Path(map_file).is_file())
        if map_file and is_replaced and any(path.samefile(map_file) for path in paths):
            raise InputError(
                f"A map is saved as a picture of its own, and {map_file} is being inspected. Name another file, "
                "such as look.png."
            )
        raw = with_changes(AnyField, {"files": paths or files}, changes)
        found = inspect_field(check(AnyField, raw, None), KEY, names, point, Path(map_file) if map_file else None)
        if is_replaced:
            found["notes"].append(f"The map has replaced an earlier {map_file}.")
    elif len(paths) > 1:
        table = next(path for path in paths if not is_gridded(path))
        raise InputError(f"{table} is not an ocean file, and tables are inspected one at a time. Name it alone.")
    elif map_file:
        raise InputError(f"{paths[0]} is a table, which has no map.")
    else:
        raw = with_changes(TableFile, {"file": paths[0]}, changes)
        found = inspect_table(check(TableFile, raw, None), KEY, Path(names[0]), point)
    return {"format_version": FORMAT_VERSION, "smoltsim_version": VERSION, "files": list(map(str, paths)), **found}


def parse_filters(filters: Sequence[str]) -> dict[str, Any]:
    """COLUMN=VALUE pairs. A column that is named twice may have either value."""
    wanted: dict[str, list[str]] = {}
    for text in filters:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text} is not COLUMN=VALUE. Write it as in --where Run=Fall.")
        wanted.setdefault(column.strip(), []).append(value.strip())
    return {column: values if values[1:] else values[0] for column, values in wanted.items()}
