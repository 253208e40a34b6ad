"""The four scenarios of Vasbinder et al. (2024), and the way from exposure to hazard and worth.

Unless the fish avoid it, predation alters neither paths nor growth. So all this is arithmetic on the exposures of a
single pass. It works on NumPy and JAX arrays alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ibm.arrays import Scalar, pytree
from ibm.fish import Exposure
from ibm.predation import PredatorTerm


@dataclass(frozen=True)
class Scenario:
    number: int
    label: str
    inputs: tuple[str, ...]
    """What it needs to know of a predator, besides its gape."""

    @property
    def kind(self) -> str:
        """Which alpha it uses."""
        return "with_map" if "map" in self.inputs else "size_only"

    def pick(self, exposure: Exposure) -> Any:
        has_diet = "diet" in self.inputs and exposure.with_diet is not None
        return exposure.with_diet if has_diet else getattr(exposure, self.kind)


SCENARIOS = (
    Scenario(1, "size only", ()),
    Scenario(2, "size + map", ("map",)),
    Scenario(3, "size + map + abundance", ("map", "abundance")),
    Scenario(4, "size + map + abundance + diet", ("map", "abundance", "diet")),
)


@pytree
class Pressure:
    """A predator's abundance and the salmon share of its diet in one year, each over its maximum."""

    abundance: Scalar = 1.0
    diet: Scalar = 1.0
    factor: Scalar = 1.0
    """On its numbers, in every scenario."""

    def in_scenario(self, scenario: Scenario) -> Scalar:
        abundance = self.abundance if "abundance" in scenario.inputs else 1.0
        return self.factor * abundance * (self.diet if "diet" in scenario.inputs else 1.0)


def hazard(exposures: Sequence[Exposure], scenario: Scenario, weights: Sequence[Scalar]) -> Any:
    """Summed over predators, each weighted by its alpha times its pressure."""
    return sum(weight * scenario.pick(exposure) for exposure, weight in zip(exposures, weights, strict=True))


def avoidance_weights(
    hunters: Sequence[PredatorTerm], scenario: Scenario, alphas: Sequence[Any], pressures: Sequence[Any]
) -> tuple[Exposure, ...]:
    """Fish heed each predator by its pressure and its share of the alphas. They cannot sense alpha's own scale, so
    that can still be solved from one pass."""
    total = sum(alphas)
    shares = [1.0] if len(alphas) == 1 else [alpha / (total + 1e-30) for alpha in alphas]
    found = []
    for hunter, share, pressure in zip(hunters, shares, pressures, strict=True):
        none = hunter.exposure(0 * pressure)
        which = scenario.pick(Exposure("", "with_map", hunter.switching and "with_diet"))  # type: ignore[arg-type]
        found.append(replace(none, **{which: share * pressure}) if which else none)
    return tuple(found)


def predation_mortality(predation_hazard: Any, background_hazard: Any) -> Any:
    """-ln(worth / worth without predators), with each fish's worth at entry as part of its background."""
    return log_worth(background_hazard) - log_worth(background_hazard + predation_hazard)


def log_worth(summed_hazard: Any) -> Any:
    xp = summed_hazard.__array_namespace__()
    least = xp.min(summed_hazard)  # so that no hazard is too great for exp
    return xp.log(xp.sum(xp.exp(least - summed_hazard))) - least
