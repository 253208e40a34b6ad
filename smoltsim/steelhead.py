"""Steelhead, after Lopez Arriaza et al. (2017). `smoltsim.fit("steelhead")` runs the chain; these are its links."""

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
