"""Each statistical model of `smoltsim fit` has a folder here, and a line in `registry.py`."""
