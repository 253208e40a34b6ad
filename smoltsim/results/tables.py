"""The terminal and the reports show the same tables of text."""

import io
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import rich.box
import rich.console
import rich.table

_RULE_UNDER_HEADER = rich.box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)

Summary = dict[str, Any]
"""What a result's JSON file holds."""


@dataclass(frozen=True)
class ShownTable:
    """A shown table has its numbers already formatted as text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def from_frame(cls, table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> "ShownTable":
        """Format a DataFrame. `columns` has the heading and the format of each column that is shown."""
        rows = [
            ["" if pd.isna(record[key]) else form.format(record[key]) for key, (_, form) in columns.items()]
            for record in table.to_dict("records")
        ]
        return cls([heading for heading, _ in columns.values()], rows)

    def head(self, most: int) -> "ShownTable":
        """Keep the first rows, and say in a last one how many are left out."""
        if len(self.rows) <= most:
            return self
        last = [f"and {len(self.rows) - most} more", *("" for _ in self.header[1:])]
        return ShownTable(self.header, [*self.rows[:most], last])


def as_text(lines: Sequence[str], tables: Sequence[ShownTable]) -> str:
    """Lay out lines and then tables, as plain text as wide as the terminal."""
    text, width = io.StringIO(), shutil.get_terminal_size((100, 24)).columns
    console = rich.console.Console(
        file=text, width=width, color_system=None, markup=False, highlight=False, emoji=False, force_jupyter=False
    )
    for line in filter(None, lines):
        console.print(line)
    for table in tables:
        shown = rich.table.Table(box=_RULE_UNDER_HEADER, show_edge=False, padding=0)
        for index, heading in enumerate(table.header):
            shown.add_column(textwrap.fill(heading, 10), justify="right" if index else "left", overflow="fold")
        for row in table.rows:
            shown.add_row(*row)
        console.print("", shown)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
