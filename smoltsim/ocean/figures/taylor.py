"""The diagram of Taylor (2001): the angle is correlation, and the radius is the ratio of standard deviations."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Wedge
from matplotlib.ticker import MaxNLocator

from smoltsim.results.style import GREEN, GREY, INK, PALE

_CORRELATIONS = np.array([-1, -0.9, -0.8, -0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99])


class MarkerStyle(TypedDict):
    color: str
    marker: str
    label: NotRequired[str]
    markerfacecolor: NotRequired[str]


TaylorPoint = tuple[float, float, float, MarkerStyle]
"""A correlation, a ratio of standard deviations, and the marker's size and style."""


def draw_taylor(
    axes: Axes, points: Sequence[TaylorPoint], reach: float, least_correlation: float, reference: str
) -> None:
    """Draw one pane of Vasbinder et al. (2024), Fig. 6.

    The fan opens as far as `least_correlation`, and out to a ratio of `reach`. `reference` names the star.
    """
    rings = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, reach))[1:]
    rim = rings[-1]
    spokes = _CORRELATIONS[np.searchsorted(_CORRELATIONS, np.clip(least_correlation, -1, 0), side="right") - 1 :]
    sweep = np.linspace(0, np.arccos(spokes[0]), 200)
    outline = Wedge((0, 0), rim, 0, np.degrees(sweep[-1]), facecolor="none", edgecolor=GREY)
    axes.add_patch(outline)

    for x, y in zip(spokes, np.sqrt(1 - spokes**2), strict=True):
        axes.plot([0, rim * x], [0, rim * y], color=PALE, linewidth=0.7, linestyle=":")
        axes.text(1.07 * rim * x, 1.05 * rim * y, f"{x:g}", ha="center", va="center", fontsize=10.5)
    axes.text(0.82 * rim, 0.82 * rim, "correlation", rotation=-45, ha="center", va="center")

    half_circle = np.linspace(0, np.pi, 200)
    for ring in rings:
        axes.plot(ring * np.cos(sweep), ring * np.sin(sweep), color=PALE, linewidth=0.7)
        x, y = 1 + ring * np.cos(half_circle), ring * np.sin(half_circle)
        axes.plot(x, y, color=GREEN, linewidth=0.8, linestyle="--", alpha=0.7)[0].set_clip_path(outline)
        if (inside := np.flatnonzero((np.hypot(x, y) < 0.95 * rim) & (x > 0.05 * rim) & (y > 0.03 * rim))).size:
            at, box = inside[inside.size // 3], {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x[at], y[at], f"{ring:g}", color=GREEN, fontsize=9.5, ha="center", va="center", bbox=box)
    axes.plot(np.cos(sweep), np.sin(sweep), color=INK, linewidth=0.9)
    axes.plot(1, 0, marker="*", markersize=17, color=INK, linestyle="", clip_on=False, zorder=5, label=reference)
    for correlation, ratio, size, style in points:
        x, y = ratio * correlation, ratio * np.sqrt(max(1 - correlation**2, 0))
        axes.plot(x, y, linestyle="", markersize=size, markeredgecolor="white", clip_on=False, zorder=6, **style)

    axes.set_xticks([0, *rings], [f"{tick:g}" for tick in (0, *rings)])
    axes.set(xlim=((1.12 * spokes[0] - 0.05) * rim, 1.15 * rim), ylim=(0, 1.12 * rim), yticks=[], aspect=1)
    axes.set_xlabel(f"sd of survival over that of {reference}")
    axes.spines[:].set_visible(False)
