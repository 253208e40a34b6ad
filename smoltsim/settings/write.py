"""Writes settings as a commented study file."""

import inspect
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from smoltsim.settings.declare import Declared, Section, declarations
from smoltsim.settings.load import load, with_changes
from smoltsim.version import FORMAT_VERSION


def to_toml(study: Section, heading: str, only: Mapping[str, object] | None = None) -> str:
    """Write every value, or else the values in `only`, as they are, with the other settings as comments."""
    lines = [*_comment(heading), *_table(study, (), only)]
    return "\n".join(lines) + "\n"


def new_study(kind: type[Section], heading: str, usual: Mapping[str, object], changes: Mapping[str, object]) -> str:
    """Write the file for `init`: the usual settings and the user's changes, and the rest as comments."""
    only = with_changes(kind, {"format_version": FORMAT_VERSION, **usual}, changes)
    heading += " A line that starts with one # shows a default or an example. Paths are relative to this file."
    return to_toml(load(kind, only, {}), heading, only)


def to_plain(study: Section) -> dict[str, Any]:
    return study.model_dump(exclude_none=True)


def literal(value: object) -> str:
    """Write a value as TOML, on one line."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(str(key))} = {literal(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    return tomlkit.item(value).as_string()


def flatten(study: Section, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any, Declared]]:
    """Yield the dotted key, the value and the declaration of each setting that has a value."""
    values = _values(study)
    for name, declared in declarations(type(study)).items():
        if name in values and not declared.has_heading:
            yield dotted((*path, name)), values[name], declared
    for child_path, child in _children(study, path):
        yield from flatten(child, child_path)


def _table(table: Section, path: tuple[str, ...], only: Mapping[str, object] | None) -> Iterator[str]:
    """Yield the lines of a table, and then those of the tables under it."""
    if path:
        yield from ("", "", f"[{dotted(path)}]", *_comment(inspect.cleandoc(table.__doc__ or "")))
    values = _values(table)
    written = values if only is None else only
    for name, declared in declarations(type(table)).items():
        if declared.has_heading:
            continue
        if name in written:
            yield from ("", *_describe(declared), f"{name} = {literal(written[name])}")
        elif only is not None and not declared.extra("rare"):
            example = declared.extra("example")
            yield from ("", *_describe(declared), f"# {name} = {literal(values[name] if example is None else example)}")
    for child_path, child in _children(table, path):
        yield from _table(child, child_path, None if only is None else _within(only, child_path[len(path) :]))


def _within(settings: Mapping[str, object], path: tuple[str, ...]) -> Mapping[str, object]:
    for part in path:
        inner = settings.get(part)
        settings = inner if isinstance(inner, Mapping) else {}
    return settings


def _describe(declared: Declared) -> list[str]:
    unit, basis = declared.extra("unit"), declared.extra("basis")
    parts = declared.field.description, unit and f"[{unit}]", basis and f"Basis of the default: {basis}."
    return _comment(" ".join(filter(None, parts)))


def _values(table: Section) -> dict[str, object]:
    values = to_plain(table)
    for name, declared in declarations(type(table)).items():
        if name in values and declared.section and declared.section.inline and not declared.holds_many:
            # An inline table's own defaults would bury what matters in it.
            values[name] = getattr(table, name).model_dump(exclude_defaults=True)
    return values


def _children(table: Section, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Section]]:
    """Yield the tables within this one that have headings of their own, each with its path."""
    for name, declared in declarations(type(table)).items():
        if declared.has_heading and declared.holds_many:
            yield from (((*path, name, key), child) for key, child in getattr(table, name).items())
        elif declared.has_heading:
            yield (*path, name), getattr(table, name)


def _comment(text: str) -> list[str]:
    return [f"## {line}" for paragraph in text.split("\n\n") for line in textwrap.wrap(paragraph, 110)]


def dotted(path: tuple[str, ...]) -> str:
    return ".".join(map(_key, path))


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()
