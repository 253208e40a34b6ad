"""A user's own processes as the values of settings. They come from Python: a study file runs no code."""

import dataclasses
from functools import partial
from numbers import Real
from typing import Annotated, Any, TypeVar, dataclass_transform

import jax
from pydantic import PlainSerializer, PlainValidator

from ibm.arrays import pytree

T = TypeVar("T")

_FROM_PYTHON = ", from Python>"


@dataclass_transform(frozen_default=True)
def process(cls: type[T]) -> type[T]:
    """Makes a class into a movement or a predator of your own. Its annotated fields are its parameters.

    Both kinds have `survey(today, habitat)`, which runs once a day and returns values for each cell. A movement
    has `displacement_m(here, fish, stride)`, and goes in `movement.own`. A predator's survey is its density; it has
    `vulnerability(length_mm)`, and goes in `predators.<name>.own`. Write them with `jax.numpy`.
    """
    return pytree(cls)


def numbers_of(process: Any) -> dict[str, float]:
    """The fields that hold one number."""
    values = {each.name: getattr(process, each.name) for each in dataclasses.fields(process)}
    return {
        name: float(value) for name, value in values.items() if not isinstance(value, bool) and isinstance(value, Real)
    }


def _checked(method: str, value: Any) -> Any:
    if isinstance(value, str):
        again = "that run was given it from Python, so give it again there" if value.endswith(_FROM_PYTHON) else ""
        raise ValueError(again or "a process is a Python object, and a study file cannot name one. Give it from Python")
    if isinstance(value, type):
        raise ValueError(f"that is the class. Give one made from it, as in {value.__name__}(...)")
    if not dataclasses.is_dataclass(value) or jax.tree_util.all_leaves([value]):
        raise ValueError("put @smoltsim.process above its class")
    for name in ("survey", method):
        if not callable(getattr(value, name, None)):
            raise ValueError(f"it needs the methods survey and {method}, and has no {name}")
    for leaf in jax.tree.leaves(value):
        if not (isinstance(leaf, Real) or hasattr(leaf, "dtype")):
            raise ValueError(f"its fields must hold numbers or arrays, and one holds {leaf!r}")
    return dataclasses.replace(value, **numbers_of(value))  # type: ignore[type-var]


def _described(process: Any) -> str:
    numbers = ", ".join(f"{name}={value!r}" for name, value in numbers_of(process).items())
    return f"<{type(process).__name__}({numbers}){_FROM_PYTHON}"


OwnMovement = Annotated[Any, PlainValidator(partial(_checked, "displacement_m")), PlainSerializer(_described)]
OwnPredator = Annotated[Any, PlainValidator(partial(_checked, "vulnerability")), PlainSerializer(_described)]
