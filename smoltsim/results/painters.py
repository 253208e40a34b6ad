"""A painter is another process that turns finished figures into PNGs, so that a report is drawn on several cores.

Only the command has painters. It starts them first of all, and they import Matplotlib while it imports the rest. A
painter is a fresh interpreter on every system: nothing is forked, and no script of the user's is run again. Any figure
that a painter fails to draw is drawn by the command itself, with the same pixels.
"""

import gc
import io
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_START = "import sys; sys.path[:] = sys.argv[1:]; from smoltsim.results.painters import serve; serve()"

_at_work: list["Painters"] = []


class Painters:
    """Painters take figures in the order in which they are given, each as soon as it is free."""

    def __init__(self, processes: list[subprocess.Popen[bytes]]) -> None:
        self._free: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        for process in processes:
            self._free.put(process)
        self.couriers = ThreadPoolExecutor(len(processes))

    def draw(self, figure: "Figure", dots_per_inch: int) -> bytes | None:
        """Have a painter draw the figure. The answer is None if it could not."""
        process = self._free.get()
        try:
            assert process.stdin
            assert process.stdout
            # It is pickled twice, so that a painter that cannot load it still knows where the next one starts.
            _PlainPickler(message := io.BytesIO()).dump((figure, dots_per_inch))
            pickle.dump(message.getvalue(), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except Exception:  # the figure holds something that cannot be sent, or the painter has died
            return None
        finally:
            self._free.put(process)


class _PlainPickler(pickle.Pickler):
    """A line keeps the Series or DataArray that it was given. Its numbers alone spare a painter those imports."""

    def reducer_override(self, part: Any) -> Any:
        is_labelled = hasattr(type(part), "to_numpy") and hasattr(type(part), "dtype")
        return part.to_numpy().__reduce__() if is_labelled and part.dtype.kind in "iuf" else NotImplemented


@contextmanager
def started(count: int) -> Iterator[None]:
    """Keep so many painters for the block, or as many as the system will start."""
    with ExitStack() as stack:
        processes, pipe = [], subprocess.PIPE
        with suppress(OSError):
            for _ in range(count):
                command = [sys.executable, "-c", _START, *sys.path]
                processes.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL))
                stack.callback(_stop, processes[-1])
        if processes:
            _at_work.append(painters := Painters(processes))
            stack.callback(_at_work.remove, painters)
            stack.callback(painters.couriers.shutdown, wait=False, cancel_futures=True)
        yield


def hand_over(figure: "Figure", dots_per_inch: int) -> "Future[bytes | None] | None":
    """Queue the figure for the painters, if there are any. Do not touch it until the future is done or cancelled."""
    return _at_work[-1].couriers.submit(_at_work[-1].draw, figure, dots_per_inch) if _at_work else None


def serve() -> None:
    """Be a painter: answer each figure on standard input with its PNG, until the command ends or is killed."""
    figures, pictures, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    gc.disable()  # it draws a few figures, and ends
    from smoltsim.results.style import as_png, house_style, new_figure

    with house_style():
        rehearsal = new_figure(2, 2)
        rehearsal.subplots()
    as_png(rehearsal, 30)  # opens the font
    # Nobody would see a warning here. The command draws that figure again, and shows it.
    for category in (UserWarning, RuntimeWarning):
        warnings.simplefilter("error", category)
    while figures.peek(1):  # type: ignore[attr-defined]
        message, picture = pickle.load(figures), None
        with suppress(Exception):
            picture = as_png(*pickle.loads(message))
        pickle.dump(picture, pictures)
        pictures.flush()


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # waits for it, and closes its pipes
        pass
