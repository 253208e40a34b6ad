"""The ocean model as a plain JAX function of its parameters."""

from collections.abc import Mapping
from functools import partial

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
from ibm.hazards import HEAT, STARVATION
from ibm.repeats import ran_short
from ibm.trajectory import Trajectory
from smoltsim.errors import warn_of
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.inputs.parameters import resolve
from smoltsim.ocean.outputs.run_warnings import alpha_warnings, run_warnings
from smoltsim.ocean.run.cohorts import CohortRunner, by_year
from smoltsim.ocean.run.prepare import Years, prepare
from smoltsim.ocean.run.year_checks import YearChecks
from smoltsim.ocean.run.years_on_devices import YearsOnDevices
from smoltsim.ocean.settings.loading import StudyLike, load_study
from smoltsim.runtime.workers import Pool


class Simulation:
    """A simulation is a study as a function, on which `jax.grad`, `jax.jit` and `jax.vmap` work.

    `smoltsim.simulation` makes one, and has an example.

    Attributes:
        parameters: The study's value of every setting that has a derivative, by its dotted key.
        years: The years along the outputs' first axis.
        scenarios: The numbers of the scenarios along their second.
        study: The study with its alphas and maxima filled in. They are held, whatever else is changed.
    """

    def __init__(self, cohorts: CohortRunner) -> None:
        self._checks: dict[int, YearChecks] = {}
        fates = cohorts.run({}, self._checks)
        self._cohorts, self._baseline = cohorts, cohorts.baseline(fates)
        self._entrants, self._fates = by_year(list(cohorts.entrants.values())), by_year(fates)
        self._years = YearsOnDevices(cohorts)
        self._compiled = jax.jit(self._simulate)
        self.study, self.years = self._baseline.study, cohorts.plan.study.years
        self.scenarios = tuple(scenario.number for scenario in cohorts.plan.scenarios)

    def __repr__(self) -> str:
        return f"<Simulation of {span_of_years(self.years)}{' (synthetic)' if self._cohorts.plan.is_synthetic else ''}>"

    @property
    def parameters(self) -> dict[str, float]:
        """The study's value of every setting that has a derivative, by its dotted key, in a new dictionary."""
        return dict(self._baseline.model.baseline)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each of `parameters` may be."""
        return {key: (parameter.lower, parameter.upper) for key, parameter in self._baseline.model.parameters.items()}

    @property
    def annual(self) -> pd.DataFrame:
        """A table of the outputs at the study's own values, with a row for each year and scenario."""
        index = pd.MultiIndex.from_product([self.years, self.scenarios], names=["year", "scenario"])
        shape, inputs = index.levshape, "synthetic" if self._cohorts.plan.is_synthetic else "files"
        columns = {
            name: np.broadcast_to(np.reshape(output, (shape[0], -1)), shape).ravel() for name, output in self().items()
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
            and `length_end_mm` as (year,). They are in float32 unless float64 is enabled. A year in which a process
            of your own gives an impossible value is NaN.

        Raises:
            InputError: A key is unknown or has no gradient, or its value is not one number within `bounds`. A value
                that JAX is tracing cannot be checked against those.
        """
        values = self._years.replicated(self._checked({} if values is None else values))
        needs_ocean = any(map(self._baseline.model.changes_exposure, values))
        with jax.default_device(self._cohorts.device.device):
            return self._compiled(values, {} if hold_paths else values, self._years.ocean if needs_ocean else None)

    def _warnings(self) -> list[str]:
        """Give the warnings on the run at the study's own values."""
        plan, survival = self._cohorts.plan, np.mean(self()["survival"], axis=0)
        return [
            *input_warnings(plan),
            *run_warnings(plan, sorted(self._checks.items()), survival),
            *alpha_warnings(self.study, self._baseline.solved),
        ]

    def _checked(self, values: Values) -> dict[str, Array]:
        """Check a caller's values, and give them by the keys of the parameters that they name."""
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
        # Each curve of hunger or heat has two numbers, whose order the study checks.
        curves = {key: value for key, value in checked.items() if key.startswith((STARVATION, HEAT))}
        if curves and not any(isinstance(value, jax.core.Tracer) for value in curves.values()):
            load_study(self.study, {key: float(value) for key, value in curves.items()})
        return checked

    def _simulate(self, values: Values, steering: Values, ocean: Fields | None) -> dict[str, Array]:
        """Run every year with `values`, along the paths that the fish take with the values of `steering`."""
        model = self._baseline.model

        # The reverse pass runs each year again, and so keeps nothing of the others.
        @jax.checkpoint
        def run_year(given: tuple[Values, Values], inputs: tuple[Array, Entrants, Fields | None]) -> dict[str, Array]:
            trajectory, is_unfinished = self._trajectory(given[1], *inputs)
            outcomes = cohort_outcomes(model, given[0], inputs[1], trajectory)
            return jax.tree.map(partial(jnp.multiply, jnp.where(is_unfinished, jnp.nan, 1.0)), outcomes)

        if any(map(model.changes_exposure, values)):
            inputs = self._years.padded((np.array(self.years, dtype="i4"), self._entrants))
            outcomes = self._years.map(run_year, (values, steering), (*inputs, ocean))
        else:
            outcomes = lax.map(lambda year: cohort_outcomes(model, values, *year), (self._entrants, self._fates))
        del outcomes["length_by_day_mm"], outcomes["further_mortality"]
        return {"survival": jnp.exp(outcomes.pop("log_survival")), **outcomes}

    def _trajectory(
        self, values: Values, year: Array, entrants: Entrants, ocean: Fields | None
    ) -> tuple[Trajectory, Array]:
        """Move one year's fish, and say whether any needed more repeats than a GPU was given.

        Where the ocean is not on the device, it is read from the host a block at a time.
        """
        model, engine = self._baseline.model, self._cohorts.engine
        # New values may make larger fish, and a traced run cannot be made again with more.
        most_repeats = 2 * engine.with_enough_repeats(lambda most_repeats: most_repeats)
        blocks = jnp.reshape(entrants.days, self._cohorts.blocks[self.years[0]].shape)

        def read(year: Array, days: Array) -> Fields:
            return engine.read_unchanged(int(year), np.asarray(days))

        def through_block(fish: Fish, block: tuple[Array, Fields | None]) -> tuple[Fish, Trajectory]:
            days, fields = block
            fields = fields or jax.pure_callback(read, self._years.block_layout, year, days)
            return simulate_trajectory(model, values, entrants, fish, days, fields, most_repeats)

        fish, trajectory = lax.scan(through_block, fish_at_entry(model, values, entrants), (blocks, ocean))
        whole = jax.tree.map(lambda parts: parts.reshape(-1, *parts.shape[2:]), trajectory)
        return whole, ran_short(fish.position)


def simulation(
    study: StudyLike = None,
    changes: Mapping[str, object] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
) -> Simulation:
    """Make a study into a differentiable function of its parameters.

    The study is run once here, to solve alpha. After that, a call that changes only alpha or background mortality moves
    no fish. Gradients hold the paths fixed, so those for growth, temperature and prey leave out a change of path.

    Args:
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is the built-in ocean.
        changes: New values by dotted key, as in `{"release.per_day": 200}`.
        years: Run only these, such as `"1995-2000"`. The maxima of abundance and diet stay those of the study's years.
        seed: The seed of the fish's random draws, in the place of the study's.
        device: `"cpu"` or `"gpu"`.

    Returns:
        A `Simulation`. Call it with the values that are to differ from the study's.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No alpha gives the target mortality.

    Example:
        Alpha is solved for the paper's predation mortality. Each unit of daily background mortality then takes 230
        from the logarithm of survival, because a May entrant is at sea for about so many days.

        >>> import jax
        >>> import smoltsim
        >>> simulate = smoltsim.simulation(None, {"release.per_day": 1}, years=1997)
        >>> simulate.years, simulate.scenarios
        ((1997,), (1, 2, 3, 4))
        >>> simulate.annual["predation_mortality"].round(3).tolist()[:2]
        [2.171, 2.171]
        >>> def log_survival(per_day):
        ...     return jax.numpy.log(simulate({"mortality.background_per_day": per_day})["survival"][0, 0])
        >>> round(float(jax.grad(log_survival)(0.005)), -1)
        -230.0
    """
    engine = prepare(study, changes, years, seed, device)
    warn_of(engine.plan.inputs.notes)
    simulate = Simulation(CohortRunner(engine, Pool()))
    warn_of(simulate._warnings())
    return simulate
