"""A hurdle model against glmmTMB, and its time and memory at ten times the hauls.

    python -m benchmarks.fry STUDY.toml

First the whole `smoltsim fit fry` command takes turns on two cores with a whole R script, which starts R, reads the
design ready-made, fits both parts and writes their standard errors. glmmTMB comes compiled. Ours also checks its input,
predicts, simulates hauls and draws a report.

Then the fits alone are compared, with ours on one core and compiled with full effort. Each side's time ends with the
standard errors. It fails under 5 times glmmTMB's speed there. The study may have no smooths. It needs Linux, and
Debian's r-cran-glmmtmb.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks import whole_command
from benchmarks.timing import peak_gb, timed, use_one_core

if TYPE_CHECKING:
    from fitting.fry.model import HurdlePart

LEAST_RATIO, MOST_AT_TEN_TIMES, REPEATS = 5.0, 12.0, 7


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    study = parser.parse_args().study
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs glmmTMB. On Debian: apt-get install r-cran-glmmtmb")
    whole_command.use_two_cores()
    theirs = _whole_runs(study)
    use_one_core()
    ours, larger = measure(study)
    ratio, growth = theirs["seconds"] / ours["seconds"], {name: larger[name] / ours[name] for name in ("seconds", "gb")}
    print(f"nll: glmmTMB {theirs['nll']:.6f}, smoltsim {ours['nll']:.6f}. Compiling took {ours['compiling']:.0f} s.")
    print(whole_command.describe("The fits alone", ours["seconds"], "glmmTMB", theirs["seconds"]))
    print(
        f"Ten times the hauls: {growth['seconds']:.1f} times the time, and {larger['gb']:.2f} GB against "
        f"{ours['gb']:.2f}"
    )
    if ratio < LEAST_RATIO or max(growth.values()) > MOST_AT_TEN_TIMES or ours["nll"] > theirs["nll"] + 1e-4:
        sys.exit("That is too slow, grows too fast, or fits worse.")


def measure(study: str) -> list[dict[str, float]]:
    """Fit the study's hauls, and those repeated ten times. Give the nll, the seconds and the peak memory of each."""
    from fitting.core.result import LikelihoodFit
    from smoltsim.runtime.devices import fitting_device

    device, parts = fitting_device("cpu", small_matrices=True), _parts(study).values()

    def fitter(times: int) -> Callable[[], float]:
        pairs = [(part, replace(part, rows=pd.concat([part.rows] * times)).likelihood(device)) for part in parts]
        return lambda: sum(LikelihoodFit.from_optimum(each, part.optimum(each)).nll for part, each in pairs)

    fitters, found = [], []
    for times in (1, 10):  # the smaller comes first, so that its peak is its own
        fitters.append(fitter(times))
        first, nll = timed(fitters[-1])
        found.append({"nll": nll, "first": first, "gb": peak_gb()})
    # The two sizes take turns, so that a noisy machine slows both alike.
    medians = np.median([[timed(fit)[0] for fit in fitters] for _ in range(REPEATS)], axis=0)
    return [
        figures | {"seconds": seconds, "compiling": figures["first"] - seconds}
        for figures, seconds in zip(found, medians.tolist(), strict=True)
    ]


def _parts(study: str) -> Mapping[str, "HurdlePart"]:
    from smoltsim.models.fry.run import prepare

    return prepare(study, {}, False).parts


def _whole_runs(study: str) -> pd.Series:
    """Print the times of our command and of glmmTMB's script. Give the nll and the seconds of its fits alone."""
    with tempfile.TemporaryDirectory() as folder:
        for name, part in _parts(study).items():
            groups = pd.DataFrame(dict(enumerate(part.design.places(part.rows).values()))).add_prefix("g")
            catch = part.rows["catch"].to_numpy(int)
            table = pd.DataFrame(part.design.fixed(part.rows)).add_prefix("x").join(groups)
            table.assign(y=catch if part.is_count else np.sign(catch)).to_csv(Path(folder, f"{name}.csv"), index=False)
        first, cached, theirs = whole_command.take_turns("fry", study, Path(__file__).with_suffix(".R"), Path(folder))
        print("The whole command, beside a whole script:")
        print(whole_command.describe("  first run", first, "glmmTMB", theirs))
        print(whole_command.describe("  compiled already", cached, "glmmTMB", theirs), flush=True)
        return pd.read_csv(Path(folder, "fits.csv")).groupby("part").median().sum()


if __name__ == "__main__":
    main()
