"""What a fit of smolt-to-adult returns gives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fitting.core.result import joined
from fitting.sar.predict import simulate
from smoltsim.models.sar import headlines
from smoltsim.models.sar.group import GroupResult
from smoltsim.models.sar.inputs import SarInputs
from smoltsim.models.sar.settings import SarStudy
from smoltsim.results.model_result import ModelResult, result_files
from smoltsim.results.result import Panels
from smoltsim.results.tables import ShownTable

FILES = result_files(
    ["predictions", "annual", "daily", "timing", "deviance", "forecasts", "simulation_study", "models", "importance"]
)


class SarResult(ModelResult[SarStudy]):
    """The result of `smoltsim.fit("sar")`: smolt-to-adult returns by the model of Chasco et al. (2021).

    With several groups, their names lead the parameters' in `fit`, as in `wild.mu`, and its nll is their sum. Each
    table then has a column `group`.

    `tables` holds survival by day and year (`predictions`), by year (`annual`) and by day (`daily`), and the nested
    models (`deviance`). A model with an effect of the day adds `timing`, and a search adds `models` and `importance`.
    `forecasts` and `simulation_study` are there if the study asks for them.

    Attributes:
        fits: Each group's own fit, which can also be profiled or sampled. A lone group's name is "".

    Example:
        >>> import pandas as pd
        >>> import smoltsim
        >>> counts = pd.DataFrame({"year": [2001, 2002, 2003], "day": 120, "smolts": 1000, "adults": [10, 20, 30]})
        >>> result = smoltsim.fit("sar", {"counts": {"file": counts}, "random": []})
        >>> result.tables["annual"]["survival"].round(3).tolist()
        [0.02, 0.02, 0.02]
        >>> round(result.fits[""].parameters["mu"].estimate, 2)
        -3.89
        >>> result.simulate(seed=1)[["year", "day", "smolts"]]
           year  day  smolts
        0  2001  120    1000
        1  2002  120    1000
        2  2003  120    1000
    """

    _MODEL, _TITLE, _FILES = "sar", "Smolt-to-adult returns", FILES

    def __init__(self, inputs: SarInputs, groups: list[GroupResult], notes: Sequence[str]) -> None:
        self._groups = groups
        self.fits = {group.data.name: group.fit for group in groups}
        names = dict.fromkeys(name for group in groups for name in group.tables)
        tables = {name: self._stacked([group.tables.get(name) for group in groups]) for name in names}
        super().__init__(inputs, joined(self.fits), tables, notes)

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """Draw new counts from the fitted model, with new random effects and the same smolts and covariates.

        The class's example calls it.

        Args:
            seed: The same seed gives the same counts.

        Returns:
            A row for each day that had smolts, with `year`, `day`, `smolts`, `adults`, and the group if there are
            several. Its column `inputs` says "synthetic". It can be given back as `counts.file`.
        """
        rng, tables = np.random.default_rng(seed), []
        for group in self._groups:
            fitted = group.fitted
            drawn = simulate(fitted.model, fitted.fit.values, fitted.counts, rng)
            years, days = np.nonzero(drawn.smolts.T)
            counts = {name: getattr(drawn, name)[days, years].astype(int) for name in ("smolts", "adults")}
            tables.append(pd.DataFrame({"year": group.data.years[years], "day": group.data.days[days], **counts}))
        stacked = self._stacked(list(tables)).assign(inputs="synthetic")
        return stacked.rename(columns={"group": self.study.counts.by or "rear_type"})

    def _lead(self) -> str:
        return headlines.lead(self.fit, self.fits)

    def _shown(self) -> list[ShownTable]:
        return headlines.tables(self.fit, self.tables)

    def _panels(self) -> Panels:
        from smoltsim.models.sar.figures import draw_figures

        return draw_figures(self._groups)

    def _stacked(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        """Join the groups' tables into one, with a column `group` if there are several."""
        stacked = pd.concat(dict(zip(self.fits, tables, strict=True)), names=["group"]).reset_index("group")
        return (stacked if len(tables) > 1 else stacked.drop(columns="group")).reset_index(drop=True)
