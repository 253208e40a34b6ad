"""How many salmon smolts survive their first months at sea, and why.

Start with `smoltsim.hindcast()`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from smoltsim.name_clashes import import_own_packages
from smoltsim.version import VERSION

if TYPE_CHECKING:
    from fitting.core.parameters import Parameter
    from smoltsim import steelhead
    from smoltsim.errors import ConvergenceError, InputError, StudyWarning
    from smoltsim.inspection.run import inspect
    from smoltsim.models.fit import fit
    from smoltsim.models.own_likelihood import compare, fit_likelihood
    from smoltsim.ocean.calibration.result import Calibration
    from smoltsim.ocean.calibration.run import calibrate
    from smoltsim.ocean.hindcast.result import Hindcast
    from smoltsim.ocean.hindcast.run import hindcast
    from smoltsim.ocean.sensitivity.result import Sensitivity
    from smoltsim.ocean.sensitivity.run import sensitivity
    from smoltsim.ocean.settings.loading import load_study
    from smoltsim.ocean.settings.own import process
    from smoltsim.ocean.simulation import Simulation, simulation
    from smoltsim.results.fit import Fit
    from smoltsim.results.model_result import ModelResult
    from smoltsim.runtime.compilation_cache import keep_compiled_code

import_own_packages()

__version__ = VERSION
__all__ = [
    "Calibration",
    "ConvergenceError",
    "Fit",
    "Hindcast",
    "InputError",
    "ModelResult",
    "Parameter",
    "Sensitivity",
    "Simulation",
    "StudyWarning",
    "calibrate",
    "compare",
    "fit",
    "fit_likelihood",
    "hindcast",
    "inspect",
    "keep_compiled_code",
    "load_study",
    "process",
    "sensitivity",
    "simulation",
    "steelhead",
]

# Imported on first use, so that `smoltsim --help` does not wait for JAX.
_LATE = {
    "Calibration": "smoltsim.ocean.calibration.result",
    "ConvergenceError": "smoltsim.errors",
    "Fit": "smoltsim.results.fit",
    "Hindcast": "smoltsim.ocean.hindcast.result",
    "InputError": "smoltsim.errors",
    "ModelResult": "smoltsim.results.model_result",
    "Parameter": "fitting.core.parameters",
    "Sensitivity": "smoltsim.ocean.sensitivity.result",
    "Simulation": "smoltsim.ocean.simulation",
    "StudyWarning": "smoltsim.errors",
    "calibrate": "smoltsim.ocean.calibration.run",
    "compare": "smoltsim.models.own_likelihood",
    "fit": "smoltsim.models.fit",
    "fit_likelihood": "smoltsim.models.own_likelihood",
    "hindcast": "smoltsim.ocean.hindcast.run",
    "inspect": "smoltsim.inspection.run",
    "keep_compiled_code": "smoltsim.runtime.compilation_cache",
    "load_study": "smoltsim.ocean.settings.loading",
    "process": "smoltsim.ocean.settings.own",
    "sensitivity": "smoltsim.ocean.sensitivity.run",
    "simulation": "smoltsim.ocean.simulation",
}


if not TYPE_CHECKING:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "steelhead":
            return import_module("smoltsim.steelhead")
        if name not in _LATE:
            raise AttributeError(f"module 'smoltsim' has no attribute {name!r}")
        return getattr(import_module(_LATE[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
