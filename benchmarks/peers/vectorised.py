"""The model in vectorised NumPy, in single precision: python vectorised.py INPUT.npz OUTPUT

As in the engine, whatever depends on the cell alone is worked out once a day. The Parcels peers borrow from this.
"""

import sys
import time
from types import SimpleNamespace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

Floats = NDArray[np.floating]
Cell = TypeVar("Cell", bound=np.generic)

NEIGHBOURS = [(0, 0)] + [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]


def load(path: str) -> SimpleNamespace:
    """Read the inputs. Fields gain the ring of land, so that places index them as they are."""
    given = SimpleNamespace(**{name: each if each.ndim else each.item() for name, each in np.load(path).items()})
    given.dx_m, given.density = np.pad(given.dx_m, 1, mode="edge"), np.pad(given.density, 1)
    given.temperature, given.prey = (np.pad(each, ((0, 0), (1, 1), (1, 1))) for each in (given.temperature, given.prey))
    given.sea = given.sea == 1
    given.entry_day = np.repeat(np.arange(given.entry_days), given.per_day)
    return given


def survey(given: SimpleNamespace, day: int) -> tuple[Floats, Floats, NDArray[np.integer]]:
    """Give each cell's temperature factor, feeding level, and best neighbour as 3 * (dy + 1) + dx + 1."""
    prey, sea = given.prey[day], given.sea

    def beside(values: NDArray[Cell], dy: int, dx: int) -> NDArray[Cell]:
        return values[1 + dy : values.shape[0] - 1 + dy, 1 + dx : values.shape[1] - 1 + dx]

    richest, best = beside(prey, 0, 0), np.full(np.subtract(sea.shape, 2), 4, "i1")
    for dy, dx in NEIGHBOURS[1:]:
        better = beside(sea, dy, dx) & (beside(sea, dy, 0) | beside(sea, 0, dx)) & (beside(prey, dy, dx) > richest)
        richest, best = np.where(better, beside(prey, dy, dx), richest), np.where(better, 3 * dy + dx + 4, best)
    per_k = 1 / given.reference_temperature_k - 1 / (given.temperature[day] + 273.15)
    return np.exp(given.arrhenius_k * per_k), prey / (prey + given.half_saturation), np.pad(best, 1)


def grow(
    given: SimpleNamespace, structure: Floats, length: Floats, warmth: Floats, level: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give each fish's new structure and length, and its exposure in the step."""
    days = 1 / given.steps_per_day
    gain, cost = level * given.assimilation_g_per_cm2_day, structure * given.maintenance_g_per_cm3_day
    built = given.growth_yield * np.maximum(given.kappa * gain - cost, 0)
    flux = built - np.maximum(cost - gain, 0) / given.starvation_yield
    structure = structure + warmth * flux * (days / 3 / given.dry_density_g_per_cm3)
    longer, per_mm = np.maximum(length, structure * (10 / given.shape)), 2**-0.5 / given.gape_sd
    risk = erfc(((length + longer) / 2 - given.gape_mean) * per_mm) * float(days / erfc(-given.gape_mean * per_mm))
    return structure, longer, risk


def swim(
    given: SimpleNamespace, x: Floats, y: Floats, length: Floats, best: NDArray[np.integer], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Give each fish's move in cells, under the coast rule."""
    column, row = np.rint(x), np.rint(y)
    dx_m = given.dx_m[row.astype(int)]
    east, north = (column + (best % 3 - 1) - x) * dx_m, (row + (best // 3 - 1) - y) * given.dy_m
    reach_m = length * (given.speed * 86.4 / given.steps_per_day)
    share = np.minimum(reach_m / np.sqrt(east**2 + north**2 + 1e-12), 1)
    turn = given.turn_sd * rng.standard_normal(x.size, dtype="f4")
    while (again := np.flatnonzero(abs(turn) > given.turn_limit)).size:
        turn[again] = given.turn_sd * rng.standard_normal(again.size, dtype="f4")
    cos, sin = share * np.cos(turn), share * np.sin(turn)
    dx, dy = (east * cos - north * sin) / dx_m, (east * sin + north * cos) / given.dy_m
    # A move spans two cells at most, so its middle and its end are nearly all that can be land.
    for part in (0.5, 1):
        rows, columns = (np.rint(at + part * by).astype(int) for at, by in ((y, dy), (x, dx)))
        is_sea = given.sea.take(rows * given.sea.shape[1] + columns, mode="clip")
        dx, dy = dx * is_sea, dy * is_sea
    return dx, dy


def main() -> None:
    given, rng = load(sys.argv[1]), np.random.default_rng(0)
    first = given.entry_x, given.entry_y, given.shape * given.entry_mm / 10, given.entry_mm, 0, 0, 0, 0
    state = np.array([np.full(given.entry_day.size, value, "f4") for value in first])
    started = time.perf_counter()
    for day in range(given.days):
        at_sea = min(day + 1, given.entry_days) * given.per_day
        x, y, structure, length, length_day90, escape_day, size_only, with_map = state[:, :at_sea]
        tables = [each.ravel() for each in (*survey(given, day), given.density)]
        for _ in range(given.steps_per_day):
            cell = np.rint(y).astype(int) * given.sea.shape[1] + np.rint(x).astype(int)
            warmth, level, best, density = (each.take(cell) for each in tables)
            dx, dy = swim(given, x, y, length, best, rng)
            structure[:], length[:], risk = grow(given, structure, length, warmth, level)
            x += dx
            y += dy
            size_only += risk
            with_map += risk * density
        age = day + 1 - given.entry_day[:at_sea]
        np.copyto(length_day90, length, where=age == 90)
        np.copyto(escape_day, age, where=(escape_day == 0) & (length >= given.escape_mm), casting="unsafe")
    print(time.perf_counter() - started)
    state[[4, 3, 5, 6, 7]].tofile(sys.argv[2])


if __name__ == "__main__":
    main()
