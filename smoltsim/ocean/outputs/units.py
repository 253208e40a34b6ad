"""The prey's units, as a CF file may state them.

CF wants units that UDUNITS can read, and ocean models write much else, such as ROMS's `millimole_nitrogen meter-3`.
UDUNITS itself would not do to tell them apart, since it reads the C of `mg C m-3` as a coulomb. So only amounts,
lengths and times that we know are passed on, and for any other text no units are stated.
"""

import re

_SYMBOL = r"[kdcmunp]?(?:g|mol|m|L|l)|s|h|d"
_NAME = r"(?:kilo|deci|centi|milli|micro|nano|pico)?(?:gram|mole|meter|metre|liter|litre)s?|(?:second|hour|day|count)s?"
_FACTOR = rf"(?:(?:{_SYMBOL}|{_NAME})(?:(?:\^|\*\*)?-?[1-9])?|percent|%|1(?:e-?\d\d?)?)"
_UNITS = re.compile(rf"{_FACTOR}(?:(?: ?/ ?| per |[ *]|\.(?!\d)){_FACTOR})*")
# What is weighed or counted is no part of a unit.
_SUBSTANCE = re.compile(
    r"(?:[ _]|(?<=g)|(?<=mol))(?:of )?"
    r"(?:[Nn]itrogen|[Cc]arbon|[Pp]hosphorus|[Cc]hlorophyll|[Cc]hl|WW|DW|ww|dw|[CNP])(?=[ /.]|$)"
)


def unit_attributes(stated: str) -> dict[str, str]:
    """Give the attributes for units as a file stated them: `original_units` always, and `units` if CF allows."""
    plain = _SUBSTANCE.sub("", " ".join(stated.split()))
    if _UNITS.fullmatch(plain):
        return {"units": plain, "original_units": stated}
    return {"original_units": stated}
