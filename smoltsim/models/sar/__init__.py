"""`smoltsim fit sar`: smolt-to-adult returns, from the study file to the results."""
