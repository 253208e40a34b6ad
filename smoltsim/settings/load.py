"""Reads a study file and changes to it into checked settings, or says what to mend."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from forcing.errors import InputError, Note, did_you_mean
from forcing.text import MOST_STUDY_MB, read_text
from smoltsim.settings.declare import Declared, Section, declarations, dotted_keys
from smoltsim.settings.parse import parse_toml, plain

S = TypeVar("S", bound=Section)

_EXPECTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text, in quotes",
    "list_type": "a list, in square brackets",
    "dict_type": "a table of keys",
}


def load(kind: type[S], study: object, changes: Mapping[str, object], if_empty: Note | None = None) -> S:
    """Read a study from a file, a dictionary or a loaded study, apply the changes, and check it."""
    raw, path = read_raw(kind, study, if_empty)
    return check(kind, with_changes(kind, raw, changes), path)


def read_raw(kind: type[Section], study: object, if_empty: Note | None = None) -> tuple[dict[str, object], Path | None]:
    """Give a study's unchecked settings, and its file if it has one.

    If that file sets nothing, `if_empty` is given a sentence that says so. The caller adds what the defaults run on.
    """
    if isinstance(study, str | os.PathLike):
        raw = read_toml(path := Path(study))
        if if_empty and _is_empty({key: value for key, value in raw.items() if key != "format_version"}):
            if_empty(f"{path} is empty of settings, so each one has its default unless it is changed for this run.")
        return raw, path
    if isinstance(study, kind):
        return with_changes(kind, study, {}), None
    if study is None or isinstance(study, Mapping):
        return with_changes(kind, {}, study or {}), None
    hint = " Give result.study." if hasattr(study, "study") else ""
    if isinstance(study, int):
        hint = " Years go in years=."
    raise InputError(f"A study is a file's path, a dictionary or a loaded study, not {type(study).__name__}.{hint}")


def _is_empty(settings: object) -> bool:
    """Say whether nothing is set. Headings with nothing under them set nothing."""
    return isinstance(settings, dict) and all(map(_is_empty, settings.values()))


def read_toml(path: Path) -> dict[str, object]:
    """Read a study file. A fault in its syntax is shown with its line and a likely cause."""
    text = read_text(path, MOST_STUDY_MB, "a study file")
    try:
        return parse_toml(text, str(path))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{path} is not valid TOML: {error}.\n  {line.strip()[:200]}\n{_toml_hint(line)}") from None


def parse_assignments(assignments: Sequence[str]) -> dict[str, object]:
    """Parse KEY=VALUE pairs from a command line. A value that is not TOML is text, since shells eat quotes.

    No value at all returns a setting to its default.
    """
    changes: dict[str, object] = {}
    for assignment in assignments:
        match = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", assignment, re.DOTALL)
        if not match:
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it as in --set release.per_day=200.")
        key, text = match[1].strip(), match[2].strip()
        try:
            changes[key] = parse_toml(f"value = {text}", f"--set {_cut(key)}")["value"]
        except tomllib.TOMLDecodeError as error:
            if text.startswith(("{", "[")):
                raise InputError(f"--set {key}: {_cut(text)} is not valid TOML: {error}. {_toml_hint(text)}") from None
            changes[key] = text or None
    return changes


def with_changes(
    kind: type[Section], raw: Mapping[str, object] | Section, changes: Mapping[str, object]
) -> dict[str, object]:
    """Make a copy in which each dotted key has its new value. None returns a setting to its default.

    A table that has a heading of its own is changed key by key. One that is written in braces is replaced.
    """
    changed = plain(raw)
    for key, value in changes.items():
        _change(kind, changed, _split_key(key), plain(value))
    return changed


def _change(kind: type[Section], table: Any, path: list[str], value: object) -> None:
    """Set one dotted key in place. Its path may lead through tables, numbered lists and a user's dataclass."""
    declared = _follow(kind, path)[1]
    is_table = declared and declared.has_heading and declared.name in path[-2 if declared.holds_many else -1 :]
    if is_table and isinstance(value, dict):
        for name, item in value.items():
            _change(kind, table, [*path, name], item)
        return
    for depth, part in enumerate(path[:-1], start=1):
        whole = ".".join(path[:depth])
        place = part if isinstance(table, dict) else _place_in_list(table, part, whole)
        held = table.get(part, {}) if isinstance(table, dict) else table[place]
        if dataclasses.is_dataclass(held) and path[depth:] in [[field.name] for field in dataclasses.fields(held)]:
            table[place] = dataclasses.replace(held, **{path[-1]: value})  # type: ignore[type-var]
            return
        table[place] = held if isinstance(held, list) else _follow(kind, path[:depth])[0].from_shorthand(held)
        table = table[place]
        if not (isinstance(table, dict) or (isinstance(table, list) and depth < len(path) - 1)):
            raise InputError(f"{'.'.join(path)} cannot be set, because {whole} is not a table. Set {whole} as a whole.")
    table[path[-1]] = value
    if value is None:
        del table[path[-1]]


def _place_in_list(items: Sequence[object], number: str, key: str) -> int:
    if not (number.isdecimal() and len(number) < 10 and 1 <= int(number) <= len(items)):
        raise InputError(f"There is no {_cut(key)}. That list has {len(items)}, numbered from 1.")
    return int(number) - 1


def check(kind: type[S], raw: Mapping[str, object], path: Path | None) -> S:
    """Check the settings against their declarations, and report every fault at once.

    Paths in the settings are relative to `path`, the study file, if there is one.
    """
    try:
        return kind.model_validate(raw, context={"folder": path.resolve().parent if path else Path.cwd()})
    except ValidationError as error:
        problems = [_explain(kind, details) for details in error.errors()]
        lead = f"In {path}: " if path else ""
        listed = "".join(f"\n  {problem}" for problem in problems) if len(problems) > 1 else problems[0].lstrip(" ")
        raise InputError(lead + listed) from None


def _split_key(key: str) -> list[str]:
    """Split a dotted key as TOML does, so that a quoted part may hold dots or spaces."""
    try:
        table: object = parse_toml(f"{key} = 0", _cut(key))
    except tomllib.TOMLDecodeError:
        raise InputError(
            f'{key!r} is not a dotted key. Quote an unusual name, as in predators."sea lion".alpha.'
        ) from None
    parts = []
    while isinstance(table, dict) and table:
        part, table = next(iter(table.items()))
        parts.append(part)
    if not parts:
        raise InputError(f"{key!r} is not a dotted key, such as release.per_day.")
    return parts


def _toml_hint(line: str) -> str:
    """Guess why a line is not TOML, and say how to write it."""
    if "\\" in line:
        return 'Write a path with forward slashes, as in "C:/data/ocean.nc".'
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return 'Use straight quotes ("), not curly ones.'
    if re.search("[\u00a0\u2000-\u200f\u202f\u3000]", line):
        return "It has an invisible character, such as a no-break space from a web page. Type the line again."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point and no separators, as in 1234.5."
    return 'Write each key once, as key = value, with text in quotes: years = "1995-2000".'


def _explain(kind: type[Section], details: ErrorDetails) -> str:
    """Put one of pydantic's errors in the study file's own terms."""
    location, problem, value = details["loc"], details["type"], details["input"]
    parts = (f"[{part + 1}]" if isinstance(part, int) and part < 99 else f".{part}" for part in location)
    key = "".join(parts).lstrip(".")
    owner, declared = _follow(kind, location)
    if problem in ("extra_forbidden", "invalid_key"):
        name = str(location[-1])
        # Descriptions start with the symbol that the equations use.
        symbols = [
            key for key, other in declarations(owner).items() if f"{other.field.description}".startswith(f"{name}:")
        ]
        elsewhere = symbols or [other for other in dotted_keys(kind) if other.rpartition(".")[2] == name]
        hint = did_you_mean(name, declarations(owner))
        hint = f" Did you mean {elsewhere[0]!r}?" if symbols or (elsewhere and not hint) else hint
        return f"{key} is not a setting.{hint or ' The keys there are: ' + ', '.join(declarations(owner)) + '.'}"
    if problem == "too_short":
        return f"{key} is empty. Give at least one."
    if problem == "missing" and declared:
        return f"{key} is needed. {declared.field.description}"
    if problem == "value_error":
        shown = "" if isinstance(value, Mapping) or not key else f" = {_shown(value)}"
        return f"{key}{shown}{': ' if key else ''}{details['ctx']['error']}."
    if problem.startswith(("greater_than", "less_than")) and declared:
        limits = f"{declared.limits} {declared.extra('unit')}".strip()
        return f"{key} = {_shown(value)} is out of range. It must be {limits}."
    if problem == "model_type" and declared and declared.section:
        keys = ", ".join(declarations(declared.section))
        number = "a number or " if isinstance(declared.section.from_shorthand(1.0), dict) else ""
        return f"{key} = {_shown(value)} must be {number}a table, with keys among: {keys}."
    expected = _EXPECTED.get(problem) or details["msg"].removeprefix("Input should be ")
    quoted = ", without quotes" if isinstance(value, str) and problem in ("float_type", "int_type", "bool_type") else ""
    return f"{key} = {_shown(value)} must be {expected}{quoted}."


def _follow(kind: type[Section], location: Sequence[int | str]) -> tuple[type[Section], Declared | None]:
    """Find the last section on the way to a key, and the last setting."""
    declared, parts = None, iter(location)
    for part in parts:
        if part not in declarations(kind):
            break
        declared = declarations(kind)[str(part)]
        kind = declared.section or kind
        if declared.holds_many:
            next(parts, None)
    return kind, declared


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return _cut(repr(value) if isinstance(value, str) else str(value))


def _cut(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:77]}..."
