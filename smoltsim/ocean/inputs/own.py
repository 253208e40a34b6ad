"""A trial of a user's own processes on the first day's ocean, before any fish is run.

The engine's look-ups are unchecked, so a result of the wrong shape must be caught here.
"""

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date

import jax
import jax.numpy as jnp
import numpy as np

from forcing.errors import InputError, did_you_mean
from ibm.arrays import gather
from ibm.day_loop import Year
from ibm.draws import Draws
from ibm.habitat import Fields
from ibm.model import FIRST_OWN_MOVEMENT, OWN_GROWTH, Day, Memory, Model, Stride, Survey, movement_key, survey_by
from ibm.senses import SeenFish
from ibm.step import survey_at
from smoltsim.ocean.settings.own import check_state_name


def own_processes(model: Model) -> dict[str, object]:
    """Give a user's processes by the keys of their settings."""
    processes: dict[str, object] = {OWN_GROWTH: model.own_growth, **model.causes}
    processes |= {f"states.{name}": state for name, state in model.states.items()}
    processes |= {f"{term.key}.own": term.predator for term in model.predators}
    processes |= {movement_key(place): movement for place, movement in enumerate(model.movements)}
    return {key: processes[key] for key in model.own_keys}


def try_own_processes(year: Year, today: Fields, first_day: date) -> str:
    """Call every method of a user's processes, and refuse one that fails or gives the wrong shape.

    The result is a digest of their code, with the values that it takes from outside its class.
    """

    def try_all(year: Year, today: Fields) -> list[object]:
        if (depth := year.model.depth) is not None:
            today = depth.at_depth(today, depth.layers_m(today, year.habitat)[0])
        trial = _Trial(year, today, first_day)
        trial.try_surveys()
        trial.try_entry()
        trial.try_step()
        return trial.results

    try:
        program = jax.jit(try_all).lower(year, today).as_text()
    except InputError as error:
        vars(error).pop("__notes__", None)  # JAX adds one on its own frames, which would only confuse
        raise
    # What a call back to Python does cannot be seen, so such a process is never taken for the same one again.
    return uuid.uuid4().hex if "python_cpu_callback" in program else hashlib.sha256(program.encode()).hexdigest()


def values_digest(model: Model) -> str:
    """Hash the numbers and the arrays in the fields of a user's processes."""
    leaves = map(np.asarray, jax.tree.leaves(own_processes(model)))
    return hashlib.sha256(b"".join(repr(leaf.shape).encode() + leaf.tobytes() for leaf in leaves)).hexdigest()


@dataclass
class _Trial:
    """A trial calls the methods in the order in which a run does, and keeps what they give."""

    year: Year
    today: Fields
    first_day: date
    results: list[object] = field(default_factory=list)
    state_names: list[str] = field(default_factory=list)
    """Those that a fish has by now. It has none until it has entered."""

    def try_surveys(self) -> None:
        habitat = self.year.habitat
        for key, process in own_processes(self.year.model).items():
            survey = self._call(key, "survey", survey_by, process, self.today, habitat)
            is_density = key.startswith("predators.") and hasattr(process, "survey")
            for values in [survey] if is_density else jax.tree.leaves(survey):
                self._check(key, "survey", values, habitat.on_shelf.shape, "cell")

    def try_entry(self) -> None:
        model = self.year.model
        bare = replace(self.year, model=replace(model, states={}, movements=(), migration=None)).fish_at_entry()
        fish, owners = model.see(bare, jnp.zeros_like(bare.length_mm), None), dict[str, str]()
        for name, state in model.states.items():
            self._for_each_fish(f"states.{name}", state, "start", fish)
            owners[name] = f"states.{name}"
        for key, process in model.with_states.items():
            for name in self._states(key, process, "states_at_entry", fish):
                if name in owners:
                    raise InputError(f"{owners[name]} and {key} both have a state called {name!r}. Rename one.")
                owners[name] = key
        self.state_names = list(owners)

    def try_step(self) -> None:
        model, habitat, entered = self.year.model, self.year.habitat, self.year.fish_at_entry()
        survey = model.survey(self.today, habitat)
        here = survey_at(survey, habitat, entered)
        fish = model.see(entered, jnp.zeros_like(entered.length_mm), here)
        if model.own_growth is not None:
            self._for_each_fish(OWN_GROWTH, model.own_growth, "gain_g_per_day", here.for_growth[1], fish)
        for name, state in model.states.items():
            self._for_each_fish(f"states.{name}", state, "change_per_day", here.states[name], fish)
        for term in model.predators:
            if hasattr(term.predator, "vulnerability_of"):
                self._for_each_fish(f"{term.key}.own", term.predator, "vulnerability_of", fish)
            else:
                self._for_each_fish(f"{term.key}.own", term.predator, "vulnerability", fish.length_mm)
        for key, cause in model.causes.items():
            self._for_each_fish(key, cause, "hazard_per_day", here.causes[key], fish)
        for place in range(FIRST_OWN_MOVEMENT, len(model.movements)):
            self._try_movement(place, survey, here.movements[place], fish)

    def _try_movement(self, place: int, survey: Survey, here: object, fish: SeenFish) -> None:
        model, habitat, cell = self.year.model, self.year.habitat, fish.position.cell
        movement, key, draws = (
            model.movements[place],
            movement_key(place),
            Draws(jnp.ravel(self.year.release.key), cell, 0),
        )
        stride = Stride(
            1.0, gather(habitat.spacing, cell), draws, Day(model, habitat, survey, ()), cell[0] == 0, cell >= 0
        )
        assert movement is not None
        moved = self._call(key, "displacement_m", movement.displacement_m, here, fish, stride)
        if not (isinstance(moved, tuple | list) and len(moved) == 2):
            raise InputError(f"{key}: displacement_m must return the metres to the east and to the north.")
        for metres in moved:
            self._check(key, "displacement_m", metres, cell.shape, "fish")
        if isinstance(movement, Memory):
            names = self._states(key, movement, "next_states", here, fish, stride)
            if strays := set(names) - set(movement.states_at_entry(fish)):
                raise InputError(
                    f"{key}: next_states gives {min(strays)!r}, which states_at_entry lacks. Add it there."
                )

    def _states(self, key: str, process: object, method: str, *arguments: object) -> list[str]:
        """Try a method that gives states by name, and list those names."""
        states = self._call(key, method, getattr(process, method), *arguments)
        if not isinstance(states, dict):
            raise InputError(f"{key}: {method} must return a dictionary of its states, by their names.")
        for name, values in states.items():
            self._call(key, method, check_state_name, name)
            self._check(key, method, values, (self.year.release.key.size,), "fish")
        return list(states)

    def _for_each_fish(self, key: str, process: object, method: str, *arguments: object) -> None:
        values = self._call(key, method, getattr(process, method), *arguments)
        self._check(key, method, values, (self.year.release.key.size,), "fish")

    def _call(self, key: str, name: str, method: Callable[..., object], *arguments: object) -> object:
        """Call a method of a user's. An error from it is named, and is kept as the cause for a debugger."""
        try:
            return method(*arguments)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        except Exception as error:
            problem = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}".rstrip(".")
            advice = self._advice(error, has_no_survey=arguments[0] is None)
            raise InputError(f"{key}: {name} failed on {self.first_day}, with {problem}. {advice}".strip()) from error

    def _advice(self, error: Exception, has_no_survey: bool) -> str:
        if isinstance(error, KeyError):
            fields, states = list(self.today.fields), self.state_names
            return (
                f"The study's ocean.fields are {', '.join(fields) or 'none'}, and by then a fish's states are "
                f"{', '.join(states) or 'none'}.{did_you_mean(str(error).strip(chr(39)), [*fields, *states])}"
            )
        if isinstance(error, jax.errors.JAXTypeError):
            return "A method is given all the fish at once, as JAX arrays. Use jax.numpy, and jnp.where for an `if`."
        if has_no_survey and "NoneType" in str(error):
            return "`here` is None, because the process has no survey, or its survey returns nothing."
        return ""

    def _check(self, key: str, name: str, values: object, shape: tuple[int, ...], what: str) -> None:
        if not isinstance(values, jax.Array | np.ndarray | np.generic | float | int):
            raise InputError(f"{key}: {name} must return an array or a number, but gave {type(values).__name__}.")
        if jnp.shape(values) not in ((), shape):
            raise InputError(
                f"{key}: {name} must give one number, or one for each {what}, but gave {jnp.shape(values)} on "
                f"{self.first_day}."
            )
        self.results.append(values)
