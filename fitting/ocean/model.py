"""The one place where the ocean model is assembled from a study's values, which go by their dotted keys.

A hindcast or a what-if run calls it with NumPy arrays, in float64. A gradient or a calibration calls it with values
that JAX traces. So they cannot disagree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike

from fitting.ocean.roles import OceanParameter, Role
from forcing.grid import Grid
from forcing.hotspots import density_around
from ibm.arrays import Numbers, Scalar, array_module, in_precision, pytree
from ibm.day_loop import Year
from ibm.fish import Exposure
from ibm.habitat import Habitat
from ibm.losses import Mortality
from ibm.model import OWN_GROWTH, Model
from ibm.ocean_change import OceanChange
from ibm.predation import PredatorTerm, Switching
from ibm.release import Batches, Release, StatedSize
from ibm.scenarios import Scenario, avoidance_weights

T = TypeVar("T")
Changes = Mapping[str, Scalar]
"""The values that differ from the study's own, by dotted key."""

WARMING = "ocean.temperature.offset_c"
BACKGROUND = "mortality.background_per_day"
MULTIPLIER = "alpha_multiplier"
"""Followed by a kind of scenario, this key scales every predator's alpha. It is no setting of a study."""


@pytree
class PlannedRelease(Batches):
    """One year's batches, as a study states them."""

    size: StatedSize
    steered_by: Numbers
    """For each batch, the place among the scenarios of the one whose predators it avoids."""


@pytree
class AnnualValues:
    """What a study's annual series say of one year."""

    prey_scale: Scalar
    pressures: Numbers
    """Each predator's pressure before any switching of prey, as (scenario, predator)."""
    other_prey: Mapping[str, Scalar]
    """The abundance of each, by the dotted key of its table."""


@pytree
class Assembly:
    """One year of the model, ready to run."""

    year: Year
    ocean_change: OceanChange
    mortality: Mortality


@dataclass(frozen=True, eq=False)
class PredatorLayout:
    """Where a study keeps one predator's numbers."""

    key: str
    is_own: bool
    places: Mapping[str, tuple[str, ...]]
    """The names of each hotspot's or colony's settings, by its dotted key."""
    map_maximum: float
    annual_switching: Switching | None
    """Its switching of prey, unless that varies from cell to cell and so is part of its survey."""


@dataclass(frozen=True, eq=False)
class OceanModel:
    """All of a study's model that is the same in every year."""

    parameters: Mapping[str, OceanParameter]
    processes: Model
    """The processes with the study's own values, in float64."""
    usual_ocean_change: OceanChange
    habitat: Habitat
    grid: Grid
    predators: tuple[PredatorLayout, ...]
    scenarios: tuple[Scenario, ...]
    steps_per_day: int
    avoids_predators: bool
    paths_sense_risks: bool
    """Whether paths may depend on predators, hazards or states, as under avoidance or a user's movement or growth."""
    has_local_surveys: bool = True
    """Whether growth and the risks in a cell depend on that cell alone."""

    @property
    def baseline(self) -> dict[str, float]:
        """The study's own values. An alpha that is still to be solved is NaN."""
        return {key: parameter.value for key, parameter in self.parameters.items()}

    def role(self, key: str) -> Role:
        """Say what a value acts on."""
        return self.parameters[key].role if key in self.parameters else Role.DEATHS  # the multipliers

    def changes_paths(self, key: str) -> bool:
        """Say whether the fish must be moved again when this value changes."""
        match self.role(key):
            case Role.PATHS | Role.GROWTH:
                return True
            case Role.EXPOSURE | Role.MAP | Role.DIET:
                return self.paths_sense_risks
            case Role.ALPHA:  # fish sense only the ratios of the alphas
                return self.avoids_predators and len(self.predators) > 1
            case Role.DEATHS:
                return False

    def changes_exposure(self, key: str) -> bool:
        """Say whether growth and predation must be replayed when this value changes."""
        return self.changes_paths(key) or self.role(key) in (Role.EXPOSURE, Role.MAP)

    def assemble(
        self, changes: Changes, planned: PlannedRelease, annual: AnnualValues, precision: DTypeLike
    ) -> Assembly:
        """Take a study's values to one year's processes, release, change to the ocean and mortality.

        Args:
            changes: The values that differ from the study's own.
            planned: The year's batches.
            annual: The year's values of the annual series.
            precision: That of the processes and the release. Whatever JAX traces is worked out in it too.
        """
        working = _working_precision(precision, changes, planned, annual)
        values, annual = self._values(changes, annual, working), in_precision(annual, working)
        growth = _with_values(self.processes.growth, values, "growth", "growth.wisconsin")
        terms = tuple(
            self._term(layout, usual, values, changes, working)
            for layout, usual in zip(self.predators, self.processes.predators, strict=True)
        )
        usual = self.processes
        model = replace(
            usual,
            growth=growth,
            predators=terms,
            own_growth=None if usual.own_growth is None else _with_values(usual.own_growth, values, OWN_GROWTH),
            states={name: _with_values(state, values, f"states.{name}") for name, state in usual.states.items()},
            causes={key: _with_values(cause, values, key) for key, cause in usual.causes.items()},
        )

        size = _with_values(in_precision(planned.size, working), values, "release")
        xp, count = array_module(values, planned), planned.share.shape
        length_mm, structure_cm = size.at_entry(model.growth.shape)
        release = Release(
            key=planned.key,
            entry_day=planned.entry_day,
            share=planned.share,
            position=planned.position,
            transit_hazard=planned.transit_hazard,
            length_mm=xp.broadcast_to(length_mm, count),
            length_sd_mm=xp.broadcast_to(size.length_sd_mm, count),
            structure_cm=xp.broadcast_to(structure_cm, count),
            avoidance_weights=self._avoidance_weights(model, values, annual, planned.steered_by),
        )
        return Assembly(
            Year(in_precision(model, precision), self.habitat, in_precision(release, precision)),
            self.ocean_change(changes, annual, working),
            self.mortality(changes, annual, working),
        )

    def ocean_change(self, changes: Changes, annual: AnnualValues, precision: DTypeLike = np.float64) -> OceanChange:
        """Give the part of `assemble` that changes the ocean, which needs no fish."""
        values = self._values(changes, annual, precision)
        change = _with_values(
            in_precision(self.usual_ocean_change, precision), values, "ocean.temperature", "ocean.prey"
        )
        return replace(change, factor=change.factor * in_precision(annual.prey_scale, precision))

    def mortality(self, changes: Changes, annual: AnnualValues, precision: DTypeLike = np.float64) -> Mortality:
        """Give the part of `assemble` that weighs the causes of death, which needs no fish.

        Each predator's weight is its rate of encounter, by Vasbinder et al. (2024), Eq. 3:

            lambda = f * alpha
        """
        values, annual = self._values(changes, annual, precision), in_precision(annual, precision)
        weights = [
            [
                values.get(f"{MULTIPLIER}.{scenario.kind}", 1.0) * alpha * pressure
                for alpha, pressure in zip(self._alphas(values, scenario), pressures, strict=True)
            ]
            for scenario, pressures in zip(self.scenarios, self._pressures(values, annual), strict=True)
        ]
        return Mortality(self.scenarios, array_module(weights).array(weights), values[BACKGROUND])

    def _values(self, changes: Changes, annual: AnnualValues, precision: DTypeLike) -> dict[str, Scalar]:
        """Give every parameter's value, changed or not, as an array of the kind and precision now in use."""
        xp = array_module(changes, annual)
        return {key: xp.asarray(value, precision) for key, value in {**self.baseline, **changes}.items()}

    def _term(
        self, layout: PredatorLayout, usual: PredatorTerm, values: Changes, changes: Changes, precision: DTypeLike
    ) -> PredatorTerm:
        """Give one predator with these values. Its map is built again only if one of its places has changed."""
        predator = _with_values(usual.predator, values, f"{layout.key}.own" if layout.is_own else layout.key)
        if any(f"{place}.{name}" in changes for place, names in layout.places.items() for name in names):
            places = [{name: values[f"{place}.{name}"] for name in names} for place, names in layout.places.items()]
            lon, lat = in_precision((self.grid.lon, self.grid.lat), precision)
            density = density_around(places, lon, lat, array_module(places)) / layout.map_maximum
            if layout.is_own:
                usual = replace(usual, density=density)
            else:
                predator = _with_fields(predator, {"density": density})
        switching = _switching(usual.switching, layout.key, values) if usual.switching else None
        return replace(usual, predator=predator, switching=switching)

    def _alphas(self, values: Changes, scenario: Scenario) -> list[Scalar]:
        return [values[f"{layout.key}.alpha.{scenario.kind}"] for layout in self.predators]

    def _pressures(self, values: Changes, annual: AnnualValues) -> list[list[Scalar]]:
        """Give the paper's `f` for each scenario and predator, with the salmon share where a predator switches."""
        salmon_shares = [
            _switching(layout.annual_switching, layout.key, values).salmon_share(annual.other_prey)
            if layout.annual_switching
            else 1.0
            for layout in self.predators
        ]
        return [
            [
                pressure * share if "diet" in scenario.inputs else pressure
                for pressure, share in zip(pressures, salmon_shares, strict=True)
            ]
            for scenario, pressures in zip(self.scenarios, annual.pressures, strict=True)
        ]

    def _avoidance_weights(
        self, model: Model, values: Changes, annual: AnnualValues, steered_by: Numbers
    ) -> tuple[Exposure, ...]:
        """Give each batch the weights of the scenario that steers it, if the fish avoid predators."""
        if not self.avoids_predators:
            return ()
        by_scenario = [
            avoidance_weights(model.predators, scenario, self._alphas(values, scenario), pressures)
            for scenario, pressures in zip(self.scenarios, self._pressures(values, annual), strict=True)
        ]
        xp = array_module(by_scenario, steered_by)
        return jax.tree.map(lambda *weights: xp.stack(weights)[steered_by], *by_scenario)


def _working_precision(precision: DTypeLike, *inputs: object) -> DTypeLike:
    """Choose float64 on the host, and otherwise the precision that was asked for."""
    return np.float64 if array_module(inputs) is np else precision


def _with_values(process: T, values: Changes, *tables: str) -> T:
    """Give each field of a process the value of the setting of that name, in whichever of these tables has one."""
    keys = {f"{table}.{name}": name for name in vars(process) for table in tables}
    return _with_fields(process, {name: values[key] for key, name in keys.items() if key in values})


def _with_fields(process: T, new: Mapping[str, object]) -> T:
    return replace(process, **new)  # type: ignore[type-var]  # every process is a dataclass


def _switching(usual: Switching, key: str, values: Changes) -> Switching:
    """Give a predator's switching of prey, with these values."""
    others = {name: _with_values(prey, values, name) for name, prey in usual.others.items()}
    return Switching(values[f"{key}.switching_exponent"], others)
