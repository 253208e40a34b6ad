"""Turns TOML and Python values into plain settings, within limits that keep an odd file from exhausting Python."""

import re
import tomllib
from collections.abc import Mapping
from typing import overload

import numpy as np
import xarray as xr

from forcing.errors import InputError
from smoltsim.settings.declare import Section

MOST_LEVELS, MOST_DIGITS = 50, 300

_TOO_DEEP = f"Settings are nested beyond the limit of {MOST_LEVELS} levels. Check the brackets, braces and dotted keys."
_TOO_LONG = f"A whole number is over the limit of {MOST_DIGITS} digits. Mend it."
# The parser's time and memory grow with the square of a key's parts, so a long key is sought before it runs.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{4 * MOST_LEVELS}}}""")


def parse_toml(text: str, origin: str) -> dict[str, object]:
    """Parse the settings that the text holds. `origin` names it in messages.

    Raises:
        InputError: It is over a limit.
        TOMLDecodeError: It is not TOML.
    """
    try:
        if _LONG_KEY.search(text):
            raise InputError(_TOO_DEEP)
        return plain(tomllib.loads(text))
    except tomllib.TOMLDecodeError:
        raise
    except InputError as error:
        problem = str(error)
    except RecursionError:
        problem = _TOO_DEEP
    except ValueError:  # from Python's own limit on the digits of an integer
        problem = _TOO_LONG
    raise InputError(f"{origin}: {problem}")


@overload
def plain(value: Mapping[str, object] | Section, level: int = 0) -> dict[str, object]: ...
@overload
def plain(value: object, level: int = 0) -> object: ...
def plain(value: object, level: int = 0) -> object:
    """Make a deep copy in dictionaries, lists and Python numbers. A Dataset stays what it is."""
    if level > MOST_LEVELS:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) >= 10**MOST_DIGITS:
        raise InputError(_TOO_LONG)
    if isinstance(value, Section):
        return {name: plain(item, level + 1) for name, item in value if item is not None}
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {key: plain(item, level + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, level + 1) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
