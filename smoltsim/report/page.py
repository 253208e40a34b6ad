"""One self-contained HTML page, for any model's report."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
from matplotlib.figure import Figure

from smoltsim.provenance import SYNTHETIC_NOTICE
from smoltsim.report.style import house_style, stamp
from smoltsim.settings.declare import Section
from smoltsim.settings.write import flatten, literal

_DOTS_PER_INCH = 150


@dataclass(frozen=True)
class Panel:
    name: str
    title: str
    caption: str
    figure: Figure


def stamped(panels: list[Panel], is_synthetic: bool) -> list[Panel]:
    for panel in panels * is_synthetic:
        stamp(panel.figure, "Synthetic data: these years are not history")
    return panels


def render_page(panels: Sequence[Panel], study: Section, summary: dict[str, Any], **content: Any) -> str:
    """`content` gives the template its title, lead and tables."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smoltsim.report", ""), autoescape=True, undefined=jinja2.StrictUndefined
    )
    settings = [
        (key, literal(value), declared.extra("unit"), declared.field.description, declared.extra("basis"))
        for key, value, declared in flatten(study)
    ]
    figures = [(panel, _png_base64(panel.figure)) for panel in panels]
    return environment.get_template("page.html").render(
        figures=figures, settings=settings, summary=summary, notice=SYNTHETIC_NOTICE * summary["synthetic"], **content
    )


def _png_base64(figure: Figure) -> str:
    image = io.BytesIO()
    with house_style():
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()
