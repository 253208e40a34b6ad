"""What a calibration returns."""

from forcing.errors import span_of_years
from smoltsim.io import storage
from smoltsim.ocean.calibration import headlines
from smoltsim.ocean.settings.study import OceanStudy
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
        return headlines.lead(self.fit)

    def _shown(self) -> list[ShownTable]:
        return headlines.tables(self.fit)

    def _panels(self) -> Panels:
        from smoltsim.ocean.calibration.figures import draw_figures

        return draw_figures(self.fit, self.predictions)
