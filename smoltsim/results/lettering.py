"""Users' names in a figure are cut to a width that fits, and drawn in a font that has their letters."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import accumulate

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.text import Text

HOUSE_FONT = "DejaVu Sans"
FONT_ADVICE = "To have them drawn, install a font that has them, such as one of Google's Noto fonts."
_REGULAR_WEIGHT = 400


def shorten(name: object, width: int) -> str:
    """Put a name on one line of at most `width` Latin letters. Its middle goes, since names often differ at the end."""
    text = " ".join(str(name).split())
    widths = [2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text]
    if sum(widths) <= width:
        return text
    head, tail = (sum(total < width / 2 for total in accumulate(order)) for order in (widths, widths[::-1]))
    return f"{text[:head]}…{text[len(text) - tail :]}"


def add_footnote(figure: Figure, line: str, colour: str) -> None:
    """Add a line at the figure's foot, below any that is there. All take the colour of the last."""
    lines = "\n".join(filter(None, [figure.get_supxlabel(), line]))
    figure.supxlabel(lines, x=0.995, ha="right", fontsize=9.5, color=colour)


def parts_of(artist: Artist) -> Iterator[Artist]:
    """Yield the artist and all that it holds. Unlike `findobj`, this makes no ticks that are not there yet."""
    children = (
        [artist.label, artist.offsetText, *artist.majorTicks] if isinstance(artist, Axis) else artist.get_children()
    )
    for child in children:
        yield from parts_of(child)
    yield artist


def set_fonts(figure: Figure) -> dict[str, str]:
    """Give each text in the figure the installed fonts that its letters need.

    Letters that no font has would be drawn as boxes, all alike. Each run of them is replaced by a stand-in such as
    [1], and the result has the stand-in for each run.
    """
    stand_ins: dict[str, str] = {}
    every_axis = [part for part in parts_of(figure) if isinstance(part, Axis)]
    for axis in every_axis:
        if isinstance(axis.get_major_formatter(), StrCategoryFormatter):
            axis.get_ticklabels()  # an axis of names has no text until it is asked for it
    texts = [part for part in parts_of(figure) if isinstance(part, Text) and not part.get_text().isascii()]
    families = {letter: _family_with(letter) for text in texts for letter in text.get_text() if letter != "\n"}
    if lacking := "".join(letter for letter, family in families.items() if family is None):

        def with_stand_ins(text: str) -> str:
            runs = f"[{re.escape(lacking)}]+"
            return re.sub(runs, lambda run: stand_ins.setdefault(run[0], f"[{len(stand_ins) + 1}]"), text)

        # An axis writes its labels afresh each time that it is drawn.
        for axis in every_axis:
            labels = [label.get_text() for label in axis.get_ticklabels()]
            if labels != (legible := list(map(with_stand_ins, labels))):
                axis.set_ticks(axis.get_ticklocs(), legible)
        for text in texts:
            text.set_text(with_stand_ins(text.get_text()))
        add_footnote(figure, "A number in brackets stands for letters that no installed font has", "black")
    for text in texts:
        needed = (families.get(letter) for letter in text.get_text())
        text.set_fontfamily(list(dict.fromkeys([HOUSE_FONT, *filter(None, needed)])))
    return stand_ins


def has_only_house_font(figure: Figure) -> bool:
    """Say whether every text in the figure is in the house font alone."""
    return all(part.get_fontfamily() == [HOUSE_FONT] for part in parts_of(figure) if isinstance(part, Text))


@cache
def _family_with(letter: str) -> str | None:
    """Find the first font family that has the letter. No other font is opened while the house font serves."""
    if ord(letter) in _letters_in(HOUSE_FONT):
        return HOUSE_FONT
    return next((family for family in _installed_families() if ord(letter) in _letters_in(family)), None)


@cache
def _installed_families() -> list[str]:
    """List the families to fall back on, with those first that look most like the house font."""
    # Matplotlib keeps its list of fonts on disk, and does not notice those that were installed since.
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)

    def can_serve(font: FontEntry) -> bool:
        # A font of last resort has a box for every letter, and TeX's fonts have other signs in the letters' places.
        is_misleading = "lastresort" in font.name.lower().replace(" ", "") or font.name.startswith(("cm", "STIX"))
        return font.style == "normal" and not is_misleading

    names = {font.name for font in fontManager.ttflist if can_serve(font)}
    # Fonts for Japanese and Korean have most Chinese letters too, but in their own forms.
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, not name.endswith(" SC"), name))


@cache
def _letters_in(family: str) -> frozenset[int]:
    """Give the code points that a family can draw. It has none if its file has gone or cannot be read."""
    fonts = [font for font in fontManager.ttflist if font.name == family and font.style == "normal"]
    if fonts and all(font.weight not in (_REGULAR_WEIGHT, "normal") for font in fonts):
        # Some have only a medium weight. Matplotlib would complain of that for each size of text.
        fontManager.ttflist.append(replace(fonts[0], weight=_REGULAR_WEIGHT))
    try:
        path = fontManager.findfont(FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError, ValueError):
        return frozenset()
