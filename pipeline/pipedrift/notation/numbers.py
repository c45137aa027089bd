"""Numbers under a decimal point or a decimal comma. The patterns suit Python and Arrow alike."""

import re
import unicodedata
from collections.abc import Iterable

SPACES = " '’\u00a0\u202f\u2009"  # between thousands
NEGATIVE = r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$", r"-\1\2"  # rewrites (12) and 12- as -12
WITH_UNIT = r"^(?P<number>[-+−]?\d[\d.,]*)[ \xa0]*(?P<unit>[^-+−\d\s.,:/]\S{0,12}(?: \S{1,4})?)$"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{SPACES}]\d{{2,3}})*[{thousands}{SPACES}]\d{{3}}"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join(PATTERNS.values()), re.ASCII)


def in_ascii(text: str) -> str:
    """With plain signs for full-width digits and the typographic minus."""
    return text if text.isascii() else re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))


def looks_like_number(cell: str) -> bool:
    return len(cell) < 64 and bool(_EITHER.match(in_ascii(cell)))


def read_number(cell: str, decimal: str) -> float | None:
    """None unless it is a number under this decimal mark."""
    if len(cell) >= 64 or not re.match(PATTERNS[decimal], text := in_ascii(cell), re.ASCII):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))


def decimal_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if any. `1.234` proves none."""
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in PATTERNS if read_number(cell, mark) is not None]
            if len(fits) == 1:
                return fits[0]
    return None
