"""The settings of what-if runs."""

import math
import os
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any

import pandas as pd
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from smoltsim.settings.declare import Section, setting
from smoltsim.settings.values import IN_MEMORY, MonthDay, to_path
from smoltsim.settings.write import dotted

USUAL_SEEDS = 3
_MOST_RUNS = 10_000
# Ours. It leaves room for every tenth of a mm among the lengths that are allowed.
_MOST_ENTRIES = 20_000
_NAMES_A_SOURCE = {"file", "files", "values", "constant", "built_in"}


def _by_dotted_key(table: Any) -> dict[str, Any]:
    """TOML reads a dotted key without quotes as tables within tables. One that names a source stays whole."""
    if not isinstance(table, Mapping):
        raise ValueError('give settings by their dotted keys, as in { "ocean.prey.factor" = 0.5 }')

    def leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        names = set(map(str, value)) if type(value) is dict else set()
        is_source = key.count(".") > 1 or key == "release.table"
        if not names or (is_source and (names & _NAMES_A_SOURCE or min(names)[:1].isdecimal())):
            yield key, value
        else:
            for name, item in value.items():
                yield from leaves(f"{key}.{name if '.' in str(name) else dotted((str(name),))}", item)

    return {key: value for name, item in table.items() for key, value in leaves(str(name), item)}


def _anchored(key: str, value: Any, info: ValidationInfo) -> Any:
    """With its paths made absolute, as those of the study are."""
    name = key.rpartition(".")[2]
    if type(value) is dict:
        return {inner: _anchored(str(inner), item, info) for inner, item in value.items()}
    if isinstance(value, list):
        return [_anchored(key, item, info) for item in value]
    is_path = name in ("file", "files", "v_files", "grid_file", "table") and isinstance(value, str | os.PathLike)
    return to_path(value, info).as_posix() if is_path else value


def _changes(named: Any, info: ValidationInfo) -> dict[str, dict[str, Any]]:
    if not isinstance(named, Mapping) or not all(type(each) is dict and each for each in named.values()):
        raise ValueError('give each a name and its settings, as in { warmer = { "ocean.temperature.offset_c" = 2 } }')
    if any(str(name).strip().lower() in ("", "baseline") for name in named):
        raise ValueError("each change needs a name, and not that of the baseline")
    return {str(name): _anchored("", _by_dotted_key(each), info) for name, each in named.items()}


def _sweep(table: Any) -> dict[str, list[Any]]:
    swept = _by_dotted_key(table)
    for key, values in swept.items():
        if not (isinstance(values, list) and values and all(type(each) in (int, float, str, bool) for each in values)):
            raise ValueError(f"{key} needs a list of numbers or words, as in [0, 1, 2]")
        if len(set(values)) < len(values):
            raise ValueError(f"{key} has a value twice")
    if math.prod(map(len, swept.values())) > _MOST_RUNS:
        raise ValueError(f"that is more than the limit of {_MOST_RUNS:,} runs, one for each combination. Give fewer")
    return swept


def _written(value: Any) -> Any:
    if type(value) is dict:
        return {str(key): _written(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_written, value))
    if isinstance(value, pd.Series):
        return _written(value.dropna().to_dict())
    if value is None:
        return ""
    return value if isinstance(value, int | float | str) else IN_MEMORY


class AlphaMultiplier(Section):
    """The factors that mortality.solve_multiplier found."""

    inline = True

    size_only: float = setting(1.0, "For scenario 1.", gt=0)
    with_map: float = setting(1.0, "For scenarios 2 to 4.", gt=0)


class WhatIfSettings(Section):
    """Further runs of `smoltsim hindcast`, which hold the baseline's alphas and maxima and share its random draws."""

    changes: Annotated[dict[str, Any], PlainValidator(_changes), PlainSerializer(_written)] = setting(
        {},
        "Named changes, each with settings by their dotted keys.",
        example={"2 C warmer": {"ocean.temperature.offset_c": 2.0}, "twice the murres": {"predators.murre.factor": 2}},
    )
    sweep: Annotated[dict[str, Any], PlainValidator(_sweep)] = setting(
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
        return bool(self.release_days or self.release_lengths_mm)

    @property
    def variants(self) -> dict[str, dict[str, Any]]:
        """The named changes and then the sweep's, each with its settings."""
        points = (dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values()))
        return self.changes | {
            ", ".join(f"{key} = {value}" for key, value in point.items()): point for point in points if point
        }
