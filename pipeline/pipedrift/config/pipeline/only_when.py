"""`only_when`: the states of valves and pumps in which a section is evaluated."""

import math
import zlib
from typing import Self

import numpy as np
from pydantic import StrictBool, model_validator

from pipedrift.config.fields import Period, Table, Tag
from pipedrift.hydraulics.types import Floats

BOOLEANS = {"true": True, "yes": True, "wahr": True, "false": False, "no": False, "falsch": False}
_FIRST_WORD = 2.0**40  # above any register, and low enough that a float holds every checksum
_TEN_YEARS = 3653 * 86400.0


def state_number(state: bool | float | str) -> float:
    """A state as a reading: a number unchanged, a boolean as 1 or 0, a word as its checksum.

    A word's number does not depend on the configuration, so stored readings keep their meaning.
    """
    try:
        return float(state)
    except ValueError:
        word = " ".join(str(state).casefold().split())
        return float(BOOLEANS.get(word, _FIRST_WORD + zlib.crc32(word.encode(errors="replace"))))


class Condition(Table):
    """`above` and `below` are in the unit of the tag's readings, and may be given together."""

    tag: Tag
    equals: StrictBool | float | str | None = None
    above: float | None = None
    below: float | None = None
    max_age: Period = _TEN_YEARS  # a state is often sent only when it changes

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        if (self.equals is None) == (self.above is None and self.below is None):
            raise ValueError('give either equals, as in equals = "open", or above or below')
        if self.equals is not None and (
            not str(self.equals).strip() or not math.isfinite(state_number(self.equals))
        ):
            raise ValueError("equals must be a number, true or false, or a word")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no reading is both above and below these; exchange them")
        return self

    def holds(self, readings: Floats) -> Floats:
        """1 where it is met, else 0. NaN for a bad reading, or a word compared with a limit."""
        if self.equals is not None:
            return np.where(np.isnan(readings), np.nan, readings == state_number(self.equals))
        low = -math.inf if self.above is None else self.above
        high = math.inf if self.below is None else self.below
        return np.where(readings < _FIRST_WORD, (low < readings) & (readings < high), np.nan)
