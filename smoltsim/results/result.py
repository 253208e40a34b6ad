"""Every command's result has tables and figures, and is shown and saved in the same way."""

import os
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Generic

import pandas as pd
from typing_extensions import TypeVar

from forcing.errors import InputError
from smoltsim.io import destination, record, storage
from smoltsim.io.ownership import CHECKSUMS, FIGURE, REPORT_FILE, STUDY_FILE
from smoltsim.io.provenance import SYNTHETIC_NOTICE, changed_input_warnings
from smoltsim.results.tables import ShownTable, Summary, as_text
from smoltsim.settings.declare import StudyFile
from smoltsim.settings.path_text import escaped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smoltsim.results.page import Panel

Study_co = TypeVar("Study_co", bound=StudyFile, covariant=True, default=StudyFile)
"""A subclass names the class of its study, as in `class SarResult(ModelResult[SarStudy])`."""
Panels = Iterable["Panel"]
"""A report's figures. Their class is named in quotes, so that Matplotlib is imported only when they are drawn."""

FIGURE_FORMATS = ("pdf", "svg", "png")
_PRINT_DOTS_PER_INCH = 300
_MOST_ROWS_PRINTED = 60


class Result(ABC, Generic[Study_co]):
    """A result holds all that a run found. It prints as the command does, and shows as tables in a notebook.

    Attributes:
        study: The study with its defaults, and whatever was solved or fitted, filled in.
        tables: DataFrames by name, as in the CSV files.
        summary: What the JSON file holds.
        notes: Warnings about the inputs and the run.

    Example:
        >>> import os
        >>> import smoltsim
        >>> result = smoltsim.fit("recruitment")
        >>> list(result.tables)
        ['predictions', 'models', 'estimates', 'curves']
        >>> result.save("recruits")
        >>> sorted(os.listdir("recruits"))
        ['curves.csv', 'estimates.csv', 'fit.json', 'models.csv', 'predictions.csv', 'report.html', 'study.toml']
    """

    _FILES: ClassVar[tuple[str, ...]]
    """The names of all the files that it may write, with the JSON file first."""

    summary: Summary

    def __init__(
        self, run: record.Run, study: Study_co, tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
    ) -> None:
        notes = [*notes, *changed_input_warnings(run.sources)]
        self._run, self.study, self.notes = run, study, list(dict.fromkeys(map(escaped, notes)))
        inputs = "synthetic" if run.is_synthetic else "files"
        self.tables = {name: table.reset_index(drop=True).assign(inputs=inputs) for name, table in tables.items()}

    def __repr__(self) -> str:
        return "\n".join([describe(self), *(textwrap.fill(f"Note: {note}", 100) for note in self.notes)])

    def _repr_html_(self) -> str:
        from smoltsim.results.page import render_headlines

        return render_headlines(self.summary, self._full_title(), self._lead(), self._shown())

    def figures(self) -> dict[str, "Figure"]:
        """Draw the report's figures, to restyle or to save in any format.

        Returns:
            Matplotlib figures by name.
        """
        return {panel.name: panel.figure for panel in self._drawn()}

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        figures: str | None = None,
        overwrite: bool = False,
        report: bool = True,
    ) -> None:
        """Write the files that the command writes.

        Args:
            folder: It is made if need be.
            figures: `"pdf"`, `"svg"` or `"png"`: also write each figure, for publication.
            overwrite: Replace another study's results. Inputs, an edited `study.toml` and files of your own are never
                replaced.
            report: Write `report.html`. Without it, the report of an earlier run in the folder is removed.

        Raises:
            InputError: A file that must stay is in the way, another run is using the folder, or it cannot be written.
                The folder is then as it was.
        """
        self._save(Path(folder), self._writers(), figures, overwrite, report)

    def _save(
        self, folder: Path, writers: dict[str, storage.Writer], figures: str | None, overwrite: bool, report: bool
    ) -> None:
        if figures not in (None, *FIGURE_FORMATS):
            raise InputError(f"figures must be one of {', '.join(FIGURE_FORMATS)}, not {figures!r}.")
        # A figure that is also saved for publication stays in this process, to be laid out alike every time.
        panels = self._drawn(hand_over=not figures) if report or figures else []
        if report:
            writers[REPORT_FILE] = storage.text_writer(partial(self._page, panels))
        if figures:
            for panel in panels:
                writers[f"{FIGURE}{panel.name}.{figures}"] = partial(panel.figure.savefig, dpi=_PRINT_DOTS_PER_INCH)
        destination.save(self._run, self.study, folder, self._FILES, writers, self._description_writer, overwrite)

    def _description_writer(self, checksums: dict[str, str]) -> storage.Writer:
        """Give the writer of the JSON file, which is written last and holds the other files' checksums."""
        self.summary[CHECKSUMS] = checksums
        return storage.json_writer(self.summary)

    def _writers(self) -> dict[str, storage.Writer]:
        """Give a writer for each file but the report, the figures and the JSON file."""
        return {
            STUDY_FILE: storage.text_writer(lambda: record.study_text(self._run, self.study)),
            **{f"{name}.csv": storage.csv_writer(table) for name, table in self.tables.items()},
        }

    def _full_title(self) -> str:
        return f"{self._title()} (synthetic)" if self._run.is_synthetic else self._title()

    def _page(self, panels: Sequence["Panel"]) -> str:
        from smoltsim.results.page import render_page

        return render_page(panels, self.study, self.summary, self._full_title(), self._lead(), self._shown())

    def _drawn(self, hand_over: bool = False) -> list["Panel"]:
        """Make the report's figures. With `hand_over`, each goes to the painters while the next is made."""
        from smoltsim.results.style import house_style, stamp_as_synthetic

        panels = []
        with house_style():
            for panel in self._panels():
                if self._run.is_synthetic:
                    stamp_as_synthetic(panel.figure)
                if hand_over:
                    panel.hand_over()
                panels.append(panel)
        return panels

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _lead(self) -> str:
        """Say in a few sentences what was run and found."""

    @abstractmethod
    def _shown(self) -> list[ShownTable]:
        """Give the tables that the terminal and the top of the report show."""

    @abstractmethod
    def _panels(self) -> Panels:
        """Draw the report's figures. If they are yielded one by one, painters can start on the first."""


def describe(result: Result[StudyFile]) -> str:
    """Lay out a result's title, lead and tables for a terminal."""
    lines = result._full_title(), SYNTHETIC_NOTICE if result.summary["synthetic"] else "", result._lead()
    return as_text(lines, [table.head(_MOST_ROWS_PRINTED) for table in result._shown()])
