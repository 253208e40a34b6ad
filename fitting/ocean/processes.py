"""The engine's processes, with their numbers taken from values that go by the settings' dotted keys."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from fitting.core.parameters import Values
from forcing.grid import Grid
from forcing.hotspots import density_around
from ibm.arrays import Scalar
from ibm.predation import PredatorTerm, Switching


def is_of_place(key: str) -> bool:
    """A map is built again only if one of these is changed."""
    return ".hotspots." in key or ".colonies." in key


def with_values(process: Any, every: Values, *tables: str) -> Any:
    """Each of its fields takes the value of the setting of that name, in any of these tables that has one."""
    keys = {(each.name, f"{table}.{each.name}") for each in fields(process) for table in tables}
    return replace(process, **{name: every[key] for name, key in keys if key in every})


@dataclass(frozen=True, eq=False)
class PredatorParameters:
    key: str
    is_own: bool
    places: Mapping[str, tuple[str, ...]]
    """The names of each hotspot's or colony's settings, by its dotted key."""
    map_maximum: float
    annual_switching: Switching | None

    def hunter(
        self, baseline: PredatorTerm, every: Values, changed: Values, grid: Grid, precision: Any
    ) -> PredatorTerm:
        predator = with_values(baseline.predator, every, f"{self.key}.own" if self.is_own else self.key)
        if any(key.rpartition(".")[0] in self.places for key in changed):
            places = [{name: every[f"{key}.{name}"] for name in names} for key, names in self.places.items()]
            # Cast by NumPy: JAX remembers the precision in which it first saw an array, even once that has changed.
            lon, lat = (np.asarray(degrees, precision) for degrees in (grid.lon, grid.lat))
            predator = replace(predator, density=density_around(places, lon, lat, jnp) / self.map_maximum)
        return PredatorTerm(self.key, predator, baseline.switching and self._switching(baseline.switching, every))

    def switches_by(self, key: str) -> bool:
        """Whether that setting acts through the year's pressure."""
        keys = f"{self.key}.switching_exponent", f"{self.key}.other_prey."
        return self.annual_switching is not None and key.startswith(keys)

    def salmon_share(self, every: Values, other_prey: Mapping[str, Scalar]) -> Scalar:
        """1 unless it switches by the year."""
        return self._switching(self.annual_switching, every).salmon_share(other_prey) if self.annual_switching else 1.0

    def _switching(self, baseline: Switching, every: Values) -> Switching:
        others = {key: with_values(prey, every, key) for key, prey in baseline.others.items()}
        return Switching(every[f"{self.key}.switching_exponent"], others)
