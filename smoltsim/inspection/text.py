"""An inspection, for the terminal."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

from smoltsim.inspection.run import KEY

_MOST_LISTED = 25
_OWN_FLAGS = ("variable", "column", "sheet", "where")


def describe(found: dict[str, Any]) -> str:
    files = found["files"]
    rows = [
        *(_field_rows(found) if found["kind"] == "field" else _table_rows(found)),
        *(("Note", n) for n in found["notes"]),
    ]
    lines = [
        textwrap.fill(
            text,
            110,
            initial_indent=f"  {label:11}",
            subsequent_indent=" " * 13,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in rows
    ]
    title = f"{files[0]}, and {len(files) - 1} more" if files[1:] else files[0]
    text = "\n".join(
        [title, *lines, "", "In a study, with the path made relative to the study file:", "", found["study"]]
    )
    # A path may hold bytes that are no letters, which cannot be printed.
    return text.encode(errors="backslashreplace").decode()


def with_flags(message: str) -> str:
    """A message about a study's keys, put in terms of this command's flags."""

    def flag(match: re.Match[str]) -> str:
        verb = {"Set ": "Use ", "set ": "use "}.get(match[1], "")
        return f"{verb}--{match[2]}" if match[2] in _OWN_FLAGS else f"{verb}--set {match[2]}{'=' * bool(match[3])}"

    message = re.sub(rf"(?<![\w/.]){KEY}(\.files)?: ", "", message)
    message = re.sub(r"^in ", "In ", message)
    return re.sub(rf"\b([Ss]et )?(?<![\w/]){KEY}\.(?!csv|nc|txt|xlsx)(\w+)( = )?", flag, message)


def _field_rows(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    grid, time, role = found["grid"], found["time"], found["role"]
    sense = f", positive {found['positive']}" if "positive" in found else ""
    yield "Variable", found["variable"] + f", taken as {role}{sense}" * (role != "other")
    if found["other_variables"]:
        yield "Others", _listed(found["other_variables"])
    spacing = "{:g} x {:g} km".format(*grid["spacing_km"])
    yield (
        "Grid",
        f"{grid['kind']}, {grid['columns']} x {grid['rows']} cells of about {spacing}, "
        f"by {' and '.join(grid['coordinates'])}",
    )
    yield "Extent", "lon {:.2f} to {:.2f}, lat {:.2f} to {:.2f}".format(*grid["lon"], *grid["lat"])
    if time is None:
        yield "Time", "none, so it is the same on every day"
    elif time["period"] is None:
        yield "Time", f"{time['records']} without dates, in {time['variable']}"
    else:
        count = f"{time['records']} records, {time['spacing']}" if time["records"] > 1 else time["spacing"]
        yield "Period", f"{time['period']}, by {time['variable']} in the {time['calendar']} calendar"
        yield (
            "Records",
            f"{count}; each applies {time['applies']}"
            + "".join(
                f"; {name.replace('_', ' ')}: {time[name]}" for name in ("gaps", "repeats_dropped") if time[name]
            ),
        )
    yield "Level", found["level"]
    yield "Units", (found["file_units"] or "none given") + ", read as degrees C" * (role == "temperature")
    thinned = f" and one cell in {grid['sampled_every']} each way" * (grid["sampled_every"] > 1)
    records = f"{found['records_sampled']} record{'s' * (found['records_sampled'] > 1)}"
    yield (
        "Range",
        "{:.4g} to {:.4g} ".format(*found["range"]) + f"{found['units']} at sea, in {records}{thinned}".lstrip(),
    )
    evidence = found["mask"] or ("its sign" if role == "bathymetry" else "its missing values")
    yield "Land", f"{found['land_share']:.0%} of the cells, by {evidence}"
    if "value" in found:
        value = "land" if found["land"] else f"{found['value']:.6g} {found['units']}".strip()
        when = f", on {found['record']}" * bool(found["record"])
        yield "Value", f"{value} in the cell at lon {found['cell']['lon']:.4f}, lat {found['cell']['lat']:.4f}{when}"
    if found.get("east_north_m_s"):
        yield (
            "Current",
            "{:.4f} m/s to the east and {:.4f} to the north. A run uses it if ocean.currents names these files".format(
                *found["east_north_m_s"]
            ),
        )


def _table_rows(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Format", f"{found['format']}; the header is line {found['header_line']}"
    left_out = f"; these lines are not data: {_listed(found['lines_left_out'])}" * bool(found["lines_left_out"])
    yield "Rows", f"{found['rows']:,}{left_out}"
    yield "Columns", _listed(found["columns"])
    if dates := found["dates"]:
        repeated = f"; {dates['repeated']:,} rows repeat a date, so a series needs --where" * bool(dates["repeated"])
        yield "Dates", f"{dates['period']}, {dates['spacing']}, by {' and '.join(dates['columns'])}{repeated}"
    else:
        yield "Dates", "none found"
    for index, (name, values) in enumerate(list(found["numbers"].items())[:_MOST_LISTED]):
        extremes = "{:.6g} to {:.6g}".format(*values["range"]) if values["range"] else "no values"
        yield (
            "Numbers" * (index == 0),
            f"{name}: {extremes}" + f", {values['missing']:,} missing" * bool(values["missing"]),
        )
    if "value" in found:
        mean = f", the mean of {found['values_averaged']}" * (found["values_averaged"] > 1)
        yield "Value", "missing" if found["value"] is None else f"{found['value']:.10g}{mean}"


def _listed(items: list[Any]) -> str:
    return ", ".join(map(str, items[:_MOST_LISTED])) + f" and {len(items) - _MOST_LISTED} more" * (
        len(items) > _MOST_LISTED
    )
