"""A calibration in a sentence and some tables, for the terminal and for the report."""

import math

from fitting.ocean.gradients import LENGTHS
from smoltsim.ocean.calibration.skill import PREDICTORS
from smoltsim.results.fit import Fit, criteria_line, parameter_table
from smoltsim.results.tables import ShownTable


def lead(fit: Fit) -> str:
    """Say what the model was fitted to, and how the fit ended."""
    counts = {output: skill["fitted"]["observations"] for output, skill in fit.details["skill"].items()}
    counts["targets"] = len(fit.details["targets"])
    words = {
        "targets": "{} target{}",
        "survival": f"{{}} year{{}} of survival in scenario {fit.details['scenario']}",
        "length_mm": "{} length{}",
    }
    evidence = [words[kind].format(count, "s" if count > 1 else "") for kind, count in counts.items() if count]
    return f"Fitted to {' and '.join(evidence)}: {criteria_line(fit)} {fit.verdict}"


def tables(fit: Fit) -> list[ShownTable]:
    """Make the tables of the estimates, of the targets, and of the skill for each kind of observation."""
    shown = [parameter_table(fit)]
    if targets := fit.details["targets"]:
        rows = [
            [
                target["output"]
                if target["output"] in LENGTHS
                else f"{target['output']}, scenario {target['scenario']}",
                *(f"{target[name]:.5g}" for name in ("value", "sd", "fitted")),
            ]
            for target in targets
        ]
        shown.append(ShownTable(["Target", "Wanted", "sd", "Fitted"], rows))
    for output, by_predictor in fit.details["skill"].items():
        heading, error = ("Survival", "RMSE of the log") if output == "survival" else ("Length", "RMSE (mm)")
        rows = []
        for name, skill in by_predictor.items():
            correlation = f"{skill['correlation']:.2f}" if math.isfinite(skill["correlation"]) else ""
            rows.append([PREDICTORS[name], correlation, f"{skill['rmse']:.3g}"])
        shown.append(ShownTable([f"{heading} skill", "r", error], rows))
    return shown
