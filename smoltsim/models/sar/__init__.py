"""`smoltsim fit sar` fits smolt-to-adult returns, after Chasco et al. (2021)."""
