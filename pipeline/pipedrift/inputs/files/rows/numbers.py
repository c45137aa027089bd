"""A column of cells as numbers."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.errors import InputError
from pipedrift.hydraulics.types import Floats
from pipedrift.inputs.files.formats.arrays import filled, mask_of, numbers_of, pc
from pipedrift.inputs.files.formats.grid import TYPED
from pipedrift.notation.numbers import NEGATIVE, PATTERNS, SPACES, decimal_shown

ABSENT = np.inf  # an empty cell, which is no reading; NaN is a bad one
_NOTHING = ("", "null", "none", "undefined")


def tidy(column: pa.Array) -> pa.Array:
    """Without padding, or the quotes and apostrophe by which spreadsheets mark text."""
    return pc.utf8_trim(column, " \t\u00a0\u202f'\"=\x1a")


class Numbers:
    """One grid's numbers. `scan` goes through all its number columns, should that be needed."""

    def __init__(
        self,
        name: str,
        decimal: str | None,
        separator: str | None,
        scan: Callable[[], Iterable[Any]],
    ) -> None:
        self.decimal = decimal
        self._name, self._separator, self._scan = name, separator, scan

    def read(self, column: pa.Array, line: int) -> Floats:
        """Floats, with NaN for a state string and ABSENT for an empty cell."""
        if not pa.types.is_string(column.type):
            if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
                raise InputError(f"{self._name}, line {line}: a time stands where a number belongs")
            floats = pa.types.is_float64(column.type)
            return _floats(column if floats else column.cast(pa.float64(), safe=False))
        text = pc.replace_substring_regex(tidy(column), "[−–]", "-")
        if (full_width := _matches(text, "[０-９]")).any():
            text = pc.if_else(pa.array(full_width), pc.utf8_normalize(text, "NFKC"), text)
        if _matches(text, r"^\(|-$").any():
            text = pc.replace_substring_regex(text, *NEGATIVE)
        fits = {mark: _matches(text, form) for mark, form in PATTERNS.items()}
        if self.decimal is None:
            marked = np.flatnonzero((fits["."] | fits[","]) & _matches(text, "[.,]"))
            if len(marked):
                self.decimal = self._detect_decimal(
                    text[int(marked[0])].as_py(), line + int(marked[0])
                )
        decimal = self.decimal or "."
        other = "," if decimal == "." else "."
        if len(wrong := np.flatnonzero(fits[other] & ~fits[decimal])):
            raise InputError(
                f"{self._name}, line {line + wrong[0]}: {text[int(wrong[0])].as_py()!r} does not "
                f"have the decimal mark {decimal!r}; use one throughout, and check input.decimal"
            )
        typed = _matches(text, f"^{TYPED}[-0-9]")
        plain = pc.replace_substring_regex(text, f"^[+]|[{other}{SPACES}]", "")
        plain = pc.replace_substring(plain, ",", ".")
        if typed.any():
            plain = pc.if_else(pa.array(typed), pc.utf8_slice_codeunits(text, 1), plain)
        number = fits[decimal] | typed
        try:
            values = _floats(pc.if_else(pa.array(number), plain, None).cast(pa.float64()))
        except pa.ArrowInvalid as error:
            raise InputError(f"{self._name}, from line {line}: {error!s:.200}") from None
        empty = pc.is_in(pc.utf8_lower(text.fill_null("")), pa.array(_NOTHING))
        state = ~number & ~mask_of(empty)
        values[state] = np.nan
        return values

    def _detect_decimal(self, example: str, line: int) -> str:
        for column in self._scan():
            if pa.types.is_string(column.type):
                text = tidy(column)
                proof = _matches(text, PATTERNS["."]) != _matches(text, PATTERNS[","])
                if mark := decimal_shown(text.filter(pa.array(proof))[:1].to_pylist()):
                    return mark
        if self._separator in (",", None) and "," not in example:
            return "."
        raise InputError(
            f"{self._name}, line {line}: {example!r} may have a decimal mark or a thousands mark, "
            'and nothing in the file tells which; set input.decimal = "." or ","'
        )


def _matches(text: pa.Array, pattern: str) -> Any:
    return mask_of(pc.match_substring_regex(text, pattern))


def _floats(column: pa.Array) -> Floats:
    values = numbers_of(column, np.float64).copy()
    values[np.isinf(values)] = np.nan
    if column.null_count:
        values[~filled(column)] = ABSENT
    return values
