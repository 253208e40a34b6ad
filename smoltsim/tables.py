"""A table of text, which the terminal and the reports both show."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import rich.box
import rich.console
import rich.table


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def print_tables(lines: Sequence[str], tables: Sequence[Table]) -> None:
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    for line in filter(None, lines):
        console.print(line)
    for table in tables:
        shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=0)
        for index, heading in enumerate(table.header):
            shown.add_column(textwrap.fill(heading, 10), justify="right" if index else "left", overflow="fold")
        for row in table.rows:
            shown.add_row(*row)
        console.print("", shown)
