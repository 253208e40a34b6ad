"""Every candidate, fitted on all cores. A search that was stopped goes on from its journal."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.likelihood import Likelihood
from fitting.sar.candidates import Basin, Candidate, CandidateFitter, Names, covariate_sets
from fitting.sar.model import SarModel
from forcing.errors import InputError
from smoltsim.io.journal import Journal
from smoltsim.models.sar.inputs import GroupData
from smoltsim.models.sar.settings import SarSearchSettings
from smoltsim.runtime.workers import Pool

MOST_FITS = 200_000
NO_COVARIATE = "(none)"


class Searcher:
    def __init__(self, wanted: SarSearchSettings, device: Device, journal: Journal, pool: Pool) -> None:
        self._wanted, self._device, self._journal, self._pool = wanted, device, journal, pool
        self._effects = sorted(dict.fromkeys(map(tuple, wanted.random)), key=len)
        self._hosts: dict[tuple[int, ...], dict[Names, Likelihood]] = {}

    def sets(self, group: GroupData) -> list[list[Names]]:
        scores, most = group.scores[group.smolts.any(axis=0)], self._wanted.most_covariates
        if (count := len(self._effects) * sum(comb(scores.shape[1], size) for size in range(most + 1))) > MOST_FITS:
            raise InputError(
                f"The search has up to {count:,} fits, over the limit of {MOST_FITS:,}. Lower search.most_covariates."
            )
        sets = covariate_sets(
            {name: column.to_numpy() for name, column in scores.items()}, most, self._wanted.most_correlation
        )
        return [of_size for of_size in sets if of_size]

    def run(self, group: GroupData) -> list[Candidate]:
        levels = self.sets(group)
        found = {
            each: [_revived(stored) for stored in self._journal.get([group.name, each]) or ()]
            for level in levels
            for each in level
        }
        for size, level in enumerate(levels):
            if not (left := [each for each in level if not found[each]]):
                continue
            fitter = self.fitter(group, len(levels) - 1)

            def fit(covariates: Names, size: int = size, fitter: CandidateFitter = fitter) -> list[Candidate]:
                parents = (
                    [each for fewer in combinations(covariates, size - 1) for each in found[fewer]] if size else []
                )
                fitted = fitter.fit(covariates, parents, fresh_starts=size < 2)
                return fitted if size < len(levels) - 1 else [replace(each, basins=[]) for each in fitted]

            mapper = self._pool.mapper(
                f"{group.name} fits with {size} covariate{'s' * (size != 1)}".strip().capitalize()
            )
            for covariates, fitted in zip(left, mapper(fit, left), strict=True):
                found[covariates] = fitted
                self._journal.add([group.name, covariates], list(map(_stored, fitted)))
        return [each for fitted in found.values() for each in fitted]

    def fitter(self, group: GroupData, slots: int) -> CandidateFitter:
        """Groups with one window share their compiled code."""
        counts = replace(group.counts([]), covariates=np.zeros((group.years.size, slots)))

        def compiled(random: Names) -> Likelihood:
            likelihood = SarModel(random, tuple(map(str, range(slots)))).likelihood(counts, self._device)
            if self._pool.client is None:
                likelihood.hessian(likelihood.at(likelihood.space.start))
            return likelihood

        if (shape := (*counts.smolts.shape, slots)) not in self._hosts:
            self._hosts[shape] = dict(
                zip(self._effects, self._pool.local.mapper("Compiling")(compiled, self._effects), strict=True)
            )
        return CandidateFitter(
            self._hosts[shape], counts, {name: column.fillna(0).to_numpy() for name, column in group.scores.items()}
        )


def ranking(candidates: Sequence[Candidate]) -> pd.DataFrame:
    rows = [
        {
            "terms": terms(each),
            "random": " + ".join(each.random),
            "covariates": " + ".join(each.covariates),
            "nll": each.nll,
            "free_parameters": each.free_parameters,
            "aic": selection.aic(each.nll, each.free_parameters),
            "converged": each.converged,
            "at_zero": " + ".join(each.at_zero),
            "place": place,
        }
        for place, each in enumerate(candidates)
    ]
    return selection.ranked(pd.DataFrame(rows), "aic")


def importance(candidates: Sequence[Candidate], ranked: pd.DataFrame) -> pd.DataFrame:
    """The sum of the weights of the candidates that have each covariate, and each effect."""
    rows = [
        {"term": name, "kind": kind, "importance": weight}
        for each, weight in zip((candidates[place] for place in ranked["place"]), ranked["weight"], strict=True)
        for kind, names in (("covariate", each.covariates or [NO_COVARIATE]), ("effect", each.random))
        for name in names
    ]
    summed = pd.DataFrame(rows).groupby(["kind", "term"], as_index=False).sum()
    return summed.sort_values(["kind", "importance"], ascending=[True, False], ignore_index=True)


def terms(candidate: Candidate) -> str:
    return " + ".join([*candidate.random, *candidate.covariates]) or "mu alone"


def _stored(candidate: Candidate) -> dict[str, object]:
    """The keys are those of a file, and are fixed for good, whatever the attributes come to be called."""
    return {
        "random": candidate.random,
        "covariates": candidate.covariates,
        "nll": candidate.nll,
        "converged": candidate.converged,
        "values": candidate.values,
        "betas": candidate.betas,
        "basins": [{"working": each.working, "nll": each.nll, "hessian": each.hessian} for each in candidate.basins],
    }


def _revived(stored: dict[str, Any]) -> Candidate:
    return Candidate(
        random=tuple(stored["random"]),
        covariates=tuple(stored["covariates"]),
        nll=stored["nll"],
        converged=stored["converged"],
        values=stored["values"],
        betas=stored["betas"],
        basins=[Basin(np.array(each["working"]), each["nll"], np.array(each["hessian"])) for each in stored["basins"]],
    )
