"""`smoltsim calibrate`: the ocean model fitted to targets and observations."""
