"""From the river and the sea to the spawners, as one JAX function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.least_squares import nll_of
from fitting.core.optimise import minimise
from fitting.core.parameters import Parameter, Values
from fitting.core.result import Estimate
from fitting.core.status import ConvergenceError
from fitting.core.verdict import FIXED, UNDETERMINED
from fitting.lifecycle import model
from fitting.lifecycle.estimates import likelihood_of
from fitting.lifecycle.fitter import LifecycleFitter, Solved
from fitting.lifecycle.model import Drivers, Stock
from forcing.errors import InputError, did_you_mean, span_of_years
from smoltsim.errors import warn_of
from smoltsim.models.lifecycle.settings import StockSettings
from smoltsim.results.fit import Fit
from smoltsim.settings.declare import declarations

if TYPE_CHECKING:
    from smoltsim.ocean.simulation import Simulation

WARMING, FLOW_SHIFT = "river_temperature.offset_c", "flow.offset_sd"


class Chain:
    """A fitted life cycle, on which `jax.grad`, `jit` and `vmap` work. A result's `chain` makes one.

    Each year is predicted from its observed parents, so a change reaches one generation.

    Attributes:
        parameters: The value of everything that has a derivative: the estimates, the stock's constants,
            `river_temperature.offset_c`, `flow.offset_sd`, and the simulation's own.
        years: The fitted years of return, which are the outputs' axis.
        observed: Their escapement.
    """

    def __init__(
        self, fitter: LifecycleFitter, best: Solved, fit: Fit, simulation: "Simulation | None", scenario: int
    ) -> None:
        history, self._fit = best.history, fit
        self._fitter, self._best, self._simulation, self._scenario = fitter, best, simulation, scenario
        self._drivers, self._own = history.drivers, {name: float(value) for name, value in best.values.items()}
        self._own |= {f"stock.{name}": value for name, value in history.stock._asdict().items()}
        self._own |= {key: 0.0 for key, term in ((WARMING, "temperature"), (FLOW_SHIFT, "flow")) if term in best.terms}
        self.years, self.observed = history.fitted_years, np.exp(history.log_observed[history.is_fitted])
        if simulation is not None:
            self._check(simulation)

    def __repr__(self) -> str:
        inside = f", with {self._simulation!r} inside" * (self._simulation is not None)
        return f"<Chain of {span_of_years(self.years)}: {model.label(self._best.terms)}{inside}>"

    @property
    def parameters(self) -> dict[str, float]:
        return self._own | (self._simulation.parameters if self._simulation else {})

    def __call__(self, values: Values | None = None, *, hold_paths: bool = False) -> dict[str, Array]:
        """`escapement`, `males` and `females` in each year, with some parameters changed.

        Args:
            values: A number for any of `parameters`. A predator's `alpha` sets both of its kinds.
            hold_paths: As for the simulation.
        """
        own, drivers = self._changed({} if values is None else values, hold_paths)
        history, eggs = self._best.history, 1.0
        if "temperature" in self._best.terms:
            eggs = history.egg_survival(own["T_crit"], own[WARMING], jnp)
        males, females = self._returns(own, drivers, eggs)
        return {"escapement": males + females, "males": males, "females": females}

    def fit(self, parameters: Mapping[str, Any] | str, *, throw: bool = True) -> Fit:
        """Fit some more of `parameters` to the escapement, along with those that the study fits.

        The new parameters get profile intervals. Those that the study left undetermined stay so.

        Args:
            parameters: One dotted key; or several, each with a `Parameter` or its start. The fish keep their paths.
            throw: Raise if the fit does not converge.
        """
        best, given = self._best, {parameters: None} if isinstance(parameters, str) else parameters
        more = {key: self._parameter(key, each) for key, each in given.items()}
        own = {name: replace(self._fitter.parameters[name], start=value) for name, value in best.values.items()}
        own = {name: replace(each, start=np.clip(each.start, each.lower, each.upper)) for name, each in own.items()}
        if "ocean_multiplier" in own and any(".alpha" in key for key in more):
            own["ocean_multiplier"] = replace(own["ocean_multiplier"], start=1.0, fixed=True)

        def nll(values: Values, log_observed: Array) -> Array:
            own, drivers = self._changed(values, hold_paths=True)
            eggs = drivers.eggs.at(own["T_crit"], jnp) if "T_crit" in own else 1.0
            errors = log_observed - jnp.log(jnp.add(*self._returns(own, drivers, eggs)))
            return nll_of(errors @ errors, errors.size, jnp)

        likelihood = likelihood_of(nll, own | more, np.log(self.observed), len(self.years), self._fitter.device)
        fit = Fit.from_optimum(likelihood, *minimise(likelihood))
        sse = len(self.years) * float(np.exp(2 * fit.nll / len(self.years)))
        if throw:
            fit.raise_if_failed()
        notes = ["The study's own parameters have intervals from the Hessian, which may be too narrow."]
        if fit.converged and (wanted := [key for key in more if fit.parameters[key].status != FIXED]):
            try:
                fit = fit.profile(*wanted)
            except ConvergenceError as error:
                notes = [f"Every interval is from the Hessian, and may be too narrow. {error}"]
        still_open = {
            name: Estimate(fit.parameters[name].estimate, status=UNDETERMINED)
            for name, each in self._fit.parameters.items()
            if each.status == UNDETERMINED and fit.parameters[name].status != FIXED
        }
        fit = replace(fit, parameters=fit.parameters | still_open, notes=[*fit.notes, *notes])
        return replace(fit, details={"model": "lifecycle", "years": list(self.years), "sse": sse})

    def _parameter(self, key: str, given: Any) -> Parameter:
        if key in (WARMING, FLOW_SHIFT):
            raise InputError(f"{key} is for asking what would happen, and cannot be fitted. Fit T_crit or beta_W.")
        known = [value for name, value in self.parameters.items() if name == key or name.startswith(f"{key}.")]
        if not known:
            raise self._unknown(key)
        if isinstance(given, Parameter):
            return given
        start, stock = known[-1] if given is None else given, self._best.history.stock
        if key in self._fitter.parameters:
            return replace(self._fitter.parameters[key], start=start, fixed=False)
        if key.startswith("stock."):
            lower, upper = declarations(StockSettings)[key.removeprefix("stock.")].bounds
            others = {"stock.males_age2": stock.males_age3, "stock.males_age3": stock.males_age2}
            return Parameter(start, lower, upper - others.get(key, 0.0))
        assert self._simulation is not None
        return Parameter(
            start, *self._simulation.bounds[next(name for name in self.parameters if f"{name}.".startswith(f"{key}."))]
        )

    def _changed(self, values: Values, hold_paths: bool) -> tuple[dict[str, Array], Drivers]:
        if not isinstance(values, Mapping):
            raise InputError('Give the values by name, as in {"river_temperature.offset_c": 1.0}.')
        at_sea = {key: value for key, value in values.items() if key not in self._own}
        for key in at_sea:
            if self._simulation is None or did_you_mean(str(key), self._own):
                raise self._unknown(key)
        own = {key: jnp.asarray(values.get(key, value), float) for key, value in self._own.items()}
        if many := [key for key, value in own.items() if value.ndim]:
            raise InputError(f"{many[0]} must be one number. To run many values, use jax.vmap.")
        # Cast by NumPy: JAX remembers the precision in which it first saw an array, even once that has changed.
        drivers = jax.tree.map(lambda leaf: jnp.asarray(np.array(leaf, jnp.result_type(float))), self._drivers)
        series = dict(drivers.series) | {"flow": drivers.series["flow"] + own.get(FLOW_SHIFT, 0.0)}
        if self._simulation is not None:
            series["ocean"] = self._mortality(self._simulation, at_sea, hold_paths)
        return own, drivers._replace(series=series, stock=Stock(*(own[f"stock.{name}"] for name in Stock._fields)))

    def _returns(self, own: Values, drivers: Drivers, egg_survival: Any) -> tuple[Array, Array]:
        males, females = model.returns(own, model.switches(self._best.terms), drivers, egg_survival, jnp)
        return males[self._best.history.is_fitted], females[self._best.history.is_fitted]

    def _mortality(self, simulation: "Simulation", values: Values, hold_paths: bool) -> Array:
        """In each calendar year. Those that the simulation lacks bear on no fitted year."""
        by_year = simulation(values, hold_paths=hold_paths)["predation_mortality"]
        rows = np.searchsorted(simulation.years, self._best.history.table.index).clip(max=len(simulation.years) - 1)
        return by_year[rows, simulation.scenarios.index(self._scenario)]

    def _check(self, simulation: "Simulation") -> None:
        history = self._best.history
        if not callable(simulation):
            raise InputError("A chain needs a simulation. Make one with smoltsim.simulation(hindcast.study).")
        if "ocean" not in self._best.terms:
            raise InputError('This fit has no place for a simulation. Fit again with "ocean" among the terms.')
        if missing := set(history.counting("ocean")) - set(simulation.years):
            raise InputError(
                f"The simulation lacks {span_of_years(missing)}, which the fit needs. Run those years too."
            )
        if self._scenario not in simulation.scenarios:
            raise InputError(
                f"The simulation has no scenario {self._scenario}, which the fit used. Set ocean.scenario."
            )
        counts = history.table.index.isin(history.counting("ocean"))
        simulated = np.asarray(self._mortality(simulation, {}, False))[counts]
        if not np.allclose(simulated, history.table["ocean"][counts], rtol=1e-3, atol=1e-3):
            warn_of(
                ["The simulation's predation mortality is not that which was fitted, so the estimates may not suit it."]
            )

    def _unknown(self, key: Any) -> InputError:
        hint = did_you_mean(str(key), self.parameters) or f" There are: {', '.join(self.parameters)}."
        return InputError(f"There is no parameter {key!r} in this chain.{hint}")
