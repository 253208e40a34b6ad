"""Figures of the ocean model that several commands draw."""
