"""`smoltsim fit recruitment` fits the annual index of fry to spawners and flow, after Munsch et al. (2020)."""
