"""The command has its process to itself, and so can start and end sooner than a library may.

None of this is done when another program, which has imported NumPy already, calls the command's `main`.
"""

import atexit
import gc
import os
import sys
from contextlib import ExitStack

from smoltsim.results import painters
from smoltsim.runtime.limits import count_cores

# Python's own is 700. Imports and JAX's tracing make millions of objects, and nearly all of them stay in use.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_LARGEST_REUSED_BYTES = 20_000_000
# Python's own is 5 ms, which a thread must wait after each short compiled call while another imports or traces.
_TURN_S = 0.0005
# A report has few figures, and one of them is often a third of the work.
_MOST_PAINTERS = 3


def set_up_process(*, draws: bool = False, workers: int | None = None, scheduler: str | None = None) -> None:
    """Set the process up for a command. Call this before any heavy import.

    Args:
        draws: Whether a report will be drawn, for which painters are then started.
        workers: The most cores that the user wants used.
        scheduler: A Dask scheduler's address, if the command has one.
    """
    if "numpy" in sys.modules:
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 20, 20)
    atexit.register(gc.freeze)  # the system frees memory at once, where the collector would take most of a second
    sys.setswitchinterval(_TURN_S)
    # Once glibc has freed a block this large it keeps smaller ones for reuse, and does not fetch each array afresh.
    bytes(_LARGEST_REUSED_BYTES)
    # The work is spread over threads of our own. Those of BLAS would spin beside them from the moment of its import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if scheduler is None:
        # Where Dask is installed, xarray imports all of it only to ask whether an array is one of Dask's.
        sys.modules.update(dict.fromkeys(["dask", "distributed"]))  # type: ignore[arg-type]
    cores = min(workers or count_cores(), count_cores())
    if draws:
        until_exit = ExitStack()
        atexit.register(until_exit.close)
        until_exit.enter_context(painters.started(min(cores - 1, _MOST_PAINTERS)))
