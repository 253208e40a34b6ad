"""The values of Wisconsin growth that differ among the species, as Fish Bioenergetics 4.0 has them."""

from collections.abc import Mapping

from smoltsim.ocean.settings.growth import WisconsinSettings

_SOCKEYE = {  # Beauchamp et al. (1989)
    "cold_c": 3.0,
    "best_from_c": 20.0,
    "best_to_c": 20.0,
    "ration_when_cold": 0.58,
    "ration_when_hot": 0.5,
    "oxygen_g_per_day": 0.00143,
    "oxygen_exponent": -0.209,
    "oxygen_per_c": 0.086,
    "speed_cm_per_s": 9.9,
    "fish_j_per_g": 5233.0,
    "fish_j_per_g2": 7.7483,
    "large_from_g": 196.0,
    "large_j_per_g": 6647.0,
    "large_j_per_g2": 0.5249,
}
DIFFERENCES_FROM_CHINOOK: dict[str, dict[str, float]] = {
    "chinook": {},
    "coho": {"best_to_c": 18.0, "ration_when_hot": 0.01},  # Stewart and Ibarra (1991)
    "steelhead": {  # Rand et al. (1993)
        "ration_g_per_day": 0.628,
        "ration_exponent": -0.3,
        "best_from_c": 20.0,
        "best_to_c": 20.0,
        "ration_when_cold": 0.33,
        "ration_when_hot": 0.2,
    },
    "sockeye": _SOCKEYE,
    "pink": _SOCKEYE,
}


def species_values(species: str) -> dict[str, float | None]:
    """Give a species' value of every setting in which any two species differ."""
    names = {name: None for differences in DIFFERENCES_FROM_CHINOOK.values() for name in differences}
    return {name: WisconsinSettings.model_fields[name].default for name in names} | DIFFERENCES_FROM_CHINOOK[species]


def with_species_values(growth: object, before: object) -> object:
    """Fill an unchecked `[growth]` table with its species' values, where it gives none of its own.

    `before` is the table before a run's changes. If those name another species, the values that were written out for
    the first one give way.
    """
    if not isinstance(growth, Mapping) or not isinstance(given := growth.get("wisconsin", {}), Mapping):
        return growth
    if (species := _species(growth)) is None:
        return growth
    if isinstance(before, Mapping) and (earlier := _species(before)) not in (None, species):
        written, usual = before.get("wisconsin"), species_values(earlier)
        if isinstance(written, Mapping):
            given = {name: value for name, value in given.items() if not value == written.get(name) == usual.get(name)}
    return {**growth, "wisconsin": {**DIFFERENCES_FROM_CHINOOK[species], **given}}


def _species(growth: Mapping[str, object]) -> str | None:
    """Give the species that a table names, or None if it is not one that we know."""
    species = growth.get("species", "chinook")
    return species if isinstance(species, str) and species in DIFFERENCES_FROM_CHINOOK else None
