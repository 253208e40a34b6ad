"""The steelhead chain of Lopez Arriaza et al. (2017)."""
