"""From named terms and a table of hauls to the columns, bins and levels of one linear predictor."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product, repeat

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from forcing.grid import Floats, Mask

INTERCEPT = "intercept"

Integers = NDArray[np.int_]
Term = tuple[str, ...]
"""A term is the names that are multiplied together."""


def expand(written: Sequence[str]) -> list[Term]:
    """Turn written terms into distinct products: `a:b` is a product, `a*b` is a, b and a:b, and `a^2` is a:a."""

    def factors(text: str) -> Term:
        name, _, power = text.strip().rpartition("^")
        if name and power.strip() in ("2", "3", "4"):
            return tuple(repeat(name.strip(), int(power)))
        return (text.strip(),)

    terms: dict[Term, Term] = {}
    for text in written:
        parts = [sum(map(factors, part.split(":")), ()) for part in text.split("*")]
        for term in (sum(subset, ()) for size in range(len(parts)) for subset in combinations(parts, size + 1)):
            terms.setdefault(tuple(sorted(term)), term)
    return list(terms.values())


@dataclass(frozen=True)
class Covariate:
    """A column of numbers as the model sees it: logged or not, as a standard score, and zero outside its regions.

    Munsch et al. (2020), Appendix A1, likewise set a variable to zero, its mean, where it does not apply.
    """

    column: str
    regions: tuple[str, ...] | None = None
    is_logged: bool = False
    mean: float = 0.0
    sd: float = 1.0

    def applies(self, rows: pd.DataFrame) -> Mask:
        return np.ones(len(rows), bool) if self.regions is None else rows["region"].isin(self.regions).to_numpy()

    def scores(self, rows: pd.DataFrame) -> Floats:
        """The covariate's value in each row: (column, or its log, less `mean`) / `sd`, or 0 where it does not apply."""
        applies = self.applies(rows)
        values = np.where(applies, rows[self.column].to_numpy(float), 1.0)
        return np.where(applies, ((np.log(values) if self.is_logged else values) - self.mean) / self.sd, 0.0)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A second-order random walk over evenly spaced bins. It sums to zero, and its straight part is a fixed effect.

    Munsch et al. (2020), Appendix A1, the functions f, with a value zeta in each bin eta:

        zeta_eta = 2 zeta_(eta-1) - zeta_(eta-2) + xi_eta,    xi_eta ~ Normal(0, sigma_xi^2)

    The paper says that its walks are second-order, but prints zeta_eta = zeta_(eta-1) + xi_eta. We follow its words.
    """

    covariate: Covariate
    step: float
    first_bin: int
    bins: int
    sd_limit: float
    """This is the paper's U: the prior gives a greater sd a probability of 0.1."""

    @classmethod
    def over(cls, rows: pd.DataFrame, covariate: Covariate, step: float, sd_limit: float) -> "Smooth":
        """Make a smooth whose bins, of width `step`, span the covariate's scores in these rows."""
        bins = np.round(covariate.scores(rows)[covariate.applies(rows)] / step)
        return cls(covariate, step, int(bins.min()), int(np.ptp(bins)) + 1, sd_limit)

    @cached_property
    def basis(self) -> Floats:
        """The matrix that takes second differences to the walk that has no mean and no slope."""
        return np.linalg.pinv(np.diff(np.eye(self.bins), 2, axis=0))

    def places(self, rows: pd.DataFrame, is_binned: bool) -> Floats:
        """Each row's position, counted in bins from the first. It is a whole number if `is_binned`."""
        places = self.covariate.scores(rows) / self.step
        return (np.round(places) if is_binned else places) - self.first_bin

    def straight(self, rows: pd.DataFrame, is_binned: bool) -> Floats:
        """The column of the smooth's straight part: each row's score, measured from the middle bin."""
        return self.covariate.applies(rows) * (self.places(rows, is_binned) - (self.bins - 1) / 2) * self.step

    def weights(self, rows: pd.DataFrame, is_binned: bool) -> sparse.csr_array:
        """The (row, bin) matrix that interpolates the walk. Beyond the ends it goes straight on, as expected."""
        places, applies = self.places(rows, is_binned), self.covariate.applies(rows)
        left = np.clip(np.floor(places), 0, self.bins - 2).astype(int)
        on_left = _one_per_row(left, self.bins, applies * (left + 1 - places))
        return on_left + _one_per_row(left + 1, self.bins, applies * (places - left))


ColumnFactor = Covariate | tuple[str, str]
"""One factor of a fixed effect's column is a covariate, or a category with the level that a row must have."""


@dataclass(frozen=True, eq=False)
class Design:
    """The layout of one linear predictor: its fixed effects, smooths and random intercepts.

    Munsch et al. (2020), Appendix A1, for presence pi and the count's mean mu, at site m in water year w:

        logit(pi) = gamma_0 + sum of gamma_i X_i + f_1(t) + f_2(s) + f_3(v) + f_4(z) + m_a + w_b
        log(mu)   = beta_0  + sum of beta_i X_i  + f_5(t) + f_6(s) + f_7(v) + f_8(z) + m_c + w_d

    The X are `columns`, and m and w are `random`. The f are `smooths`: in the paper, of the day t, the spawners s, the
    30-day mean flow v and the 7-day range of flow z. A study may have any others.
    """

    columns: Mapping[str, tuple[ColumnFactor, ...]]
    """Each column is the product of its factors."""
    smooths: Mapping[str, Smooth]
    random: Mapping[str, pd.Index]
    """The levels of each grouping that has random intercepts."""
    categories: Mapping[str, pd.Index]

    @classmethod
    def from_terms(
        cls,
        rows: pd.DataFrame,
        terms: Sequence[Term],
        covariates: Mapping[str, Covariate],
        smooths: Mapping[str, Smooth],
        random: Sequence[str],
        has_intercept: bool = True,
    ) -> "Design":
        """Lay out a predictor for these rows, with terms coded as in R.

        Names that are not `covariates` are categories. A level of each is left out where a simpler term has it.
        """
        simpler = {frozenset(term) for term in terms}
        if has_intercept:
            simpler.add(frozenset())

        def choices(term: Term, name: str) -> Iterator[tuple[str, ColumnFactor]]:
            if name in covariates:
                yield name, covariates[name]
                return
            known = levels(rows[name])
            for level in known.drop(_reference(rows, name)) if frozenset(term) - {name} in simpler else known:
                yield f"{name}[{level}]", (name, level)

        columns: dict[str, tuple[ColumnFactor, ...]] = {INTERCEPT: ()} if has_intercept else {}
        for term in terms:
            for chosen in product(*(choices(term, name) for name in term)):
                labels, factors = zip(*chosen, strict=True)
                powers = [f"{label}^{power}" if power > 1 else label for label, power in Counter(labels).items()]
                columns[":".join(powers)] = factors
        categories = {name: levels(rows[name]) for term in terms for name in term if name not in covariates}
        return cls(columns, smooths, {name: levels(rows[name]) for name in random}, categories)

    @property
    def fixed_names(self) -> list[str]:
        return [*self.columns, *(f"slope_{name}" for name in self.smooths)]

    @property
    def sizes(self) -> dict[str, int]:
        """The number of bins of each smooth, and then of levels of each grouping."""
        bins = {name: smooth.bins for name, smooth in self.smooths.items()}
        return bins | {name: known.size for name, known in self.random.items()}

    def knows(self, rows: pd.DataFrame) -> Mask:
        """Whether each row's categories were all seen."""
        seen = [rows[name].astype(str).isin(known).to_numpy() for name, known in self.categories.items()]
        return np.all([np.ones(len(rows), bool), *seen], axis=0)

    def fixed(self, rows: pd.DataFrame, is_binned: bool = True) -> Floats:
        """The (row, fixed effect) matrix, in the order of `fixed_names`."""

        def values(factor: ColumnFactor) -> Floats:
            if isinstance(factor, Covariate):
                return factor.scores(rows)
            category, level = factor
            return (rows[category].astype(str) == level).to_numpy(float)

        products = [np.prod([np.ones(len(rows)), *map(values, factors)], axis=0) for factors in self.columns.values()]
        return np.column_stack([*products, *(smooth.straight(rows, is_binned) for smooth in self.smooths.values())])

    def places(self, rows: pd.DataFrame) -> dict[str, Integers]:
        """Each row's bin in each smooth, and level in each grouping. It is -1 where a smooth does not apply, or a level
        is new.
        """
        bins = {
            name: np.where(smooth.covariate.applies(rows), smooth.places(rows, True), -1).astype(int)
            for name, smooth in self.smooths.items()
        }
        return bins | {name: known.get_indexer(rows[name].astype(str)) for name, known in self.random.items()}

    def matrix(self, rows: pd.DataFrame, is_binned: bool) -> sparse.csr_array:
        """The matrix that takes the fixed effects, the bins and the levels, in that order, to each row's predictor."""
        places = self.places(rows)
        parts = [smooth.weights(rows, is_binned) for smooth in self.smooths.values()]
        parts += [
            _one_per_row(places[name].clip(0), known.size, places[name] >= 0) for name, known in self.random.items()
        ]
        return sparse.hstack([sparse.csr_array(self.fixed(rows, is_binned)), *parts], format="csr")


def levels(column: pd.Series) -> pd.Index:
    """List the levels that occur in a column: in a category's own order, or else sorted."""
    return pd.Index(column.astype("category").cat.remove_unused_categories().cat.categories.astype(str))


def separated_levels(rows: pd.DataFrame, name: str) -> list[str]:
    """List the levels with fry in no haul, or in all. They have no finite logit."""
    shares = (rows["catch"] > 0).groupby(rows[name].astype(str)).mean()
    return shares.index[shares % 1 == 0].tolist()


def _reference(rows: pd.DataFrame, name: str) -> str:
    """Choose the level that the intercept stands for: the first that would not take it to infinity."""
    known = levels(rows[name])
    return next(iter(known.drop(separated_levels(rows, name))), known[0])


def _one_per_row(columns: Integers, count: int, values: Floats | Mask) -> sparse.csr_array:
    """Make a sparse matrix of `count` columns, with each row's one value in the column given for it."""
    return sparse.csr_array((values.astype(float), (np.arange(columns.size), columns)), shape=(columns.size, count))
