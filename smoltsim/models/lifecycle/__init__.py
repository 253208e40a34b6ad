"""`smoltsim fit lifecycle`: escapement, from the study file to the results."""
