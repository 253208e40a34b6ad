"""A model's inputs keep a record of the tables that they have read, and of the warnings about them."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from forcing.tables.table import Table, TableSource, read_table
from smoltsim.io.provenance import SYNTHETIC, describe_files
from smoltsim.settings.declare import Section
from smoltsim.settings.load import load
from smoltsim.settings.sources import TableFile
from smoltsim.settings.write import flatten

Study = TypeVar("Study", bound=Section)


class Sources:
    """This base of each model's inputs reads tables, and keeps where they came from and the notes on them."""

    def __init__(self) -> None:
        self.sources: list[dict[str, object]] = []
        self.notes: list[str] = []
        self._simulated: set[str] = set()

    @property
    def is_synthetic(self) -> bool:
        return any(source["source"] == SYNTHETIC for source in self.sources)

    def add_synthetic(self, key: str) -> None:
        self.sources.append({"setting": key, "source": SYNTHETIC})

    def simulate(self, study: Study, with_tables: Callable[[Study], Study]) -> Study:
        """Give the study with simulated tables, which are put on record as such when they are read."""
        simulated, given = with_tables(study), {key for key, _, _ in flatten(study)}
        self._simulated = {key for key, _, _ in flatten(simulated)} - given
        return simulated

    def table(self, key: str, setting: TableFile, columns: Collection[str]) -> Table:
        """Read the table that the setting at `key` describes."""
        return self.read(setting.to_source(key), columns)

    def read(self, source: TableSource, columns: Collection[str]) -> Table:
        """Read these columns of a table, and put its file on record."""
        table = read_table(source, columns, self.notes.append)
        if f"{source.key}.file" in self._simulated:
            self.add_synthetic(source.key)
        else:
            self.sources += describe_files(source.key, [table.source.file])
        return table


Opened = TypeVar("Opened", bound=Sources)


def open_study(
    read: Callable[[Study], Opened], kind: type[Study], study: object, changes: Mapping[str, object]
) -> Opened:
    """Load a study and `read` its tables. An empty study file is the first thing that the notes tell of."""
    if_empty: list[str] = []
    inputs = read(load(kind, study, changes, if_empty.append))
    if if_empty:
        inputs.notes.insert(0, f"{if_empty[0]} The fit is to simulated data." if inputs.is_synthetic else if_empty[0])
    return inputs
