"""The chain joins the river, the sea and the spawners in one JAX function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.least_squares import normal_nll
from fitting.core.optimise import minimise
from fitting.core.parameters import Parameter, Values
from fitting.core.result import Estimate
from fitting.core.status import ConvergenceError
from fitting.core.verdict import FIXED, UNDETERMINED
from fitting.lifecycle import model
from fitting.lifecycle.eggs import Numbers
from fitting.lifecycle.estimates import build_likelihood
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum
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
    """A chain is a fitted life cycle as a function, on which `jax.grad`, `jit` and `vmap` work.

    A result's `chain` makes one. Each year is predicted from its observed parents, so a change reaches one generation.

    Attributes:
        parameters: The value of everything that has a derivative: the estimates, the stock's constants,
            `river_temperature.offset_c`, `flow.offset_sd`, and the simulation's own.
        years: The fitted years of return, which are the outputs' axis.
        observed: Their escapement.

    Example:
        >>> import jax, smoltsim
        >>> quick = {"bootstrap.replicates": 20, "forecast.skill": False, "intervals": "hessian"}
        >>> chain = smoltsim.fit("lifecycle", {"terms": ["flow"]}, quick).chain()
        >>> chain.years[0], chain()["escapement"].shape
        (1988, (29,))
        >>> def mean_spawners(flow_sd):
        ...     return chain({"flow.offset_sd": flow_sd})["escapement"].mean()
        >>> bool(jax.grad(mean_spawners)(0.0) > 0)
        True
        >>> list(chain.fit("stock.survival_age4").parameters)
        ['S_bN_S_bphi', 'S_bH_S_bphi', 'beta_W', 'stock.survival_age4']
    """

    def __init__(
        self, fitter: LifecycleFitter, best: LifecycleOptimum, fit: Fit, simulation: "Simulation | None", scenario: int
    ) -> None:
        history, self._fit = best.history, fit
        self._fitter, self._best, self._simulation, self._scenario = fitter, best, simulation, scenario
        self._drivers, self._baseline = history.drivers, {name: float(value) for name, value in best.values.items()}
        self._baseline |= {f"stock.{name}": value for name, value in history.stock._asdict().items()}
        self._baseline |= {
            key: 0.0 for key, term in ((WARMING, "temperature"), (FLOW_SHIFT, "flow")) if term in best.terms
        }
        self.years, self.observed = history.fitted_years, np.exp(history.log_observed[history.is_fitted])
        if simulation is not None:
            self._check(simulation)

    def __repr__(self) -> str:
        inside = f", with {self._simulation!r}  inside" if self._simulation is not None else ""
        return f"<Chain of {span_of_years(self.years)}: {model.label(self._best.terms)}{inside}>"

    @property
    def parameters(self) -> dict[str, float]:
        """This holds the value of everything that has a derivative, by the key that a call or `fit` takes."""
        return self._baseline | (self._simulation.parameters if self._simulation else {})

    def __call__(self, values: Values | None = None, *, hold_paths: bool = False) -> dict[str, Array]:
        """Predict the spawners with some parameters changed, by Eq. 5 of Friedman et al. (2019).

        The class has an example.

        Args:
            values: A number for any of `parameters`. A predator's `alpha` sets both of its kinds.
            hold_paths: Keep the simulation's fish on their study's own paths. Gradients always hold the paths that are
                taken, so this is the function whose finite differences they match.

        Returns:
            `escapement`, `males` and `females`, each with a value for each of `years`.

        Raises:
            InputError: A key is not among `parameters`, a value is not one number, or one of the simulation's is out of
                its range.
        """
        own, drivers = self._changed({} if values is None else values, hold_paths)
        eggs = self._best.history.egg_survival(own["T_crit"], own[WARMING], jnp) if "T_crit" in own else 1.0
        males, females = self._returns(own, drivers, eggs)
        return {"escapement": males + females, "males": males, "females": females}

    def fit(self, parameters: Mapping[str, Parameter | float | None] | str, *, throw: bool = True) -> Fit:
        """Fit some more of `parameters` to the escapement, along with those that the study fits.

        The new parameters get profile intervals. Those that the study left undetermined stay so. The class has an
        example.

        Args:
            parameters: One dotted key; or several, each with a `Parameter` or its start. The fish keep their paths.
            throw: Raise if the fit does not converge. Otherwise see its `converged`.

        Returns:
            The fit of the study's parameters and the new ones, with `sse` among its `details`.

        Raises:
            InputError: A key is not among `parameters`, or is one of the two offsets, which cannot be fitted.
            ConvergenceError: No optimum was found, and `throw` is set.
        """
        given = {parameters: None} if isinstance(parameters, str) else parameters
        added = {key: self._parameter(key, start) for key, start in given.items()}
        own = {name: replace(self._fitter.parameters[name], start=value) for name, value in self._best.values.items()}
        own = {
            name: replace(param, start=np.clip(param.start, param.lower, param.upper)) for name, param in own.items()
        }
        if "ocean_multiplier" in own and any(".alpha" in key for key in added):
            own["ocean_multiplier"] = replace(own["ocean_multiplier"], start=1.0, fixed=True)

        def nll(values: Values, log_observed: Array) -> Array:
            own, drivers = self._changed(values, hold_paths=True)
            eggs = drivers.eggs.at(own["T_crit"], jnp) if "T_crit" in own else 1.0
            errors = log_observed - jnp.log(jnp.add(*self._returns(own, drivers, eggs)))
            return normal_nll(errors @ errors, errors.size, jnp)

        likelihood = build_likelihood(nll, own | added, np.log(self.observed), len(self.years), self._fitter.device)
        fit = Fit.from_optimum(likelihood, *minimise(likelihood))
        sse = len(self.years) * float(np.exp(2 * fit.nll / len(self.years)))
        if throw:
            fit.raise_if_failed()
        notes = ["The study's own parameters have intervals from the Hessian, which may be too narrow."]
        if fit.converged and (to_profile := [key for key in added if fit.parameters[key].status != FIXED]):
            try:
                fit = fit.profile(*to_profile)
            except ConvergenceError as error:
                notes = [f"Every interval is from the Hessian, and may be too narrow. {error}"]
        undetermined = {
            name: Estimate(fit.parameters[name].estimate, status=UNDETERMINED)
            for name, param in self._fit.parameters.items()
            if param.status == UNDETERMINED and fit.parameters[name].status != FIXED
        }
        details = {"model": "lifecycle", "years": list(self.years), "sse": sse}
        return replace(fit, parameters=fit.parameters | undetermined, notes=[*fit.notes, *notes], details=details)

    def _parameter(self, key: str, given: Parameter | float | None) -> Parameter:
        """Give a parameter that is to be fitted its start and its bounds, unless the caller has."""
        if key in (WARMING, FLOW_SHIFT):
            raise InputError(f"{key} is for asking what would happen, and cannot be fitted. Fit T_crit or beta_W.")
        matches = [name for name in self.parameters if name == key or name.startswith(f"{key}.")]
        if not matches:
            raise self._unknown(key)
        if isinstance(given, Parameter):
            return given
        start, stock = self.parameters[matches[-1]] if given is None else given, self._best.history.stock
        if key in self._fitter.parameters:
            return replace(self._fitter.parameters[key], start=start, fixed=False)
        if key.startswith("stock."):
            lower, upper = declarations(StockSettings)[key.removeprefix("stock.")].bounds
            others = {"stock.males_age2": stock.males_age3, "stock.males_age3": stock.males_age2}
            return Parameter(start, lower, upper - float(others.get(key, 0.0)))
        assert self._simulation is not None
        return Parameter(start, *self._simulation.bounds[matches[0]])

    def _changed(self, values: Values, hold_paths: bool) -> tuple[dict[str, Array], Drivers]:
        """Check the caller's values, and give the life cycle's parameters and drivers with them in place."""
        if not isinstance(values, Mapping):
            raise InputError('Give the values by name, as in {"river_temperature.offset_c": 1.0}.')
        at_sea = {key: value for key, value in values.items() if key not in self._baseline}
        for key in at_sea:
            if self._simulation is None or did_you_mean(str(key), self._baseline):
                raise self._unknown(key)
        own = {key: jnp.asarray(values.get(key, value), float) for key, value in self._baseline.items()}
        if many := [key for key, value in own.items() if value.ndim]:
            raise InputError(f"{many[0]} must be one number. To run many values, use jax.vmap.")
        # Cast by NumPy: JAX remembers the precision in which it first saw an array, even once that has changed.
        drivers = jax.tree.map(lambda leaf: jnp.asarray(np.array(leaf, jnp.result_type(float))), self._drivers)
        series = dict(drivers.series) | {"flow": drivers.series["flow"] + own.get(FLOW_SHIFT, 0.0)}
        if self._simulation is not None:
            series["ocean"] = self._mortality(self._simulation, at_sea, hold_paths)
        return own, drivers._replace(series=series, stock=Stock(*(own[f"stock.{name}"] for name in Stock._fields)))

    def _returns(self, own: Values, drivers: Drivers, egg_survival: float | Numbers) -> tuple[Array, Array]:
        """Predict the males and the females of the fitted years."""
        males, females = model.returns(own, model.switches(self._best.terms), drivers, egg_survival, jnp)
        return jnp.asarray(males[self._best.history.is_fitted]), jnp.asarray(females[self._best.history.is_fitted])

    def _mortality(self, simulation: "Simulation", values: Values, hold_paths: bool) -> Array:
        """Simulate each calendar year's predation mortality. Years that the simulation lacks bear on no fitted year."""
        by_year = simulation(values, hold_paths=hold_paths)["predation_mortality"]
        rows = np.searchsorted(simulation.years, self._best.history.table.index).clip(max=len(simulation.years) - 1)
        return by_year[rows, simulation.scenarios.index(self._scenario)]

    def _check(self, simulation: "Simulation") -> None:
        """Refuse a simulation that cannot stand for the fit's ocean term, and warn if its mortality differs."""
        history = self._best.history
        if not callable(simulation):
            raise InputError("A chain needs a simulation. Make one with smoltsim.simulation(hindcast.study).")
        if "ocean" not in self._best.terms:
            raise InputError('This fit has no place for a simulation. Fit again with "ocean" among the terms.')
        if missing := set(history.years_used("ocean")) - set(simulation.years):
            raise InputError(
                f"The simulation lacks {span_of_years(missing)}, which the fit needs. Run those years too."
            )
        if self._scenario not in simulation.scenarios:
            raise InputError(
                f"The simulation has no scenario {self._scenario}, which the fit used. Set ocean.scenario."
            )
        is_used = history.table.index.isin(history.years_used("ocean"))
        simulated = np.asarray(self._mortality(simulation, {}, False))[is_used]
        if not np.allclose(simulated, history.table["ocean"][is_used], rtol=1e-3, atol=1e-3):
            warn_of(
                ["The simulation's predation mortality is not that which was fitted, so the estimates may not suit it."]
            )

    def _unknown(self, key: object) -> InputError:
        hint = did_you_mean(str(key), self.parameters) or f" There are: {', '.join(self.parameters)}."
        return InputError(f"There is no parameter {key!r} in this chain.{hint}")
