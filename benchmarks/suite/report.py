"""The suite's figures against their targets, as tables and a plot."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.peers.workload import LEAST_SHARE_OF_SAME_FISH, MOST_STANDARD_ERRORS
from benchmarks.suite.step import FUSED_C, RELEASE_1
from benchmarks.suite.throughput import HOW_BYTES_ARE_COUNTED
from smoltsim.results.style import house_style, new_figure, plain_numbers, series_styles

_LEAST_RATIOS = {"Fortran": 8, "Parcels 3": 12}
_LEAST_SPEED_OVER_RELEASE_1, _MOST_TIME_OVER_C = 1.5, 2

Measurements = dict[str, Any]
"""Each part's figures go by its name, as benchmark.json holds them."""


def targets(measured: Measurements) -> Iterator[tuple[str, float, str, float]]:
    """Give each target that was measured: what it is, its value, and the side and the size of its limit."""
    yield from _step_targets(measured)
    for row in measured.get("presets", []):
        yield f"the extended preset's step over the paper's, {row['fish']:,} fish", row["ratio"], "<=", 2
    ran = [row for row in measured.get("peers", []) if "ratio" in row]
    if ran:
        yield (
            "peers' means, in standard errors from ours",
            max(row["standard_errors"] for row in ran),
            "<=",
            MOST_STANDARD_ERRORS,
        )
    for row in ran:
        if row["peer"] in _LEAST_RATIOS:
            yield (
                f"times as fast as {row['peer']}, {row['fish']:,} fish",
                row["ratio"],
                ">=",
                _LEAST_RATIOS[row["peer"]],
            )
    if sizes := measured.get("sizes"):
        largest = [row for row in sizes if row["fish"] <= 100 * sizes[0]["fish"]][-1]
        yield (
            f"time for each fish at {largest['fish']:,}, over the least size's",
            largest["ns_per_step"] / sizes[0]["ns_per_step"],
            "<=",
            1.2,
        )
    if "ratio" in measured.get("cores", {}):
        yield "two cores over one", measured["cores"]["ratio"], ">=", 1.6
    if command := measured.get("command"):
        yield "programs that a second command compiles", command["compiled_second"], "<=", 0
        if "fortran_s" in command:
            yield "the first command's time over Fortran's loop", command["first_s"] / command["fortran_s"], "<=", 1
    for row in measured.get("wait", []):
        if "share" in row:
            yield f"the wait for {row['command']}, {row['run']} run, over the first release's", row["share"], "<=", 0.5
    if memory := measured.get("memory"):
        yield f"GB for {memory[0]['fish']:,} fish", memory[0]["peak_gb"], "<=", 2
        for few, many in zip(memory[1::2], memory[2::2], strict=True):
            what = f"memory for {many['years']} over {few['years']}{', with tracks' if many['tracks'] else ''}"
            yield what, many["peak_gb"] / few["peak_gb"], "<=", 1.2
    if gradient := measured.get("gradient"):
        yield "the gradient, in forward runs", gradient["gradient_s"] / gradient["forward_s"], "<=", 4


def _step_targets(measured: Measurements) -> Iterator[tuple[str, float, str, float]]:
    """Give the targets of the step. Those of its speed are for a CPU, and only there is each fish sure to agree."""
    is_on_cpu = "check" not in measured
    for row in measured.get("step", []):
        if "ratio" not in row:
            continue
        peer, fish = row["peer"], f"{row['fish']:,} fish"
        if is_on_cpu and peer in (RELEASE_1, FUSED_C):
            yield f"share of {fish} that end as in {peer}", row["same_fish"], ">=", LEAST_SHARE_OF_SAME_FISH
        else:
            yield f"standard errors from {peer}, {fish}", row["standard_errors"], "<=", MOST_STANDARD_ERRORS
        if is_on_cpu and peer == RELEASE_1:
            yield f"times as fast as {peer}, {fish}", row["ratio"], ">=", _LEAST_SPEED_OVER_RELEASE_1
        if is_on_cpu and peer == FUSED_C:
            yield f"times as long as {peer}, {fish}", 1 / row["ratio"], "<=", _MOST_TIME_OVER_C


def verdicts(measured: Measurements) -> list[dict[str, object]]:
    """Say of each target whether it was met."""
    return [
        {
            "target": what,
            "value": value,
            "limit": f"{side} {limit:g}",
            "met": value <= limit if side == "<=" else value >= limit,
        }
        for what, value, side, limit in targets(measured)
    ]


def as_text(measured: Measurements) -> str:
    """Lay out every part's figures as a table."""
    parts = ["The built-in ocean and the fits' data are synthetic, but for the wait for sar, fry and inspect."]
    for name, rows in measured.items():
        table = pd.Series(rows, dtype=object) if isinstance(rows, dict) else pd.DataFrame(rows).convert_dtypes()
        shown = table.astype(object).where(table.notna(), "").map(lambda x: f"{x:.3g}" if isinstance(x, float) else x)
        parts.append(f"{name}\n{shown.to_string(index=isinstance(rows, dict))}")
        if name == "throughput":
            parts.append(HOW_BYTES_ARE_COUNTED)
    return "\n\n".join(parts) + "\n"


def draw(measured: Measurements, path: Path) -> None:
    """Plot the time for a step against the number of fish, for us and for each peer."""
    lines = {"smoltsim": measured.get("sizes", [])}
    for row in measured.get("peers", []):
        if "ratio" in row:
            lines.setdefault(row["peer"], []).append(row)
    stepped = [row for row in measured.get("step", []) if "ratio" in row]
    for name in dict.fromkeys(row["peer"] for row in stepped):
        lines.setdefault(name, [row for row in stepped if row["peer"] == name])
    if stepped and not lines["smoltsim"]:
        beside_first = [row for row in stepped if row["peer"] == stepped[0]["peer"]]
        lines["smoltsim"] = [row | {"ns_per_step": row["our_ns_per_step"]} for row in beside_first]
    with house_style():
        figure = new_figure(8, 4.6)
        axes = figure.subplots()
        for (name, rows), style in zip(lines.items(), series_styles(), strict=False):
            axes.plot([row["fish"] for row in rows], [row["ns_per_step"] for row in rows], label=name, **style)
        axes.set(xlabel="super-individuals", ylabel="one step of one fish (ns)", xscale="log", yscale="log")
        axes.set_title(f"{measured['machine']['device']}, on the synthetic ocean")
        for axis in (axes.xaxis, axes.yaxis):
            plain_numbers(axis)
            axis.set_major_formatter("{x:,g}" if axis is axes.yaxis else "{x:,.0f}")
        axes.set_ylim(bottom=10 ** int(f"{min(axes.get_ylim()):e}".partition("e")[2]))
        axes.legend()
        figure.savefig(path, dpi=110, metadata={"Software": None})
