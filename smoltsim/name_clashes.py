"""smoltsim installs `fitting`, `forcing` and `ibm` beside itself, and a user's own file may have one of those names."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def import_own_packages() -> None:
    """Import those three packages, so that a later change of folder cannot put anything else in their place.

    Python finds a user's file first if it is in the working folder or beside their script. It is located here, and
    never run. Loading ours regardless would be worse than stopping, since their own `import fitting` would then get
    ours. A folder without `__init__.py`, such as one of forcing data, is no clash: Python prefers an installed package.

    Raises:
        ImportError: One of the names leads to something else. The message names that file.
    """
    for name in ("fitting", "forcing", "ibm"):
        ours, located = Path(__file__).parents[1] / name / "__init__.py", _locate(name)
        if located and located.resolve() != ours.resolve():
            theirs = located.parent if located.name == "__init__.py" else located
            raise ImportError(
                f"{theirs} hides smoltsim's own package {name!r}, so smoltsim cannot be imported. Rename it, as to "
                f"my_{theirs.name}, or work in another folder. In a notebook, then restart the kernel."
            )
        import_module(name)


def _locate(name: str) -> Path | None:
    """Give the file or folder that `import name` would use or has used, without running it."""
    if name in sys.modules:
        module = sys.modules[name]
        file, folders = getattr(module, "__file__", None), getattr(module, "__path__", None)
    elif spec := find_spec(name):
        file, folders = spec.origin, spec.submodule_search_locations
    else:
        return None
    path = file or next(iter(folders or ()), None)
    return Path(path) if path else None
