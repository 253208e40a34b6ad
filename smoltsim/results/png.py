"""Turns a figure into a PNG with the pixels that `savefig` gives, in about half its time.

`savefig` draws a figure twice, works out each axis's ticks and each text's size a dozen times, and then tries five
filters on every row of pixels. Here each is done once.
"""

import struct
import zlib
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import NDArray

from smoltsim.results.lettering import parts_of

_INCHES_PER_METRE = 1 / 0.0254
_RGBA, _COMPRESSION_LEVEL = 6, 3


def draw_png(figure: Figure, dots_per_inch: int) -> bytes:
    """Lay out and draw the figure, and leave its settings as they were."""
    with ExitStack() as undo:
        undo.callback(figure.set_canvas, figure.canvas)
        undo.callback(figure.set_dpi, figure.dpi)
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(dots_per_inch)
        for part in parts_of(figure):
            if isinstance(part, Axis):
                _remember_ticks(part, undo)
            elif isinstance(part, Text):
                _remember_size(part, undo)
        canvas.draw()
        return _encode(np.asarray(canvas.buffer_rgba()), dots_per_inch)


def _remember_ticks(axis: Axis, undo: ExitStack) -> None:
    """Have an axis work out its ticks, and where their labels lie, again only when its limits or its place change."""

    def state() -> Hashable:
        return *axis.get_view_interval(), *axis.axes.bbox.get_points().flat

    def remember_labels() -> None:
        for tick in axis.majorTicks:
            _remember_size(tick.label1, undo)

    _remember(axis, "_update_ticks", state, undo, remember_labels)
    _remember(axis, "_get_ticklabel_bboxes", state, undo)
    _remember(axis, "_update_label_position", state, undo)


def _remember_size(text: Text, undo: ExitStack) -> None:
    """Have a text measure itself again only when its words or its slope have changed."""
    if not text.get_wrap():
        _remember(text, "_get_layout", lambda: (text.get_text(), text.get_rotation()), undo)


def _remember(
    artist: Artist, name: str, state: Callable[[], Hashable], undo: ExitStack, then: Callable[[], None] | None = None
) -> None:
    """Until `undo` closes, have one artist's method repeat its last answer for as long as `state()` is the same.

    The methods are Matplotlib's own affair. A version that lacks one only draws more slowly.
    """
    if name in vars(artist) or (method := getattr(artist, name, None)) is None:
        return
    last: dict[Hashable, object] = {}

    def remembering(*arguments: Any, **options: Any) -> object:
        if (now := state()) not in last:
            last.clear()
            last[now] = method(*arguments, **options)
            if then:
                then()
        return last[now]

    setattr(artist, name, remembering)
    undo.callback(delattr, artist, name)


def _encode(pixels: NDArray[np.uint8], dots_per_inch: int) -> bytes:
    """Write a PNG whose rows are not filtered, which Pillow cannot do. For flat colours that is no larger."""
    height, width, _ = pixels.shape
    dots_per_metre = round(dots_per_inch * _INCHES_PER_METRE)
    # Each row is led by a zero, which says that it has no filter.
    packer = zlib.compressobj(_COMPRESSION_LEVEL)
    packed = b"".join(packer.compress(b"\0" + row.tobytes()) for row in pixels) + packer.flush()
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, _RGBA, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", dots_per_metre, dots_per_metre, 1),
        b"IDAT" + packed,
        b"IEND",
    )
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
