"""`smoltsim fit steelhead` fits the chain from young fish to adults of Lopez Arriaza et al. (2017)."""
