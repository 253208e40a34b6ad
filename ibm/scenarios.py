"""The four scenarios of Vasbinder et al. (2024), section 2.4, each of which knows more of a predator than the last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from jax import Array

from ibm.arrays import Scalar, array_module, pytree
from ibm.fish import Exposure
from ibm.predation import PredatorTerm


@dataclass(frozen=True)
class Scenario:
    """A scenario says which of a predator's attributes count in the paper's scaling coefficient `f`."""

    number: int
    label: str
    inputs: tuple[str, ...]
    """What it needs to know of a predator, besides its gape."""

    @property
    def kind(self) -> str:
        """The kind of alpha that it uses. The paper tunes one without the map, and another with it."""
        return "with_map" if "map" in self.inputs else "size_only"

    def pick(self, exposure: Exposure) -> Array:
        """Give the kind of exposure that this scenario uses."""
        if "diet" in self.inputs and exposure.with_diet is not None:
            return exposure.with_diet
        return exposure.with_map if "map" in self.inputs else exposure.size_only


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
    """It multiplies the predator's numbers in every scenario."""

    def in_scenario(self, scenario: Scenario) -> Scalar:
        """Give the part of `f` that is the same in every cell. The exposure holds the rest, which is the map.

        Vasbinder et al. (2024), section 2.4 and Table 1, for the `f` of Eq. 3:

            f = 1                       scenarios 1 and 2
            f = abundance               scenario 3
            f = abundance * diet        scenario 4

        The further `factor`, for what-if runs, is ours.
        """
        abundance = self.abundance if "abundance" in scenario.inputs else 1.0
        return self.factor * abundance * (self.diet if "diet" in scenario.inputs else 1.0)


def avoidance_weights(
    predators: Sequence[PredatorTerm], scenario: Scenario, alphas: Sequence[Scalar], pressures: Sequence[Scalar]
) -> tuple[Exposure, ...]:
    """Say how much fish heed each exposure to each predator: by its pressure, and by its share of the alphas.

    They cannot sense alpha's own scale, so that can still be solved from one run of the fish. In scenario 1 a predator
    is the same everywhere, and there is nothing to avoid.
    """
    shares = [1.0] if len(alphas) == 1 else [alpha / (sum(alphas) + 1e-30) for alpha in alphas]
    weights = []
    for predator, share, pressure in zip(predators, shares, pressures, strict=True):
        heeded = array_module(share, pressure).asarray(share * pressure)
        weight = predator.exposure(0 * heeded)
        if "diet" in scenario.inputs and predator.switching:
            weight = replace(weight, with_diet=heeded)
        elif "map" in scenario.inputs:
            weight = replace(weight, with_map=heeded)
        weights.append(weight)
    return tuple(weights)
