"""`python -m smoltsim` is the `smoltsim` command."""

from smoltsim.cli import main

main()
