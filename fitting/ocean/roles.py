"""What a setting of the ocean model acts on. It is declared with the setting, and decides what must be run again."""

from dataclasses import dataclass
from enum import Enum


class Role(Enum):
    """A role says how far a change to a setting reaches: to the paths, to the exposures, or only to the deaths."""

    PATHS = "steers the fish and does nothing else, so it has no gradient"
    GROWTH = "changes growth, and so the paths too, since longer fish swim faster"
    EXPOSURE = "changes the risks that a fish runs on a given path: from a predator, or from a further cause"
    MAP = "changes exposure through a predator's map, which must be built again"
    DIET = "changes a predator's pressure, through the salmon share of its diet"
    ALPHA = "weighs a predator's exposure"
    DEATHS = "changes only how many fish die"


@dataclass(frozen=True)
class OceanParameter:
    """A setting that has a derivative."""

    value: float
    unit: str
    lower: float
    upper: float
    role: Role
    step: float | None = None
    """For a setting with an arbitrary zero, the change that an elasticity refers to in the place of its value."""
    added_to: float | None = None
    """For a setting that is added to something, the amount that an elasticity refers to."""

    @property
    def scale(self) -> float:
        """The amount that an elasticity refers to."""
        return self.added_to or self.step or self.value
