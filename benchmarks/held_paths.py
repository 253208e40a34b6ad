"""What holding the paths fixed leaves out: gradients against hindcasts that are run again with a change.

    python -m benchmarks.held_paths [STUDY.toml]

Each figure is an elasticity of the mean over the years, in the fullest scenario, from a change of 5% either way. For
warming it is the relative change for a degree, from half a degree either way.
"""

import sys
import warnings
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from jax import Array

import smoltsim
from forcing.grid import Floats

KEYS = (
    "growth.half_saturation",
    "growth.assimilation_g_per_cm2_day",
    "release.length_mm",
    "ocean.prey.factor",
    "ocean.temperature.offset_c",
)
STEERING = ("speed_lengths_per_s", "turn_sd_deg")
SHARE, DEGREES = 0.05, 0.5


def main() -> None:
    warnings.simplefilter("ignore", smoltsim.StudyWarning)
    sensitivity = smoltsim.sensitivity(sys.argv[1] if sys.argv[1:] else None)
    study, simulate = sensitivity.study, smoltsim.simulation(sensitivity.study)
    gradients = sensitivity.dataset["elasticity"].isel(scenario=-1).sel(output=["survival", "length_end_mm"])
    values = {key: simulate.parameters[key] for key in KEYS}
    values |= {f"movement.{name}": getattr(study.movement, name) for name in STEERING}
    print(f"{'':36}{'survival':^30}{'length at the end':^30}\n{'':36}" + "  gradient held paths new paths" * 2)
    for key, value in values.items():
        new = _elasticities(lambda changes: smoltsim.hindcast(study, changes).dataset, key, value)
        held: Floats = np.zeros(2)
        exact = held
        if key in KEYS:
            exact = gradients.sel(parameter=key).values
            held = _elasticities(lambda changes: simulate(changes, hold_paths=True), key, value)
        print(f"{key:36}" + "".join(f"{figure:10.4f}" for figure in np.c_[exact, held, new].ravel()), flush=True)


def _elasticities(
    run: Callable[[dict[str, float]], xr.Dataset | Mapping[str, Array]], key: str, value: float
) -> Floats:
    """Give the elasticities of survival and of length at the end, from a run on either side of the value."""
    step = SHARE * value or DEGREES
    above, below = (run({key: value + side}) for side in (step, -step))
    ratios = [
        np.asarray(above[name]).reshape(len(above[name]), -1)[:, -1].mean(dtype=float)
        / np.asarray(below[name]).reshape(len(below[name]), -1)[:, -1].mean(dtype=float)
        for name in ("survival", "length_end_mm")
    ]
    return np.log(ratios) / (2 * step) * (value or 1)


if __name__ == "__main__":
    main()
