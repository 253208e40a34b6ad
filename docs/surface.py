"""smoltsim promises to keep its Python API, its commands, its study keys and its outputs. They are listed here."""

import ast
import inspect
import textwrap
from collections.abc import Iterator, Sequence

import typer
from typer.core import TyperCommand

import smoltsim
from fitting.core.result import Estimate
from ibm.draws import Draws
from ibm.fish import Exposure, Position
from ibm.habitat import Fields, Habitat, Spacing
from ibm.model import CauseOfDeath, FishState, Memory, Movement, Stride, WeightGrowth
from ibm.predation import Predator
from ibm.senses import SeenFish
from smoltsim import cli, steelhead
from smoltsim.models.lifecycle.chain import Chain
from smoltsim.models.registry import MODELS
from smoltsim.models.steelhead.ranking import Ranking
from smoltsim.ocean.calibration import result as calibration
from smoltsim.ocean.hindcast import result as hindcast
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.sensitivity import result as sensitivity
from smoltsim.ocean.sensitivity.outputs import SENSITIVITY
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.result import Result
from smoltsim.settings.declare import Section, declarations

STUDIES: dict[str, type[Section]] = {"ocean": OceanStudy, **{name: model.study_class for name, model in MODELS.items()}}
NETCDF = {
    "hindcast.nc": variables.HINDCAST | variables.WHAT_IF,
    "tracks.nc": variables.TRACKS,
    "sensitivity.nc": SENSITIVITY,
}

# Functions return these, but users do not make or import them.
_RETURNED: tuple[type, ...] = (Result, *(model.result_class for model in MODELS.values()), Chain, Ranking)
# These join the package's own parts.
_INTERNAL = {
    *(f"Fit.{name}" for name in ("from_optimum", "without_errors", "from_dict", "joint_normal", "derive_with")),
    *(f"Parameter.{name}" for name in ("to_natural", "to_working", "slope")),
    *(
        "Habitat.build",
        "Stride.day",
        "Stride.can_move",
        "Draws.key",
        "Draws.stream",
        "Habitat.in_layer",
        "Habitat.most_repeats",
    ),
    *(
        f"SeenFish.{name}"
        for name in ("growth", "growth_here", "fault", "layer", "hazards", "further_hazard", "has_left")
    ),
}
SEEN_BY_A_PROCESS = {
    "today": Fields,
    "habitat": Habitat,
    "habitat.spacing": Spacing,
    "fish": SeenFish,
    "fish.position": Position,
    "fish.exposures[]": Exposure,
    "stride": Stride,
    "stride.spacing": Spacing,
    "stride.draws": Draws,
}
"""By the names that a user's process knows them by. Their classes' names are internal."""
_WRITTEN_BY_A_USER = {
    "movement": Movement,
    "movement with states": Memory,
    "predator": Predator,
    "growth": WeightGrowth,
    "state": FishState,
    "cause": CauseOfDeath,
}


def api() -> dict[str, object]:
    """Give the public functions and classes by name."""
    named = {f"smoltsim.{name}": getattr(smoltsim, name) for name in smoltsim.__all__ if name != "steelhead"}
    named |= {f"smoltsim.steelhead.{name}": getattr(steelhead, name) for name in steelhead.__all__}
    return dict(sorted(named.items(), key=lambda pair: inspect.isclass(pair[1]))) | {k.__name__: k for k in _RETURNED}


def members(kind: type) -> dict[str, object]:
    """Give a class's methods and properties, but for those of a base that is listed itself."""
    own = [
        base
        for base in kind.__mro__
        if base is kind or (base not in api().values() and base.__module__.startswith(("fitting", "ibm")))
    ]
    static = {name: inspect.getattr_static(kind, name) for base in reversed(own) for name in vars(base)}
    return {
        name: getattr(kind, name)
        for name, member in static.items()
        if (name[0] != "_" or name == "__call__")
        and f"{kind.__name__}.{name}" not in _INTERNAL
        and hasattr(member, "__get__")
    }


def attributes(kind: type) -> list[str]:
    """List a class's fields, and what its `__init__` sets, but for those of a base that is listed itself."""
    names: list[str] = []
    for base in kind.__mro__:
        if base is not kind and (base in api().values() or not base.__module__.startswith(("fitting", "ibm"))):
            continue
        names += inspect.get_annotations(base)
        tree = ast.parse(textwrap.dedent(inspect.getsource(base)))
        names += [
            node.attr
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
        ]
    return [name for name in dict.fromkeys(names) if name[0] != "_" and f"{kind.__name__}.{name}" not in _INTERNAL]


def signature(function: object) -> str:
    """Write a signature without its types. A property has none, and nor has a class that users do not make."""
    if not (inspect.isroutine(function) or function is smoltsim.Parameter) or not callable(function):
        return ""
    kept = [argument.replace(annotation=argument.empty) for argument in inspect.signature(function).parameters.values()]
    text = str(inspect.Signature([argument for argument in kept if argument.name != "self"]))
    return text.replace("<class 'map'>", "map").replace("'", '"')


def commands() -> dict[str, TyperCommand]:
    """Give declared command of `smoltsim` by name."""
    group = typer.main.get_group(cli.app)
    return {name: command for name, command in group.commands.items() if isinstance(command, TyperCommand)}


def lines() -> Iterator[str]:
    """Give a line for each promise."""
    for name, thing in api().items():
        yield f"python {name}{signature(thing)}"
        if inspect.isclass(thing):
            yield from _parts(f"python {name}", thing)
    yield from _parts("python smoltsim.Fit.parameters[]", Estimate)
    for name, kind in (SEEN_BY_A_PROCESS | _WRITTEN_BY_A_USER).items():
        yield from _parts(f"process {name}", kind)
    for name, command in commands().items():
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts)
    for name, study in STUDIES.items():
        yield from (f"study {name} {key}" for key in _keys(study))
    files: dict[str, Sequence[str]] = {name: model.FILES for name, model in MODELS.items()}
    files |= {"hindcast": hindcast.FILES, "calibrate": calibration.FILES, "sensitivity": sensitivity.FILES}
    yield from (f"file {name} {file}" for name, written in files.items() for file in written)
    for file, declared in NETCDF.items():
        yield from (
            f"variable {file} {name}({', '.join(output.dims)}) {output.units or ''}".strip()
            for name, output in declared.items()
        )


def _parts(lead: str, kind: type) -> Iterator[str]:
    yield from (f"{lead}.{name}{signature(member)}" for name, member in members(kind).items())
    yield from (f"{lead}.{name}" for name in attributes(kind))


def _keys(kind: type[Section], lead: str = "") -> Iterator[str]:
    for declared in declarations(kind).values():
        if not declared.has_heading:
            yield lead + declared.name
        if declared.section:
            yield from _keys(
                declared.section, f"{lead}{declared.name}.<name>." if declared.holds_many else f"{lead}{declared.name}."
            )
