"""A user's own processes as the values of settings. They come from Python: a study file runs no code."""

import dataclasses
import re
from functools import partial
from numbers import Real
from typing import Annotated, TypeVar, dataclass_transform

import jax
import numpy as np
from pydantic import PlainSerializer, PlainValidator

from ibm.arrays import pytree
from ibm.model import CauseOfDeath, FishState, Movement, WeightGrowth
from ibm.predation import Predator

T = TypeVar("T")

_FROM_PYTHON = ", from Python>"
NAMES_IN_TRACKS = (
    *("trajectory", "obs", "scenario", "scenario_name", "path_scenario", "time", "lon", "lat", "depth", "has_left"),
    *("year", "member", "group", "in_cohort", "length", "weight", "worth"),
)
"""A state becomes a variable of tracks.nc, so it cannot have one of these names."""


@dataclass_transform(frozen_default=True)
def process(cls: type[T]) -> type[T]:
    """Make a class into a process of your own. Its annotated fields are its parameters.

    | It goes in | and has the methods |
    |---|---|
    | `states.<name>` | `start(fish)` and `change_per_day(here, fish)` |
    | `mortality.own.<name>` | `hazard_per_day(here, fish)` |
    | `growth.own` | `gain_g_per_day(here, fish)` |
    | `predators.<name>.own` | `vulnerability(length_mm)`, or `vulnerability_of(fish)` |
    | `movement.own` | `displacement_m(here, fish, stride)` |

    Any of them may have `survey(today, habitat)`, which runs once a day and returns values for each cell. `here` is
    those values at each fish. A predator's survey is its density. Write the methods with `jax.numpy`.

    Args:
        cls: A class with those methods, whose fields hold numbers or arrays. They are checked when a study is loaded.

    Returns:
        The same class, as a frozen dataclass whose fields JAX can trace and differentiate.

    Example:
        >>> import jax.numpy as jnp
        >>> import smoltsim
        >>> @smoltsim.process
        ... class Mackerel:
        ...     warm_c: float
        ...
        ...     def survey(self, today, habitat):
        ...         return 1 / (1 + jnp.exp(self.warm_c - today.temperature_c))
        ...
        ...     def vulnerability(self, length_mm):
        ...         return jnp.exp(-length_mm / 100)
        >>> study = smoltsim.load_study({"predators": {"mackerel": {"own": Mackerel(13.0)}}})
        >>> study.predators["mackerel"].own
        Mackerel(warm_c=13.0)
    """
    return pytree(cls)


def numeric_fields(process: object) -> dict[str, float]:
    """Give the fields of a process that hold one number. Those are its parameters."""
    assert dataclasses.is_dataclass(process)
    values = {field.name: getattr(process, field.name) for field in dataclasses.fields(process)}
    return {name: float(value) for name, value in values.items() if _is_one_number(value)}


def _is_one_number(value: object) -> bool:
    if isinstance(value, jax.Array | np.ndarray):  # one of whole numbers may be an index, and stays as it is
        return value.ndim == 0 and value.dtype.kind == "f"
    return isinstance(value, Real) and not isinstance(value, bool)


def has_survey(process: object) -> bool:
    return hasattr(process, "survey")


def check_state_name(name: object) -> None:
    """Raise a ValueError unless a state of this name can be a variable of tracks.nc."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name)):
        raise ValueError(f"a state cannot be called {name!r}. Start with a letter, and go on with letters, digits or _")
    if name in NAMES_IN_TRACKS:
        raise ValueError(f"a state cannot be called {name!r}, which tracks.nc has already. Give it another name")


def _checked(methods: tuple[str, ...], value: object) -> object:
    """Check that a value is a process with these methods, and give it with its numbers as floats.

    A method that has an alternative is written as "one or other".
    """
    if isinstance(value, str):
        if value.endswith(_FROM_PYTHON):
            raise ValueError("that run was given it from Python, so give it again there")
        raise ValueError("a process is a Python object, and a study file cannot name one. Give it from Python")
    if isinstance(value, type):
        raise ValueError(f"that is the class. Give one made from it, as in {value.__name__}(...)")
    if not dataclasses.is_dataclass(value) or isinstance(value, type) or jax.tree_util.all_leaves([value]):
        raise ValueError("put @smoltsim.process above its class")
    for needed in methods:
        if not any(callable(getattr(value, name, None)) for name in needed.split(" or ")):
            raise ValueError(f"it needs {' and '.join(methods)}, and has no method {needed}")
    if hasattr(value, "states_at_entry") != hasattr(value, "next_states"):
        raise ValueError("a movement that keeps states needs both states_at_entry and next_states")
    for leaf in jax.tree.leaves(value):
        if not (isinstance(leaf, Real) or hasattr(leaf, "dtype")):
            raise ValueError(f"its fields must hold numbers or arrays, and one holds {leaf!r}")
    return dataclasses.replace(value, **numeric_fields(value))


def described(process: object) -> str:
    """Write what stands for a process in a study file. It can be read, but not run."""
    numbers = ", ".join(f"{name}={value!r}" for name, value in numeric_fields(process).items())
    return f"<{type(process).__name__}({numbers}){_FROM_PYTHON}"


def _needing(*methods: str) -> PlainValidator:
    return PlainValidator(partial(_checked, methods))


_AS_TEXT = PlainSerializer(described)
OwnMovement = Annotated[Movement, _needing("displacement_m"), _AS_TEXT]
OwnPredator = Annotated[Predator, _needing("vulnerability or vulnerability_of"), _AS_TEXT]
OwnGrowth = Annotated[WeightGrowth, _needing("gain_g_per_day"), _AS_TEXT]
OwnState = Annotated[FishState, _needing("start", "change_per_day"), _AS_TEXT]
OwnCause = Annotated[CauseOfDeath, _needing("hazard_per_day"), _AS_TEXT]
