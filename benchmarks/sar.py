"""Smolt-to-adult fits against TMB, and their time at ten times the days.

    python -m benchmarks.sar STUDY.toml [--covariates 16]

First the whole `smoltsim fit sar` command is timed on two cores beside a whole R script, which starts R, compiles the
template, reads the counts ready-made, fits from one start and writes the standard errors. Then both run with their
code compiled already. Ours also checks its input, fits every nested model from several starts, and draws a report.

Then the fits alone are compared, on one core. The study's own model is fitted from one start. Some of the covariates
are searched, unless --covariates is 0, and TMB fits a random 20 of those sets with all their effects, each from one
start. Each side's time ends with the Hessian that says whether a fit converged, and leaves out compiling. It fails
under 5 and 8 times TMB's speed there. It needs Linux, and Debian's r-cran-tmb and g++.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks import whole_command
from benchmarks.timing import timed, use_one_core

if TYPE_CHECKING:  # JAX starts its threads only once the process is held to one core
    from smoltsim.models.sar.inputs import GroupData

LEAST_RATIO_ALONE, LEAST_RATIO_IN_SEARCH = 5.0, 8.0
MOST_TIME_AT_TEN_TIMES_THE_DAYS = 13.0
REPEATS, TMB_SETS = 5, 20

_HERE = Path(__file__).parent
_Terms = tuple[tuple[str, ...], tuple[str, ...]]  # a candidate's effects and its covariates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    parser.add_argument(
        "--covariates", type=int, default=16, help="how many are searched, evenly spread over the table, or 0"
    )
    arguments = parser.parse_args()
    if not shutil.which("Rscript") or not hasattr(os, "sched_setaffinity"):
        sys.exit("This benchmark needs Linux and TMB. On Debian: apt-get install r-cran-tmb g++")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole_command.use_two_cores()
        compare_whole_runs(arguments.study, folder)
        use_one_core()
        missed = list(compare_one_fit(arguments.study, folder))
        if arguments.covariates:
            missed += compare_searches(arguments.study, arguments.covariates, folder)
    sys.exit("\n".join(missed) or None)


def compare_whole_runs(study: str, folder: Path) -> None:
    """Print the times of our command and of TMB's script. The compiled template is left in the folder."""
    from smoltsim.models.sar.run import prepare

    group, script = prepare(study, {}, False).groups[0], _HERE / "sar_script.R"
    for name in ("sar.cpp", "sar_model.R"):
        shutil.copy(_HERE / name, folder)
    _write_tables(folder, group, [(group.random, tuple(group.environment))])
    their_first = whole_command.script_seconds(script, folder)
    first, cached, their_cached = whole_command.take_turns("sar", study, script, folder)
    print("The whole command, beside a whole script:")
    print(whole_command.describe("  first run", first, "TMB", their_first))
    print(whole_command.describe("  compiled already", cached, "TMB", their_cached), flush=True)


def compare_one_fit(study: str, folder: Path) -> Iterator[str]:
    """Time the study's model in both programs and at ten times the days. Yield a sentence for each missed target."""
    from fitting.core.likelihood import Likelihood
    from fitting.core.optimise import minimise
    from fitting.core.result import LikelihoodFit
    from fitting.sar.model import Counts, SarModel
    from smoltsim.models.sar.run import prepare
    from smoltsim.runtime.devices import fitting_device

    device, group = fitting_device("cpu", small_matrices=True), prepare(study, {}, False).groups[0]
    model = SarModel(group.random, tuple(group.environment))
    counts = group.counts(model.covariates)
    longer = Counts.from_arrays(np.tile(counts.smolts, (10, 1)), np.tile(counts.adults, (10, 1)), counts.covariates)
    likelihoods = [model.likelihood(each, device) for each in (counts, longer)]

    def fit(likelihood: Likelihood) -> LikelihoodFit:
        return LikelihoodFit.from_optimum(likelihood, *minimise(likelihood))

    def step(likelihood: Likelihood) -> None:
        likelihood.hessian(likelihood.at(likelihood.space.start))

    def in_turns(work: Callable[[Likelihood], object]) -> list[list[float]]:
        """Time the two sizes in turn, so that a noisy machine slows both alike."""
        return [[timed(partial(work, likelihood))[0] for likelihood in likelihoods] for _ in range(REPEATS)]

    (first, fitted), _ = (timed(partial(fit, likelihood)) for likelihood in likelihoods)
    (alone, longer_alone), (one_step, longer_step) = np.median(in_turns(fit), axis=0), np.min(in_turns(step), axis=0)
    tmb = _run_tmb(folder, group, [(model.random, model.covariates)] * REPEATS).median()
    print(f"One fit's nll: TMB {tmb['nll']:.6f}, smoltsim {fitted.nll:.6f}. Compiling took {first - alone:.0f} s.")
    yield from _compare("One fit", alone, tmb, LEAST_RATIO_ALONE)
    print(
        f"Ten times the days: {longer_alone / alone:.1f} times the time for a fit, "
        f"{longer_step / one_step:.1f} for one Hessian",
        flush=True,
    )
    if longer_step / one_step > MOST_TIME_AT_TEN_TIMES_THE_DAYS:
        yield "Time grows faster than the days."
    if fitted.nll > tmb["nll"] + 1e-5:
        yield "TMB's fit is better."


def compare_searches(study: str, searched: int, folder: Path) -> Iterator[str]:
    """Time a search of so many covariates in both programs. Yield a sentence if the target is missed."""
    from smoltsim.io.journal import Journal
    from smoltsim.models.sar.run import prepare
    from smoltsim.models.sar.search import Searcher
    from smoltsim.runtime.devices import fitting_device
    from smoltsim.runtime.workers import Pool

    inputs = prepare(study, {"covariates": "all"}, True)
    full_group = inputs.groups[0]
    names = full_group.environment.columns[
        np.unique(np.linspace(0, full_group.environment.shape[1] - 1, searched).astype(int))
    ]
    group = replace(full_group, environment=full_group.environment[names])
    searcher = Searcher(inputs.study.search, fitting_device("cpu", small_matrices=True), Journal(None), Pool(1))
    compiling = timed(lambda: searcher.fitter(group, len(searcher.sets(group)) - 1))[0]
    seconds, candidates = timed(lambda: searcher.run(group))

    per_candidate, sets = seconds / len(candidates), sorted({candidate.covariates for candidate in candidates})
    sample = random.Random(0).sample(sets, min(len(sets), TMB_SETS))
    candidates = [candidate for candidate in candidates if candidate.covariates in sample]
    tmb = _run_tmb(folder, full_group, [(candidate.random, candidate.covariates) for candidate in candidates])
    gain = tmb["nll"].to_numpy() - [candidate.nll for candidate in candidates]
    print(
        f"Of {gain.size} candidates, smoltsim's nll is lower in {np.sum(gain > 1e-3)}, "
        f"and higher in {np.sum(gain < -1e-3)}. Compiling for the search took {compiling:.0f} s."
    )
    yield from _compare("A candidate", per_candidate, tmb.mean(), LEAST_RATIO_IN_SEARCH)


def _compare(label: str, ours: float, tmb: pd.Series, least: float) -> Iterator[str]:
    """Print our seconds beside TMB's, and yield a sentence if we are under `least` times as fast."""
    whole = tmb["search"] + tmb["hessian"]
    print(
        f"{label}: smoltsim {ours:.3f} s, TMB {whole:.3f} s, so {whole / ours:.1f} times as fast "
        f"({tmb['search'] / ours:.1f} without TMB's Hessian). TMB's tape takes {tmb['tape']:.3f} s more."
    )
    if whole / ours < least:
        yield f"{label} is under {least:g} times as fast."


def _run_tmb(folder: Path, group: "GroupData", candidates: list[_Terms]) -> pd.DataFrame:
    """Fit each candidate in TMB, and read back its nll and times."""
    _write_tables(folder, group, candidates)
    subprocess.run(["Rscript", _HERE / "sar.R", folder], check=True, stdout=subprocess.DEVNULL)
    return pd.read_csv(folder / "fits.csv")


def _write_tables(folder: Path, group: "GroupData", candidates: list[_Terms]) -> None:
    day, year = np.indices(group.smolts.shape)
    counts = np.reshape([day, year, group.smolts, group.adults], (4, -1)).T
    tables = {
        "counts": pd.DataFrame(counts, columns=["day", "year", "smolts", "adults"]).astype({"day": int, "year": int}),
        "scores": group.scores.fillna(0),
        "candidates": pd.DataFrame(
            [["|".join(names) for names in candidate] for candidate in candidates], columns=["random", "covariates"]
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
