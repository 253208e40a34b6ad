"""The report of any model is one self-contained HTML page."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field

import jinja2
from matplotlib.figure import Figure

from smoltsim.io.provenance import SYNTHETIC_NOTICE
from smoltsim.results import painters
from smoltsim.results.lettering import FONT_ADVICE, has_only_house_font, set_fonts, shorten
from smoltsim.results.style import as_png
from smoltsim.results.tables import ShownTable, Summary
from smoltsim.runtime.progress import say
from smoltsim.settings.declare import Section
from smoltsim.settings.write import flatten, literal

_DOTS_PER_INCH = 150


@dataclass
class Panel:
    """A panel is a finished figure, with what the report says of it."""

    name: str
    title: str
    caption: str
    figure: Figure
    stand_ins: dict[str, str] = field(default_factory=dict, init=False)
    """What the figure shows in the place of letters that no installed font has."""
    _painting: painters.Painting | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.stand_ins.update(set_fonts(self.figure))

    def hand_over(self) -> None:
        """Queue the figure for the painters. They do not know of any font that has been found for rare letters."""
        if has_only_house_font(self.figure):
            self._painting = painters.hand_over(self.figure, _DOTS_PER_INCH)

    def take_back(self) -> bool:
        """Take the figure out of the painters' queue, and say whether it is free of them."""
        return self._painting is None or self._painting.cancel()

    def png(self) -> bytes:
        """Give the painter's picture if one has begun it, and otherwise draw it here."""
        painted = self._painting.result() if self._painting and not self.take_back() else None
        return painted or as_png(self.figure, _DOTS_PER_INCH)


def render_page(
    panels: Sequence[Panel],
    study: Section,
    summary: Summary,
    title: str,
    lead: str,
    tables: Sequence[ShownTable],
) -> str:
    """Write the report: the title, lead and tables first, and then the figures and the study's settings."""
    if lacking := list(dict.fromkeys(letters for panel in panels for letters in panel.stand_ins)):
        warning = (
            f"No installed font has the letters of {shorten(', '.join(lacking), 80)}. The figures show a number in "
            f"brackets in their place, which each caption in the report explains. {FONT_ADVICE}"
        )
        say(f"Warning: {warning}", shown=True)
        summary = summary | {"notes": [*summary["notes"], warning]}
    # The painters work from the first figure on, and this process from the last one back, until they meet.
    drawn_here = {place: panel.png() for place, panel in reversed(list(enumerate(panels))) if panel.take_back()}
    pictures = (drawn_here.get(place) or panel.png() for place, panel in enumerate(panels))
    figures = [(panel, base64.b64encode(png).decode()) for panel, png in zip(panels, pictures, strict=True)]
    return _render(
        "page.html", summary, figures=figures, settings=_settings(study), title=title, lead=lead, tables=tables
    )


def render_headlines(summary: Summary, title: str, lead: str, tables: Sequence[ShownTable]) -> str:
    """Write the top of the page alone, for a notebook."""
    return _render("headlines.html", summary, heading="h3", title=title, lead=lead, tables=tables)


def _settings(study: Section) -> dict[str, list[tuple[object, ...]]]:
    """List the settings that were changed apart from the rest, among which they would be lost."""
    rows: dict[str, list[tuple[object, ...]]] = {"changed": [], "unchanged": []}
    for key, value, declared in flatten(study):
        row = key, literal(value), declared.extra("unit"), declared.field.description, declared.extra("basis")
        rows["unchanged" if value == declared.field.default or _is_empty(value) else "changed"].append(row)
    return rows


def _is_empty(value: object) -> bool:
    return isinstance(value, dict) and all(map(_is_empty, value.values()))


def _render(template: str, summary: Summary, heading: str = "h1", **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smoltsim.results", ""), autoescape=True, undefined=jinja2.StrictUndefined
    )
    notice = SYNTHETIC_NOTICE if summary["synthetic"] else ""
    return environment.get_template(template).render(summary=summary, notice=notice, heading=heading, **content)
