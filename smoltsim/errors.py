"""The errors and the warning that users may catch are all here, without the heavy imports."""

import warnings
from collections.abc import Iterable

from fitting.core.status import ConvergenceError
from forcing.errors import InputError

__all__ = ["ConvergenceError", "InputError", "StudyWarning"]


class StudyWarning(UserWarning):
    """The study ran, but something in it deserves a second look. The result's `notes` hold the same text.

    Example:
        >>> import warnings
        >>> import smoltsim
        >>> open("empty.toml", "w").close()
        >>> with warnings.catch_warnings(action="ignore", category=smoltsim.StudyWarning):
        ...     result = smoltsim.fit("recruitment", "empty.toml")
        >>> result.notes[0].endswith("The fit is to simulated data.")  # silenced, but still on record
        True
    """


def warn_of(notes: Iterable[str]) -> None:
    """Raise a `StudyWarning` for each note. A public function calls this, so that the warnings point at its caller."""
    for note in notes:
        warnings.warn(note, StudyWarning, stacklevel=3)
