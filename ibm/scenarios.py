"""The four scenarios of Vasbinder et al. (2024), and the way from exposure to hazard and worth.

Predation alters neither paths nor growth, so all this is arithmetic on the exposures of a single pass. It works on
NumPy and JAX arrays alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ibm.arrays import Scalar, pytree
from ibm.fish import Exposure


@dataclass(frozen=True)
class Scenario:
    number: int
    label: str
    inputs: tuple[str, ...]
    """What it needs to know of a predator, besides its gape."""

    @property
    def kind(self) -> str:
        """Which exposure and which alpha it uses."""
        return "with_map" if "map" in self.inputs else "size_only"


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

    def in_scenario(self, scenario: Scenario) -> Scalar:
        abundance = self.abundance if "abundance" in scenario.inputs else 1.0
        return abundance * (self.diet if "diet" in scenario.inputs else 1.0)


def hazard(exposures: Sequence[Exposure], kind: str, weights: Sequence[Scalar]) -> Any:
    """Summed over predators, each weighted by its alpha times its pressure."""
    return sum(weight * getattr(exposure, kind) for exposure, weight in zip(exposures, weights, strict=True))


def predation_mortality(predation_hazard: Any, background_hazard: Any) -> Any:
    """-ln(worth / worth without predators), for fish that entered with equal worth."""
    return _log_worth(background_hazard) - _log_worth(background_hazard + predation_hazard)


def _log_worth(summed_hazard: Any) -> Any:
    xp = summed_hazard.__array_namespace__()
    least = xp.min(summed_hazard)  # so that no hazard is too great for exp
    return xp.log(xp.sum(xp.exp(least - summed_hazard))) - least
