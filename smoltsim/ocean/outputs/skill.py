"""How well each scenario's survival follows a reference: the statistics of Taylor (2001)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from smoltsim.ocean.outputs.variables import ON_OBSERVED_SCALE

FEWEST_YEARS = 3


@dataclass(frozen=True)
class Skill:
    """The place of one scenario in a Taylor diagram."""

    correlation: float
    """It is NaN if the scenario's survival does not vary."""
    sd_ratio: float
    centred_rmsd: float
    """The centred root-mean-square difference, over the reference's sd."""
    years: int


def comparable_survival(results: xr.Dataset) -> xr.DataArray:
    """Give the survival that is compared with observations: on their scale, if the study has one."""
    return results[ON_OBSERVED_SCALE if ON_OBSERVED_SCALE in results else "survival"]


def measure_skill(survival: xr.DataArray, reference: xr.DataArray, years: Sequence[int]) -> dict[int, Skill]:
    """Compare each scenario's survival with the reference, in those of the years that the reference has.

    These are the statistics of Vasbinder et al. (2024), section 2.5, after Taylor (2001). For survival `S` and
    reference `R`:

        correlation = corr(S, R)        sd_ratio = sd(S) / sd(R)        centred_rmsd = sd(S - R) / sd(R)

    The result is by scenario number. It is empty with too few years, or with a reference that does not vary.
    """
    reference = reference[reference["year"].isin(list(years))].dropna("year")
    if reference.size < FEWEST_YEARS or np.ptp(reference.values) == 0:
        return {}
    observed = (reference - reference.mean()).values
    skills = {}
    for scenario in survival["scenario"].values:
        values = survival.sel(scenario=scenario, year=reference["year"]).values
        modelled = values - values.mean()
        skills[int(scenario)] = Skill(
            correlation=float(np.corrcoef(modelled, observed)[0, 1]) if np.ptp(values) and modelled.std() else np.nan,
            sd_ratio=float(modelled.std() / observed.std()),
            centred_rmsd=float((modelled - observed).std() / observed.std()),
            years=observed.size,
        )
    return skills
