"""A channel is one tagged sensor of one section. A tag that serves two sections feeds two."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.section import Section
from pipedrift.config.sensors import FlowSensor, PressureSensor, Sensor
from pipedrift.hydraulics.types import Floats

Integers = NDArray[np.int64]

LIQUID_WATER = (271.15, 425.15)  # K: from brine's freezing point to that of district heating
_LOWEST_LEVEL = -500.0  # m above datum: the shore of the Dead Sea


def valid_range(section: Section, sensor: Sensor) -> tuple[float, float]:
    """The lowest and highest believable value, in the unit `sensor.scale`."""
    unit, sensors = sensor.scale, section.sensors
    low, high = sensor.possible[unit.kind]
    if isinstance(sensor, FlowSensor):
        low, high = low * section.pipe.area, high * section.pipe.area
    elif sensor is sensors.temperature and section.fluid == "water":
        low, high = LIQUID_WATER
    elif isinstance(sensor, PressureSensor):
        # Against a constant at the other end, the tag may be a differential pressure.
        if sensors.inlet_pressure.value or sensors.outlet_pressure.value:
            low = -high
        elif unit.above_datum:
            low = _LOWEST_LEVEL
    low = unit.from_si(sensor.min.si if sensor.min else low)
    high = unit.from_si(sensor.max.si if sensor.max else high)
    return (high, low) if unit.reciprocal else (low, high)


def ranges(starts: Integers, counts: Integers) -> Integers:
    """`start, start + 1, ...` for each count, joined."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class Channels:
    """Columns that describe every channel. A section's channels are adjacent."""

    def __init__(self, sections: Sequence[Section], tags: Sequence[str]) -> None:
        tag_index = {tag: index for index, tag in enumerate(tags)}
        rows = [
            (index, role, tag_index[sensor.tag], section, sensor)
            for index, section in enumerate(sections)
            for role, sensor in section.sensors.given()
            if sensor.tag
        ]
        self.section: Integers = np.array([row[0] for row in rows], np.int64)
        self.role: list[str] = [row[1] for row in rows]
        tag = np.array([row[2] for row in rows], np.int64)
        self.max_age: Integers = np.array(
            [math.ceil(row[4].max_age * 1000) for row in rows], np.int64
        )
        self.scale: Floats = np.array([row[4].scale.scale for row in rows])
        self.offset: Floats = np.array([row[4].scale.offset for row in rows])
        self.low, self.high = np.array([valid_range(*row[3:]) for row in rows]).reshape(-1, 2).T

        # By section.
        self.count: Integers = np.bincount(self.section)
        self.first: Integers = np.cumsum(self.count) - self.count
        self.window: Integers = np.array([window_ms(section) for section in sections], np.int64)
        self.longest_hold: Integers = np.maximum.reduceat(self.max_age, self.first)

        self._by_tag = np.argsort(tag, kind="stable")
        self._per_tag = np.bincount(tag, minlength=len(tags))
        self._first_of_tag = np.cumsum(self._per_tag) - self._per_tag
        self._one_to_one = bool((self._per_tag == 1).all())

    def __len__(self) -> int:
        return len(self.section)

    def of_section(self, section: int) -> range:
        return range(self.first[section], self.first[section] + self.count[section])

    def fan_out(self, tags: NDArray[np.int32]) -> tuple[Integers | slice, Integers]:
        """Which reading goes to which channel."""
        if self._one_to_one:
            return slice(None), self._by_tag[tags]
        counts = self._per_tag[tags]
        readings = np.repeat(np.arange(len(tags)), counts)
        return readings, self._by_tag[ranges(self._first_of_tag[tags], counts)]


def window_ms(section: Section) -> int:
    return round(section.window * 1000)
