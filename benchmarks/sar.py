"""Smolt-to-adult fits against TMB, on one core, and their time at ten times the days.

    python -m benchmarks.sar STUDY.toml [--covariates 16]

The study's own model is fitted once from one start. Then some of the covariates are searched, and TMB fits a
random 20 of those sets with all their effects, each from one start. Each side's time ends with the Hessian that says
whether a fit converged, and leaves out compiling. It fails under 5 and 8 times TMB's speed. It needs Linux, and
Debian's r-cran-tmb and g++.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks.timing import timed, use_one_core

if TYPE_CHECKING:  # JAX is imported only once the process is held to one core
    from smoltsim.models.sar.inputs import GroupData

LEAST_RATIO_ALONE, LEAST_RATIO_IN_SEARCH = 5.0, 8.0
MOST_TIME_AT_TEN_TIMES_THE_DAYS = 13.0
REPEATS, TMB_SETS = 5, 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    parser.add_argument(
        "--covariates", type=int, default=16, help="how many are searched, evenly spread over the table"
    )
    arguments = parser.parse_args()
    if not shutil.which("Rscript") or not hasattr(os, "sched_setaffinity"):
        sys.exit("This benchmark needs Linux and TMB. On Debian: apt-get install r-cran-tmb g++")
    use_one_core()
    sys.exit("\n".join(compare(arguments.study, arguments.covariates)) or None)


def compare(study: str, searched: int) -> Iterator[str]:
    """Time both programs, print the comparison, and yield a sentence for each target that is missed."""
    from fitting.core.optimise import minimise
    from fitting.core.result import LikelihoodFit
    from fitting.sar.model import Counts, SarModel
    from smoltsim.io.journal import Journal
    from smoltsim.models.sar.run import prepare
    from smoltsim.models.sar.search import Searcher
    from smoltsim.runtime.devices import fitting_device
    from smoltsim.runtime.workers import Pool

    device, study_group = fitting_device("cpu", small_matrices=True), prepare(study, {}, False).groups[0]
    model = SarModel(study_group.random, tuple(study_group.environment))

    def timed_fit(counts: Counts) -> tuple[float, float, float, LikelihoodFit]:
        """Give the seconds to compile, for a fit and for one gradient with its Hessian, and then the fit."""
        likelihood = model.likelihood(counts, device)
        (first, fit), *again = (
            timed(lambda: LikelihoodFit.from_optimum(likelihood, *minimise(likelihood))) for _ in range(1 + REPEATS)
        )
        seconds = float(np.median([repeat for repeat, _ in again]))
        step = min(timed(lambda: likelihood.hessian(likelihood.at(likelihood.space.start)))[0] for _ in range(REPEATS))
        return first - seconds, seconds, step, fit

    compiling, alone, step, fit = timed_fit(counts := study_group.counts(model.covariates))
    longer = Counts.from_arrays(np.tile(counts.smolts, (10, 1)), np.tile(counts.adults, (10, 1)), counts.covariates)
    _, longer_alone, longer_step, _ = timed_fit(longer)

    inputs = prepare(study, {"covariates": "all"}, True)
    full_group = inputs.groups[0]
    names = full_group.environment.columns[
        np.unique(np.linspace(0, full_group.environment.shape[1] - 1, searched).astype(int))
    ]
    group = replace(full_group, environment=full_group.environment[names])
    searcher = Searcher(inputs.study.search, device, Journal(None), Pool(1))
    compiling_search = timed(lambda: searcher.fitter(group, len(searcher.sets(group)) - 1))[0]
    seconds, candidates = timed(lambda: searcher.run(group))

    per_candidate, sets = seconds / len(candidates), sorted({candidate.covariates for candidate in candidates})
    sample = random.Random(0).sample(sets, min(len(sets), TMB_SETS))
    candidates = [candidate for candidate in candidates if candidate.covariates in sample]
    models = [(model.random, model.covariates)] * REPEATS + [
        (candidate.random, candidate.covariates) for candidate in candidates
    ]
    theirs = _run_tmb(full_group, models)
    single, search = theirs[:REPEATS].median(), theirs[REPEATS:]
    gain = search["nll"].to_numpy() - [candidate.nll for candidate in candidates]
    print(
        f"Compiling: TMB {single['compiling']:.0f} s; smoltsim {compiling:.0f} s for the model, "
        f"{compiling_search:.0f} s for the search"
    )
    print(f"One fit's nll: TMB {single['nll']:.6f}, smoltsim {fit.nll:.6f}")
    print(
        f"Of {gain.size} candidates, smoltsim's nll is lower in {np.sum(gain > 1e-3)}, "
        f"and higher in {np.sum(gain < -1e-3)}"
    )
    for label, ours, tmb, least in (
        ("One fit", alone, single, LEAST_RATIO_ALONE),
        ("A candidate", per_candidate, search.mean(), LEAST_RATIO_IN_SEARCH),
    ):
        whole = tmb["search"] + tmb["hessian"]
        print(
            f"{label}: smoltsim {ours:.3f} s, TMB {whole:.3f} s, so {whole / ours:.1f} times as fast "
            f"({tmb['search'] / ours:.1f} without TMB's Hessian). TMB's tape takes {tmb['tape']:.3f} s more."
        )
        if whole / ours < least:
            yield f"{label} is under {least:g} times as fast."
    print(
        f"Ten times the days: {longer_alone / alone:.1f} times the time for a fit, "
        f"{longer_step / step:.1f} for one Hessian"
    )
    if longer_step / step > MOST_TIME_AT_TEN_TIMES_THE_DAYS:
        yield "Time grows faster than the days."
    if fit.nll > single["nll"] + 1e-5:
        yield "TMB's fit is better."


def _run_tmb(group: "GroupData", candidates: list[tuple[tuple[str, ...], tuple[str, ...]]]) -> pd.DataFrame:
    """Fit each pair of effects and covariates in TMB, and read back its nll and times."""
    day, year = np.indices(group.smolts.shape)
    counts = np.reshape([day, year, group.smolts, group.adults], (4, -1)).T
    tables = {
        "counts": pd.DataFrame(counts, columns=["day", "year", "smolts", "adults"]).astype({"day": int, "year": int}),
        "scores": group.scores.fillna(0),
        "candidates": pd.DataFrame(
            [["|".join(names) for names in candidate] for candidate in candidates], columns=["random", "covariates"]
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        shutil.copy(Path(__file__).with_suffix(".cpp"), folder)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True, stdout=subprocess.DEVNULL)
        return pd.read_csv(Path(folder, "fits.csv"))


if __name__ == "__main__":
    main()
