"""The warnings of many what-if runs, gathered so that each is said once and names the runs that it holds for."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from smoltsim.ocean.inputs.input_warnings import listed

BY_RELEASE = ""
"""The name, among the what-if runs, of the run of release dates and sizes. No change can have this name."""

# A number or a list of years that stands as a word, and so is no part of a name.
_NUMBERS = re.compile(r"(?<= )-?\d[\d.e+-]*(, \d[\d-]*)*")


def gather_warnings(by_run: Mapping[str, Sequence[str]], already_said: Collection[str]) -> Iterator[str]:
    """Merge the runs' warnings. Those that differ only in their numbers become one, with the first run's numbers."""
    by_kind: dict[tuple[str, int], dict[str, str]] = {}
    for name, warnings in by_run.items():
        seen = Counter[str]()
        for warning in dict.fromkeys(warnings):
            if warning not in already_said:
                kind = kind_of(warning)
                seen[kind] += 1
                by_kind.setdefault((kind, seen[kind]), {})[name] = warning
    for runs in by_kind.values():
        (first, warning), *others = runs.items()
        lead = "For survival by release date and size" if first == BY_RELEASE else f"In {name_runs([first])}"
        if others:
            numbers = "" if len(set(runs.values())) == 1 else ", with other numbers,"
            warning += f" The same holds{numbers} for {name_runs([name for name, _ in others])}."
        yield f"{lead}: {warning}"


def kind_of(warning: str) -> str:
    """Strip a warning of its numbers."""
    return _NUMBERS.sub("#", warning)


def name_runs(names: Sequence[str]) -> str:
    """Name some runs in a phrase, such as "the what-if runs 'warmer' and 'later'"."""
    phrases = []
    if changes := [repr(name) for name in names if name != BY_RELEASE]:
        phrases.append(f"the what-if {'run' if len(changes) == 1 else 'runs'} {listed(changes)}")
    if BY_RELEASE in names:
        phrases.append("the run of survival by release date and size")
    return ", and ".join(phrases)
