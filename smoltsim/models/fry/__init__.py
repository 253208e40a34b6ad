"""`smoltsim fit fry` fits fry in seine hauls, after Munsch et al. (2020)."""
