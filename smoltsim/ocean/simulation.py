"""The ocean model as a plain JAX function of its parameters."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from fitting.core.parameters import Values
from fitting.ocean.cohort import Entrants, cohort_outcomes, fish_at_entry, simulate_trajectory
from forcing.errors import InputError, span_of_years
from ibm.fish import Fish
from ibm.habitat import Fields
from ibm.trajectory import Trajectory
from smoltsim.errors import warn_of
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.inputs.parameters import resolve
from smoltsim.ocean.outputs.run_warnings import alpha_warnings, run_warnings
from smoltsim.ocean.run.cohorts import CohortRunner, by_year
from smoltsim.ocean.run.prepare import Years, prepare
from smoltsim.ocean.run.year_checks import YearChecks
from smoltsim.ocean.settings.loading import StudyLike
from smoltsim.runtime.workers import Pool


class Simulation:
    """A study as a function, on which `jax.grad`, `jax.jit` and `jax.vmap` work. `smoltsim.simulation` makes one.

    Attributes:
        parameters: The study's value of every setting that has a derivative, by its dotted key.
        years: Those along the outputs' first axis.
        scenarios: The numbers of those along their second.
        study: The study with its alphas and maxima filled in. They are held, whatever else is changed.
    """

    def __init__(self, cohorts: CohortRunner) -> None:
        self._checks: dict[int, YearChecks] = {}
        fates = cohorts.run({}, self._checks)
        self._cohorts, self._baseline = cohorts, cohorts.baseline(fates)
        self._entrants, self._fates = by_year(list(cohorts.entrants.values())), by_year(fates)
        self._compiled = jax.jit(self._simulate)
        self.study, self.years = self._baseline.study, cohorts.plan.study.years
        self.scenarios = tuple(scenario.number for scenario in cohorts.plan.scenarios)

    def __repr__(self) -> str:
        return f"<Simulation of {span_of_years(self.years)}{' (synthetic)' if self._cohorts.plan.is_synthetic else ''}>"

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._baseline.model.baseline)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each of `parameters` may be."""
        return {key: (parameter.lower, parameter.upper) for key, parameter in self._baseline.model.parameters.items()}

    @property
    def annual(self) -> pd.DataFrame:
        """A row for each year and scenario, at the study's own values."""
        index = pd.MultiIndex.from_product([self.years, self.scenarios], names=["year", "scenario"])
        shape, inputs = index.levshape, "synthetic" if self._cohorts.plan.is_synthetic else "files"
        columns = {
            name: np.broadcast_to(np.reshape(each, (shape[0], -1)), shape).ravel() for name, each in self().items()
        }
        return pd.DataFrame(columns, index, dtype=float).reset_index().assign(inputs=inputs)

    def __call__(self, values: Values | None = None, *, hold_paths: bool = False) -> dict[str, Array]:
        """Run every year with some parameters changed.

        Args:
            values: A number for any of `parameters`. A predator's `alpha` sets both of its kinds.
            hold_paths: Keep the fish on the study's own paths. Gradients always hold the paths that are taken, so
                this is the function whose finite differences they match.

        Returns:
            `survival`, `predation_mortality` and `predation_mortality_90d` as (year, scenario), and `length_day90_mm`
            and `length_end_mm` as (year,). They are in float32 unless float64 is enabled.
        """
        with jax.default_device(self._cohorts.device.device):
            values = self._checked({} if values is None else values)
            return self._compiled(values, {} if hold_paths else values)

    def _warnings(self) -> list[str]:
        """The warnings on the run at the study's own values."""
        plan, survival = self._cohorts.plan, np.mean(self()["survival"], axis=0)
        return [
            *input_warnings(plan),
            *run_warnings(plan, sorted(self._checks.items()), survival),
            *alpha_warnings(self.study, self._baseline.solved),
        ]

    def _checked(self, values: Values) -> dict[str, Array]:
        if not isinstance(values, Mapping):
            raise InputError('Give the values by their dotted keys, as in {"predators.murre.alpha": 0.1}.')
        known, checked = self._baseline.model.parameters, {}
        for given, value in values.items():
            for key in resolve(str(given), known, self.study):
                if key in checked:
                    raise InputError(f"{key} is given twice, once as its predator's alpha. Remove one.")
                if isinstance(value, str) or value is None or jnp.ndim(value):
                    raise InputError(f"{key} must be one number. To run many values, use jax.vmap.")
                if not isinstance(value, jax.core.Tracer) and not known[key].lower <= value <= known[key].upper:
                    raise InputError(f"{key} = {value} is out of range: {known[key].lower:g} to {known[key].upper:g}.")
                checked[key] = jnp.asarray(value, float)
        return checked

    def _simulate(self, values: Values, steering: Values) -> dict[str, Array]:
        model = self._baseline.model

        # The reverse pass walks each year again, and so keeps nothing of the others.
        @jax.checkpoint
        def run_year(inputs: tuple[Array, Entrants]) -> dict[str, Array]:
            return cohort_outcomes(model, values, inputs[1], self._trajectory(steering, *inputs))

        if any(map(model.changes_exposure, values)):
            found = lax.map(run_year, (np.array(self.years, dtype="i4"), self._entrants))
        else:
            found = lax.map(lambda year: cohort_outcomes(model, values, *year), (self._entrants, self._fates))
        del found["length_by_day_mm"]
        return {"survival": jnp.exp(found.pop("log_survival")), **found}

    def _trajectory(self, values: Values, year: Array, entrants: Entrants) -> Trajectory:
        """The ocean is read a block at a time as it is needed, because all the years of it might not fit in memory."""
        model, engine = self._baseline.model, self._cohorts.engine
        blocks = jnp.reshape(entrants.days, self._cohorts.blocks[self.years[0]].shape)
        one_day = engine.plan.fields(self.years[0], days=1)
        layout = jax.tree.map(lambda field: jax.ShapeDtypeStruct((blocks.shape[1], *field.shape[1:]), "f4"), one_day)

        def read(year: Array, days: Array) -> Fields:
            return engine.read_unchanged(int(year), np.asarray(days))

        def through_block(fish: Fish, days: Array) -> tuple[Fish, Trajectory]:
            return simulate_trajectory(model, values, entrants, fish, days, jax.pure_callback(read, layout, year, days))

        trajectory = lax.scan(through_block, fish_at_entry(model, values, entrants), blocks)[1]
        return jax.tree.map(lambda parts: parts.reshape(-1, *parts.shape[2:]), trajectory)


def simulation(
    study: StudyLike = None,
    changes: Mapping[str, Any] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
) -> Simulation:
    """A study as a differentiable function of its parameters. The arguments are those of `hindcast`.

    The study is run once here, to solve alpha. After that, a call that changes only alpha or background mortality
    moves no fish.
    """
    engine = prepare(study, changes, years, seed, device)
    warn_of(engine.plan.inputs.notes)
    simulate = Simulation(CohortRunner(engine, Pool()))
    warn_of(simulate._warnings())
    return simulate
