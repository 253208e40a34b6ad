"""What can go wrong, under one roof and without the heavy imports."""

import warnings
from collections.abc import Iterable

from fitting.core.status import ConvergenceError
from forcing.errors import InputError

__all__ = ["ConvergenceError", "InputError", "StudyWarning"]


class StudyWarning(UserWarning):
    """The study ran, but something in it deserves a second look."""


def warn_of(notes: Iterable[str]) -> None:
    """For a public function to call: the warnings point at its caller."""
    for note in notes:
        warnings.warn(note, StudyWarning, stacklevel=3)
