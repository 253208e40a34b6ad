"""A fresh process for each measurement, so that it has its own cores, compiled code and peak of memory."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any


def apart(name: str, cores: int | None, *arguments: object) -> Any:
    """Call the function of `parts` that has this name, in a new process. It has every core unless told a number."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, name, cores, *arguments).result()


def two_cores_over_one(years: str) -> dict[str, object]:
    """Measure how many times as fast two cores are as one, for us and for the Fortran."""
    if len(os.sched_getaffinity(0)) < 2:
        return {"skipped": "this machine has one core"}
    turns = [(apart("all_years", 1, years), apart("all_years", 2, years)) for _ in range(3)]
    ratios = {name: median(one[name] / two[name] for one, two in turns) for name in turns[0][0]}
    return {"ratio": ratios["ours"], "fortran_ratio": ratios.get("fortran")}


def _measure(name: str, cores: int | None, *arguments: object) -> object:
    # Before JAX and BLAS start their threads, which then inherit these cores. So does any other program.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    from benchmarks.suite import parts
    from smoltsim import StudyWarning

    warnings.simplefilter("ignore", StudyWarning)
    return getattr(parts, name)(*arguments)
