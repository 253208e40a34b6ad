"""Lays out an inspection for the terminal."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

from forcing.errors import list_at_most
from smoltsim.inspection.run import KEY

_MOST_LISTED = 25
_OWN_FLAGS = ("variable", "column", "sheet", "where")


def describe(report: dict[str, Any]) -> str:
    """Write what `inspect` returned as labelled rows, followed by the lines for a study."""
    files = report["files"]
    rows = list(_field_rows(report) if report["kind"] == "field" else _table_rows(report))
    rows += [("Note", note) for note in report["notes"]]
    wrapper = textwrap.TextWrapper(110, break_long_words=False, break_on_hyphens=False)
    lines = []
    for label, text in rows:
        wrapper.initial_indent, wrapper.subsequent_indent = f"  {label:11}", f"  {'':11}"
        lines.append(wrapper.fill(text))
    title = f"{files[0]}, and {len(files) - 1} more" if files[1:] else files[0]
    text = "\n".join(
        [title, *lines, "", "In a study, with the path made relative to the study file:", "", report["study"]]
    )
    # A path may hold bytes that are no letters, which cannot be printed.
    return text.encode(errors="backslashreplace").decode()


def with_flags(message: str) -> str:
    """Put a message about a study's keys in terms of this command's flags."""

    def flag(match: re.Match[str]) -> str:
        verb = {"Set ": "Use ", "set ": "use "}.get(match[1], "")
        if match[2] in _OWN_FLAGS:
            return f"{verb}--{match[2]}"
        return f"{verb}--set {match[2]}{'=' if match[3] else ''}"

    message = re.sub(rf"(?<![\w/.]){KEY}(\.files)?: ", "", message)
    message = re.sub(r"^in ", "In ", message)
    return re.sub(rf"\b([Ss]et )?(?<![\w/]){KEY}\.(?!csv|nc|txt|xlsx)(\w+)( = )?", flag, message)


def _field_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each row about a field."""
    grid, time, role = report["grid"], report["time"], report["role"]
    sense = f", positive {report['positive']}" if "positive" in report else ""
    yield "Variable", report["variable"] + ("" if role == "other" else f", taken as {role}{sense}")
    if report["other_variables"]:
        yield "Others", list_at_most(report["other_variables"], _MOST_LISTED)
    cells = "{} x {} cells of about {:g} x {:g} km".format(grid["columns"], grid["rows"], *grid["spacing_km"])
    yield "Grid", f"{grid['kind']}, {cells}, by {' and '.join(grid['coordinates'])}"
    yield "Extent", "lon {:.2f} to {:.2f}, lat {:.2f} to {:.2f}".format(*grid["lon"], *grid["lat"])
    if time is None:
        yield "Time", "none, so it is the same on every day"
    elif time["period"] is None:
        yield "Time", f"{time['records']} without dates, in {time['variable']}"
    else:
        count = f"{time['records']} records, {time['spacing']}" if time["records"] > 1 else time["spacing"]
        faults = [f"{name.replace('_', ' ')}: {time[name]}" for name in ("gaps", "repeats_dropped") if time[name]]
        yield "Period", f"{time['period']}, by {time['variable']} in the {time['calendar']} calendar"
        yield "Records", "; ".join([count, f"each applies {time['applies']}", *faults])
    yield "Level", report["level"]
    yield "Units", (report["file_units"] or "none given") + (", read as degrees C" if role == "temperature" else "")
    thinned = f" and one cell in {grid['sampled_every']} each way" if grid["sampled_every"] > 1 else ""
    records = f"{report['records_sampled']} records" if report["records_sampled"] > 1 else "1 record"
    extremes = "{:.4g} to {:.4g} {}".format(*report["range"], report["units"]).rstrip()
    yield "Range", f"{extremes} at sea, in {records}{thinned}"
    evidence = report["mask"] or ("its sign" if role == "bathymetry" else "its missing values")
    yield "Land", f"{report['land_share']:.0%} of the cells, by {evidence}"
    if "value" in report:
        value = "land" if report["land"] else f"{report['value']:.6g} {report['units']}".strip()
        when = f", on {report['record']}" if report["record"] else ""
        yield "Value", f"{value} in the cell at lon {report['cell']['lon']:.4f}, lat {report['cell']['lat']:.4f}{when}"
    if report.get("east_north_m_s"):
        current = "{:.4f} m/s to the east and {:.4f} to the north".format(*report["east_north_m_s"])
        yield "Current", f"{current}. A run uses it if ocean.currents names these files"


def _table_rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each row about a table."""
    yield "Format", f"{report['format']}; the header is line {report['header_line']}"
    left_out = list_at_most(report["lines_left_out"], _MOST_LISTED)
    yield "Rows", f"{report['rows']:,}" + (f"; these lines are not data: {left_out}" if left_out else "")
    yield "Columns", list_at_most(report["columns"], _MOST_LISTED)
    if dates := report["dates"]:
        repeated = f"; {dates['repeated']:,} rows repeat a date, so a series needs --where" if dates["repeated"] else ""
        yield "Dates", f"{dates['period']}, {dates['spacing']}, by {' and '.join(dates['columns'])}{repeated}"
    else:
        yield "Dates", "none found"
    for index, (name, values) in enumerate(list(report["numbers"].items())[:_MOST_LISTED]):
        extremes = "{:.6g} to {:.6g}".format(*values["range"]) if values["range"] else "no values"
        missing = f", {values['missing']:,} missing" if values["missing"] else ""
        yield "Numbers" if index == 0 else "", f"{name}: {extremes}{missing}"
    if "value" in report:
        mean = f", the mean of {report['values_averaged']}" if report["values_averaged"] > 1 else ""
        yield "Value", "missing" if report["value"] is None else f"{report['value']:.10g}{mean}"
