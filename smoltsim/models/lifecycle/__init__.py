"""`smoltsim fit lifecycle` fits escapement over the life cycle, after Friedman et al. (2019)."""
