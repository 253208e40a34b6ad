"""`smoltsim init` writes a study file to start from."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smoltsim.cli import options
from smoltsim.cli.steps import parse_changes
from smoltsim.errors import InputError
from smoltsim.models.registry import MODELS

if TYPE_CHECKING:  # a type checker cannot follow members that are known only at run time
    StudyKind = StrEnum
else:
    StudyKind = StrEnum("StudyKind", ["hindcast", "calibrate", "sensitivity", *MODELS])

_USUAL_KIND = StudyKind("hindcast")


class Preset(StrEnum):
    """The presets of an ocean study."""

    paper = "paper"
    extended = "extended"


def init(
    model: Annotated[StudyKind, typer.Argument(help="What the study is for.")] = _USUAL_KIND,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for study.toml, or a .toml file.")] = Path(),
    preset: Annotated[
        Preset | None,
        typer.Option(help="For the ocean model: the paper's, or fish that starve, overheat, spread out and can leave."),
    ] = None,
    assignments: options.Assignments = None,
    seed: options.Seed = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a commented study file that runs."""
    from smoltsim.io import storage
    from smoltsim.ocean.settings.loading import template
    from smoltsim.ocean.settings.presets import PRESETS

    path = out if out.suffix == ".toml" else out / "study.toml"
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another place with --out, or replace it with --overwrite.")
    if preset and model.value in MODELS:
        raise InputError(f"--preset is for the ocean model, and {model.value} has none. Leave it out.")
    changes = PRESETS[preset or Preset.paper] | parse_changes(assignments, seed)
    command = f"fit {model.value}" if model.value in MODELS else model.value
    text = MODELS[model.value].template(changes) if model.value in MODELS else template(command, changes)
    storage.write_file(path, storage.text_writer(lambda: text))
    if not quiet:
        print(f"Wrote {path}. Edit it, and give it to: smoltsim {command}")
