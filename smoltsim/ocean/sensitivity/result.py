"""What a sensitivity analysis returns."""

import pandas as pd
import xarray as xr

from forcing.errors import span_of_years
from smoltsim.io import record, storage
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.sensitivity import headlines
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.result import Panels, Result
from smoltsim.results.tables import ShownTable

FILES = ("summary.json", "sensitivity.csv", "sensitivity.nc", "report.html", "study.toml")


class Sensitivity(Result[OceanStudy]):
    """The results of `smoltsim.sensitivity`, which has an example.

    `tables["sensitivity"]` has a row for each output, scenario and parameter, and ranks the parameters by elasticity.

    Attributes:
        dataset: The derivatives and elasticities, and the maps and calendars of the effect of warming and of prey, as
            in `sensitivity.nc`.
    """

    _FILES = FILES

    def __init__(self, plan: Plan, study: OceanStudy, dataset: xr.Dataset, notes: list[str]) -> None:
        super().__init__(plan, study, {"sensitivity": _ranked(dataset)}, notes)
        self.dataset = dataset.assign_attrs(record.attributes(plan, study, "sensitivity", notes))
        self.summary = {**record.provenance(plan, study, FILES), "years": list(study.years), "notes": self.notes}

    def _writers(self) -> dict[str, storage.Writer]:
        return super()._writers() | {"sensitivity.nc": record.netcdf_writer(self.dataset)}

    def _title(self) -> str:
        return f"Sensitivity in {span_of_years(self.study.years)}"

    def _lead(self) -> str:
        return headlines.lead(self.dataset)

    def _shown(self) -> list[ShownTable]:
        return [headlines.elasticity_table(self.dataset)]

    def _panels(self) -> Panels:
        from smoltsim.ocean.sensitivity.figures import draw_figures

        return draw_figures(self.dataset, self.study)


def _ranked(dataset: xr.Dataset) -> pd.DataFrame:
    """Make sensitivity.csv: within each output and scenario, the largest elasticity comes first."""
    columns = dataset[["derivative", "elasticity", "value", "unit", "scale"]].reset_coords(drop=True)
    table = columns.to_dataframe(["output", "scenario", "parameter"]).reset_index()
    # Some elasticities are equal in theory, and the last digits of float32 should not decide their order.
    size = table["elasticity"].abs().map(lambda value: float(f"{value:.4g}"))
    order = table.assign(block=table.index // columns.sizes["parameter"], size=-size)
    return table.loc[order.sort_values(["block", "size"], kind="stable").index]
