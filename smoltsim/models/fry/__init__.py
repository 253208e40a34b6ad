"""`smoltsim fit fry`: fry in seine hauls, from the study file to the results."""
