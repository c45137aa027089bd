"""Turn readings into the value in force until the next: counters, means, scaling and states."""

import numpy as np
from numpy.typing import NDArray

from pipedrift.engine.sampling.buffer import TIME_BITS, Buffered
from pipedrift.engine.sampling.channels import Channels, Interpolation, ranges
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import HOUR_MS

# A counter wraps where its digits or its register run out.
_MODULI = np.array(sorted([10.0**k for k in range(2, 16)] + [2.0**k for k in (15, 16, 24, 31, 32)]))
_MOST_FLOW_RATIO = 1.5  # a fall is a rollover if it implies at most this times the last flow


def values_from(readings: Buffered, channels: Channels) -> Floats:
    """The value from each reading to the next: its own, the next one's, or a counter's flow.

    It is in the sensor's unit, and a counter's per hour. NaN stands for a span that is not known.
    """
    values = _spanned(readings, channels)
    if not (channels.scaled or channels.conditions):
        return values
    values = values.copy()
    bounds = readings.key.searchsorted(np.arange(len(channels) + 1) << TIME_BITS).tolist()
    for channel, sensor in channels.scaled:
        own = slice(*bounds[channel : channel + 2])
        with np.errstate(over="ignore"):
            values[own] = values[own] * sensor.factor + sensor.offset
    for channel, condition in channels.conditions:
        own = slice(*bounds[channel : channel + 2])
        values[own] = condition.holds(values[own])
    return values


def _spanned(readings: Buffered, channels: Channels) -> Floats:
    if not len(own := np.flatnonzero(channels.looks_back)):
        return readings.value
    start = readings.key.searchsorted(own << TIME_BITS)
    entries = ranges(start, readings.key.searchsorted(own + 1 << TIME_BITS) - start)
    key, value = readings.key[entries], readings.value[entries]
    channel, span = key >> TIME_BITS, np.diff(key, append=key[-1:] + 1)
    following = np.roll(value, -1)
    following[(span > channels.max_age[channel]) | (np.diff(channel, append=-1) != 0)] = np.nan
    is_total = channels.interpolation[channel] == Interpolation.COUNTER
    result = readings.value.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        flow = _flows(value, following, span / HOUR_MS, is_total)
    result[entries] = np.where(is_total, flow, following)
    return result


def _flows(total: Floats, following: Floats, hours: Floats, is_total: NDArray[np.bool_]) -> Floats:
    """A small fall is reversed flow. One by over half is a rollover or a reset."""
    flow = (following - total) / hours
    falls = np.flatnonzero(is_total & (following >= 0) & (following < total / 2))
    modulus = _MODULI[np.minimum(_MODULI.searchsorted(total[falls], "right"), len(_MODULI) - 1)]
    wrapped = flow[falls] + modulus / hours[falls]
    # What passed between the last reading and a reset is not known.
    is_rollover = (wrapped >= 0) & (wrapped <= _MOST_FLOW_RATIO * flow[falls - 1])
    flow[falls] = np.where(is_rollover, wrapped, np.nan)
    return flow
