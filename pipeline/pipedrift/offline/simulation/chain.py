"""A simulated line of two sections, with a pressure transmitter between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipedrift.hydraulics.types import Floats
from pipedrift.offline.simulation.line import TAGS, Line

_MIDDLE = "PT-151"


@dataclass(frozen=True)
class Chain:
    """`half` is the first section. The second differs only by its `deposit`.

    Both carry one fluid at one temperature, and share the flow meters at the line's two ends.
    """

    half: Line
    deposit: tuple[tuple[float, float], ...]

    tags = (*TAGS, _MIDDLE)

    def section_tables(self, names: tuple[str, str], prefix: str = "") -> list[dict[str, Any]]:
        first, second = (self.half.section_table(name, prefix) for name in names)
        middle = {"tag": prefix + _MIDDLE, "unit": "bar"}
        first["sensors"]["outlet_pressure"] = second["sensors"]["inlet_pressure"] = middle
        rise = self.half.rise
        second["inlet_elevation"], second["outlet_elevation"] = f"{rise:g} m", f"{2 * rise:g} m"
        return [first, second]

    def record(self) -> tuple[Any, Floats]:
        """Times in ms, and a row of readings for each of `tags`."""
        (time, first), (_, second) = (
            each.record() for each in (self.half, replace(self.half, deposit=self.deposit))
        )
        inlet = (second[0] + first[0] - first[1]).round(4)
        return time, np.vstack((inlet, second[1], first[2], *second[3:], second[0]))
