"""`smoltsim fit recruitment`: the annual index of fry, from the study file to the results."""
