"""A channel is one tag in one role of one section. A tag that serves two sections feeds two."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from pipedrift.config.pipeline.only_when import Condition
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import FlowSensor, PressureSensor, Sensor
from pipedrift.config.units import Unit
from pipedrift.engine.sampling.edges import Edges
from pipedrift.engine.sampling.edges import Integers as Integers
from pipedrift.engine.sampling.settling import usual_settling_time
from pipedrift.hydraulics.types import Floats

LIQUID_WATER = (271.15, 425.15)  # K: from brine's freezing point to that of district heating
_LOWEST_LEVEL = -500.0  # m above datum: the shore of the Dead Sea
_PART = "\t"  # in a channel's name, between a sum's role and the part's tag
_SHARE = Unit("", "fraction", 1.0)


class Interpolation(IntEnum):
    """What a channel's value is between readings. The order is used in comparisons."""

    STEP = 0  # the last reading
    MEAN_AFTER = 1  # a reading is the mean until the next one
    MEAN_BEFORE = 2  # a reading is the mean since the one before
    COUNTER = 3  # a total, whose rise gives the mean flow
    SPOT = 4  # linear if the next reading comes within a window, and else a step
    LINEAR = 5  # as behind swinging-door compression


_INTERPOLATIONS = {
    "mean-after": Interpolation.MEAN_AFTER,
    "mean-before": Interpolation.MEAN_BEFORE,
    "linear": Interpolation.LINEAR,
}


class _ConditionSensor(Sensor):
    """Reads 1 while a condition holds, and else 0."""

    possible = MappingProxyType({"fraction": (0.0, 1.0)})


def channels_of(role: str, sensor: Sensor) -> dict[str, Sensor]:
    """A role's channels by name, which is the role itself unless that is a sum."""
    return {f"{role}{_PART}{part.tag}" if sensor.tags else role: part for part in sensor.parts}


def role_of(channel: str) -> str:
    """The role that the channel of this name is, or is a part of."""
    return channel.partition(_PART)[0]


def conditions_of(section: Section) -> dict[str, Condition]:
    """The `only_when` conditions by channel name. An edited limit keeps the name."""
    tags = [each.tag for each in section.only_when]
    return {
        f"only_when {each.tag} {tags[:n].count(each.tag)}": each
        for n, each in enumerate(section.only_when)
    }


def channel_sensors(section: Section) -> dict[str, Sensor]:
    """Each channel's sensor, by the channel's name."""
    found: dict[str, Sensor] = {}
    for role, sensor in section.roles():
        found |= channels_of(role, sensor)
    for name, each in conditions_of(section).items():
        found[name] = _ConditionSensor.model_construct(
            tag=each.tag, unit=_SHARE, max_age=each.max_age
        )
    return found


def valid_range(section: Section, channel: str, sensor: Sensor) -> tuple[float, float]:
    """A channel's lowest and highest valid value, in the unit `sensor.scale`."""
    unit, sensors = sensor.scale, section.sensors
    low, high = sensor.possible[unit.kind]
    if isinstance(sensor, FlowSensor):
        low, high = low * section.pipe.area, high * section.pipe.area
    elif _PART in channel:
        low = -high
    elif channel == "temperature" and section.fluid == "water":
        low, high = LIQUID_WATER
    elif isinstance(sensor, PressureSensor):
        # Against a constant at the other end, the tag may be a differential pressure.
        if any(each.value for each in sensors.end_pressures):
            low = -high
        elif unit.above_datum:
            low = _LOWEST_LEVEL
    low = unit.from_si(sensor.min.si if sensor.min else low)
    high = unit.from_si(sensor.max.si if sensor.max else high)
    return (high, low) if unit.reciprocal else (low, high)


def ranges(starts: Integers, counts: Integers) -> Integers:
    """`start, start + 1, ...` for each count, joined."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _is_hydraulic(sensor: Sensor) -> bool:
    return isinstance(sensor, FlowSensor | PressureSensor)


def has_means(section: Section) -> bool:
    """Whether any pressure or flow covers a span of time: a mean, a counter or a linear tag."""
    return any(
        (sensor.interpolation != "step" or sensor.is_counter) and _is_hydraulic(sensor)
        for _, sensor in section.roles()
    )


def _interpolation_of(sensor: Sensor, beside_means: bool) -> Interpolation:
    if sensor.is_counter:
        return Interpolation.COUNTER
    if sensor.interpolation != "step":
        return _INTERPOLATIONS[sensor.interpolation]
    # As a step, a spot value would lag the means by half its interval.
    joins = beside_means and _is_hydraulic(sensor) and not sensor.deadband
    return Interpolation.SPOT if joins else Interpolation.STEP


def _describe(section: Section) -> Iterator[tuple[str, Sensor, Interpolation]]:
    sensors, means = channel_sensors(section), has_means(section)
    return ((name, sensor, _interpolation_of(sensor, means)) for name, sensor in sensors.items())


class Channels:
    """Columns that describe every channel. A section's channels are adjacent. Times are in ms.

    Attributes:
        role: Each one's name, as in `channel_sensors`.
        looks_back: Whether a reading gives the mean since the reading before it.
        scaled: The channels whose readings take a `factor` and an `offset`, with their sensors.
        conditions: The channels of `only_when`, with their conditions.
        longest_hold: By section, the longest `max_age`: for how long a last reading stays valid.
    """

    def __init__(self, sections: Sequence[Section], tags: Sequence[str]) -> None:
        tag_index = {tag: index for index, tag in enumerate(tags)}
        rows = [(n, *each) for n, section in enumerate(sections) for each in _describe(section)]
        owners, self.role, sensors, interpolations = map(list, zip(*rows, strict=True))
        units = [sensor.scale for sensor in sensors]
        tag = np.array([tag_index[sensor.tag] for sensor in sensors], np.int64)
        self.section: Integers = np.array(owners, np.int64)
        self.interpolation: Integers = np.array(interpolations, np.int64)
        self.looks_back = np.isin(
            self.interpolation, (Interpolation.MEAN_BEFORE, Interpolation.COUNTER)
        )
        self.max_age: Integers = np.ceil([each.max_age * 1000 for each in sensors]).astype(np.int64)
        self.is_hydraulic = np.array([_is_hydraulic(sensor) for sensor in sensors])
        self.is_flow = np.array([isinstance(sensor, FlowSensor) for sensor in sensors])
        self.is_part = np.array([_PART in name for name in self.role])
        self.is_state = np.array([isinstance(sensor, _ConditionSensor) for sensor in sensors])
        self.scaled = [(n, each) for n, each in enumerate(sensors) if each.is_scaled]
        asked = (each for section in sections for each in section.only_when)
        self.conditions = list(zip(np.flatnonzero(self.is_state).tolist(), asked, strict=True))
        self.scale: Floats = np.array([unit.scale for unit in units])
        self.offset: Floats = np.array([unit.offset for unit in units])
        self.is_reciprocal = np.array([unit.reciprocal for unit in units])
        # These three are in each sensor's own unit.
        self.deadband: Floats = np.array(
            [each.reading_deadband if each.deadband else 0.0 for each in sensors]
        )
        self.deadband[self.is_state] = 1.0  # so that no brief state is taken for a spike
        limits = [valid_range(sections[n], name, each) for n, name, each, _ in rows]
        self.low, self.high = np.array(limits).T

        # By section.
        self.count: Integers = np.bincount(self.section)
        self.first: Integers = np.cumsum(self.count) - self.count
        self.edges = Edges(sections)
        self.window: Integers = self.edges.width
        self.longest_hold: Integers = np.maximum.reduceat(self.max_age * ~self.is_state, self.first)
        self.settling: Floats = 1000 * np.array([usual_settling_time(each) for each in sections])

        # By channel: how far ahead the next reading can still change a value. 0 where it cannot.
        self.lookahead: Integers = np.select(
            [
                self.interpolation <= Interpolation.MEAN_AFTER,
                self.interpolation == Interpolation.SPOT,
            ],
            [0, np.minimum(self.max_age, self.window[self.section])],
            self.max_age,
        )

        self._by_tag = np.argsort(tag, kind="stable")
        self._per_tag = np.bincount(tag, minlength=len(tags))
        self._first_of_tag = np.cumsum(self._per_tag) - self._per_tag
        self._one_to_one = bool((self._per_tag == 1).all())

    def __len__(self) -> int:
        return len(self.section)

    def of_section(self, section: int) -> range:
        """The numbers of a section's channels."""
        return range(self.first[section], self.first[section] + self.count[section])

    def fan_out(self, tags: NDArray[np.int32]) -> tuple[Integers | slice, Integers]:
        """Which reading goes to which channel."""
        if self._one_to_one:
            return slice(None), self._by_tag.take(tags)
        counts = self._per_tag[tags]
        readings = np.repeat(np.arange(len(tags)), counts)
        return readings, self._by_tag[ranges(self._first_of_tag[tags], counts)]
