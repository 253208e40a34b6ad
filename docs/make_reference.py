"""Writes reference.md and api.md from the code's own declarations: python -m docs.make_reference"""

import inspect
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docs import surface
from smoltsim.ocean.outputs import variables
from smoltsim.settings.declare import Declared, Section, declarations
from smoltsim.settings.write import literal

_TITLES = ("The ocean model", "Smolt-to-adult returns", "The life cycle", "Fry", "Recruitment", "Steelhead")

API_INTRODUCTION = """\
# Commands and the Python API

<!-- Written by make_reference.py. -->

What is on this page and in [Settings and outputs](reference.md) is kept in every later version, and stored
studies, results and checkpoints keep opening. Any other name is internal.
"""

INTRODUCTION = """\
# Settings and outputs

<!-- Written by make_reference.py. -->

A study file is TOML. `smoltsim init` writes one with every setting as a comment. Paths are relative to the study file,
and so are those given with `--set KEY=VALUE`. A default whose basis is "ours" is not from the paper.
"""


def pages() -> dict[Path, str]:
    return {Path(__file__).with_name("reference.md"): _reference(), Path(__file__).with_name("api.md"): _api()}


def _api() -> str:
    lines = [API_INTRODUCTION, "## Commands"]
    for name, command in surface.commands().items():
        lines += ["", f"### `smoltsim {name}`", "", " ".join(command.help.split()), "", "| | |", "|---|---|"]
        lines += [
            f"| `{each.opts[0] if each.opts[0][0] == '-' else each.name.upper()}` | {each.help} |"
            for each in command.params
        ]
    lines += ["", "## Python"]
    for name, thing in surface.api().items():
        lines += ["", f"### `{name}`", *_described(name, thing, is_titled=True)]
        for key, member in surface.members(thing).items() if inspect.isclass(thing) else ():
            lines += _described(f".{key}".replace(".__call__", "Called as "), member)
    return "\n".join(lines) + "\n"


def _described(name: str, thing: Any, is_titled: bool = False) -> list[str]:
    call = surface.signature(thing)
    text = inspect.cleandoc(vars(thing).get("__doc__") or "" if inspect.isclass(thing) else thing.__doc__ or "")
    text = re.sub(r"(?m)^(Args|Attributes|Returns|Raises|Warns):$", r"*\1*\n", text)
    text = re.sub(r"(?m)^    (?! )(?:(\w+): )?", lambda found: f"- `{found[1]}`: " if found[1] else "- ", text)
    text = re.sub(r"\n {8}", " ", text)
    return [*["", f"**`{name}{call}`**"] * bool(call or not is_titled), *["", text] * bool(text)]


def _reference() -> str:
    inline: dict[type[Section], None] = {}
    lines = [INTRODUCTION.rstrip()]
    for title, study in zip(_TITLES, surface.STUDIES.values(), strict=True):
        lines += ["", f"## {title}", *_section(study, "", inline)]
    lines += ["", "## Values in braces"]
    for kind in inline:
        lines += ["", f"### {kind.__name__}", *_settings(kind)]
    lines += [
        "",
        "## Outputs",
        "",
        "### annual.csv",
        "",
        "These are in `hindcast.nc` too.",
        *_outputs(variables.ANNUAL),
    ]
    for file, declared in surface.NETCDF.items():
        lines += [
            "",
            f"### {file}",
            *_outputs({name: each for name, each in declared.items() if name not in variables.ANNUAL}),
        ]
    return "\n".join(lines) + "\n"


def _section(kind: type[Section], key: str, inline: dict[type[Section], None]) -> Iterator[str]:
    if key:
        yield from ("", f"### `[{key}]`")
    yield from _settings(kind)
    for declared in declarations(kind).values():
        if declared.section and declared.has_heading:
            name = f"{key}.{declared.name}".lstrip(".") + ".<name>" * declared.holds_many
            yield from _section(declared.section, name, inline)
        elif declared.section:
            inline[declared.section] = None


def _settings(kind: type[Section]) -> Iterator[str]:
    yield from ("", inspect.cleandoc(kind.__doc__ or ""), "", "| Key | Default | Meaning |", "|---|---|---|")
    for declared in declarations(kind).values():
        if not declared.has_heading:
            yield f"| `{declared.name}` | {_default(declared)} | {_meaning(declared)} |"


def _default(declared: Declared) -> str:
    default, basis = declared.field.default, declared.extra("basis")
    if declared.field.is_required():
        return "needed"
    shown = (
        ""
        if default in (None, {}, [])
        else f"`{literal(float(f'{default:.6g}') if type(default) is float else default)}`"
    )
    return f"{shown} ({basis})".strip() if basis else shown


def _meaning(declared: Declared) -> str:
    kinds = (declared.field.annotation, *typing.get_args(declared.field.annotation))
    choices = [literal(c) for kind in kinds if typing.get_origin(kind) is typing.Literal for c in typing.get_args(kind)]
    notes = (
        declared.extra("unit"),
        declared.limits,
        " or ".join(f"`{choice}`" for choice in choices),
        f"see [{declared.section.__name__}](#{declared.section.__name__.lower()})" if declared.section else "",
    )
    return f"{declared.field.description} {f'*{text}*' if (text := '; '.join(filter(None, notes))) else ''}".strip()


def _outputs(declared: dict[str, variables.Output]) -> Iterator[str]:
    yield from ("", "| Name | Dimensions | Units | Meaning |", "|---|---|---|---|")
    for name, output in declared.items():
        yield f"| `{name}` | {', '.join(output.dims)} | {output.units or ''} | {output.meaning} |"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
