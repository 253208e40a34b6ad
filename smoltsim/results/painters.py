"""A painter is another process that turns finished figures into PNGs, so that a report is drawn on several cores.

Only the command has painters. It starts them first of all, and they import Matplotlib while it imports the rest. A
painter is a fresh interpreter on every system: nothing is forked, and no script of the user's is run again. Any figure
that a painter fails to draw is drawn by the command itself, with the same pixels.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, BinaryIO, cast

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_START = "import sys; sys.path[:] = sys.argv[1:]; from smoltsim.results.painters import serve; serve()"
# What a painter prints while Python starts comes before this line, and is skipped.
_READY = b"smoltsim's painter is ready\n"

Painting = Future[bytes | None]
"""It comes to hold a PNG, or None if the painter could not draw the figure."""

_at_work: list[Callable[["Figure", int], Painting]] = []


def hand_over(figure: "Figure", dots_per_inch: int) -> Painting | None:
    """Queue the figure for the painters, if there are any. Do not touch it until the future is done or cancelled."""
    return _at_work[-1](figure, dots_per_inch) if _at_work else None


@contextmanager
def started(count: int) -> Iterator[None]:
    """Keep so many painters for the block, or as many as the system will start. Each takes the next figure in turn."""
    free: SimpleQueue[Painter] = SimpleQueue()

    def draw(figure: "Figure", dots_per_inch: int) -> bytes | None:
        painter = free.get()
        try:
            return painter.draw(figure, dots_per_inch)
        finally:
            free.put(painter)

    with ExitStack() as stack:
        with suppress(OSError):
            for _ in range(count):
                free.put(stack.enter_context(closing(Painter())))
        if not free.empty():
            couriers = ThreadPoolExecutor(free.qsize())
            stack.callback(couriers.shutdown, wait=False, cancel_futures=True)
            _at_work.append(lambda figure, dots_per_inch: couriers.submit(draw, figure, dots_per_inch))
            stack.callback(_at_work.pop)
        yield


class Painter:
    """This is the command's end of one painter's process."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-c", _START, *sys.path], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._is_ready = False

    def draw(self, figure: "Figure", dots_per_inch: int) -> bytes | None:
        """Send the figure, and wait for its PNG. The answer is None if it cannot be sent or drawn."""
        figures, pictures = cast(BinaryIO, self._process.stdin), cast(BinaryIO, self._process.stdout)
        try:
            _PlainPickler(message := io.BytesIO()).dump((figure, dots_per_inch))
        except Exception:  # pickling fails with errors of many kinds
            return None
        try:
            self._is_ready = self._is_ready or any(line.endswith(_READY) for line in pictures)
            # It is pickled twice, so that a painter that cannot load it still knows where the next one starts.
            pickle.dump(message.getvalue(), figures)
            figures.flush()
            return pickle.load(pictures)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            return None

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # waits for it, and closes its pipes
            pass


class _PlainPickler(pickle.Pickler):
    """A line keeps the Series or DataArray that it was given. Its numbers alone spare a painter those imports."""

    def reducer_override(self, part: Any) -> Any:
        is_labelled = hasattr(type(part), "to_numpy") and hasattr(type(part), "dtype")
        return part.to_numpy().__reduce__() if is_labelled and part.dtype.kind in "iuf" else NotImplemented


def serve() -> None:
    """Be a painter: answer each figure on standard input with its PNG, until the command ends or is killed."""
    sys.stdout.flush()
    figures, pictures = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nothing that is printed may get among the pictures
    pictures.write(_READY)
    pictures.flush()
    gc.disable()  # it draws a few figures, and ends
    from smoltsim.results.style import as_png, house_style, new_figure

    with house_style():
        rehearsal = new_figure(2, 2)
        rehearsal.subplots()
    as_png(rehearsal, 30)  # opens the font
    # Nobody would see a warning here. The command draws that figure again, and shows it.
    for category in (UserWarning, RuntimeWarning):
        warnings.simplefilter("error", category)
    while True:
        try:
            message, picture = pickle.load(figures), None
        except EOFError:
            return
        with suppress(Exception):
            picture = as_png(*pickle.loads(message))
        pickle.dump(picture, pictures)
        pictures.flush()
