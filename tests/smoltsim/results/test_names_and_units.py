"""Users' own names and units, in figures and in NetCDF files."""

import warnings

import numpy as np
import oceans
import pytest
import xarray as xr
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import smoltsim
from smoltsim.ocean.figures import comparisons
from smoltsim.ocean.figures.ocean_figures import OceanFigures
from smoltsim.ocean.outputs.units import unit_attributes
from smoltsim.results import lettering
from smoltsim.results.page import Panel, render_page
from smoltsim.results.style import as_png, house_style, new_figure

# No font has these, since Unicode keeps them for private use.
RARE, RARER = "\U0010aa01", "\U0010aa02"
LONG_NAMES = [f"a very long name for a predator or a group, which goes on and on, number {n}" for n in range(30)]


def panel_with(names):
    with house_style():
        axes = new_figure(4, 2).subplots()
        axes.barh(names, range(len(names)))
        axes.set_title(names[0])
        return Panel("bars", "Bars", "Some bars.", axes.figure)


def test_a_font_that_was_installed_since_matplotlib_looked_is_used(tmp_path, monkeypatch):
    pen, builder, letter = TTGlyphPen(None), FontBuilder(1000, isTTF=True), "\U0010aa00"
    builder.setupGlyphOrder([".notdef", "letter"])
    builder.setupCharacterMap({ord(letter): "letter"})
    builder.setupGlyf({".notdef": pen.glyph(), "letter": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "letter": (500, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Newly Installed", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "new.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "new.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(lettering, "_installed_families", lettering._installed_families.__wrapped__)
    panel = panel_with([letter])
    assert panel.stand_ins == {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each box, outside the house style
        panel.figure.draw_without_rendering()


def test_letters_that_no_font_has_get_stand_ins_which_the_report_explains(built_in, capsys):
    panel = panel_with([f"{RARE} bay", RARER, "Кайра"])
    page = render_page([panel], built_in.study, built_in.summary, title="", lead="", tables=[])
    assert [label.get_text() for label in panel.figure.axes[0].get_yticklabels()] == ["[1] bay", "[2]", "Кайра"]
    assert f"[1] is {RARE}. [2] is {RARER}." in page
    assert page.count("No installed font") == capsys.readouterr().err.count("No installed font") == 1


def test_thirty_long_names_leave_room_for_the_axes_and_stay_apart(built_in):
    murre = built_in.study.predators["murre"]
    study = built_in.study.model_copy(update={"predators": dict.fromkeys(LONG_NAMES, murre)})
    eaten = xr.DataArray(np.ones((2, 30)) / 50, {"year": [1995, 1996], "predator": LONG_NAMES})
    groups = xr.Dataset(dict.fromkeys(("group_survival", "group_length_end_mm"), eaten.rename(predator="group")))
    with house_style():
        hazards = OceanFigures(built_in.dataset, study, 119, 87).growth_and_risk()
        figures = hazards, comparisons._eaten(eaten), comparisons._groups(groups)
    for figure in figures:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # as when the layout collapses
            as_png(figure, 30)
        (legend,) = figure.legends
        assert len({text.get_text() for text in legend.get_texts()}) >= 30
        assert legend.get_window_extent().width <= figure.bbox.width
        assert min(axes.bbox.height for axes in figure.axes) > 2 * figure.dpi


@pytest.mark.parametrize(
    ("stated", "units"),
    [
        ("g m-3", "g m-3"),
        ("mmol/m^3", "mmol/m^3"),
        ("mg C m-3", "mg m-3"),
        ("mmolN.m-3", "mmol.m-3"),
        ("individuals per tow", None),
        ("log10(mg/m3)", None),
        ("毫克", None),
    ],
)
def test_only_units_that_cf_can_read_are_stated(stated, units):
    attributes = unit_attributes(stated)
    assert (attributes.get("units"), attributes["original_units"]) == (units, stated)


def test_roms_s_prey_units_are_kept_apart_from_cf_s(tmp_path, no_figures):
    ocean = oceans.dataset(time=oceans.DAYS[::14])
    ocean["krill"].attrs["units"] = "millimole_nitrogen meter-3"
    smoltsim.hindcast(oceans.study(ocean)).save(tmp_path)
    attributes = xr.load_dataset(tmp_path / "hindcast.nc")["prey"].attrs
    assert (attributes["units"], attributes["original_units"]) == ("millimole meter-3", "millimole_nitrogen meter-3")
