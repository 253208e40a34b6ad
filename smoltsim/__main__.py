"""`python -m smoltsim` is the `smoltsim` command."""

from smoltsim.cli.commands import main

main()
