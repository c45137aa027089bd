"""`only_when`: the states of valves and pumps in which a section is judged."""

import math
import zlib
from typing import Self

import numpy as np
from pydantic import StrictBool, model_validator

from pipedrift.config.fields import Period, Table, Tag
from pipedrift.hydraulics.types import Floats

_TRUTHS = {"true": 1.0, "yes": 1.0, "wahr": 1.0, "false": 0.0, "no": 0.0, "falsch": 0.0}
_FIRST_WORD = 2.0**40  # above any register, and low enough that a float holds every checksum
_TEN_YEARS = 3653 * 86400.0


def state_number(state: bool | float | str) -> float:
    """A state as a reading: a number as it is, a truth as 1 or 0, and a word by its checksum.

    A word's number does not depend on the configuration, so stored readings keep their meaning.
    """
    try:
        return float(state)
    except ValueError:
        word = " ".join(str(state).casefold().split())
        return _TRUTHS.get(word, _FIRST_WORD + zlib.crc32(word.encode(errors="replace")))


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
        """1 where it does and 0 where not. NaN for a bad reading, and a word in place of a size."""
        if self.equals is not None:
            return np.where(np.isnan(readings), np.nan, readings == state_number(self.equals))
        low = -math.inf if self.above is None else self.above
        high = math.inf if self.below is None else self.below
        return np.where(readings < _FIRST_WORD, (low < readings) & (readings < high), np.nan)
