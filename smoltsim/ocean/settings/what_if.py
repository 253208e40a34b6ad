"""The settings of what-if runs."""

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated

import pandas as pd
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from smoltsim.ocean.settings.own import described
from smoltsim.settings.declare import Section, setting
from smoltsim.settings.values import IN_MEMORY, MonthDay, to_path
from smoltsim.settings.write import dotted

USUAL_SEEDS = 3
_MOST_RUNS = 10_000
# Ours. It leaves room for every tenth of a mm among the lengths that are allowed.
_MOST_ENTRIES = 20_000
_SOURCE_KEYS = {"file", "files", "values", "constant", "built_in"}


def _by_dotted_key(table: object) -> dict[str, object]:
    """Flatten tables within tables, which is how TOML reads a dotted key without quotes. A source stays whole."""
    if not isinstance(table, Mapping):
        raise ValueError('give settings by their dotted keys, as in { "ocean.prey.factor" = 0.5 }')

    def leaves(key: str, value: object) -> Iterator[tuple[str, object]]:
        if type(value) is not dict or not value or _names_a_source(key, value):
            yield key, value
        else:
            for name, item in value.items():
                yield from leaves(f"{key}.{name if '.' in str(name) else dotted((str(name),))}", item)

    return {key: value for name, item in table.items() for key, value in leaves(str(name), item)}


def _names_a_source(key: str, table: Mapping[object, object]) -> bool:
    """Say whether a table is one setting's value: its files, or its values by year."""
    names = set(map(str, table))
    may_be_source = key.count(".") > 1 or key == "release.table"
    return may_be_source and (bool(names & _SOURCE_KEYS) or min(names)[:1].isdecimal())


def _anchored(key: str, value: object, info: ValidationInfo) -> object:
    """Give a value with its paths made absolute, as those of the study are."""
    name = key.rpartition(".")[2]
    if type(value) is dict:
        return {inner: _anchored(str(inner), item, info) for inner, item in value.items()}
    if isinstance(value, list):
        return [_anchored(key, item, info) for item in value]
    is_path = name in ("file", "files", "v_files", "grid_file", "table") and isinstance(value, str | os.PathLike)
    return to_path(value, info).as_posix() if is_path else value


def _changes(named: object, info: ValidationInfo) -> dict[str, dict[str, object]]:
    """Check the named changes, and give each one's settings by their dotted keys."""
    if not isinstance(named, Mapping) or not all(type(change) is dict and change for change in named.values()):
        raise ValueError('give each a name and its settings, as in { warmer = { "ocean.temperature.offset_c" = 2 } }')
    if any(str(name).strip().lower() in ("", "baseline") for name in named):
        raise ValueError("each change needs a name, and not that of the baseline")
    return {
        str(name): {key: _anchored(key, value, info) for key, value in _by_dotted_key(change).items()}
        for name, change in named.items()
    }


def _sweep(table: object) -> dict[str, list[object]]:
    """Check a sweep, and give each setting's values by its dotted key."""
    swept = {}
    for key, values in _by_dotted_key(table).items():
        if not (isinstance(values, list) and values and all(type(item) in (int, float, str, bool) for item in values)):
            raise ValueError(f"{key} needs a list of numbers or words, as in [0, 1, 2]")
        if len(set(values)) < len(values):
            raise ValueError(f"{key} has a value twice")
        swept[key] = values
    if math.prod(map(len, swept.values())) > _MOST_RUNS:
        raise ValueError(f"that is more than the limit of {_MOST_RUNS:,} runs, one for each combination. Give fewer")
    return swept


def _written(value: object) -> object:
    """Give a change's value as a study file can hold it. TOML has no word for nothing, so that is empty text."""
    if type(value) is dict:
        return {str(key): _written(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_written, value))
    if isinstance(value, pd.Series):
        return _written(value.dropna().to_dict())
    if value is None:
        return ""
    if dataclasses.is_dataclass(value):
        return described(value)
    return value if isinstance(value, int | float | str) else IN_MEMORY


class AlphaMultiplier(Section):
    """The factors that mortality.solve_multiplier found."""

    inline = True

    size_only: float = setting(1.0, "For scenario 1.", gt=0)
    with_map: float = setting(1.0, "For scenarios 2 to 4.", gt=0)


class WhatIfSettings(Section):
    """Further runs of `smoltsim hindcast`, which hold the baseline's alphas and maxima and share its random draws."""

    changes: Annotated[dict[str, dict[str, object]], PlainValidator(_changes), PlainSerializer(_written)] = setting(
        {},
        "Named changes, each with settings by their dotted keys.",
        example={"2 C warmer": {"ocean.temperature.offset_c": 2.0}, "twice the murres": {"predators.murre.factor": 2}},
    )
    sweep: Annotated[dict[str, list[object]], PlainValidator(_sweep)] = setting(
        {}, "Values for some settings. Every combination is run.", example={"ocean.prey.factor": [0.5, 0.75, 1.5]}
    )
    release_days: list[MonthDay] = setting(
        [],
        "Days of entry, for survival by release date and size. Unset, every ten days of the release.",
        example=["04-01", "04-15", "05-01", "05-15", "06-01"],
    )
    release_lengths_mm: list[Annotated[float, Field(ge=10, le=2000)]] = setting(
        [],
        "Lengths at entry, for the same. Unset, 0.8 to 1.2 times release.length_mm.",
        unit="mm",
        example=[70, 80, 90, 100],
    )
    seeds: int | None = setting(
        None, f"How many seeds each is run with, from the study's on. Unset, {USUAL_SEEDS}.", example=5, ge=1, le=1000
    )
    alpha_multiplier: AlphaMultiplier = setting(
        {},
        "Multiplies any alpha that a change or a sweep gives. A run with mortality.solve_multiplier writes it beside "
        "its results, so that those alphas are scaled as the baseline's were.",
        rare=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _is_within_limits(cls, table: object) -> object:
        """This comes before the entries are checked one by one, which could give a message for each."""
        for name in ("changes", "release_days", "release_lengths_mm"):
            entries = table.get(name) if isinstance(table, Mapping) else None
            if isinstance(entries, list | Mapping) and len(entries) > _MOST_ENTRIES:
                raise ValueError(f"{name} has {len(entries):,} entries, and the limit is {_MOST_ENTRIES:,}. Give fewer")
        return table

    @property
    def by_release(self) -> bool:
        """Whether survival is wanted by release date and size."""
        return bool(self.release_days or self.release_lengths_mm)

    @property
    def variants(self) -> dict[str, dict[str, object]]:
        """The named changes and then the sweep's, each with its settings."""
        points = (dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values()))
        return self.changes | {
            ", ".join(f"{key} = {value}" for key, value in point.items()): point for point in points if point
        }
