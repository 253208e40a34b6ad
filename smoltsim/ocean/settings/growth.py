"""The settings of growth."""

from typing import Literal, Self

from pydantic import model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings import OURS, PAPER
from smoltsim.settings.declare import Section, section, setting

ADD_MY_PET = "Add-my-Pet, Chinook, 2017"
STEWART, PLUMB = "Stewart and Ibarra 1991", "Plumb and Moffitt 2015"
IN_BOTH_MODELS = ("half_saturation", "shape")


class WisconsinSettings(Section):
    """For growth.model = "wisconsin". The defaults are Chinook's, as Fish Bioenergetics 4.0 has them. W is in g, T in
    degrees C, and p is ration_share times the feeding level."""

    ration_share: float = setting(
        0.76,
        "Of the greatest ration, at full feeding.",
        basis="ours, for 219 mm at f = 0.7",
        ge=0,
        le=2,
        role=Role.GROWTH,
    )
    ration_g_per_day: float = setting(
        0.303,
        "CA: the greatest ration is CA W^CB times a factor for temperature.",
        unit="g/g/day",
        basis=STEWART,
        rare=True,
        ge=0,
        le=10,
        role=Role.GROWTH,
    )
    ration_exponent: float = setting(-0.275, "CB.", basis=STEWART, rare=True, ge=-1, le=0, role=Role.GROWTH)
    cold_c: float = setting(
        5.0,
        "CQ: where that factor is CK1.",
        unit="degrees C",
        basis=STEWART,
        rare=True,
        ge=-5,
        le=40,
        role=Role.GROWTH,
        step=1.0,
    )
    best_from_c: float = setting(
        15.0,
        "CTO: where it has risen to 0.98.",
        unit="degrees C",
        basis=STEWART,
        rare=True,
        ge=-5,
        le=40,
        role=Role.GROWTH,
        step=1.0,
    )
    best_to_c: float = setting(
        20.9,
        "CTM: where it falls below 0.98.",
        unit="degrees C",
        basis=PLUMB,
        rare=True,
        ge=-5,
        le=40,
        role=Role.GROWTH,
        step=1.0,
    )
    hot_c: float = setting(
        24.0,
        "CTL: where it is CK4.",
        unit="degrees C",
        basis=PLUMB,
        rare=True,
        ge=-5,
        le=40,
        role=Role.GROWTH,
        step=1.0,
    )
    ration_when_cold: float = setting(0.36, "CK1.", basis=STEWART, rare=True, gt=0, lt=0.98, role=Role.GROWTH)
    ration_when_hot: float = setting(0.53, "CK4.", basis=PLUMB, rare=True, gt=0, lt=0.98, role=Role.GROWTH)
    oxygen_g_per_day: float = setting(
        0.00264,
        "RA: respiration is RA W^RB exp(RQ T + RTO U).",
        unit="g/g/day",
        basis=STEWART,
        rare=True,
        ge=0,
        le=1,
        role=Role.GROWTH,
    )
    oxygen_exponent: float = setting(-0.217, "RB.", basis=STEWART, rare=True, ge=-1, le=0, role=Role.GROWTH)
    oxygen_per_c: float = setting(
        0.06818, "RQ.", unit="1/degree C", basis=STEWART, rare=True, ge=0, le=0.3, role=Role.GROWTH
    )
    oxygen_per_cm_s: float = setting(
        0.0234, "RTO.", unit="s/cm", basis=STEWART, rare=True, ge=0, le=0.1, role=Role.GROWTH
    )
    speed_cm_per_s: float = setting(
        9.7,
        "ACT: the speed U that costs oxygen is ACT W^RK4 exp(BACT T). It moves no fish.",
        unit="cm/s",
        basis=STEWART,
        rare=True,
        ge=0,
        le=100,
        role=Role.GROWTH,
    )
    speed_exponent: float = setting(0.13, "RK4.", basis=STEWART, rare=True, ge=0, le=1, role=Role.GROWTH)
    speed_per_c: float = setting(
        0.0405, "BACT.", unit="1/degree C", basis=STEWART, rare=True, ge=0, le=0.2, role=Role.GROWTH
    )
    egestion: float = setting(
        0.212,
        "FA: the share egested is (FA T^FB exp(FG p) - 0.1) / 0.9.",
        basis=STEWART,
        rare=True,
        ge=0,
        le=1,
        role=Role.GROWTH,
    )
    egestion_exponent: float = setting(-0.222, "FB.", basis=STEWART, rare=True, ge=-1, le=1, role=Role.GROWTH)
    egestion_per_ration: float = setting(0.631, "FG.", basis=STEWART, rare=True, ge=-2, le=2, role=Role.GROWTH)
    digestion_share: float = setting(
        0.172,
        "SDA: the share of the rest that pays for digestion.",
        basis=STEWART,
        rare=True,
        ge=0,
        le=1,
        role=Role.GROWTH,
    )
    excretion: float = setting(
        0.0314,
        "UA: the share of the rest that is excreted is UA T^UB exp(UG p).",
        basis=STEWART,
        rare=True,
        ge=0,
        le=1,
        role=Role.GROWTH,
    )
    excretion_exponent: float = setting(0.58, "UB.", basis=STEWART, rare=True, ge=-1, le=1, role=Role.GROWTH)
    excretion_per_ration: float = setting(-0.299, "UG.", basis=STEWART, rare=True, ge=-2, le=2, role=Role.GROWTH)
    prey_j_per_g: float = setting(3800.0, "The prey's energy.", unit="J/g", basis=OURS, gt=0, le=4e4, role=Role.GROWTH)
    fish_j_per_g: float = setting(
        5763.0,
        "Alpha1: the fish's energy is Alpha1 + Beta1 W.",
        unit="J/g",
        basis=STEWART,
        rare=True,
        ge=100,
        le=4e4,
        role=Role.GROWTH,
    )
    fish_j_per_g2: float = setting(
        0.986, "Beta1.", unit="J/g2", basis=STEWART, rare=True, ge=0, le=1000, role=Role.GROWTH
    )

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.cold_c < self.best_from_c <= self.best_to_c < self.hot_c:
            raise ValueError("cold_c, best_from_c, best_to_c and hot_c must rise in that order")
        return self


class GrowthSettings(Section):
    """half_saturation and shape serve both models. The rest are DEBkiss's, whose fluxes are in dry weight at the
    reference temperature."""

    model: Literal["debkiss", "wisconsin"] = setting("debkiss", "Which model of growth.", basis=PAPER)
    half_saturation: float | None = setting(
        None,
        "K: the prey at which a fish feeds at half its greatest rate. Prey of your own needs it: 0.43 times the prey "
        "that fish meet gives the paper's growth.",
        unit="the prey field's units",
        basis="ours, on the built-in ocean only",
        example=1.0,
        ge=1e-30,
        le=1e30,
        role=Role.GROWTH,
    )
    assimilation_g_per_cm2_day: float = setting(
        0.0775,
        "J_Am: the greatest assimilation.",
        unit="g/cm2/day",
        basis="ours, for 219 mm at f = 0.7",
        ge=0,
        le=10,
        role=Role.GROWTH,
    )
    maintenance_g_per_cm3_day: float = setting(
        6.69e-4,
        "j_M: maintenance.",
        unit="g/cm3/day",
        basis=f"from the growth rate in {ADD_MY_PET}",
        ge=0,
        le=0.1,
        role=Role.GROWTH,
    )
    kappa: float = setting(
        0.4612, "The share of assimilation that goes to the body.", basis=ADD_MY_PET, gt=0, le=1, role=Role.GROWTH
    )
    growth_yield: float = setting(
        0.8, "y_VA: structure built from a unit of assimilate.", basis=ADD_MY_PET, gt=0, le=1, role=Role.GROWTH
    )
    starvation_yield: float = setting(
        0.8, "y_AV: assimilate won from a unit of structure.", basis=OURS, ge=0.1, le=1, role=Role.GROWTH
    )
    dry_density_g_per_cm3: float = setting(
        0.2, "d_V: dry density.", unit="g/cm3", basis=ADD_MY_PET, ge=0.01, le=1, role=Role.GROWTH
    )
    arrhenius_k: float = setting(
        10_000.0, "T_A: the Arrhenius temperature.", unit="K", basis=ADD_MY_PET, ge=0, le=3e4, role=Role.GROWTH
    )
    reference_temperature_k: float = setting(
        293.15, "T_ref.", unit="K", basis=ADD_MY_PET, ge=270, le=320, role=Role.GROWTH, step=1.0
    )
    shape: float = setting(
        0.2237,
        "Structural length over body length.",
        basis="from the paper's length and weight at entry",
        ge=0.01,
        le=1,
        role=Role.GROWTH,
    )
    wisconsin: WisconsinSettings = section()

    @property
    def idle(self) -> list[str]:
        """The dotted keys that were changed, but belong to the other model."""
        if self.model == "wisconsin":
            return [f"growth.{name}" for name in self.changed("model", "wisconsin", *IN_BOTH_MODELS)]
        return [f"growth.wisconsin.{name}" for name in self.wisconsin.changed()]
