"""`smoltsim inspect`: what the readers make of a file. It reads through the same code as a run."""
