"""A calibration in a sentence and some tables, for the terminal and for the report."""

import math

from smoltsim.ocean.calibration.skill import PREDICTORS
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.tables import ShownTable


def lead(fit: Fit) -> str:
    counts = {output: skill["fitted"]["observations"] for output, skill in fit.details["skill"].items()}
    counts["targets"] = len(fit.details["targets"])
    words = {
        "targets": "{} target{}",
        "survival": f"{{}} year{{}} of survival in scenario {fit.details['scenario']}",
        "length_mm": "{} length{}",
    }
    evidence = [words[kind].format(count, "s" * (count > 1)) for kind, count in counts.items() if count]
    return f"Fitted to {' and '.join(evidence)}: {criteria_line(fit)} {fit.verdict}"


def tables(fit: Fit) -> list[ShownTable]:
    shown = [parameter_table(fit)]
    if targets := fit.details["targets"]:
        rows = [
            [
                target["output"] + f", scenario {target['scenario']}" * (not target["output"].startswith("length")),
                *(f"{target[name]:.5g}" for name in ("value", "sd", "fitted")),
            ]
            for target in targets
        ]
        shown.append(ShownTable(["Target", "Wanted", "sd", "Fitted"], rows))
    for output, by_predictor in fit.details["skill"].items():
        heading, error = ("Survival", "RMSE of the log") if output == "survival" else ("Length", "RMSE (mm)")
        rows = [
            [PREDICTORS[name], f"{each['correlation']:.2f}" * math.isfinite(each["correlation"]), f"{each['rmse']:.3g}"]
            for name, each in by_predictor.items()
        ]
        shown.append(ShownTable([f"{heading} skill", "r", error], rows))
    return shown
