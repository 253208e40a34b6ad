"""Smolt-to-adult returns, after Chasco et al. (2021)."""
