"""What a fit of smolt-to-adult returns gives."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from fitting.core.result import joined
from fitting.sar.predict import simulate
from smoltsim.models.sar import headlines
from smoltsim.models.sar.group import GroupResult
from smoltsim.models.sar.inputs import SarInputs
from smoltsim.results.fit import Fit
from smoltsim.results.model_result import ModelResult, files_of
from smoltsim.results.tables import ShownTable

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

FILES = files_of(
    ["predictions", "annual", "daily", "timing", "deviance", "forecasts", "simulation_study", "models", "importance"]
)


class SarResult(ModelResult):
    """With several groups, their names lead the parameters' in `fit`, and its nll is their sum.

    Attributes:
        fits: Each group's own fit, which can also be profiled or sampled. A lone group's name is "".
    """

    _MODEL, _TITLE, _FILES = "sar", "Smolt-to-adult returns", FILES

    def __init__(self, inputs: SarInputs, groups: list[GroupResult], notes: Sequence[str]) -> None:
        self._groups = groups
        self.fits = {group.data.name: cast(Fit, group.fitted.fit) for group in groups}
        names = dict.fromkeys(name for group in groups for name in group.tables)
        tables = {name: self._stacked([group.tables.get(name) for group in groups]) for name in names}
        super().__init__(inputs, joined(self.fits), tables, notes)

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """New counts from the fitted model, with new random effects. They can be given back as `counts.file`."""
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

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.models.sar.figures import draw_figures

        return draw_figures(self._groups)

    def _stacked(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        stacked = pd.concat(dict(zip(self.fits, tables, strict=True)), names=["group"]).reset_index("group")
        return (stacked if len(tables) > 1 else stacked.drop(columns="group")).reset_index(drop=True)
