"""A site's abundance is estimated here from the catches of successive passes.

Lopez Arriaza et al. (2017), "Estimating ages, sizes and abundance of juveniles in October", cites the two methods and
prints neither.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

CARLE_STRUB, SEBER_LECREN = "Carle-Strub", "Seber-LeCren"


@dataclass(frozen=True)
class Depletion:
    """Holds one estimate of abundance, with NaN where a value does not exist."""

    abundance: float
    se: float
    catchability: float
    """The chance that one pass catches a fish."""
    method: str
    remark: str = ""


def estimate(catches: Sequence[int]) -> Depletion:
    """Use Seber-LeCren for two passes of which the second caught fewer, and otherwise Carle-Strub.

    The remark marks an estimate as unreliable if the catches do not fall, or if its error is over half of it.
    """
    if len(catches) < 2:
        return Depletion(math.nan, math.nan, math.nan, "", "one pass gives no abundance")
    if not sum(catches):
        return Depletion(0.0, 0.0, math.nan, "", "no fish")
    if catches[-1] < catches[0]:
        depletion = seber_lecren(*catches) if len(catches) == 2 else carle_strub(catches)
        is_precise = depletion.se <= depletion.abundance / 2
        return (
            depletion
            if is_precise
            else replace(depletion, remark="catches hardly fall, so the abundance is unreliable")
        )
    undefined = "Seber-LeCren is undefined and " if len(catches) == 2 else ""
    return carle_strub(catches, f"catches do not fall, so {undefined}the abundance is unreliable")


def seber_lecren(first: int, second: int) -> Depletion:
    """Estimate the abundance `N` and the catchability `p` from two passes, by Seber and Le Cren's formulas.

    With catches `c1` and `c2`:

        N = c1^2 / (c1 - c2)        se = c1 * c2 * sqrt(c1 + c2) / (c1 - c2)^2        p = 1 - c2 / c1
    """
    se = first * second * math.sqrt(first + second) / (first - second) ** 2
    return Depletion(first**2 / (first - second), se, 1 - second / first, SEBER_LECREN)


def carle_strub(catches: Sequence[int], remark: str = "") -> Depletion:
    """Estimate the abundance with a flat prior on catchability (Carle and Strub 1978), and Zippin's standard error.

    With `k` passes, a total catch `T`, and `X` the sum of each catch times the passes after it, `N` is the least whole
    number from `T` up at which one more fish would lower the likelihood:

        (N + 1) / (N - T + 1) * product over i = 1..k of (kN - X - T + 1 + k - i) / (kN - X + 2 + k - i) < 1

    The catchability is `T / (kN - X)`.
    """
    passes, total, later = len(catches), sum(catches), np.arange(len(catches))[::-1]
    removed, first, count = int(later @ catches), total, 64
    while True:
        tried = np.arange(first, first + count, dtype=float)
        exposed = passes * tried[:, None] - removed + later
        likelihood_ratio = (tried + 1) / (tried - total + 1) * np.prod((exposed - total + 1) / (exposed + 2), axis=1)
        if (likelihood_ratio < 1).any():
            break
        first, count = first + count, min(2 * count, 1 << 16)
    abundance = float(tried[np.argmax(likelihood_ratio < 1)])
    catchability = total / (passes * abundance - removed)
    missed = (1 - catchability) ** passes
    information = (1 - missed) ** 2 - (catchability * passes) ** 2 * (1 - catchability) ** (passes - 1)
    se = math.sqrt(abundance * (1 - missed) * missed / information) if information > 0 else math.nan
    return Depletion(abundance, se, catchability, CARLE_STRUB, remark)
