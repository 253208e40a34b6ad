"""Presets for `smoltsim init`. A preset only writes keys into the new study: nothing else knows of it."""

PRESETS: dict[str, dict[str, object]] = {
    "paper": {},
    "extended": {
        "growth.model": "wisconsin",
        "mortality.starvation.enabled": True,
        "mortality.heat.enabled": True,
        "movement.behaviour": "kinesis",
        "movement.coast": "slide",
        "movement.edge": "open",
    },
}
