"""One year of the default study as plain arrays, and the other programs that can run it."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from forcing.grid import Floats
from ibm.hindcast import State
from smoltsim.ocean.inputs.plan import Plan

FORTRAN_FLAGS = ("-O3", "-march=native")
# Each draws its own random turns, so their means agree only to sampling error, and to float32's.
MOST_STANDARD_ERRORS = 4.0
_ROUNDING = 1e-5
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
        done = subprocess.run([*self.command, input_file, output_file], capture_output=True, text=True)
        if done.returncode:
            raise Absent(f"it failed: {done.stderr.strip()[-300:]}")
        return _in_cohort(np.fromfile(output_file, dtype="f4"), plan, year), float(done.stdout.split()[-1])


def outcomes(end: State, plan: Plan, year: int) -> Floats:
    """Lay out ours as the peers do, as (outcome, batch, member): two lengths, the day of escape and two exposures."""
    fish, totals = end
    (exposure,) = fish.exposures
    escape_day = np.where(fish.length_mm >= plan.escape_length_mm, totals.days_small + 1, 0)
    by_fish = totals.early.fish.length_mm, fish.length_mm, escape_day, exposure.size_only, exposure.with_map
    return _in_cohort(np.array(by_fish), plan, year)


def differences(ours: Floats, theirs: Floats) -> tuple[float, float]:
    """Give the greatest difference among the outcomes' means: as a share of the mean, and in standard errors."""
    our_mean, their_mean = ours.mean(axis=(1, 2)), theirs.mean(axis=(1, 2))
    # Only the scatter within a day's batch is chance.
    variance = (ours.var(axis=2, ddof=1) + theirs.var(axis=2, ddof=1)).mean(axis=1) / ours[0].size
    gap = np.abs(our_mean - their_mean)
    return float((gap / their_mean).max()), float((gap / np.sqrt(variance + (_ROUNDING * their_mean) ** 2)).max())


def count_steps(plan: Plan, year: int) -> int:
    """Count the steps that fish at sea take in one year."""
    season = plan.seasons[year]
    return int((season.days - season.entry_day).sum()) * plan.study.release.per_day * plan.study.time.steps_per_day


def _inputs(plan: Plan, year: int) -> tuple[dict[str, Any], ...]:
    """List the inputs in the order in which scalar.f90 reads them. Places count cells from 1, in a ring of land."""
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
    return counts, numbers, arrays | {name: np.asarray(values, "f4") for name, values in floats.items()}


def _in_cohort(by_fish: Floats, plan: Plan, year: int) -> Floats:
    season = plan.seasons[year]
    return by_fish.reshape(5, len(season.batches), -1)[:, season.in_cohort].astype(float)
