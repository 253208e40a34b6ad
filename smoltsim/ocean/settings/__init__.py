"""The tables of an ocean study."""

PAPER = "Vasbinder et al. 2024"
OURS = "ours"
