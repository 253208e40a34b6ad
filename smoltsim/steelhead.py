"""These functions are the links of the steelhead chain of Lopez Arriaza et al. (2017), each of use on its own.

`smoltsim.fit("steelhead")` runs the whole chain.
"""

from smoltsim.models.steelhead.links import (
    abundance_models,
    adult_models,
    age_classes,
    depletion,
    fit_growth,
    length_models,
    length_trends,
    marine_survival,
    smolting,
    temperature_factor,
)

__all__ = [
    "abundance_models",
    "adult_models",
    "age_classes",
    "depletion",
    "fit_growth",
    "length_models",
    "length_trends",
    "marine_survival",
    "smolting",
    "temperature_factor",
]
