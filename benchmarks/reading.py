"""Measures how fast daily ocean files are read, and whether memory grows with the years.

    python -m benchmarks.reading

It writes ten years of ROMS-shaped daily files on a 360 x 330 grid, which takes 3.5 GB of temporary space. It fails if
reading a year is under 0.8 of the speed of a bare netCDF4 loop, or if ten years take a fifth more memory than one.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks.timing import measure
from smoltsim.ocean.run.prepare import prepare

ROWS, COLUMNS, YEARS = 330, 360, range(2001, 2011)
LEAST_SPEED_RATIO, MOST_MEMORY_RATIO = 0.8, 1.2

STUDY = """
years = 2001
ocean.temperature = { files = "*/*.nc", grid_file = "grid.nc" }
ocean.prey.files = "*/*.nc"
release = { lon = -124.0, lat = 37.5, first_day = "01-01", last_day = "03-02" }
growth.half_saturation = 0.4
"""


def main() -> None:
    speeds = {}
    for compressed in (True, False):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            study = write_study(folder, YEARS[:1], compressed)
            speeds[compressed] = compare_speed(study, "compressed" if compressed else "uncompressed")
            if not compressed:
                one_gb = measure([str(study)])[1]
                write_study(folder, YEARS[1:], compressed)
                ten_gb = measure([str(study), "--years", f"{YEARS[0]}-{YEARS[-1]}"])[1]
    print(
        f"Peak memory of the whole command: one year {one_gb:.2f} GB, ten {ten_gb:.2f} GB, ratio {ten_gb / one_gb:.2f}"
    )
    sys.exit(
        "A target was missed."
        if min(speeds.values()) < LEAST_SPEED_RATIO or ten_gb > MOST_MEMORY_RATIO * one_gb
        else None
    )


def compare_speed(study: Path, label: str) -> float:
    """Time a year of files against a bare netCDF4 loop, and return our speed as a share of its."""

    def bare_loop() -> float:
        total = 0.0
        for path in sorted(study.parent.glob("*/*.nc")):
            with netCDF4.Dataset(path) as file:
                total += sum(float(file[name][0, 0][100, 100]) for name in ("temp", "Pzooplankton"))
        return total

    def ours() -> float:
        """Go from the study file, through finding and checking, to the blocks of days that the engine takes."""
        total = 0.0
        for days, fields in prepare(study, None, None, None, "cpu").blocks(YEARS[0]):
            total += sum(
                float(field[days >= 0, 100, 100].sum(dtype=float)) for field in (fields.temperature_c, fields.prey)
            )
        return total

    # In turn, so that a noisy machine slows both alike. The files are in the page cache, which is the hardest case.
    (bare_s, bare_total), (our_s, our_total) = np.median([[_timed(bare_loop), _timed(ours)] for _ in range(7)], axis=0)
    if not np.isclose(bare_total, our_total, rtol=1e-9):
        sys.exit("The two read different values.")
    print(
        f"A year of {label} files: bare loop {bare_s:.2f} s, smoltsim {our_s:.2f} s, speed ratio {bare_s / our_s:.2f}"
    )
    return bare_s / our_s


def write_study(folder: Path, years: range, compressed: bool) -> Path:
    """Write a grid file, a ROMS-shaped file for each day of the years, and a study that reads them."""
    lon, lat = np.meshgrid(-130 + np.arange(COLUMNS) / 30, 32 + np.arange(ROWS) / 30)
    lon += 0.1 * (lat - 37.5)
    sea = lon < -122.5 - 0.6 * (lat - 37.5)
    flat = ("eta_rho", "xi_rho")
    with _new_file(folder / "grid.nc") as file:
        for name, values in {
            "lon_rho": lon,
            "lat_rho": lat,
            "mask_rho": sea,
            "h": np.where(lon > -127, 100, 2000),
        }.items():
            file.createVariable(name, "f8", flat)[:] = values
    for day in (
        date(years[0], 1, 1) + timedelta(n) for n in range((date(years[-1] + 1, 1, 1) - date(years[0], 1, 1)).days)
    ):
        (folder / str(day.year)).mkdir(exist_ok=True)
        wave = np.sin(7 * lon + day.toordinal() / 20) * np.cos(9 * lat)
        with _new_file(folder / str(day.year) / f"{day}.nc") as file:
            file.createDimension("ocean_time", None)
            file.createDimension("s_rho", 1)
            stamp = file.createVariable("ocean_time", "f8", ("ocean_time",))
            stamp.units = "days since 2000-01-01"
            stamp[0] = (day - date(2000, 1, 1)).days + 0.5
            for name, values in {"temp": 12 + wave, "Pzooplankton": 1 + wave / 2}.items():
                field = file.createVariable(
                    name, "f4", ("ocean_time", "s_rho", *flat), zlib=compressed, fill_value=1e37
                )
                field[0, 0] = np.where(sea, values, 1e37)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def _new_file(path: Path) -> netCDF4.Dataset:
    file = netCDF4.Dataset(path, "w")
    file.createDimension("eta_rho", ROWS)
    file.createDimension("xi_rho", COLUMNS)
    return file


def _timed(work: Callable[[], float]) -> tuple[float, float]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


if __name__ == "__main__":
    main()
