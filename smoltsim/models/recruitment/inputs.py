"""The years of a study of recruitment, checked."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.fry.recruitment import MODELS, SpawnersAndFlow
from forcing.errors import InputError, span_of_years
from forcing.tables.cells import fold
from forcing.tables.dated import read_dated_values
from forcing.tables.table import Table
from smoltsim.models.input_tables import Sources
from smoltsim.models.recruitment.settings import RecruitmentStudy

_LEAST_YEARS = 6


class RecruitmentInputs(Sources):
    """A study of recruitment with its table read and checked.

    Attributes:
        years: The `index`, the `spawners` and, if it is known, the `flow` of each year to fit.
        models: Those of the seven that these columns allow.
    """

    def __init__(self, study: RecruitmentStudy) -> None:
        super().__init__()
        self.study = study
        if study.annual.file is None:
            self.add_synthetic("annual")
        all_years = self._read() if study.annual.file else _simulated(study.seed)
        table = all_years.reindex(study.years) if study.years else all_years
        for name, values in table.items():
            if lacking := values.index[values.isna()].tolist():
                if study.years:
                    raise InputError(
                        f"annual: there is no {name} for {span_of_years(lacking)}. Add it, or change `years`."
                    )
                self.notes.append(f"There is no {name} for {span_of_years(lacking)}. Those years are left out.")
        self.years = table = table.dropna().rename_axis("year")
        for name, values in table.items():
            if zeros := values.index[values <= 0].tolist():
                raise InputError(
                    f"annual: {name} is not above zero in {span_of_years(zeros)}, and the models use its logarithm. "
                    "Give "
                    f'plain amounts, or fit only years = "{span_of_years(set(table.index) - set(zeros))}".'
                )
        if len(table) < _LEAST_YEARS:
            raise InputError(
                f"annual: {len(table)} years have every value, and the models need {_LEAST_YEARS}. Give more."
            )
        for name in table.columns[table.nunique() < 3]:
            raise InputError(f"annual: {name} takes fewer than three values. Check annual.columns.{name}.")
        self.models = [model for model in MODELS if "flow" in table or not model.has_flow]
        if study.model and study.model not in [model.name for model in self.models]:
            raise InputError(f"The model {study.model!r} needs flow. Set annual.columns.flow.")

    def predictors(self, table: pd.DataFrame) -> SpawnersAndFlow:
        """Scale a table's spawners and flow as the fitted years' are. Without flow, a constant stands in."""
        flow, fitted = (
            rows["flow"].to_numpy() if "flow" in rows else np.ones(len(rows)) for rows in (table, self.years)
        )
        return SpawnersAndFlow.from_flow(table["spawners"].to_numpy(float) / self.study.spawners_per_unit, flow, fitted)

    def _read(self) -> pd.DataFrame:
        """Read the index, the spawners and any flow by year, from a table or from the folder of a fit of fry."""
        annual, columns = self.study.annual, dict(self.study.annual.columns)
        source = annual.to_source("annual")
        if isinstance(annual.file, Path) and annual.file.is_dir():
            source = replace(source, file=annual.file / "annual_index.csv")
        table = self._one_region(self.read(source, [columns["index"]]))
        headings = set(map(fold, table.columns))
        if "inputs" in headings and "synthetic" in table.cells("inputs"):
            self.add_synthetic("annual")
        if columns["flow"] is None:
            columns["flow"] = next((name for name in ("flow_median_m3s", "flow") if name in headings), "")
            if not columns["flow"]:
                self.notes.append("Only the models without flow are fitted: see annual.columns.flow.")
        for name, column in columns.items():
            if column and fold(column) not in headings:
                raise table.error(
                    f"there is no column {column!r}. Set annual.columns.{name} to one of: {', '.join(table.columns)}."
                )
        if all(map(table.is_missing, table.cells(columns["index"]))):
            raise table.error(
                f"{columns['index']!r} is empty. A region with no count part has presence alone: choose another with "
                'annual.where, or set annual.columns.index = "presence".'
            )
        series = {name: read_dated_values(table, column).values for name, column in columns.items() if column}
        if (years := series["index"].index.year).has_duplicates:
            raise table.error("it has several rows for a year. Give one.")
        return pd.DataFrame(series).set_axis(years)

    def _one_region(self, table: Table) -> Table:
        """Keep the rows of the first region, with a note, if the table has several."""
        regions = list(dict.fromkeys(table.cells("region"))) if "region" in map(fold, table.columns) else []
        if len(regions) < 2:
            return table
        self.notes.append(f"Of the regions {', '.join(regions)}, the first is fitted. Choose with annual.where.")
        return table.where({"region": regions[0]})


def _simulated(seed: int) -> pd.DataFrame:
    """Simulate 18 years from Beverton-Holt with flow, at the estimates of Munsch et al. (2020), Table A4."""
    rng, years = np.random.default_rng(seed), np.arange(1999, 2017)
    spawners, score = rng.lognormal(12.2, 0.75, years.size).round(), rng.normal(size=years.size)
    index = 4.16 * spawners / (1e5 + 0.608 * spawners) * np.exp(0.446 * score + rng.normal(0, 0.41, years.size))
    return pd.DataFrame({"index": index, "spawners": spawners, "flow": (530 * np.exp(0.55 * score)).round()}, years)
