"""A table of text, which the terminal and the reports both show."""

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


@dataclass(frozen=True)
class ShownTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def from_frame(cls, table: Any, columns: Mapping[str, tuple[str, str]]) -> "ShownTable":
        """From a DataFrame. `columns` has the heading and the format of each that is shown."""
        rows = [
            ["" if pd.isna(record[key]) else form.format(record[key]) for key, (_, form) in columns.items()]
            for record in table.to_dict("records")
        ]
        return cls([heading for heading, _ in columns.values()], rows)

    def head(self, most: int) -> "ShownTable":
        more = [[f"and {len(self.rows) - most} more", *[""] * (len(self.header) - 1)]] * (len(self.rows) > most)
        return ShownTable(self.header, [*self.rows[:most], *more])


def as_text(lines: Sequence[str], tables: Sequence[ShownTable]) -> str:
    width, box = (
        shutil.get_terminal_size((100, 24)).columns,
        rich.box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True),
    )
    plain: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False, "force_jupyter": False}
    console = rich.console.Console(file=(text := io.StringIO()), width=width, color_system=None, **plain)
    for line in filter(None, lines):
        console.print(line)
    for table in tables:
        shown = rich.table.Table(box=box, show_edge=False, padding=0)
        for index, heading in enumerate(table.header):
            shown.add_column(textwrap.fill(heading, 10), justify="right" if index else "left", overflow="fold")
        for row in table.rows:
            shown.add_row(*row)
        console.print("", shown)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
