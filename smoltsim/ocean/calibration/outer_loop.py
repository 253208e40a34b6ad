"""The outer loop of a calibration: fit along fixed paths, bring the paths up to date, and repeat until they agree.

Paths have no gradient, so the optimiser works inside this loop. The method is ours.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from fitting.core.descent import Descent, Optimum
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, Point
from fitting.core.optimise import minimise, refit
from fitting.core.parameters import Values
from fitting.ocean.cohort import Fates, cohort_outcomes
from fitting.ocean.likelihood import Data, Evidence, OceanLikelihood
from forcing.grid import Floats
from ibm.trajectory import Trajectory, Whereabouts
from smoltsim.ocean.calibration.problem import Problem, error_parameters
from smoltsim.ocean.run.cohorts import CohortRunner, by_year
from smoltsim.ocean.run.year_checks import YearChecks

_MOST_UPDATES = 8
# Of the nll: what the estimates gain by a move of a tenth of a standard error. Paths that stay let us ask for more.
_SETTLED_GAIN, _SETTLED_GAIN_ON_THE_SAME_PATHS = 0.005, 1e-6
# Far from any answer, so that tuning to the paper's target has its iterations to show.
_NAIVE_ALPHA_PER_DAY = 0.01


class Iteration(TypedDict):
    """One step of the optimiser, as fit.json records it."""

    nll: float
    values: dict[str, float]


@dataclass(frozen=True, eq=False)
class OuterLoopResult:
    """Where the outer loop ended."""

    optimum: Optimum
    nll_by_start: list[float]
    last_move: float
    """How far the last update of the paths moved the estimates, in standard errors."""


class OuterLoop:
    """Fits a problem's parameters, and keeps the least of each year's run that they need.

    For alpha and background mortality that is each fish's exposure. For the rest it is the trajectories of a sample of
    the fish, whose outcomes are scaled to those of the whole cohort at each update of the paths.
    """

    def __init__(self, cohorts: CohortRunner, problem: Problem) -> None:
        self._cohorts, self._problem, self._options = cohorts, problem, cohorts.plan.study.calibrate
        self._needs_trajectories = any(map(cohorts.model.changes_exposure, problem.free))
        self._moves_fish = any(map(cohorts.model.changes_paths, problem.free))
        self._whereabouts: dict[int, Whereabouts] = {}
        # The whole grid at each day's layers cannot be made again from where the fish were.
        can_retrace = cohorts.model.has_local_surveys or cohorts.model.processes.depth is None
        self._keeps_paths = can_retrace and not self._moves_fish
        self.path_simulations = 0
        """How often the paths were simulated."""
        self.checks: dict[int, YearChecks] = {}
        """For each year, the checks of the latest paths. Whatever alters growth has them simulated again."""
        self.iterations: list[Iteration] = []

        fates, kept = self._simulate({})
        self.baseline = cohorts.baseline(fates)
        self.nll = OceanLikelihood(self.baseline.model, problem.targets, problem.scenario)
        self._outcomes = cohorts.device.jit(self.nll.outcomes)
        self._cohort_outcomes = cohorts.device.jit(
            jax.vmap(partial(cohort_outcomes, self.baseline.model), in_axes=(None, 0, 0))
        )
        self._entrants = by_year(list(cohorts.entrants.values()))

        parameters = problem.parameters(self.baseline.model.parameters)
        for key, free in problem.free.items():
            if problem.has_paper_target and np.isnan(cohorts.model.baseline.get(key, 1.0)):
                naive = np.clip(_NAIVE_ALPHA_PER_DAY, parameters[key].lower, parameters[key].upper)
                parameters[key] = replace(parameters[key], start=naive if free.start is None else free.start)
        starts = {key: parameter.start for key, parameter in parameters.items()}
        study_values = {key: self.baseline.model.baseline.get(key, 1.0) for key in starts}
        data = self._data(study_values, fates, kept)
        self.before = self.expected(study_values, data)
        """What the study predicts as it stands."""
        parameters |= error_parameters(cohorts.plan, problem.evidence, self.expected(starts, data))
        self.likelihood = Likelihood.build(self.nll, parameters, data, problem.observations, cohorts.device)

    def run(self, mapper: Mapper) -> OuterLoopResult:
        """Minimise from every start. Then update the paths and refit in turn, until a refit gains next to nothing."""
        seed = self._cohorts.plan.study.seed
        optimum, nll_by_start = minimise(self.likelihood, self._options.starts, seed, self._show, mapper)
        if nll_by_start[1:]:
            self._cohorts.pool.say(f"The other starts end at {', '.join(f'{end:.5f}' for end in nll_by_start[1:])}.")
        self.iterations = [self._iteration(*iteration) for iteration in optimum.iterations]
        if not self._needs_trajectories:
            return OuterLoopResult(optimum, nll_by_start, 0.0)
        point = optimum.point
        for _ in range(_MOST_UPDATES):
            values = {key: self.likelihood.space.values(point.working)[key] for key in self._problem.free}
            self.likelihood = self.likelihood.with_data(self._data(values, *self._simulate(values)))
            before = self.likelihood.at(point.working)
            point = refit(self.likelihood, optimum, point.working)[0]
            self.iterations.append(self._iteration(point.working, point.value))
            self._show("again", point)
            gain = max(before.value - point.value, 0.0)
            if gain < (_SETTLED_GAIN if self._moves_fish else _SETTLED_GAIN_ON_THE_SAME_PATHS):
                break
        return OuterLoopResult(Descent(self.likelihood, point).finish(), nll_by_start, float(np.sqrt(2 * gain)))

    def expected(self, values: Values, data: Data) -> Evidence:
        """Predict the evidence at these values, with targets and survival as logarithms."""
        values = {key: np.float64(value) for key, value in values.items()}
        with self._cohorts.device.float64():
            free_values = {key: values[key] for key in self._problem.free}
            return jax.device_get(self.nll.expected(values, self._outcomes(free_values, data), data))

    def mean_survival(self, values: Values) -> Floats:
        """Give mean survival over the years in each scenario, on the model's own scale."""
        with self._cohorts.device.float64():
            free_values = {key: np.float64(values[key]) for key in self._problem.free}
            return np.exp(jax.device_get(self._outcomes(free_values, self.likelihood.data))["log_survival"]).mean(
                axis=0
            )

    def _simulate(self, values: Values) -> tuple[list[Fates], list[Trajectory | Fates]]:
        """Give each year's fates of the whole cohort at these values, and what is kept of that year for the fit.

        If no free parameter moves the fish, their paths are stored the first time and replayed after that.
        """
        cohorts, has_paths = self._cohorts, bool(self._whereabouts)
        if not has_paths:
            self.path_simulations += 1

        def run_year(year: int) -> tuple[Fates, Trajectory | Fates]:
            if has_paths:
                trajectory = cohorts.retrace(year, self._whereabouts[year])
            else:
                trajectory = cohorts.simulate_paths(year, values, self.checks)
            fates = cohorts.fates(year, values, trajectory)
            if not self._needs_trajectories:
                return fates, fates
            if self._keeps_paths and not has_paths:
                kept = jax.device_get(trajectory.whereabouts)
                narrow = np.min_scalar_type(cohorts.plan.ocean.sea.size)
                self._whereabouts[year] = replace(kept, cell=kept.cell.astype(narrow))
            return fates, self._sample(trajectory, cohorts.entrants[year].release.key.shape[0])

        description = "Replaying years" if has_paths else "Running years"
        fates, kept = zip(*cohorts.each_year(run_year, description, here=True), strict=True)
        return list(fates), list(kept)

    def _sample(self, trajectory: Trajectory, batches: int) -> Trajectory:
        """Keep the trajectories of the first `sample_per_day` fish of each batch."""

        def first_of_each_batch(values: Array) -> NDArray[np.generic]:
            days, steps, _ = values.shape
            by_batch = np.asarray(values).reshape(days, steps, batches, -1)
            return by_batch[..., : self._options.sample_per_day].reshape(days, steps, -1).copy()

        if trajectory.has_whole_grid:
            return replace(
                jax.device_get(trajectory), whereabouts=jax.tree.map(first_of_each_batch, trajectory.whereabouts)
            )
        return jax.tree.map(first_of_each_batch, trajectory)

    def _data(self, values: Values, fates: list[Fates], kept: list[Trajectory | Fates]) -> Data:
        """Make the likelihood's data, with the corrections that make a sample's outcomes exact at these values."""
        values, entrants = {key: np.float64(value) for key, value in values.items()}, self._entrants
        if self._needs_trajectories:
            release = replace(entrants.release, key=entrants.release.key[..., : self._options.sample_per_day])
            entrants = replace(entrants, release=release)
        with self._cohorts.device.float64():
            whole = jax.device_get(self._cohort_outcomes(values, self._entrants, by_year(fates)))
            ones = jax.tree.map(np.ones_like, whole)
            data = Data(self._problem.evidence, entrants, by_year(kept), ones)
            data = jax.device_put(data, self._cohorts.device.device)
            sample = jax.device_get(self._outcomes(values, data))
        corrections = {
            name: np.divide(whole[name], in_sample, out=np.ones_like(in_sample), where=np.abs(in_sample) > 1e-6)
            for name, in_sample in sample.items()
        }
        return replace(data, corrections=corrections)

    def _iteration(self, working: Floats, nll: float) -> Iteration:
        space = self.likelihood.space
        values = space.values(working)
        return {"nll": nll, "values": {key: float(values[key]) for key in space.names}}

    def _show(self, label: int | str, point: Point) -> None:
        """Print one line of progress, with each key cut down to its last words."""
        names = (key.split(".", 2 if key.startswith("predators.") else 1)[-1] for key in self.likelihood.space.names)
        pairs = zip(names, self._iteration(point.working, point.value)["values"].values(), strict=True)
        shown = "  ".join(f"{name} {value:.5g}" for name, value in pairs)
        self._cohorts.pool.say(f"{label:>5}  nll {point.value:12.5f}  {shown}")
