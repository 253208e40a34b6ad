"""The search of Chasco et al. (2021), "Models": every candidate is fitted, on all cores, and ranked by AIC.

A search that was stopped goes on from its journal.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.likelihood import Likelihood
from fitting.sar.candidates import Candidate, CandidateFitter, LocalOptimum, Names, covariate_sets
from fitting.sar.model import SarModel
from forcing.errors import InputError
from smoltsim.io.journal import Journal
from smoltsim.models.sar.inputs import GroupData
from smoltsim.models.sar.settings import SarSearchSettings
from smoltsim.runtime.workers import Pool

MOST_FITS = 200_000
NO_COVARIATE = "(none)"


class Searcher:
    """Fits every candidate to a group, from the fewest covariates to the most, and records each in the journal."""

    def __init__(self, settings: SarSearchSettings, device: Device, journal: Journal, pool: Pool) -> None:
        self._settings, self._device, self._journal, self._pool = settings, device, journal, pool
        self._effects = sorted(dict.fromkeys(map(tuple, settings.random)), key=len)
        self._compiled: dict[tuple[int, ...], dict[Names, Likelihood]] = {}

    def sets(self, group: GroupData) -> list[list[Names]]:
        """List the group's allowed sets of covariates by size, or refuse a search that is too large."""
        scores, most = group.scores[group.smolts.any(axis=0)], self._settings.most_covariates
        if (count := len(self._effects) * sum(comb(scores.shape[1], size) for size in range(most + 1))) > MOST_FITS:
            raise InputError(
                f"The search has up to {count:,} fits, over the limit of {MOST_FITS:,}. Lower search.most_covariates."
            )
        columns = {name: column.to_numpy() for name, column in scores.items()}
        return [level for level in covariate_sets(columns, most, self._settings.most_correlation) if level]

    def run(self, group: GroupData) -> list[Candidate]:
        """Fit the candidates that the journal lacks, and return them all."""
        levels = self.sets(group)
        done = {
            covariates: list(map(_from_journal, self._journal.get([group.name, covariates]) or ()))
            for covariates in chain(*levels)
        }
        for size, level in enumerate(levels):
            if not (left := [covariates for covariates in level if not done[covariates]]):
                continue
            fitter = self.fitter(group, len(levels) - 1)

            def fit(covariates: Names, size: int = size, fitter: CandidateFitter = fitter) -> list[Candidate]:
                subsets = combinations(covariates, size - 1) if size else ()
                parents = [parent for subset in subsets for parent in done[subset]]
                fitted = fitter.fit(covariates, parents, fresh_starts=size < 2)
                # No larger model will start from the optima of the last level.
                return fitted if size < len(levels) - 1 else [replace(candidate, optima=[]) for candidate in fitted]

            label = f"{group.name} fits with {size} {'covariate' if size == 1 else 'covariates'}"
            mapper = self._pool.mapper(label.strip().capitalize())
            for covariates, fitted in zip(left, mapper(fit, left), strict=True):
                done[covariates] = fitted
                self._journal.add([group.name, covariates], list(map(_to_journal, fitted)))
        return list(chain(*done.values()))

    def fitter(self, group: GroupData, slots: int) -> CandidateFitter:
        """Make a fitter with room for `slots` covariates. Groups with one window share their compiled code."""
        counts = replace(group.counts([]), covariates=np.zeros((group.years.size, slots)))

        def compiled(random: Names) -> Likelihood:
            likelihood = SarModel(random, tuple(map(str, range(slots)))).likelihood(counts, self._device)
            if self._pool.client is None:
                likelihood.start_compiling()
                likelihood.hessian(likelihood.at(likelihood.space.start))
            return likelihood

        if (shape := (*counts.smolts.shape, slots)) not in self._compiled:
            likelihoods = self._pool.local.mapper("Compiling")(compiled, self._effects)
            self._compiled[shape] = dict(zip(self._effects, likelihoods, strict=True))
        scores = {name: column.fillna(0).to_numpy() for name, column in group.scores.items()}
        return CandidateFitter(self._compiled[shape], counts, scores)


def candidate_table(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Give a row for each candidate, in their order, with `aic = 2 nll + 2 free_parameters`."""
    return pd.DataFrame(
        {
            "terms": terms(candidate),
            "random": " + ".join(candidate.random),
            "covariates": " + ".join(candidate.covariates),
            "nll": candidate.nll,
            "free_parameters": candidate.free_parameters,
            "aic": selection.aic(candidate.nll, candidate.free_parameters),
            "converged": candidate.converged,
            "at_zero": " + ".join(candidate.at_zero),
        }
        for candidate in candidates
    )


def ranking(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Rank the candidates by AIC, as in Chasco et al. (2021), Table 4. `place` is a row's index in `candidates`."""
    return selection.ranked(candidate_table(candidates).assign(place=range(len(candidates))), "aic")


def importance(candidates: Sequence[Candidate], ranked: pd.DataFrame) -> pd.DataFrame:
    """Sum the Akaike weights of the candidates that have each covariate, and each effect.

    Chasco et al. (2021), Fig. 2, for a term c and models m:

        importance_c = sum of exp(-delta_m / 2) over the models with c  /  that sum over all models

    The paper's figure weights by exp(-delta_m), without the half.
    """
    rows = [
        {"term": name, "kind": kind, "importance": weight}
        for candidate, weight in zip((candidates[place] for place in ranked["place"]), ranked["weight"], strict=True)
        for kind, names in (("covariate", candidate.covariates or [NO_COVARIATE]), ("effect", candidate.random))
        for name in names
    ]
    summed = pd.DataFrame(rows).groupby(["kind", "term"], as_index=False).sum()
    return summed.sort_values(["kind", "importance"], ascending=[True, False], ignore_index=True)


def terms(candidate: Candidate) -> str:
    """Name a candidate by its effects and covariates, as in "day + day_year + pdo.sum"."""
    return " + ".join([*candidate.random, *candidate.covariates]) or "mu alone"


def _to_journal(candidate: Candidate) -> dict[str, object]:
    """Lay a candidate out for the journal. Its keys are fixed for good, whatever the attributes come to be called."""
    return {
        "random": candidate.random,
        "covariates": candidate.covariates,
        "nll": candidate.nll,
        "converged": candidate.converged,
        "values": candidate.values,
        "betas": candidate.betas,
        "basins": [{"working": end.working, "nll": end.nll, "hessian": end.hessian} for end in candidate.optima],
    }


def _from_journal(stored: dict[str, Any]) -> Candidate:
    return Candidate(
        random=tuple(stored["random"]),
        covariates=tuple(stored["covariates"]),
        nll=stored["nll"],
        converged=stored["converged"],
        values=stored["values"],
        betas=stored["betas"],
        optima=[
            LocalOptimum(np.array(end["working"]), end["nll"], np.array(end["hessian"])) for end in stored["basins"]
        ],
    )
