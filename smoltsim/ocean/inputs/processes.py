"""The engine's processes, as a study has them. Their numbers are still in float64."""

import hashlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from forcing.errors import InputError
from forcing.grid import Mask
from ibm.arrays import gather
from ibm.coastline import Coastline
from ibm.currents import Currents
from ibm.day_loop import Year
from ibm.draws import DrawNumberError, Draws
from ibm.growth import DebKiss
from ibm.habitat import Fields, Habitat
from ibm.model import Day, Growth, Model, Movement, Stride
from ibm.movement import AreaSearch, Diffusion, RandomWalk, ScoredSearch
from ibm.predation import PredatorTerm
from ibm.release import Release
from ibm.wisconsin import Wisconsin
from smoltsim.ocean.settings.study import OceanStudy


def build_model(study: OceanStudy, half_saturation: float, predators: Sequence[PredatorTerm], sea: Mask) -> Model:
    """Make the growth, the movements and the currents that a study asks for, and join them to its predators."""
    movement, currents = study.movement, study.ocean.currents
    diffusion = Diffusion(movement.diffusivity_m2_per_s) if movement.diffusivity_m2_per_s else None
    return Model(
        _growth(study, half_saturation),
        (_behaviour(study), diffusion, *movement.own),
        tuple(predators),
        Currents(currents.factor, Coastline.trace(sea)) if currents.is_on else None,
    )


def check_own(study: OceanStudy, year: Year, today: Fields) -> str:
    """Check that what a user's processes return has the right shapes, because the engine's look-ups are unchecked.

    The result is a digest of their code, with the values that it takes from outside its class.
    """
    grid, first_own = year.habitat.on_shelf.shape, len(year.model.movements) - len(study.movement.own)

    def check(key: str, method: str, result: object, shape: tuple[int, ...], what: str) -> None:
        for leaf in jax.tree.leaves(result):
            if jnp.shape(leaf) not in ((), shape):
                raise InputError(
                    f"{key}: {method} must give one number, or one for each {what}, but gave {jnp.shape(leaf)}."
                )

    def try_all(model: Model, habitat: Habitat, release: Release, today: Fields) -> list[object]:
        fish, results = release.fish(model.predators), list[object]()
        for term, settings in zip(model.predators, study.predators.values(), strict=True):
            if settings.own is not None:
                density, share = term.predator.survey(today, habitat), term.predator.vulnerability(fish.length_mm)
                if not all(isinstance(value, jax.Array | np.generic | float | int) for value in (density, share)):
                    raise InputError(f"{term.key}.own: survey and vulnerability must each return an array.")
                check(f"{term.key}.own", "survey", density, grid, "cell")
                check(f"{term.key}.own", "vulnerability", share, fish.length_mm.shape, "fish")
                results += [density, share]
        for number, movement in enumerate(model.movements[first_own:], start=1):
            assert movement
            key, cell = f"movement.own.{number}", fish.position.cell
            check(key, "survey", surveyed := movement.survey(today, habitat), grid, "cell")
            day = Day(model, habitat, model.survey(today, habitat), ())
            stride = Stride(1.0, gather(habitat.spacing, cell), Draws(jnp.ravel(release.key), cell, 0), day)
            try:
                moved: object = movement.displacement_m(gather(surveyed, cell), fish, stride)
            except DrawNumberError as error:
                raise InputError(f"{key}: {error}") from None
            if not (isinstance(moved, tuple | list) and len(moved) == 2):
                raise InputError(f"{key}: displacement_m must return the metres to the east and to the north.")
            check(key, "displacement_m", moved, cell.shape, "fish")
            results += [surveyed, moved]
        return results

    lowered = jax.jit(try_all).lower(year.model, year.habitat, year.release, today)
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def _growth(study: OceanStudy, half_saturation: float) -> Growth:
    growth = study.growth
    if growth.model == "wisconsin":
        return Wisconsin(half_saturation, growth.shape, **dict(growth.wisconsin))
    return DebKiss(**growth.model_dump(exclude={"model", "wisconsin"}) | {"half_saturation": half_saturation})


def _behaviour(study: OceanStudy) -> Movement | None:
    """Make the way of swimming. The paper's plain search is used where it can be, because it is the fastest."""
    settings = study.movement
    if settings.behaviour == "none":
        return None
    if settings.behaviour == "random_walk":
        return RandomWalk(settings.speed_lengths_per_s)
    search = AreaSearch.build(settings.speed_lengths_per_s, settings.turn_sd_deg, settings.turn_limit_deg)
    if settings.behaviour == "search" and not (settings.avoidance or settings.softness):
        return search
    # Below this, float32 cannot hold the softness.
    softness = max(settings.softness, 1e-30) if settings.softness else None
    return ScoredSearch(search, settings.behaviour == "growth", settings.avoidance, softness)
