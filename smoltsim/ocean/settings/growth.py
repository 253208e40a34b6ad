"""The settings of growth."""

from functools import partial
from typing import Literal, Self

from pydantic import model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings import OURS, PAPER
from smoltsim.ocean.settings.own import OwnGrowth
from smoltsim.settings.declare import Section, section, setting

ADD_MY_PET = "Add-my-Pet, Chinook, 2017"
STEWART, PLUMB = "Stewart and Ibarra 1991", "Plumb and Moffitt 2015"
IN_BOTH_MODELS = ("half_saturation", "shape")

_growth_setting = partial(setting, role=Role.GROWTH)
# These declare the published values for Chinook, which a new study file leaves to the reference page.
_chinook = partial(_growth_setting, basis=STEWART, rare=True)
_chinook_temperature = partial(_chinook, unit="degrees C", ge=-5, le=40, step=1.0)


class WisconsinSettings(Section):
    """For growth.model = "wisconsin". The defaults are Chinook's, as Fish Bioenergetics 4.0 has them, unless
    growth.species names another. W is in g, T in degrees C, and p is ration_share times the feeding level."""

    ration_share: float = _growth_setting(
        0.76, "Of the greatest ration, at full feeding.", basis="ours, for 219 mm at f = 0.7", ge=0, le=2
    )
    ration_g_per_day: float = _chinook(
        0.303, "CA: the greatest ration is CA W^CB times a factor for temperature.", unit="g/g/day", ge=0, le=10
    )
    ration_exponent: float = _chinook(-0.275, "CB.", ge=-1, le=0)
    cold_c: float = _chinook_temperature(5.0, "CQ: where that factor is CK1.")
    best_from_c: float = _chinook_temperature(15.0, "CTO: where it has risen to 0.98.")
    best_to_c: float = _chinook_temperature(20.9, "CTM: where it falls below 0.98.", basis=PLUMB)
    hot_c: float = _chinook_temperature(24.0, "CTL: where it is CK4.", basis=PLUMB)
    ration_when_cold: float = _chinook(0.36, "CK1.", gt=0, lt=0.98)
    ration_when_hot: float = _chinook(0.53, "CK4.", basis=PLUMB, gt=0, lt=0.98)
    oxygen_g_per_day: float = _chinook(
        0.00264, "RA: respiration is RA W^RB exp(RQ T + RTO U).", unit="g/g/day", ge=0, le=1
    )
    oxygen_exponent: float = _chinook(-0.217, "RB.", ge=-1, le=0)
    oxygen_per_c: float = _chinook(0.06818, "RQ.", unit="1/degree C", ge=0, le=0.3)
    oxygen_per_cm_s: float = _chinook(0.0234, "RTO.", unit="s/cm", ge=0, le=0.1)
    speed_cm_per_s: float = _chinook(
        9.7, "ACT: the speed U that costs oxygen is ACT W^RK4 exp(BACT T). It moves no fish.", unit="cm/s", ge=0, le=100
    )
    speed_exponent: float = _chinook(0.13, "RK4.", ge=0, le=1)
    speed_per_c: float = _chinook(0.0405, "BACT.", unit="1/degree C", ge=0, le=0.2)
    egestion: float = _chinook(0.212, "FA: the share egested is (FA T^FB exp(FG p) - 0.1) / 0.9.", ge=0, le=1)
    egestion_exponent: float = _chinook(-0.222, "FB.", ge=-1, le=1)
    egestion_per_ration: float = _chinook(0.631, "FG.", ge=-2, le=2)
    digestion_share: float = _chinook(0.172, "SDA: the share of the rest that pays for digestion.", ge=0, le=1)
    excretion: float = _chinook(0.0314, "UA: the share of the rest that is excreted is UA T^UB exp(UG p).", ge=0, le=1)
    excretion_exponent: float = _chinook(0.58, "UB.", ge=-1, le=1)
    excretion_per_ration: float = _chinook(-0.299, "UG.", ge=-2, le=2)
    prey_j_per_g: float = _growth_setting(3800.0, "The prey's energy.", unit="J/g", basis=OURS, gt=0, le=4e4)
    fish_j_per_g: float = _chinook(5763.0, "Alpha1: the fish's energy is Alpha1 + Beta1 W.", unit="J/g", ge=100, le=4e4)
    fish_j_per_g2: float = _chinook(0.986, "Beta1.", unit="J/g2", ge=0, le=1000)
    large_from_g: float | None = setting(
        None, "Cutoff: above this weight the energy is Alpha2 + Beta2 W. Unset, never.", unit="g", rare=True, gt=0
    )
    large_j_per_g: float | None = _growth_setting(None, "Alpha2.", unit="J/g", rare=True, ge=100, le=4e4)
    large_j_per_g2: float | None = _growth_setting(None, "Beta2.", unit="J/g2", rare=True, ge=0, le=1000)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.cold_c < self.best_from_c <= self.best_to_c < self.hot_c:
            raise ValueError("cold_c, best_from_c, best_to_c and hot_c must rise in that order")
        if len({value is None for value in (self.large_from_g, self.large_j_per_g, self.large_j_per_g2)}) > 1:
            raise ValueError("give all of large_from_g, large_j_per_g and large_j_per_g2, or none")
        return self


class GrowthSettings(Section):
    """half_saturation and shape serve both models. The rest are DEBkiss's, whose fluxes are in dry weight at the
    reference temperature."""

    model: Literal["debkiss", "wisconsin"] = setting("debkiss", "Which model of growth.", basis=PAPER)
    species: Literal["chinook", "coho", "steelhead", "sockeye", "pink"] = setting(
        "chinook",
        "Sets the values of Wisconsin growth, from Fish Bioenergetics 4.0, which has none for chum or Atlantic salmon. "
        "The sizes at entry, the shape and the predators stay as they are.",
    )
    own: OwnGrowth | None = setting(None, "From Python: growth of your own, in the place of that model.", rare=True)
    half_saturation: float | None = _growth_setting(
        None,
        "K: the prey at which a fish feeds at half its greatest rate. Prey of your own needs it: 0.43 times the prey "
        "that fish meet gives the paper's growth.",
        unit="the prey field's units",
        basis="ours, on the built-in ocean only",
        example=1.0,
        ge=1e-30,
        le=1e30,
    )
    assimilation_g_per_cm2_day: float = _growth_setting(
        0.0775, "J_Am: the greatest assimilation.", unit="g/cm2/day", basis="ours, for 219 mm at f = 0.7", ge=0, le=10
    )
    maintenance_g_per_cm3_day: float = _growth_setting(
        6.69e-4, "j_M: maintenance.", unit="g/cm3/day", basis=f"from the growth rate in {ADD_MY_PET}", ge=0, le=0.1
    )
    kappa: float = _growth_setting(
        0.4612, "The share of assimilation that goes to the body.", basis=ADD_MY_PET, gt=0, le=1
    )
    growth_yield: float = _growth_setting(
        0.8, "y_VA: structure built from a unit of assimilate.", basis=ADD_MY_PET, gt=0, le=1
    )
    starvation_yield: float = _growth_setting(
        0.8, "y_AV: assimilate won from a unit of structure.", basis=OURS, ge=0.1, le=1
    )
    dry_density_g_per_cm3: float = _growth_setting(
        0.2, "d_V: dry density.", unit="g/cm3", basis=ADD_MY_PET, ge=0.01, le=1
    )
    arrhenius_k: float = _growth_setting(
        10_000.0, "T_A: the Arrhenius temperature.", unit="K", basis=ADD_MY_PET, ge=0, le=3e4
    )
    reference_temperature_k: float = _growth_setting(
        293.15, "T_ref.", unit="K", basis=ADD_MY_PET, ge=270, le=320, step=1.0
    )
    shape: float = _growth_setting(
        0.2237,
        "Structural length over body length.",
        basis="from the paper's length and weight at entry",
        ge=0.01,
        le=1,
    )
    wisconsin: WisconsinSettings = section()

    @property
    def idle(self) -> list[str]:
        """The dotted keys that were changed, but belong to the other model."""
        if self.model == "wisconsin":
            return [f"growth.{name}" for name in self.changed("model", "species", "own", "wisconsin", *IN_BOTH_MODELS)]
        if self.species != "chinook":
            return ["growth.species"]
        return [f"growth.wisconsin.{name}" for name in self.wisconsin.changed()]
