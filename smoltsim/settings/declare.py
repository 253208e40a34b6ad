"""A setting is declared once. The check, the study files that we write and the reference page all read that."""

import math
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic.fields import FieldInfo

from smoltsim.version import FORMAT_VERSION

REQUIRED = ...
"""This stands in the place of a default, for a setting that a study must give."""

_LIMIT_WORDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class Section(BaseModel):
    """A table in a study file. Its docstring is shown to users."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, validate_default=True)

    inline: ClassVar[bool] = False
    """Whether it is written on one line, in braces, as the value of a setting."""

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        """Give the table that a shorter value, such as a bare number, stands for."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: object) -> object:
        return cls.from_shorthand(value)

    def changed(self, *but: str) -> dict[str, object]:
        """Give the settings that are not at their defaults. A table within counts only if one of its own is not."""
        return {
            name: value
            for name, value in self.model_dump(exclude_defaults=True, exclude=set(but)).items()
            if value != {} or not isinstance(getattr(self, name), Section)
        }


def setting(
    default: object,
    meaning: str,
    *,
    unit: str = "",
    basis: str = "",
    example: object = None,
    rare: bool = False,
    role: Enum | None = None,
    step: float | None = None,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
) -> Any:
    """Declare a setting.

    Args:
        default: `REQUIRED` if there is none.
        meaning: What users read of it.
        unit: Its unit.
        basis: Where the default comes from.
        example: What a new study file shows in the place of a default that says nothing.
        rare: Whether a new study file leaves it to the reference page.
        role: What it acts on in its model. For the ocean model that decides whether it has a gradient.
        step: Where its zero is arbitrary, the change that an elasticity refers to in the place of its value.
        gt: It must be above this.
        ge: It must be at least this.
        lt: It must be below this.
        le: It must be at most this.
    """
    extra: dict[str, Any] = {"unit": unit, "basis": basis, "example": example, "rare": rare, "role": role, "step": step}
    return Field(default, description=meaning, json_schema_extra=extra, gt=gt, ge=ge, lt=lt, le=le)


def section() -> Any:
    """Declare a table within a table. Left out of a study, it has all its defaults."""
    return Field(default_factory=dict)


class StudyFile(Section):
    stored_name: ClassVar[str]
    """Stands for this kind of study in its digest. It is fixed for good, whatever the class comes to be called."""

    format_version: int = setting(FORMAT_VERSION, "The version of this file's format.", ge=1)

    @field_validator("format_version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError("this study was written by a later smoltsim. Upgrade smoltsim")
        return version


@dataclass(frozen=True)
class Declared:
    """A declaration is what was said of one setting: its type, default, meaning, unit and limits."""

    name: str
    field: FieldInfo

    def extra(self, name: str) -> Any:
        """Give its `unit`, `basis`, `example`, `rare`, `role` or `step`, or None if `setting` did not declare it."""
        extras = self.field.json_schema_extra
        return extras.get(name) if isinstance(extras, dict) else None

    @property
    def unit(self) -> str:
        return self.extra("unit") or ""

    @property
    def role(self) -> Enum | None:
        return self.extra("role")

    @property
    def step(self) -> float | None:
        return self.extra("step")

    @property
    def limits(self) -> str:
        """Its limits in words, such as 'above 0 and at most 1'."""
        bounds = [
            (word, getattr(rule, name, None)) for name, word in _LIMIT_WORDS.items() for rule in self.field.metadata
        ]
        return " and ".join(f"{word} {bound:,.10g}" for word, bound in bounds if bound is not None)

    @property
    def bounds(self) -> tuple[float, float]:
        """Its lower and upper limits, which are infinite where there is none."""
        given = {
            name: getattr(rule, name) for name in _LIMIT_WORDS for rule in self.field.metadata if hasattr(rule, name)
        }
        return given.get("ge", given.get("gt", -math.inf)), given.get("le", given.get("lt", math.inf))

    @property
    def section(self) -> type[Section] | None:
        """The kind of table that it holds, alone, in a list or by name."""
        kinds = (self.field.annotation, *typing.get_args(self.field.annotation))
        return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)

    @property
    def has_heading(self) -> bool:
        """Whether it is a table that a study file gives under a heading of its own."""
        return self.section is not None and not self.section.inline

    @property
    def holds_many(self) -> bool:
        """Whether it holds a list of tables, or tables by name."""
        return self.section is not None and typing.get_origin(self.field.annotation) in (dict, list)


def declarations(kind: type[Section]) -> dict[str, Declared]:
    """Give the declaration of each setting of a kind of table, by name."""
    return {name: Declared(name, field) for name, field in kind.model_fields.items()}


def dotted_keys(kind: type[Section], prefix: str = "") -> Iterator[str]:
    """List every key that a kind of table may have, and those of the tables under it."""
    for declared in declarations(kind).values():
        yield prefix + declared.name
        if declared.section and declared.has_heading:
            separator = ".<name>." if declared.holds_many else "."
            yield from dotted_keys(declared.section, prefix + declared.name + separator)
