"""The `smoltsim` command."""

from smoltsim.cli.commands import app, main

__all__ = ["app", "main"]
