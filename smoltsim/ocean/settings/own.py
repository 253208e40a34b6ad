"""A user's own processes as the values of settings. They come from Python: a study file runs no code."""

import dataclasses
from functools import partial
from numbers import Real
from typing import Annotated, TypeVar, dataclass_transform

import jax
from pydantic import PlainSerializer, PlainValidator

from ibm.arrays import pytree
from ibm.model import Movement
from ibm.predation import Predator

T = TypeVar("T")

_FROM_PYTHON = ", from Python>"


@dataclass_transform(frozen_default=True)
def process(cls: type[T]) -> type[T]:
    """Make a class into a movement or a predator of your own. Its annotated fields are its parameters.

    Both kinds have `survey(today, habitat)`, which runs once a day and returns values for each cell. A movement has
    `displacement_m(here, fish, stride)`, and goes in `movement.own`. A predator's survey is its density; it has
    `vulnerability(length_mm)`, and goes in `predators.<name>.own`. Write them with `jax.numpy`.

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
    return {
        name: float(value) for name, value in values.items() if not isinstance(value, bool) and isinstance(value, Real)
    }


def _checked(method: str, value: object) -> object:
    """Check that a value is a process with this method, and give it with its numbers as floats."""
    if isinstance(value, str):
        if value.endswith(_FROM_PYTHON):
            raise ValueError("that run was given it from Python, so give it again there")
        raise ValueError("a process is a Python object, and a study file cannot name one. Give it from Python")
    if isinstance(value, type):
        raise ValueError(f"that is the class. Give one made from it, as in {value.__name__}(...)")
    if not dataclasses.is_dataclass(value) or isinstance(value, type) or jax.tree_util.all_leaves([value]):
        raise ValueError("put @smoltsim.process above its class")
    for name in ("survey", method):
        if not callable(getattr(value, name, None)):
            raise ValueError(f"it needs the methods survey and {method}, and has no {name}")
    for leaf in jax.tree.leaves(value):
        if not (isinstance(leaf, Real) or hasattr(leaf, "dtype")):
            raise ValueError(f"its fields must hold numbers or arrays, and one holds {leaf!r}")
    return dataclasses.replace(value, **numeric_fields(value))


def _described(process: object) -> str:
    """Write what stands for a process in a study file. It can be read, but not run."""
    numbers = ", ".join(f"{name}={value!r}" for name, value in numeric_fields(process).items())
    return f"<{type(process).__name__}({numbers}){_FROM_PYTHON}"


OwnMovement = Annotated[Movement, PlainValidator(partial(_checked, "displacement_m")), PlainSerializer(_described)]
OwnPredator = Annotated[Predator, PlainValidator(partial(_checked, "vulnerability")), PlainSerializer(_described)]
