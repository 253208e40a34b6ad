"""The core that every fitted model shares: parameters, the optimiser, the Laplace approximation and uncertainty."""
