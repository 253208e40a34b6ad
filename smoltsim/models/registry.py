"""The registry lists the models of `smoltsim fit`. The command, its help, `smoltsim.fit` and the manual all read it.

A new model is a folder and a line in `MODELS`. The folder has:

    settings.py   one subclass of `StudyFile`
    run.py        `template`, `prepare` and `run`, as `RegisteredModel` describes them

A model is imported only when it is used, so that `smoltsim --help` does not wait for JAX.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smoltsim.io.record import Run
    from smoltsim.results.model_result import ModelResult
    from smoltsim.runtime.workers import Pool
    from smoltsim.settings.declare import StudyFile


@dataclass(frozen=True)
class RegisteredModel:
    """A registered model says where its code is, and offers that code with its types."""

    package: str
    title: str
    """The heading of its settings in the manual."""
    subject: str
    """What it is fitted to, for the command's help."""

    @property
    def FILES(self) -> tuple[str, ...]:
        """These are all the files that it may write, with `fit.json` first."""
        return self.result_class._FILES

    def template(self, changes: Mapping[str, object]) -> str:
        """Give the commented study file that `smoltsim init` writes."""
        return self._module("run").template(changes)

    def prepare(self, study: object, changes: Mapping[str, object], is_search: bool) -> "Run":
        """Load the study, and read and check its tables, before anything is compiled."""
        return self._module("run").prepare(study, changes, is_search)

    def run(self, inputs: "Run", device: str, pool: "Pool", kept_in: Path | None) -> "ModelResult[StudyFile]":
        """Fit the model to what `prepare` gave. A search may keep its checkpoint in the folder `kept_in`."""
        return self._module("run").run(inputs, device, pool, kept_in)

    @property
    def study_class(self) -> "type[StudyFile]":
        """The class of its study is the one subclass of `StudyFile` in its settings.py."""
        from smoltsim.settings.declare import StudyFile

        classes = inspect.getmembers(self._module("settings"), inspect.isclass)
        (study_class,) = (kind for _, kind in classes if issubclass(kind, StudyFile) and kind is not StudyFile)
        return study_class

    @property
    def result_class(self) -> "type[ModelResult[StudyFile]]":
        """The class of its result is the one that its `run` is declared to return."""
        return inspect.get_annotations(self._module("run").run)["return"]

    def _module(self, name: str) -> ModuleType:
        return import_module(f"{self.package}.{name}")


MODELS = {
    "sar": RegisteredModel("smoltsim.models.sar", "Smolt-to-adult returns", "smolt-to-adult returns"),
    "lifecycle": RegisteredModel("smoltsim.models.lifecycle", "The life cycle", "escapement"),
    "fry": RegisteredModel("smoltsim.models.fry", "Fry", "fry in seine hauls"),
    "recruitment": RegisteredModel("smoltsim.models.recruitment", "Recruitment", "their annual index"),
    "steelhead": RegisteredModel(
        "smoltsim.models.steelhead", "Steelhead", "from a survey of the young to adult returns"
    ),
}
