"""How many salmon smolts survive their first months at sea, and why.

Start with `smoltsim.hindcast()`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from smoltsim.errors import ConvergenceError, InputError, StudyWarning
from smoltsim.provenance import VERSION

if TYPE_CHECKING:
    from smoltsim.inspection.run import inspect
    from smoltsim.ocean.loading import load_study
    from smoltsim.ocean.result import Hindcast
    from smoltsim.ocean.run import hindcast

__version__ = VERSION
__all__ = ["ConvergenceError", "Hindcast", "InputError", "StudyWarning", "hindcast", "inspect", "load_study"]

# Imported on first use, so that `smoltsim --help` does not wait for JAX.
_LATE = {
    "Hindcast": "ocean.result",
    "inspect": "inspection.run",
    "hindcast": "ocean.run",
    "load_study": "ocean.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'smoltsim' has no attribute {name!r}")
    return getattr(import_module(f"smoltsim.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
