"""The life cycle's search and bootstrap against NumPy with SciPy's finite differences, on one core.

    python -m benchmarks.lifecycle [STUDY.toml] [--replicates 1000]

Both sides have the same candidates, resampled years, starts, bounds, scales and table of egg survival. SciPy uses
L-BFGS-B, and is spared our second pass over the candidates. It fails under 10 times SciPy's speed.
"""

import argparse
import sys
from typing import TYPE_CHECKING

import numpy as np
import scipy.optimize

from benchmarks.timing import timed, use_one_core

if TYPE_CHECKING:
    from fitting.lifecycle.fitter import LifecycleFitter, Terms
    from fitting.lifecycle.history import History
    from forcing.grid import Floats

LEAST_RATIO, SAME_NLL = 10.0, 0.01


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", nargs="?")
    parser.add_argument("--replicates", type=int, default=1000)
    arguments = parser.parse_args()
    use_one_core()
    from fitting.lifecycle.fitter import LifecycleFitter, candidates
    from smoltsim.models.lifecycle.run import prepare
    from smoltsim.runtime.devices import fitting_device

    inputs = prepare(arguments.study, {}, True)
    history, models, terms = inputs.history, candidates(inputs.searched), inputs.terms
    fitter = LifecycleFitter(inputs.parameters, (), fitting_device("cpu", small_matrices=True))
    compiling, (best,) = timed(lambda: fitter.solve(history, [terms]))
    resampled = fitter.resampled(best, arguments.replicates, 1, np.random.default_rng(0))
    starts, again = fitter.starts(history, models), fitter.replicate_starts(best)

    def ours() -> list[float]:
        searched = [optimum.summary()["nll"] for optimum in fitter.solve(history, models)]
        tiled = np.tile(again, (len(resampled), 1, 1))
        replicates = fitter.minimise(history, [terms] * len(tiled), resampled, tiled, fitter.is_pinned(terms))
        return [*searched, *replicates.nll]

    def theirs() -> list[float]:
        problems = [(case, history.log_observed, own) for case, own in zip(models, starts, strict=True)]
        return [_scipy_fit(fitter, history, *case) for case in (*problems, *((terms, row, again) for row in resampled))]

    (our_seconds, our_nll), (their_seconds, their_nll) = timed(ours), timed(theirs)
    gain, ratio = np.subtract(their_nll, our_nll), their_seconds / our_seconds
    print(f"{len(models)} candidates and {len(resampled)} bootstrap fits. Compiling took {compiling:.1f} s.")
    print(f"smoltsim {our_seconds:.1f} s, NumPy and SciPy {their_seconds:.1f} s: {ratio:.1f} times as fast")
    print(f"smoltsim's nll is lower in {np.sum(gain > SAME_NLL)} fits, and higher in {np.sum(gain < -SAME_NLL)}")
    if ratio < LEAST_RATIO or (gain[: len(models)] < -SAME_NLL).any():
        sys.exit(f"That is under {LEAST_RATIO:g} times as fast, or SciPy fitted a candidate better.")


def _scipy_fit(
    fitter: "LifecycleFitter", history: "History", terms: "Terms", log_observed: "Floats", starts: "Floats"
) -> float:
    """Give the least nll that SciPy finds from those starts, with the model written again in plain NumPy."""
    from fitting.lifecycle.eggs import TABLE_STEP_C
    from fitting.lifecycle.model import COVARIATES, HATCHERY, NATURAL, TERMS

    space, (stock, series, eggs), is_free = fitter.space, history.drivers, ~fitter.is_pinned(terms)
    working, log_observed = space.start.copy(), log_observed[history.is_fitted]
    # Everything after the first year at sea is linear, so it is one matrix, made once.
    to_returns, harvest = np.zeros((history.return_years.size, len(history.table) - 1)), series["harvest_survival"]
    for row, at_sea in enumerate(to_returns):
        at_sea[row + 2] = stock.males_age2
        at_sea[row + 1] = (age3 := stock.survival_age3 * harvest[row + 4]) * (stock.males_age3 + stock.females_age3)
        late = 2 - stock.males_age2 - stock.males_age3 - stock.females_age3
        at_sea[row] = age3 * stock.survival_age4 * harvest[row + 3] * late
    to_returns = to_returns[history.is_fitted] * stock.survival_age2 / 2

    def nll(free: "Floats") -> float:
        working[is_free] = free
        values = dict(zip(space.names, np.where(space.is_transformed, np.exp(working), working).tolist(), strict=True))
        fry = series["females"] * (stock.eggs_per_female * values[NATURAL])
        if "temperature" in terms:
            node, t = divmod((values["T_crit"] - float(eggs.first_c)) / TABLE_STEP_C + 1e-12, 1)
            weights = np.array([(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3]) / 6
            fry = fry * (weights @ eggs.survival[int(node) - 1 : int(node) + 3])
        if "capacity" in terms:
            fry = fry / (1 + series["females"] / values["K"])
        young = fry[:-1] + series["hatchery_releases"][1:] * values[HATCHERY]
        for term in terms:
            if term in (*COVARIATES, "ocean"):
                falling = np.exp(-values[TERMS[term]] * series[term][1:])
                young = young * falling if term == "ocean" else young / (1 + falling)
        errors = log_observed - np.log(to_returns @ young)
        return errors.size / 2 * np.log(errors @ errors / errors.size)

    bounds = scipy.optimize.Bounds(space.lower[is_free], space.upper[is_free])
    return min(scipy.optimize.minimize(nll, start[is_free], method="L-BFGS-B", bounds=bounds).fun for start in starts)


if __name__ == "__main__":
    main()
