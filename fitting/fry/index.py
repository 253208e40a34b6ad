"""A region's annual index: the catch at a typical site on a typical day, with a level for each year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.core.device import Device
from fitting.core.result import LikelihoodFit
from fitting.fry.design import Covariate, Design, Smooth
from fitting.fry.families import mean_if_present
from fitting.fry.hurdle import normal_draws, summarise
from fitting.fry.model import THETA, HurdlePart
from forcing.grid import Floats

YEAR = "water_year"


@dataclass(frozen=True, eq=False)
class IndexModel:
    """The hurdle model of one region that gives its annual index.

    Munsch et al. (2020), Appendix A1, with a level for each water year w, no intercept, the day t and the site m:

        logit(pi) = gamma_w + sum of gamma_i X_i + f_1(t) + m_a
        log(mu)   = beta_w  + sum of beta_i X_i  + f_2(t) + m_b

    The X are `landscape`, of which the river has none. The Bay has no count part, and no smooth of the day.
    """

    rows: pd.DataFrame
    """The region's hauls. `is_counted` marks those for the count part, and may mark none."""
    landscape: Mapping[str, Covariate]
    smooths: Mapping[str, Smooth]

    def parts(self) -> dict[str, HurdlePart]:
        """Build the parts that have hauls to fit.

        A year with fry in no haul, or in all, has no finite logit. It tells nothing of the rest, and is left out.
        """
        share = (self.rows["catch"] > 0).groupby(self.rows[YEAR], observed=True).transform("mean")
        chosen = {"presence": (share > 0) & (share < 1), "count": self.rows["is_counted"] & (self.rows["catch"] > 0)}
        return {name: self._part(self.rows[kept], name == "count") for name, kept in chosen.items() if kept.any()}

    def index(self, device: Device, rng: np.random.Generator) -> pd.DataFrame:
        """Fit the parts, and tabulate each year's presence and index with their intervals.

        Munsch et al. (2020), Appendix A1, define the index R_w, which is our `paper_index`. Our `index` is the expected
        catch:

            paper_index = logistic(gamma_w) * exp(beta_w)
            index       = paper_index / (1 - P(0))

        Raises:
            ConvergenceError: A part found no optimum.
        """
        by_year = (self.rows["catch"] > 0).groupby(self.rows[YEAR], observed=True).agg(["size", "sum"])
        years, draws = by_year.index.astype(str), {}
        for name, part in self.parts().items():
            likelihood = part.likelihood(device)
            fit = LikelihoodFit.from_optimum(likelihood, part.optimum(likelihood))
            fit.raise_if_failed()
            draws[name] = _draws(fit, [*(f"{YEAR}[{year}]" for year in years), THETA], rng)
        logit = draws.get("presence", np.full((years.size + 1, 2), np.nan))[:-1]
        logit[by_year["sum"] == 0, 0], logit[by_year["sum"] == by_year["size"], 0] = -np.inf, np.inf
        presence = expit(logit)
        quantities = {"presence": presence}
        if "count" in draws:
            log_mean, theta = draws["count"][:-1].clip(-30, 30), draws["count"][-1].clip(1e-4)
            # Where fry were in every haul, only the count's uncertainty can be given.
            presence = np.where(presence[:, :1] == 1, 1.0, presence if "presence" in draws else presence[:, :1])
            catches = {"index": mean_if_present(log_mean, theta), "paper_index": np.exp(log_mean)}
            # If every catch was 1, mu goes to zero though the mean catch does not.
            catches["paper_index"][np.isnan(log_mean[:, 1])] = np.nan
            quantities |= {name: np.where(presence == 0, 0.0, presence * catch) for name, catch in catches.items()}
        hauls = {"hauls": by_year["size"].to_numpy(), "hauls_with_fry": by_year["sum"].to_numpy()}
        return pd.DataFrame({YEAR: years.astype(int), **hauls, **dict(summarise(quantities))})

    def _part(self, rows: pd.DataFrame, is_count: bool) -> HurdlePart:
        """Build one part. Sites have random intercepts only if there are enough to tell them from the landscape."""
        varying = [(name,) for name, covariate in self.landscape.items() if np.ptp(covariate.scores(rows)) > 0]
        random = ["site"] if rows["site"].nunique() > len(varying) + 2 else []
        design = Design.from_terms(rows, [(YEAR,), *varying], self.landscape, self.smooths, random, has_intercept=False)
        return HurdlePart(design, rows, is_count)


def _draws(fit: LikelihoodFit, names: list[str], rng: np.random.Generator) -> Floats:
    """Draw the named parameters, with theta last. What was not fitted is NaN, as are undetermined ones' draws."""
    covariance = fit.covariance.reindex(index=names, columns=names).to_numpy()
    draws = normal_draws(fit.table["estimate"].reindex(names).to_numpy(), covariance, rng)
    draws[:-1][np.isnan(np.diag(covariance))[:-1], 1:] = np.nan
    return draws
