"""A fit of recruitment, from the study to its results."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from smoltsim.models.input_tables import open_study
from smoltsim.models.recruitment.inputs import RecruitmentInputs
from smoltsim.models.recruitment.result import RecruitmentResult
from smoltsim.models.recruitment.settings import RecruitmentStudy
from smoltsim.results.fit import Fit
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study


def template(changes: Mapping[str, object]) -> str:
    """Write the commented study file of `smoltsim init recruitment`, with these changes."""
    heading = (
        "Recruitment of fry, after Munsch et al. (2020). Run it with: smoltsim fit recruitment study.toml\n\n"
        "As it stands it runs on simulated years. For your own, set annual.file to a table, or to the folder that "
        "smoltsim fit fry wrote."
    )
    return new_study(RecruitmentStudy, heading, {}, changes)


def prepare(study: object, changes: Mapping[str, object], is_search: bool) -> RecruitmentInputs:
    """Load a study, and read and check its years. The models are always ranked, so `is_search` adds nothing."""
    return open_study(RecruitmentInputs, RecruitmentStudy, study, changes)


def run(inputs: RecruitmentInputs, device: str, pool: Pool, kept_in: Path | None) -> RecruitmentResult:
    """Fit every model that the data allow, side by side."""
    on_device, years = model_device(device), inputs.predictors(inputs.years)
    log_index, mapper = np.log(inputs.years["index"].to_numpy()), pool.local.mapper("Compiling and fitting")
    fits = mapper(lambda model: model.fit(Fit, years, log_index, on_device), inputs.models)
    return RecruitmentResult(inputs, dict(zip(inputs.models, fits, strict=True)))
