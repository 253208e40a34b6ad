"""A fit of fry in seine hauls, from the study to its results."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.core.device import Device, Effort
from fitting.fry import residuals
from fitting.fry.hurdle import FittedPart, Hurdle
from fitting.fry.model import HurdlePart
from forcing.errors import InputError
from smoltsim.models.fry import annual, paper, tables
from smoltsim.models.fry.cases import Cases
from smoltsim.models.fry.inputs import FryInputs
from smoltsim.models.fry.result import FryResult
from smoltsim.models.fry.settings import FryStudy
from smoltsim.models.input_tables import open_study
from smoltsim.results.fit import Fit
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study

_MOST_HAULS_OF_A_BRIEF_FIT = 100_000


class Prepared(FryInputs):
    """The inputs of a study of fry, with the rows to predict and each region's model of the index."""

    def __init__(self, study: FryStudy) -> None:
        super().__init__(study)
        self.cases, self.index_models = Cases(self), dict(annual.index_models(self))


def template(changes: Mapping[str, object]) -> str:
    """Write the commented study file of `smoltsim init fry`, which spells out the paper's model."""
    heading = (
        "Fry in seine hauls: the full model of Munsch et al. (2020). Run it with: smoltsim fit fry study.toml\n\n"
        "As it stands it runs on simulated data. For your own, fill in the files of the hauls, the sites, the gauges "
        "and the spawners, and remove the regions, gauges, covariates and terms that you have no data for."
    )
    gauges = {name: {"gaps": "refuse"} for name in paper.REGIONS["bay"]}
    paper_study = {"regions": paper.REGIONS, "gauges": gauges, **paper.paper_model(paper.REGIONS, lambda _: True)}
    return new_study(FryStudy, heading, paper_study, changes)


def prepare(study: object, changes: Mapping[str, object], is_search: bool) -> Prepared:
    """Load a study, and read and check its tables and its model. Nothing is compiled."""
    if is_search:
        raise InputError(
            "The fry model has no candidates to search. Leave out --search, and compare fits by their AIC."
        )
    return open_study(Prepared, FryStudy, study, changes)


def run(inputs: Prepared, device: str, pool: Pool, kept_in: Path | None) -> FryResult:
    """Fit the parts of the hurdle and each region's index side by side, and work out the tables."""
    effort = Effort.LEAST if len(inputs.rows) <= _MOST_HAULS_OF_A_BRIEF_FIT else Effort.FULL
    on_device, cases = model_device(device, effort), inputs.cases
    jobs: list[Callable[..., object]] = [partial(_fit_part, part) for part in inputs.parts.values()]
    jobs += [partial(annual.annual_index, inputs, region, model) for region, model in inputs.index_models.items()]
    rng, *streams = np.random.default_rng([inputs.study.seed, 1]).spawn(len(jobs) + 1)
    mapper = pool.local.mapper("Compiling and fitting")
    done = list(mapper(lambda place: jobs[place](on_device, streams[place]), range(len(jobs))))
    parts = dict(zip(inputs.parts, (each for each in done if isinstance(each, FittedPart)), strict=True))
    hurdle = Hurdle(parts["presence"], parts.get("count"))

    # Simulating the hauls is mostly NumPy's work, which leaves the interpreter free to make the tables meanwhile.
    with ThreadPoolExecutor(1) as other_thread:
        checking = other_thread.submit(residuals.check, hurdle, inputs.rows.copy(), rng)
        predicted = {
            "predictions": tables.predictions(inputs, cases, hurdle),
            "effects": tables.effects(inputs, cases, hurdle),
            "turning_points": pd.DataFrame(tables.turning_points(cases, hurdle)),
        }
    fitted, checks = checking.result()
    hauls = inputs.rows.drop(columns=["is_counted", *inputs.rows.columns.intersection([*fitted, "line"])])
    hauls.insert(0, "line", [inputs.hauls.table.rows[row].line for row in hauls.index])
    by_region = [index for index in done if isinstance(index, pd.DataFrame)]
    failures = [index for index in done if isinstance(index, str)]
    results = predicted | {
        "annual_index": pd.concat(by_region) if by_region else pd.DataFrame(),
        "hauls": hauls.join(fitted),
        "checks": checks,
    }
    results = {name: table for name, table in results.items() if len(table)}
    flow = tables.flow_days(inputs, cases.regions[0]) if inputs.has_flow and inputs.hauls.has_dates else pd.DataFrame()
    fits = {name: part.fit for name, part in parts.items() if isinstance(part.fit, Fit)}
    return FryResult(inputs, fits, results, [*inputs.notes, *failures, *_run_warnings(checks)], cases.over, flow)


def _fit_part(part: HurdlePart, device: Device, rng: np.random.Generator) -> FittedPart:
    likelihood = part.likelihood(device)
    return FittedPart.from_fit(part, Fit.from_optimum(likelihood, part.optimum(likelihood)), rng)


def _run_warnings(checks: pd.DataFrame) -> Iterator[str]:
    """Name the statistics of the catches that lie outside their simulated ranges."""
    if missed := checks.loc[~checks["observed"].between(checks["lower"], checks["upper"]), "statistic"].tolist():
        yield f"Hauls simulated from the model miss the observed {', '.join(missed)}: see checks.csv."
