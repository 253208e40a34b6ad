"""The search: fit along fixed paths, bring the paths up to date, and go on until that changes nothing."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from fitting.core.descent import Descent, Optimum
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, Point
from fitting.core.optimise import minimise, refit
from fitting.core.parameters import Values
from fitting.ocean.cohort import Fates, cohort_outcomes
from fitting.ocean.likelihood import Data, Evidence, OceanLikelihood
from forcing.grid import Floats
from ibm.trajectory import Trajectory
from smoltsim.ocean.calibration.problem import Problem, error_parameters
from smoltsim.ocean.run.cohorts import CohortRunner, by_year
from smoltsim.ocean.run.year_checks import YearChecks

_MAX_ROUNDS = 8
# Of the nll: what the estimates gain by a move of a tenth of a standard error. Paths that stay let us ask for more.
_SETTLED_GAIN, _SETTLED_GAIN_ON_THE_SAME_PATHS = 0.005, 1e-6
# Far from any answer, so that tuning to the paper's target has its iterations to show.
_NAIVE_ALPHA_PER_DAY = 0.01


@dataclass(frozen=True, eq=False)
class Found:
    optimum: Optimum
    nll_by_start: list[float]
    last_move: float
    """How far the last round moved the estimates, in standard errors."""


class OuterLoop:
    """Keeps the least that the free parameters need.

    For alpha and background mortality that is each fish's exposure. For the rest it is the trajectories of a sample of the
    fish, whose outcomes are scaled in each round to those of the whole cohort.
    """

    def __init__(self, cohorts: CohortRunner, problem: Problem) -> None:
        self._cohorts, self._problem, self._wanted = cohorts, problem, cohorts.plan.study.calibrate
        self._needs_trajectories = any(map(cohorts.model.changes_exposure, problem.free))
        self._moves_fish = any(map(cohorts.model.changes_paths, problem.free))
        self._cells: dict[int, Any] = {}
        self.walks = 0
        """How often the paths were simulated."""
        self.checks: dict[int, YearChecks] = {}
        """For each year, those of the latest paths. Whatever alters growth has them simulated again."""
        self.iterations: list[dict[str, Any]] = []

        fates, kept = self._run({})
        self.baseline = cohorts.baseline(fates)
        self.nll = OceanLikelihood(self.baseline.model, problem.targets, problem.scenario)
        self._outcomes = cohorts.device.jit(self.nll.outcomes)
        self._whole = cohorts.device.jit(jax.vmap(partial(cohort_outcomes, self.baseline.model), in_axes=(None, 0, 0)))
        self._entrants = by_year(list(cohorts.entrants.values()))

        parameters = problem.parameters(self.baseline.model.parameters)
        for key, free in problem.free.items():
            if problem.is_paper_s_target and np.isnan(
                cohorts.model.parameters[key].value if key in cohorts.model.parameters else 0
            ):
                naive = np.clip(_NAIVE_ALPHA_PER_DAY, parameters[key].lower, parameters[key].upper)
                parameters[key] = replace(parameters[key], start=naive if free.start is None else free.start)
        starts = {key: parameter.start for key, parameter in parameters.items()}
        own = {key: self.baseline.model.baseline.get(key, 1.0) for key in starts}
        data = self._data(own, fates, kept)
        self.before = self.expected(own, data)
        """What the study predicts as it stands."""
        parameters |= error_parameters(cohorts.plan, problem.evidence, self.expected(starts, data))
        self.likelihood = Likelihood.build(self.nll, parameters, data, problem.observations, cohorts.device)

    def run(self, mapper: Mapper) -> Found:
        optimum, ends = minimise(
            self.likelihood, self._wanted.starts, self._cohorts.plan.study.seed, self._show, mapper
        )
        if ends[1:]:
            self._cohorts.pool.say(f"The other starts end at {', '.join(f'{end:.5f}' for end in ends[1:])}.")
        self.iterations = [self._describe(*iteration) for iteration in optimum.iterations]
        gain = 0.0
        if not self._needs_trajectories:
            return Found(optimum, ends, gain)
        point = optimum.point
        for _ in range(_MAX_ROUNDS):
            values = {key: self.likelihood.space.values(point.working)[key] for key in self._problem.free}
            self.likelihood = self.likelihood.with_data(self._data(values, *self._run(values)))
            before = self.likelihood.at(point.working)
            point = refit(self.likelihood, optimum, point.working)[0]
            self.iterations.append(self._describe(point.working, point.value))
            self._show("again", point)
            gain = max(before.value - point.value, 0.0)
            if gain < (_SETTLED_GAIN if self._moves_fish else _SETTLED_GAIN_ON_THE_SAME_PATHS):
                break
        return Found(Descent(self.likelihood, point).finish(), ends, float(np.sqrt(2 * gain)))

    def expected(self, values: Values, data: Data) -> Evidence:
        values = {key: np.float64(value) for key, value in values.items()}
        with self._cohorts.device.float64():
            moved = {key: values[key] for key in self._problem.free}
            return jax.device_get(self.nll.expected(values, self._outcomes(moved, data), data))

    def mean_survival(self, values: Values) -> Floats:
        """The mean over the years in each scenario, on the model's own scale."""
        with self._cohorts.device.float64():
            moved = {key: np.float64(values[key]) for key in self._problem.free}
            return np.exp(jax.device_get(self._outcomes(moved, self.likelihood.data))["log_survival"]).mean(axis=0)

    def _run(self, values: Values) -> tuple[list[Fates], list[Any]]:
        """For each year, the whole cohort's fates and what is kept of it."""
        cohorts, is_walked = self._cohorts, bool(self._cells)
        self.walks += not is_walked

        def one(year: int) -> tuple[Fates, Any]:
            trajectory = (
                cohorts.retrace(year, self._cells[year])
                if is_walked
                else cohorts.simulate_paths(year, values, self.checks)
            )
            fates = cohorts.fates(year, values, trajectory)
            if not self._needs_trajectories:
                return fates, fates
            if not (self._moves_fish or is_walked):
                self._cells[year] = np.asarray(trajectory.cell, np.min_scalar_type(cohorts.plan.ocean.sea.size))
            return fates, self._sample(trajectory, cohorts.entrants[year].release.key.shape[0])

        fates, kept = zip(
            *cohorts.each_year(one, "Replaying years" if is_walked else "Running years", here=True), strict=True
        )
        return list(fates), list(kept)

    def _sample(self, trajectory: Trajectory, batches: int) -> Trajectory:
        def first_of_each_batch(values: Any) -> Any:
            days, steps, _ = values.shape
            by_batch = np.asarray(values).reshape(days, steps, batches, -1)
            return by_batch[..., : self._wanted.sample_per_day].reshape(days, steps, -1).copy()

        if trajectory.has_whole_grid:
            return replace(jax.device_get(trajectory), cell=first_of_each_batch(trajectory.cell))
        return jax.tree.map(first_of_each_batch, trajectory)

    def _data(self, values: Values, fates: list[Fates], kept: list[Any]) -> Data:
        """Exact at these values."""
        values, entrants = {key: np.float64(value) for key, value in values.items()}, self._entrants
        if self._needs_trajectories:
            release = replace(entrants.release, key=entrants.release.key[..., : self._wanted.sample_per_day])
            entrants = replace(entrants, release=release)
        with self._cohorts.device.float64():
            whole = jax.device_get(self._whole(values, self._entrants, by_year(fates)))
            ones = jax.tree.map(np.ones_like, whole)
            data = Data(self._problem.evidence, entrants, by_year(kept), ones)
            data = jax.device_put(data, self._cohorts.device.device)
            sample = jax.device_get(self._outcomes(values, data))
        corrections = {
            name: np.divide(whole[name], of_sample, out=np.ones_like(of_sample), where=np.abs(of_sample) > 1e-6)
            for name, of_sample in sample.items()
        }
        return replace(data, corrections=corrections)

    def _describe(self, working: Any, nll: float) -> dict[str, Any]:
        space = self.likelihood.space
        values = space.values(working)
        return {"nll": nll, "values": {key: float(values[key]) for key in space.names}}

    def _show(self, label: int | str, point: Point) -> None:
        names = (key.split(".", 1 + key.startswith("predators."))[-1] for key in self.likelihood.space.names)
        pairs = zip(names, self._describe(point.working, point.value)["values"].values(), strict=True)
        shown = "  ".join(f"{name} {value:.5g}" for name, value in pairs)
        self._cohorts.pool.say(f"{label:>5}  nll {point.value:12.5f}  {shown}")
