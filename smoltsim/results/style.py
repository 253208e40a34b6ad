"""Every figure has one look: plain, large enough for a slide, and safe for colour-blind readers."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from math import ceil
from typing import IO, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator, NullFormatter

from smoltsim.results.lettering import HOUSE_FONT, add_footnote
from smoltsim.results.png import draw_png

INK, GREY, PALE = "#22272e", "#6b7480", "#c4cad1"
BLUE, RED, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc2f8f"

# Every figure's own height allows for a legend of this height above it.
_LEGEND_ROOM_IN = 0.6

_RC: dict[Any, object] = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 12.5,
    "figure.facecolor": "white",
    "font.family": HOUSE_FONT,
    "font.size": 11.5,
    "hatch.color": PALE,
    "legend.fontsize": 10.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "text.color": INK,
    "text.parse_math": False,  # users' names and units stay text
    "text.usetex": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in smoltsim's style within the block, and leave the caller's Matplotlib settings as they were."""
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def series_styles() -> Iterator[dict[str, Any]]:
    """Give styles for any number of lines. No two of the first sixty are alike, if they have their markers."""
    colours, lines = (BLUE, RED, GREEN, PINK, INK), ("-", "--", ":", "-.")
    for place in count():
        yield {"color": colours[place % 5], "linestyle": lines[place // 5 % 4], "marker": "os^DvP"[place % 6]}


class HouseFigure(Figure):
    """This figure keeps the style whoever saves it, since ticks are made only then.

    A notebook shows it without pyplot.
    """

    def savefig(self, fname: str | os.PathLike[str] | IO[bytes] | IO[str], **options: Any) -> None:
        with house_style():
            super().savefig(fname, **options)

    def legend(self, *arguments: Any, **options: Any) -> Legend:
        """A legend has no more columns than fit. The figure grows to hold its rows, so the axes keep their size."""
        arguments = tuple(map(list, arguments))
        for columns in range(max(options.pop("ncols", options.pop("ncol", 1)), 1), 0, -1):
            legend = super().legend(*arguments, ncols=columns, **options)
            width_in, height_in = legend.get_window_extent().transformed(self.dpi_scale_trans.inverted()).size
            if width_in <= self.get_figwidth() or columns == 1:
                break
            legend.remove()
        self.set_figheight(self.get_figheight() + max(height_in - _LEGEND_ROOM_IN, 0))
        return legend

    def _repr_png_(self) -> bytes:
        return as_png(self, 90)


def new_figure(width_in: float, height_in: float) -> Figure:
    return HouseFigure(figsize=(width_in, height_in), layout="constrained")


def shared_panes(figure: Figure, used: int, columns: int, xlabel: str, ylabel: str) -> list[Axes]:
    """Lay out `used` panes in rows, on shared axes. Only those on the left and at the bottom are labelled."""
    panes = list(figure.subplots(ceil(used / columns), columns, sharex=True, sharey=True, squeeze=False).flat)
    for place, axes in enumerate(panes):
        is_first, is_lowest = place % columns == 0, place + columns >= used
        axes.set(visible=place < used, xlabel=xlabel if is_lowest else "", ylabel=ylabel if is_first else "")
        axes.tick_params(labelbottom=is_lowest)
    return panes[:used]


def as_png(figure: Figure, dots_per_inch: int) -> bytes:
    with house_style():
        return draw_png(figure, dots_per_inch)


def stamp_as_synthetic(figure: Figure) -> None:
    """Say in the figure that its data are synthetic, so that this goes with it when it leaves the report."""
    add_footnote(figure, "Synthetic data: these years are not history", RED)


def legend_above(figure: Figure, title: str | None = None, *, even_for_one: bool = False) -> None:
    """Name the lines above the figure, once each. A lone line goes unnamed, unless `even_for_one` is set."""
    lines = {label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if len(lines) > 1 or even_for_one:
        figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=min(len(lines), 6), title=title)


def whole_years(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(nbins=6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def as_per_cent(axis: Axis) -> None:
    axis.set_major_formatter(_per_cent)


def _per_cent(share: float, _: float) -> str:
    return f"{round(100 * share, 12):g}%"


def plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers. Its own labels are in the mathematics that we do not parse."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def say_absent(axes: Axes, text: str) -> None:
    """Fill an empty panel with the reason why it is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color=PALE)
