"""What a calibration returns."""

import math

from fitting.ocean.gradients import LENGTHS
from forcing.errors import span_of_years
from smoltsim.io import storage
from smoltsim.ocean.calibration.skill import PREDICTORS
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.fit import criteria_line, parameter_table
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

FILES = result_files(["predictions"])


class Calibration(ModelResult[OceanStudy]):
    """The results of `smoltsim.calibrate`, which has an example.

    Attributes:
        fit: The estimates and their intervals. Its `details` hold the targets, the skill and the iterations.
        study: The study with the fitted values, ready for `smoltsim.hindcast`. It is saved only if the fit converged.
        predictions: A row for each observation, with what is predicted `before` the fit, once `fitted`, if its year is
            `left_out` of the fit, and by the mean of the `other_years`.
    """

    _MODEL, _FILES = "ocean", FILES

    def _writers(self) -> dict[str, storage.Writer]:
        return {name: write for name, write in super()._writers().items() if name != "study.toml" or self.fit.converged}

    def _title(self) -> str:
        return f"Calibration on {span_of_years(self.study.years)}"

    def _lead(self) -> str:
        """Say what the model was fitted to, and how the fit ended."""
        counts = {output: skill["fitted"]["observations"] for output, skill in self.fit.details["skill"].items()}
        counts["targets"] = len(self.fit.details["targets"])
        words = {
            "targets": "{} target{}",
            "survival": f"{{}} year{{}} of survival in scenario {self.fit.details['scenario']}",
            "length_mm": "{} length{}",
        }
        evidence = [words[kind].format(count, "s" if count > 1 else "") for kind, count in counts.items() if count]
        return f"Fitted to {' and '.join(evidence)}: {criteria_line(self.fit)} {self.fit.verdict}"

    def _shown(self) -> list[ShownTable]:
        """Make the tables of the estimates, of the targets, and of the skill for each kind of observation."""
        shown = [parameter_table(self.fit)]
        if targets := self.fit.details["targets"]:
            rows = []
            for target in targets:
                output = target["output"]
                label = output if output in LENGTHS else f"{output}, scenario {target['scenario']}"
                rows.append([label, *(f"{target[name]:.5g}" for name in ("value", "sd", "fitted"))])
            shown.append(ShownTable(["Target", "Wanted", "sd", "Fitted"], rows))
        for output, by_predictor in self.fit.details["skill"].items():
            heading, error = ("Survival", "RMSE of the log") if output == "survival" else ("Length", "RMSE (mm)")
            rows = []
            for name, skill in by_predictor.items():
                correlation = f"{skill['correlation']:.2f}" if math.isfinite(skill["correlation"]) else ""
                rows.append([PREDICTORS[name], correlation, f"{skill['rmse']:.3g}"])
            shown.append(ShownTable([f"{heading} skill", "r", error], rows))
        return shown

    def _panels(self) -> Panels:
        from smoltsim.ocean.calibration.figures import draw_figures

        return draw_figures(self.fit, self.predictions)
