"""`smoltsim sensitivity`: what survival and length depend on."""
