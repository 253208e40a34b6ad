"""Fitting by automatic differentiation: a shared core, and a room for each model."""
