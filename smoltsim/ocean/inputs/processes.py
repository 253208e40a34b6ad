"""The engine's processes, as a study has them. Their numbers are still in float64."""

from collections.abc import Sequence

from forcing.errors import Note
from forcing.grid import Mask
from forcing.ocean import Ocean
from ibm.currents import Currents
from ibm.growth import DebKiss
from ibm.hazards import HEAT, STARVATION, Heat, Starvation
from ibm.model import CauseOfDeath, Model
from ibm.predation import PredatorTerm
from ibm.senses import Growth
from ibm.wisconsin import Wisconsin
from smoltsim.ocean.inputs import movements
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.settings.mortality import MortalitySettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import dotted


def build_model(
    study: OceanStudy,
    half_saturation: float | None,
    predators: Sequence[PredatorTerm],
    ocean: Ocean,
    on_shelf: Mask,
    releases: Releases,
    note: Note,
) -> Model:
    """Make the processes that a study asks for, and join them to its predators."""
    currents = study.ocean.currents
    return Model(
        growth=_growth(study, float("nan") if half_saturation is None else half_saturation),
        movements=movements.swims(study.movement),
        predators=tuple(predators),
        own_growth=study.growth.own,
        states=study.states,
        causes=_causes(study.mortality),
        migration=movements.migration(study.movement.migration, ocean, on_shelf, releases, note),
        currents=Currents(currents.factor) if currents.is_on else None,
        shore=movements.shore(study, ocean, note),
        depth=movements.depth_rule(study, ocean, note),
        own_keys=tuple(study.own_processes),
        knows_feeding=half_saturation is not None,
    )


def _growth(study: OceanStudy, half_saturation: float) -> Growth:
    growth = study.growth
    if growth.model == "wisconsin":
        return Wisconsin(half_saturation, growth.shape, **growth.wisconsin.model_dump(exclude_none=True))
    numbers = growth.model_dump(exclude={"model", "species", "own", "wisconsin"})
    return DebKiss(**numbers | {"half_saturation": half_saturation})


def _causes(mortality: MortalitySettings) -> dict[str, CauseOfDeath]:
    causes: dict[str, CauseOfDeath] = {}
    if mortality.starvation.enabled:
        causes[STARVATION] = Starvation(**mortality.starvation.model_dump(exclude={"enabled"}))
    if mortality.heat.enabled:
        causes[HEAT] = Heat(**mortality.heat.model_dump(exclude={"enabled"}))
    return causes | {dotted(("mortality", "own", name)): cause for name, cause in mortality.own.items()}
