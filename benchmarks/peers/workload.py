"""One year of the default study as plain arrays, and the other programs that can run it."""

import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from forcing.grid import Floats
from smoltsim.ocean.inputs.plan import Plan

FORTRAN_FLAGS = ("-O3", "-march=native")
# Neither errno nor a trap changes a result, but gcc vectorises no square root or choice while it must keep them.
C_FLAGS = ("-O3", "-march=native", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math")
# Most draw their own random turns, so their means agree only to sampling error, and to float32's.
MOST_STANDARD_ERRORS = 4.0
_ROUNDING = 1e-5
# With the engine's own draws, each fish ends the same, but for the rare one that rounding sends another way.
LEAST_SHARE_OF_SAME_FISH = 0.99
_SAME_FISH = 1e-4
_HERE = Path(__file__).parent


class Absent(Exception):
    """A peer cannot be run, and is skipped. The message says why."""


@dataclass(frozen=True)
class Peer:
    """A peer is another program that runs the same model, against which ours is checked and timed."""

    version: str
    command: list[str | Path]
    folder: Path
    takes_npz: bool = True

    @classmethod
    def fortran(cls, folder: Path) -> "Peer":
        if not shutil.which("gfortran"):
            raise Absent("gfortran is not installed")
        program = folder / "scalar"
        subprocess.run(["gfortran", *FORTRAN_FLAGS, "-o", program, _HERE / "scalar.f90"], check=True, cwd=folder)
        version = subprocess.check_output(["gfortran", "-dumpfullversion"], text=True).strip()
        return cls(f"gfortran {version} {' '.join(FORTRAN_FLAGS)}", [program], folder, takes_npz=False)

    @classmethod
    def fused_c(cls, folder: Path) -> "Peer":
        """Build the C loop, and refuse it unless gcc says that it vectorised every loop that is marked for that."""
        if not shutil.which("gcc") or "clang" in subprocess.check_output(["gcc", "--version"], text=True):
            raise Absent("gcc is not installed")
        program, source = folder / "fused", _HERE / "fused.c"
        flags = [*C_FLAGS, *(["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else [])]
        command: list[str | Path] = ["gcc", *flags, "-fopt-info-vec-optimized", "-o", program, source, "-lm"]
        said = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        widths = [(int(line), int(width)) for line, width in re.findall(r":(\d+):\d+: .* using (\d+) byte", said)]
        text = source.read_text()
        for loop in re.finditer(r"^#pragma omp simd$.*?^    }$", text, re.MULTILINE | re.DOTALL):
            first, last = (text.count("\n", 0, place) + 1 for place in loop.span())
            if not any(first <= line <= last for line, _ in widths):
                raise Absent(f"gcc did not vectorise the loop at line {first} of fused.c, so it would be no limit")
        version = subprocess.check_output(["gcc", "-dumpfullversion"], text=True).strip()
        vectors = f"{max(width for _, width in widths)}-byte vectors"
        return cls(f"gcc {version} {' '.join(flags[:2])}, {vectors}", [program], folder, takes_npz=False)

    @classmethod
    def numpy(cls, folder: Path) -> "Peer":
        return cls(np.__version__, [sys.executable, _HERE / "vectorised.py"], folder)

    @classmethod
    def parcels(cls, folder: Path, major: int, python: str | None) -> "Peer":
        """Find one major version of Parcels. The two cannot share an environment, so each may have its own Python."""
        command = [python or sys.executable, "-c", "from importlib.metadata import version; print(version('parcels'))"]
        version = shutil.which(command[0]) and subprocess.run(command, capture_output=True, text=True).stdout.strip()
        if not (version and version.startswith(f"{major}.")):
            raise Absent(f"Parcels {major} is not installed: give a Python that has it with --parcels{major}")
        return cls(version, [command[0], _HERE / f"with_parcels{major}.py"], folder)

    def run(self, plan: Plan, year: int) -> tuple[Floats, float]:
        """Run one year, and give the outcomes and the seconds that its loop alone took."""
        return self.loaded(plan, year)()

    def loaded(self, plan: Plan, year: int) -> Callable[[], tuple[Floats, float]]:
        """Write one year's input, and give a function that does as `run` does."""
        counts, numbers, arrays = _inputs(plan, year)
        input_file, output_file = self.folder / "input.npz", self.folder / "output.bin"
        with input_file.open("wb") as file:
            if self.takes_npz:
                np.savez(file, **counts, **numbers, **arrays)
            else:
                for values in (
                    np.array([*counts.values()], "i4"),
                    np.array([*numbers.values()], "f4"),
                    *arrays.values(),
                ):
                    values.tofile(file)

        def run() -> tuple[Floats, float]:
            done = subprocess.run([*self.command, input_file, output_file], capture_output=True, text=True)
            if done.returncode:
                raise Absent(f"it failed: {done.stderr.strip()[-300:]}")
            return in_cohort(np.fromfile(output_file, dtype="f4"), plan, year), float(done.stdout.split()[-1])

        return run


def differences(ours: Floats, theirs: Floats) -> tuple[float, float]:
    """Give the greatest difference among the outcomes' means: as a share of the mean, and in standard errors."""
    our_mean, their_mean = ours.mean(axis=(1, 2)), theirs.mean(axis=(1, 2))
    # Only the scatter within a day's batch is chance.
    variance = (ours.var(axis=2, ddof=1) + theirs.var(axis=2, ddof=1)).mean(axis=1) / ours[0].size
    gap = np.abs(our_mean - their_mean)
    return float((gap / their_mean).max()), float((gap / np.sqrt(variance + (_ROUNDING * their_mean) ** 2)).max())


def share_of_same_fish(ours: Floats, theirs: Floats) -> float:
    """Give the share of the fish whose every outcome is the same in both, to one part in 10,000."""
    return float(np.isclose(ours, theirs, rtol=_SAME_FISH, atol=0).all(axis=0).mean())


def count_steps(plan: Plan, year: int, only_cohort: bool = False) -> int:
    """Count the steps that fish at sea take in one year."""
    season = plan.seasons[year]
    entry_day = season.entry_day[season.in_cohort] if only_cohort else season.entry_day
    return int((season.days - entry_day).sum()) * plan.study.release.per_day * plan.study.time.steps_per_day


def _inputs(plan: Plan, year: int) -> tuple[dict[str, Any], ...]:
    """List the inputs in the order in which the programs read them. Places count cells from 1, in a ring of land."""
    study, ocean, season, fields = plan.study, plan.ocean, plan.seasons[year], plan.fields(year)
    (predator,), (density,) = study.predators.values(), (inputs.map for inputs in plan.predators.values())
    row, column = ocean.grid.locate(study.release.lon, study.release.lat)
    column_m, _, _, row_m = ocean.grid.spacing_m()
    counts = {
        "nx": ocean.sea.shape[1],
        "ny": ocean.sea.shape[0],
        "days": season.days,
        "steps_per_day": study.time.steps_per_day,
        "entry_days": len(season.batches),
        "per_day": study.release.per_day,
    }
    numbers = {
        **vars(plan.processes.growth),
        "speed": study.movement.speed_lengths_per_s,
        "turn_sd": np.radians(study.movement.turn_sd_deg),
        "turn_limit": np.radians(study.movement.turn_limit_deg),
        "gape_mean": predator.gape_mean_mm,
        "gape_sd": predator.gape_sd_mm,
        "escape_mm": plan.escape_length_mm,
        "entry_x": column + 1,
        "entry_y": row + 1,
        "entry_mm": study.release.length_mm,
        "dy_m": row_m[0, 0],
    }
    floats = {"density": density, "temperature": fields.temperature_c, "prey": fields.prey}
    arrays = {"dx_m": column_m[:, 0].astype("f4"), "sea": np.pad(ocean.sea, 1).astype("i4")}
    arrays |= {name: np.asarray(values, "f4") for name, values in floats.items()}
    # The fishes' random keys come last, since only the C loop reads them.
    return counts, numbers, arrays | {"keys": np.asarray(plan.planned_release(year).key, "u4")[: len(season.batches)]}


def in_cohort(by_fish: Floats, plan: Plan, year: int) -> Floats:
    """Lay out the cohort's outcomes as (outcome, batch, member): two lengths, the day of escape and two exposures."""
    season = plan.seasons[year]
    return by_fish.reshape(5, len(season.batches), -1)[:, season.in_cohort].astype(float)
