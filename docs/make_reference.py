"""Write reference.md and api.md from the code's own declarations: python -m docs.make_reference"""

import inspect
import re
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path

from docs import surface
from smoltsim.models.registry import MODELS
from smoltsim.ocean.outputs import variables
from smoltsim.settings.declare import Declared, Section, declarations
from smoltsim.settings.write import literal

_TITLES = {"ocean": "The ocean model", **{name: model.title for name, model in MODELS.items()}}
_LISTS = ("Args:", "Attributes:", "Returns:", "Raises:", "Warns:")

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
        lines += ["", f"### `smoltsim {name}`", "", " ".join((command.help or "").split()), "", "| | |", "|---|---|"]
        for option in command.params:
            label = option.opts[0] if option.opts[0].startswith("-") else str(option.name).upper()
            lines.append(f"| `{label}` | {getattr(option, 'help', '')} |")
    lines += ["", "## Python"]
    for name, thing in surface.api().items():
        lines += ["", f"### `{name}`", *_described(name, thing, is_titled=True)]
        for key, member in surface.members(thing).items() if inspect.isclass(thing) else ():
            lines += _described(f".{key}".replace(".__call__", "Called as "), member)
    return "\n".join(lines) + "\n"


def _described(name: str, thing: object, is_titled: bool = False) -> Iterator[str]:
    call = surface.signature(thing)
    if call or not is_titled:
        yield from ("", f"**`{name}{call}`**")
    if docstring := vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__:
        yield from ("", markdown(docstring))


def markdown(docstring: str) -> str:
    """Turn a Google-style docstring into Markdown.

    A section such as `Args:` becomes a list. An example, and any other indented text such as an equation, becomes a
    code block.
    """
    blocks, heading = [], ""
    # Every other piece is a run of indented lines, with any blank lines between them.
    for place, piece in enumerate(re.split(r"(?m)((?:^    .*\n+)+)", inspect.cleandoc(docstring) + "\n")):
        text = textwrap.dedent(piece).strip("\n")
        if place % 2 == 0:
            prose, _, heading = text.rpartition("\n")
            is_section = heading in (*_LISTS, "Example:")
            blocks += [prose.rstrip(), f"*{heading[:-1]}*"] if is_section else [text]
        elif heading in _LISTS:
            blocks.append(_bullets(text, is_named=heading != "Returns:"))
        else:
            blocks.append(f"```{'pycon' if '>>>' in text else 'text'}\n{text}\n```")
    return "\n\n".join(filter(None, blocks))


def _bullets(section: str, is_named: bool) -> str:
    """Give a bullet for each `name: meaning` of a section, or one for the whole of it."""
    items = re.split(r"\n(?=[\w*]+: )", section) if is_named else [section]
    return "\n".join("- " + re.sub(r"^([\w*]+): ", r"`\1`: ", " ".join(item.split())) for item in items)


def _reference() -> str:
    inline: dict[type[Section], None] = {}
    lines = [INTRODUCTION.rstrip()]
    for name, study in surface.STUDIES.items():
        lines += ["", f"## {_TITLES[name]}", *_section(study, "", inline)]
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
        others = {name: output for name, output in declared.items() if name not in variables.ANNUAL}
        lines += ["", f"### {file}", *_outputs(others)]
    return "\n".join(lines) + "\n"


def _section(kind: type[Section], key: str, inline: dict[type[Section], None]) -> Iterator[str]:
    if key:
        yield from ("", f"### `[{key}]`")
    yield from _settings(kind)
    for declared in declarations(kind).values():
        if declared.section and declared.has_heading:
            name = f"{key}.{declared.name}".lstrip(".")
            yield from _section(declared.section, f"{name}.<name>" if declared.holds_many else name, inline)
        elif declared.section:
            inline[declared.section] = None


def _settings(kind: type[Section]) -> Iterator[str]:
    yield from ("", markdown(kind.__doc__ or ""), "", "| Key | Default | Meaning |", "|---|---|---|")
    for declared in declarations(kind).values():
        if not declared.has_heading:
            yield f"| `{declared.name}` | {_default(declared)} | {_meaning(declared)} |"


def _default(declared: Declared) -> str:
    default, basis = declared.field.default, declared.extra("basis")
    if declared.field.is_required():
        return "needed"
    if type(default) is float:
        default = float(f"{default:.6g}")
    shown = "" if default in (None, {}, []) else f"`{literal(default)}`"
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
    remarks = "; ".join(filter(None, notes))
    return f"{declared.field.description} *{remarks}*" if remarks else str(declared.field.description)


def _outputs(declared: dict[str, variables.Output]) -> Iterator[str]:
    yield from ("", "| Name | Dimensions | Units | Meaning |", "|---|---|---|---|")
    for name, output in declared.items():
        yield f"| `{name}` | {', '.join(output.dims)} | {output.units or ''} | {output.meaning} |"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
