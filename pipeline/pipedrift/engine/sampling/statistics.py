"""Time-weighted statistics of many channels over many spans of time, all at once.

A row is one channel over one span. Its entries are the reading in force at the span's start, which
is its lead, and then the span's own. A row's result never depends on the other rows.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from pipedrift.engine.sampling.buffer import TIME_BITS, Buffered
from pipedrift.engine.sampling.channels import Channels, Integers, Interpolation, ranges
from pipedrift.engine.sampling.means import values_from
from pipedrift.engine.sampling.spikes import remove_spikes
from pipedrift.hydraulics.types import Floats

_BLOCK = 32_768  # entries at a time, whose work arrays stay in a processor's cache
# Of the span squared: half the variance of evenly spread times. Readings that lie closer together
# than this would give a trend of any size.
_LEAST_TIME_VARIANCE = 1 / 24


class Signal(Struct, gc=False):
    """One sensor over one span, in the SI unit of its kind. NaN where it had no value."""

    mean: float
    trend: float  # change of the fitted line over the span
    scatter: float  # standard deviation about that line
    noise: float  # from differences between successive readings, if there are two or more
    least_step: float  # between successive readings that differ; infinite if none do
    coverage: float  # share of the span with a good value in force
    count: float  # good readings
    changes: float  # readings that differ from the one before
    gap: float  # the longest time between readings, in ms
    out_of_range: float  # one such value, in the sensor's own unit


FIELDS = len(Signal.__struct_fields__)
MEAN, TREND, SCATTER, LEAST_STEP = 0, 1, 2, 4  # lines of a table, in the order of Signal's fields
AGE = FIELDS  # a further line of a table: how old a step's value was on average, in ms


class Rows(NamedTuple):
    """Times are in ms."""

    channel: Integers
    start: Integers
    width: Integers


class Entries(NamedTuple):
    """Times count from the row's start. A value that is unknown or impossible is NaN."""

    lead: Integers  # by row: where its entries begin
    sizes: Integers
    source: Integers  # by entry: its place among the readings
    time: Floats
    value: Floats


class Statistics:
    """Statistics of sorted readings. Spikes and impossible values are counted in `dropped`."""

    def __init__(self, readings: Buffered, channels: Channels) -> None:
        self._readings, self._channels = readings, channels
        self._values = values_from(readings, channels)

    def entries(self, rows: Rows) -> Entries:
        """The rows' entries, with spikes and impossible values still in them."""
        return self._entries(rows, *self._locate(rows))

    def table(self, rows: Rows, dropped: Counter[str]) -> Floats:
        """A line for each field of Signal, and AGE, with a column for each row. Not yet in SI."""
        position, sizes = self._locate(rows)
        table = np.empty((FIELDS + 1, len(sizes)))
        waits = self._channels.lookahead[rows.channel] > 0
        for chosen in (np.flatnonzero(~waits), np.flatnonzero(waits)):
            cuts = np.flatnonzero(np.diff(np.cumsum(sizes[chosen]) // _BLOCK)) + 1
            for block in np.split(chosen, cuts) if len(chosen) else ():
                own = Rows(*(column[block] for column in rows))
                entries = self._entries(own, position[block], sizes[block])
                with np.errstate(invalid="ignore", divide="ignore"):
                    table[:, block] = self._columns(own, entries, dropped)
        return table

    def _locate(self, rows: Rows) -> tuple[Integers, Integers]:
        """Where each row's own readings begin, and how many entries it has."""
        key, start = self._readings.key, rows.channel << TIME_BITS | rows.start
        position = key.searchsorted(start)
        return position, key.searchsorted(start + rows.width) - position + 1

    def _entries(self, rows: Rows, position: Integers, sizes: Integers) -> Entries:
        lead, source = np.cumsum(sizes) - sizes, ranges(position - 1, sizes)
        key = self._readings.key.take(source)
        has_lead = (position > 0) & (key[lead] >> TIME_BITS == rows.channel)
        key -= np.repeat(rows.channel << TIME_BITS | rows.start, sizes)
        time, value = key.astype(float), self._values.take(source)
        max_age = self._channels.max_age[rows.channel]
        stale = ~has_lead | (time[lead] < -max_age)
        time[lead[stale]], value[lead[stale]] = -max_age[stale], np.nan
        return Entries(lead, sizes, source, time, value)

    def _columns(self, rows: Rows, entries: Entries, dropped: Counter[str]) -> list[Floats]:
        channels, (channel, _, width) = self._channels, rows
        lead, sizes, _, time, value = entries
        last, interpolation = lead + sizes - 1, channels.interpolation[channel]

        def total(column: Floats) -> Floats:
            return np.add.reduceat(column, lead)

        # An entry's weight is its time in force: until the next, the row's end or `max_age`.
        weight = np.empty_like(time)
        np.subtract(time[1:], time[:-1], out=weight[:-1])
        weight[last] = width - time[last]
        weight[lead[np.isnan(value[lead]) | (weight[lead] + time[lead] == 0)]] = 0.0
        gap, max_age = np.maximum.reduceat(weight, lead), channels.max_age[channel]
        if (gap > max_age).any():
            np.minimum(weight, np.repeat(max_age, sizes), out=weight)
        weight[lead] = np.maximum(weight[lead] + time[lead], 0.0)

        out_of_range, extremes = self._remove_out_of_range(channel, entries, dropped)
        bad = np.isnan(value)
        if has_bad := bool(bad.any()):
            weight[bad] = 0.0
        count, waits = sizes - 1, bool(channels.lookahead[channel[0]])
        if has_bad or waits:
            unread = self._bad_readings(entries, channel) if waits else bad
            count = count - np.add.reduceat(unread, lead, dtype=np.int32) + unread[lead]
        deadband = np.where(interpolation == Interpolation.COUNTER, 0.0, channels.deadband[channel])
        if spikes := remove_spikes(value, weight, lead, sizes, extremes, deadband):
            dropped["spike"] += spikes
        noise, least_step, changes, pairs = _steps(value, lead, sizes, has_bad)
        ends_slope = (value[last] - value[lead]) / (time[last] - time[lead])

        # Measured from one of the row's own values, so that a constant gives exactly no scatter.
        level = np.fmax.reduceat(value, lead) if spikes else extremes[1]
        slope = None
        if waits:
            slope, gap = self._join(rows, entries, weight, gap)
            changes = changes + (slope[last] != 0)
        value -= np.repeat(level, sizes)
        if has_bad:
            value[bad] = 0.0
        if slope is None:
            # An old reading stands for the recent past, and not for when it was taken.
            time[lead] = np.maximum(time[lead], -width)
        else:
            middle = np.maximum(time, 0.0) + weight / 2
            value += slope * (middle - time)
            time = np.where(np.repeat(interpolation >= Interpolation.SPOT, sizes), middle, time)

        # Weighted least squares of value on time: rate = cov(t, x) / var(t).
        covered = total(weight)
        weighted_value, weighted_time = weight * value, weight * time
        mean, centre = total(weighted_value) / covered, total(weighted_time) / covered
        covariance = total(weighted_value * time) / covered - mean * centre
        time_variance = total(weighted_time * time) / covered - centre**2
        variance = total(weighted_value * value) / covered - mean**2
        if slope is not None:
            # A linear piece of length w adds w³ / 12 to Σ w t².
            within = np.where(
                np.repeat(interpolation >= Interpolation.SPOT, sizes), weight**3 / 12, 0.0
            )
            time_variance += total(within) / covered
            covariance += total(within * slope) / covered
            variance += total(within * slope**2) / covered
        rate = covariance / np.maximum(time_variance, _LEAST_TIME_VARIANCE * width**2)
        # scatter² = var(x) - rate × cov(t, x)
        scatter = np.sqrt(np.maximum(variance - covariance * rate, 0.0))
        # Two readings have a slope even where one of them holds for the whole span.
        two = (sizes == 2) & (pairs == 1) & (interpolation < Interpolation.SPOT) & (covered > 0)
        rate = np.where(two & (np.abs(ends_slope) > np.abs(rate)), ends_slope, rate)
        age = np.where(covered == width, width / 2 - centre, np.nan)
        age[interpolation != Interpolation.STEP] = 0.0
        of_values: list[Floats] = [level + mean, rate * width, scatter, noise, least_step]
        of_readings: list[Any] = [covered / width, count, changes, gap, out_of_range, age]
        return of_values + of_readings

    def _bad_readings(self, entries: Entries, channel: Integers) -> NDArray[np.bool_]:
        """Which entries were bad readings. A good mean or total may still have an unknown value."""
        is_mean = np.repeat(self._channels.looks_back[channel], entries.sizes)
        return np.isnan(np.where(is_mean, self._readings.value[entries.source], entries.value))

    def _join(
        self, rows: Rows, entries: Entries, weight: Floats, gap: Floats
    ) -> tuple[Floats, Floats]:
        """Each entry's slope towards the next reading, and the rows' gaps up to that reading."""
        channels, key = self._channels, self._readings.key
        lead, sizes, source, _, value = entries
        channel, last = np.repeat(rows.channel, sizes), lead + sizes - 1
        after = np.minimum(source + 1, len(key) - 1)
        span = key[after] - key[source]
        bridged = (span > 0) & (span <= channels.lookahead[channel])
        following = np.roll(value, -1)
        beyond = self._values[after[last]]
        possible = (beyond >= channels.low[rows.channel]) & (beyond <= channels.high[rows.channel])
        following[last] = np.where(possible, beyond, np.nan)
        interpolation = channels.interpolation[channel]
        slope = np.where(
            bridged & (interpolation >= Interpolation.SPOT), (following - value) / span, 0.0
        )
        slope[np.isnan(slope)] = 0.0
        # A linear tag's value is unknown until its next reading.
        length = np.where(
            bridged, span, np.where(interpolation == Interpolation.LINEAR, np.inf, 0.0)
        )
        length[weight == 0] = 0.0
        return slope, np.maximum(gap, np.maximum.reduceat(length, lead))

    def _remove_out_of_range(
        self, channel: Integers, entries: Entries, dropped: Counter[str]
    ) -> tuple[Floats, tuple[Floats, Floats]]:
        """Turn impossible values into NaN. Returns one for each row, and the rest's extremes."""
        lead, sizes, _, _, value = entries
        low, high = self._channels.low[channel], self._channels.high[channel]
        lowest, highest = np.fmin.reduceat(value, lead), np.fmax.reduceat(value, lead)
        example = np.where(highest > high, highest, np.where(lowest < low, lowest, np.nan))
        if not np.isnan(example).all():
            outside = (value < np.repeat(low, sizes)) | (value > np.repeat(high, sizes))
            value[outside] = np.nan
            if own := int(outside.sum() - outside[lead].sum()):
                dropped["out_of_range"] += own
            lowest, highest = np.fmin.reduceat(value, lead), np.fmax.reduceat(value, lead)
        return example, (lowest, highest)


def _steps(
    value: Floats, lead: Integers, sizes: Integers, has_bad: bool
) -> tuple[Floats, Floats, Integers, Integers]:
    """From the differences of successive values: noise, least step, changes, and their number."""
    step = np.empty_like(value)
    np.subtract(value[1:], value[:-1], out=step[1:])
    step[lead] = 0.0
    pairs = sizes - 1
    if has_bad:
        unpaired = np.isnan(step)
        step[unpaired] = 0.0
        pairs = pairs - np.add.reduceat(unpaired, lead, dtype=np.int32)
    rise = np.add.reduceat(step, lead)
    step *= step
    # The mean step is the trend's. White noise leaves 2 (n - 1/n) variances in the rest.
    squares = np.maximum(np.add.reduceat(step, lead) - rise**2 / pairs, 0.0)
    noise = np.where(pairs > 1, np.sqrt(squares / (2 * (pairs - 1 / pairs))), np.nan)
    flat = np.flatnonzero(step == 0)
    step[flat] = np.inf
    changes = sizes - np.diff(flat.searchsorted(lead), append=len(flat))
    return noise, np.sqrt(np.minimum.reduceat(step, lead)), changes, pairs


def to_si(table: Floats, channel: Integers, channels: Channels) -> None:
    """Convert a table's values and differences, in place."""
    table[: LEAST_STEP + 1] *= channels.scale[channel]
    table[MEAN] += channels.offset[channel]
    if len(inverse := np.flatnonzero(channels.is_reciprocal[channel])):
        table[MEAN, inverse] = mean = 1 / table[MEAN, inverse]
        table[TREND : LEAST_STEP + 1, inverse] *= mean**2
        table[TREND, inverse] *= -1
