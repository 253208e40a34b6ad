"""A plan is a study that has been checked against its files. Nothing is compiled until there is one."""

from smoltsim.ocean.inputs.plan.arrays import Plan
from smoltsim.ocean.inputs.plan.making import HALF_SATURATION_PER_PREY, NEAR_RELEASE_KM, make_plan, near_release

__all__ = ["HALF_SATURATION_PER_PREY", "NEAR_RELEASE_KM", "Plan", "make_plan", "near_release"]
