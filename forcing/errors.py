"""The error for input that cannot be used, and help in wording it."""

import difflib
from collections.abc import Callable, Iterable

Note = Callable[[str], None]
"""Takes a caveat that the user should see with the results."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, led by a space, that offers the nearest choice; empty if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    nearest = nearest or [choice for choice in by_lower_case if word and choice.startswith(word.lower())]
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def span_of_years(years: Iterable[int]) -> str:
    """Such as '1990-1993, 1996'."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]:04d}" + f"-{run[-1]:04d}" * (len(run) > 1) for run in runs)
