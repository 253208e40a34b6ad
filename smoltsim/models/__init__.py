"""The statistical models of `smoltsim fit`, with a folder for each."""
