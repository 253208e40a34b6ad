"""A hurdle model against glmmTMB, on one core, and its time and memory at ten times the hauls.

    python -m benchmarks.fry STUDY.toml

The study may have no smooths. Each side's time ends with the standard errors, and leaves out reading and compiling. It
fails under 5 times glmmTMB's speed. It needs Linux, and Debian's r-cran-glmmtmb.
"""

import argparse
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks.timing import peak_gb, timed, use_one_core

if TYPE_CHECKING:  # JAX is imported only once the process is held to one core
    from fitting.fry.model import HurdlePart

LEAST_RATIO, MOST_AT_TEN_TIMES, REPEATS = 5.0, 12.0, 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    study = parser.parse_args().study
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs glmmTMB. On Debian: apt-get install r-cran-glmmtmb")
    use_one_core()
    # A process each, so that each has a peak of its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        ours, larger = (pool.apply(measure, (study, times)) for times in (1, 10))
    theirs = _run_glmmtmb(_parts(study)).groupby("part").median().sum()
    ratio, growth = theirs["seconds"] / ours["seconds"], {name: larger[name] / ours[name] for name in ("seconds", "gb")}
    print(f"nll: glmmTMB {theirs['nll']:.6f}, smoltsim {ours['nll']:.6f}. Compiling took {ours['compiling']:.0f} s.")
    print(f"smoltsim {ours['seconds']:.2f} s, glmmTMB {theirs['seconds']:.2f} s: {ratio:.1f} times as fast")
    print(
        f"Ten times the hauls: {growth['seconds']:.1f} times the time, and {larger['gb']:.2f} GB against "
        f"{ours['gb']:.2f}"
    )
    if ratio < LEAST_RATIO or max(growth.values()) > MOST_AT_TEN_TIMES or ours["nll"] > theirs["nll"] + 1e-4:
        sys.exit("That is too slow, grows too fast, or fits worse.")


def measure(study: str, times: int) -> dict[str, float]:
    """Fit the study's hauls, repeated so many times, and give the nll, the seconds and the peak memory."""
    from fitting.core.result import LikelihoodFit
    from smoltsim.runtime.devices import fitting_device

    device, parts = fitting_device("cpu", small_matrices=True), _parts(study).values()
    parts_repeated = [replace(part, rows=pd.concat([part.rows] * times)) for part in parts]
    likelihoods = [part.likelihood(device) for part in parts_repeated]

    def fit_parts() -> float:
        pairs = zip(parts, likelihoods, strict=True)
        return sum(LikelihoodFit.from_optimum(likelihood, part.optimum(likelihood)).nll for part, likelihood in pairs)

    (first, nll), *again = (timed(fit_parts) for _ in range(1 + REPEATS))
    seconds = float(np.median([repeat for repeat, _ in again]))
    gb = peak_gb(resource.getrusage(resource.RUSAGE_SELF))
    return {"nll": nll, "seconds": seconds, "compiling": first - seconds, "gb": gb}


def _parts(study: str) -> Mapping[str, "HurdlePart"]:
    from smoltsim.models.fry.run import prepare

    return prepare(study, {}, False).parts


def _run_glmmtmb(parts: Mapping[str, "HurdlePart"]) -> pd.DataFrame:
    """Fit the same designs in glmmTMB, and read back its nll and times."""
    with tempfile.TemporaryDirectory() as folder:
        for name, part in parts.items():
            groups = pd.DataFrame(dict(enumerate(part.design.places(part.rows).values()))).add_prefix("g")
            catch = part.rows["catch"].to_numpy(int)
            table = pd.DataFrame(part.design.fixed(part.rows)).add_prefix("x").join(groups)
            table.assign(y=catch if part.is_count else np.sign(catch)).to_csv(Path(folder, f"{name}.csv"), index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        return pd.read_csv(Path(folder, "fits.csv"))


if __name__ == "__main__":
    main()
