"""Defines the error for input that cannot be used, and helps to word it."""

import difflib
from collections.abc import Callable, Iterable, Sequence

Note = Callable[[str], None]
"""Takes a warning that the user should see with the results."""


class InputError(ValueError):
    """Input cannot be used. The message names the cause and what to do about it.

    Example:
        >>> import smoltsim
        >>> try:
        ...     smoltsim.load_study(None, {"release.per_day": 0})
        ... except smoltsim.InputError as error:
        ...     print(error)
        release.per_day = 0 is out of range. It must be at least 1 and at most 8,388,608.
    """


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Offer the nearest choice, in a sentence that is led by a space. It is empty if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    nearest = nearest or [choice for choice in by_lower_case if word and choice.startswith(word.lower())]
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def span_of_years(years: Iterable[int]) -> str:
    """Write years briefly, as in '1990-1993, 1996'."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]:04d}-{run[-1]:04d}" if len(run) > 1 else f"{run[0]:04d}" for run in runs)


def list_at_most(items: Sequence[object], most: int) -> str:
    """List the first items, and count the rest, as in 'a, b and 3 more'."""
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} and {len(items) - most:,} more" if len(items) > most else listed
