"""The report's quick ways of drawing give the pixels of `savefig`, whichever process draws and whatever goes wrong."""

import io
import pickle
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from smoltsim.results import painters
from smoltsim.results.page import Panel, render_page
from smoltsim.results.style import as_per_cent, as_png, house_style, new_figure


def line_figure(top=1.0):
    with house_style():
        axes = new_figure(3, 2).subplots()
        axes.plot(pd.Series([0, top], index=[1995, 1996]))
        as_per_cent(axes.yaxis)
        return axes.figure


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)))


@pytest.fixture(scope="module")
def hindcast_figures(built_in):
    return built_in.figures()


@pytest.fixture(scope="module")
def painter():
    with closing(painters.Painter()) as started:
        yield started


@pytest.mark.parametrize("name", ["survival", "growth_and_risk", "scenario_4", "taylor"])
def test_a_figure_has_the_pixels_of_savefig_here_and_from_a_painter(name, hindcast_figures, painter):
    figure = hindcast_figures[name]
    pickle.loads(pickle.dumps(figure)).savefig(expected := io.BytesIO(), format="png", dpi=60)
    painted = painter.draw(figure, 60)
    assert painted == as_png(figure, 60)
    assert (pixels(painted) == pixels(expected.getvalue())).all()


def test_a_figure_can_be_restyled_after_it_is_drawn():
    figure = line_figure()
    as_png(figure, 50)
    label = figure.axes[0].get_yticklabels()[0]
    before = label.get_window_extent().width
    label.set_fontsize(2 * label.get_fontsize())
    assert label.get_window_extent().width > 1.8 * before
    assert figure.dpi == line_figure().dpi


def test_a_painter_goes_on_after_figures_that_it_cannot_take(painter):
    unsendable, crowded = line_figure(), line_figure()
    unsendable.axes[0].yaxis.set_major_formatter(lambda *_: "")
    crowded.set_size_inches(0.2, 0.2)  # its layout warns, which the command must do where the user sees it
    assert [painter.draw(figure, 50) for figure in (unsendable, crowded)] == [None, None]
    assert painter.draw(line_figure(), 50) == as_png(line_figure(), 50)


@pytest.mark.parametrize("start", ["print('hello'); " + painters._START, "raise SystemExit", None])
def test_the_page_is_the_same_with_a_noisy_a_dead_or_no_painter(start, built_in, monkeypatch):
    def page():
        panels = [Panel(f"line_{top}", "A line", "", line_figure(top)) for top in (1, 2, 3)]
        for panel in panels:
            panel.hand_over()
        first = panels[0]._painting and panels[0]._painting.result()
        return first, render_page(panels, built_in.study, built_in.summary, title="", lead="", tables=[])

    _, alone = page()
    monkeypatch.setattr(*((painters, "_START", start) if start else (sys, "executable", "no-such-python")))
    with painters.started(1):
        first, shared = page()
    assert shared == alone
    assert bool(first) == ("hello" in str(start))
