"""Shows progress on standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

T = TypeVar("T")


def with_progress(items: Iterable[T], total: int, description: str, shown: bool) -> Iterator[T]:
    """Yield the items, under a progress bar if `shown`."""
    if not shown:
        yield from items
        return
    columns = TextColumn(description), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        yield from bar.track(items, total=total)


def say(line: str, shown: bool) -> None:
    if shown:
        print(line, file=sys.stderr, flush=True)
