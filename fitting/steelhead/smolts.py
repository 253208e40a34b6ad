"""A fish's length in spring sets its chance of going to sea, and of coming back."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from forcing.grid import Floats


class SmoltCurves(NamedTuple):
    """Holds the constants of the two curves of length, which the paper takes from other rivers and does not fit."""

    threshold_mm: float
    spread_mm: float
    marine_ceiling: float
    marine_intercept: float
    marine_slope_per_mm: float
    marine_cap: float

    def smolting(self, length_mm: Floats) -> Floats:
        """Give the chance that a fish of length `L` on 1 April goes to sea.

        Lopez Arriaza et al. (2017), "Size-conditional model", not numbered, with `L_s` = 120 mm and `sigma_s` = 10 mm:

            1 / (1 + exp(-(L - L_s) / sigma_s))
        """
        return expit((length_mm - self.threshold_mm) / self.spread_mm)

    def marine_survival(self, length_mm: Floats) -> Floats:
        """Give the chance that a smolt of length `L` returns as an adult.

        Lopez Arriaza et al. (2017), Eq. 4, whose four numbers are our defaults:

            min(0.35, 0.84 / (1 + exp(8.657 - 0.0369 * L)))

        It reaches its cap at 225.5 mm.
        """
        return np.minimum(
            self.marine_cap, self.marine_ceiling * expit(self.marine_slope_per_mm * length_mm - self.marine_intercept)
        )

    def returning(self, length_mm: Floats) -> Floats:
        """Give the chance that a fish both smolts and returns. Its sum over the fish is `J*` or `C*` in Eq. 5."""
        return self.smolting(length_mm) * self.marine_survival(length_mm)
