"""What can go wrong, under one roof and without the heavy imports."""

from fitting.core.status import ConvergenceError
from forcing.errors import InputError

__all__ = ["ConvergenceError", "InputError", "StudyWarning"]


class StudyWarning(UserWarning):
    """The study ran, but something in it deserves a second look."""
