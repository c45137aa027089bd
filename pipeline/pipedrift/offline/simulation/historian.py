"""What a historian keeps of a sensor's readings."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pipedrift.hydraulics.types import Floats

_LONGEST_SILENCE_MS = 1_800_000  # a compressing historian archives at least this often


@dataclass(frozen=True)
class Archive:
    """`deadband` keeps a reading that has moved, `swinging-door` one that leaves a straight
    line, and `mean` the mean of each `span`, stamped at its end."""

    method: Literal["deadband", "swinging-door", "mean"]
    deviation: float = 0.005  # of the usual flow, or of the usual loss
    span: float = 900.0  # s

    def keys(self, usual: float, unit: str) -> dict[str, str]:
        """What the configuration of a sensor with this usual reading says of the archive."""
        if self.method == "mean":
            return {"interpolation": "mean-before"}
        keys = {"deadband": f"{self.deviation * usual:.6g} {unit}"}
        return keys | ({"interpolation": "linear"} if self.method == "swinging-door" else {})

    def keep(self, time: Any, values: Floats, usual: float) -> tuple[Any, Floats]:
        """The archived times in ms, and their values."""
        if self.method == "mean":
            width = round(self.span * 1000)
            spans, index, counts = np.unique(time // width, return_inverse=True, return_counts=True)
            return (spans + 1) * width, np.bincount(index, values) / counts
        choose = _beyond_deadband if self.method == "deadband" else _door_hinges
        kept = choose(time.tolist(), values.tolist(), self.deviation * usual)
        return time[kept], values[kept]


def _beyond_deadband(times: list[int], values: list[float], deadband: float) -> list[int]:
    kept = [0]
    for index, (time, value) in enumerate(zip(times, values, strict=True)):
        last = kept[-1]
        if abs(value - values[last]) > deadband or time - times[last] >= _LONGEST_SILENCE_MS:
            kept.append(index)
    return kept


def _door_hinges(times: list[int], values: list[float], deviation: float) -> list[int]:
    """A reading is kept when no line from the last kept one to the next passes all between."""
    kept, lowest, highest = [0], -math.inf, math.inf
    for index in range(1, len(times)):
        run = times[index] - times[kept[-1]]
        slope = (values[index] - values[kept[-1]]) / run
        if kept[-1] < index - 1 and (not lowest <= slope <= highest or run > _LONGEST_SILENCE_MS):
            kept.append(index - 1)
            run, lowest, highest = times[index] - times[index - 1], -math.inf, math.inf
            slope = (values[index] - values[index - 1]) / run
        lowest = max(lowest, slope - deviation / run)
        highest = min(highest, slope + deviation / run)
    return kept if kept[-1] == len(times) - 1 else [*kept, len(times) - 1]
