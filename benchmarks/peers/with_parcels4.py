"""The model as a vectorised kernel of Parcels 4: python with_parcels4.py INPUT.npz OUTPUT

It is given each day's temperature factor, feeding level and best neighbour ready-made, and writes no output file.
Parcels samples those and the predator's map; the arithmetic and the coast are the NumPy peer's.
"""

import sys
import time

import numpy as np
import parcels
import vectorised
import xarray as xr
from parcels.interpolators import XNearest

OUTCOMES = ("length_day90", "length", "escape_day", "size_only", "with_map")


def make_fieldset(given, step_s):
    # Parcels interpolates in time, so each day's values stand at its first step and at its last.
    seconds = (86_400 * np.arange(given.days + 1)[:, None] + [0, 86_400 - step_s]).ravel()
    days = [*range(given.days), given.days - 1]
    daily = np.repeat(np.array([vectorised.survey(given, day) for day in days], "f4"), 2, axis=0)
    topology = {
        "cf_role": "grid_topology",
        "topology_dimension": 2,
        "node_dimensions": "XG YG",
        "node_coordinates": "lon lat",
        "face_dimensions": "XC:XG (padding:low) YC:YG (padding:low)",
    }
    x, y = np.arange(given.nx + 2.0), np.arange(given.ny + 2.0)
    ocean = xr.Dataset(
        {name: (("time", "YG", "XG"), daily[:, n]) for n, name in enumerate(("warmth", "level", "best"))}
        | {"density": (("YG", "XG"), given.density), "grid": ((), 0, topology)},
        {
            "time": ("time", seconds.astype("m8[s]"), {"axis": "T"}),
            **{f"X{at}": (f"X{at}", x - by, {"axis": "X"}) for at, by in (("G", 0), ("C", 0.5))},
            **{f"Y{at}": (f"Y{at}", y - by, {"axis": "Y"}) for at, by in (("G", 0), ("C", 0.5))},
            "lon": ("XG", x),
            "lat": ("YG", y),
        },
    )
    fieldset = parcels.FieldSet.from_sgrid_conventions(ocean, mesh="flat")
    for name in ("warmth", "level", "best", "density"):
        getattr(fieldset, name).interp_method = XNearest()
    return fieldset


def main():
    given, rng = vectorised.load(sys.argv[1]), np.random.default_rng(0)
    step_s = 86_400 // given.steps_per_day

    def live(particles, fieldset):
        at_sea = particles.t < 86_400 * given.days
        fish = particles if at_sea.all() else particles[at_sea]
        if not at_sea.any():
            return
        length = np.asarray(fish.length)
        best = np.rint(fieldset.best[fish]).astype("i1")
        dx, dy = vectorised.swim(given, np.asarray(fish.x), np.asarray(fish.y), length, best, rng)
        warmth, level = fieldset.warmth[fish], fieldset.level[fish]
        structure, length, risk = vectorised.grow(given, np.asarray(fish.structure), length, warmth, level)
        fish.with_map += risk * fieldset.density[fish]
        fish.size_only += risk
        fish.structure, fish.length = structure, length
        fish.dx += dx
        fish.dy += dy
        fish.age += 1 / given.steps_per_day
        age, escape_day = np.asarray(fish.age), np.asarray(fish.escape_day)
        fish.length_day90 = np.where(age == 90, length, np.asarray(fish.length_day90))
        fish.escape_day = np.where((escape_day == 0) & (length >= given.escape_mm), np.ceil(age), escape_day)

    first = dict.fromkeys([*OUTCOMES, "age"], 0.0) | {
        "length": given.entry_mm,
        "structure": given.shape * given.entry_mm / 10,
    }
    kind = parcels.Particle.add_variable([parcels.Variable(name, initial=value) for name, value in first.items()])
    ones, entry = np.ones(given.entry_day.size), (86_400 * given.entry_day).astype("m8[s]")
    fish = parcels.ParticleSet(
        make_fieldset(given, step_s), kind, x=given.entry_x * ones, y=given.entry_y * ones, t=entry
    )
    started = time.perf_counter()
    fish.execute(live, dt=np.timedelta64(step_s, "s"), runtime=np.timedelta64(given.days, "D"), verbose_progress=False)
    print(time.perf_counter() - started)
    np.array([getattr(fish, name) for name in OUTCOMES], "f4").tofile(sys.argv[2])


if __name__ == "__main__":
    main()
