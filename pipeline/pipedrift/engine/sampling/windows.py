"""Time-weighted statistics of closed windows, for all channels at once."""

from collections import Counter
from collections.abc import Iterator
from itertools import starmap

import numpy as np
from msgspec import Struct

from pipedrift.engine.sampling.buffer import TIME_BITS, TIME_MASK, Buffered
from pipedrift.engine.sampling.channels import Channels, Integers, ranges
from pipedrift.engine.sampling.spikes import remove_spikes
from pipedrift.hydraulics.types import Floats


class Signal(Struct, gc=False):
    """One sensor over one window, in the SI unit of its kind. NaN where it had no value."""

    mean: float
    trend: float  # change of the fitted line over the window
    scatter: float  # standard deviation about that line
    noise: float  # from differences between successive readings
    coverage: float  # share of the window with a good value in force
    count: float  # good readings
    changes: float  # readings that differ from the one before
    out_of_range: float  # one such reading, in the sensor's own unit


Signals = dict[str, Signal]  # by role, for each that has a tag


def closed_windows(
    series: Buffered, channels: Channels, since: Integers, until: Integers, dropped: Counter[str]
) -> Iterator[tuple[int, list[tuple[int, Signals]]]]:
    """Each section with the end and the signals of its windows between `since` and `until`.

    Windows that no reading's hold can reach are left out.
    """
    section, index = _windows_in_reach(series.key, channels, since, until)
    if not len(section):
        return
    sections, first, per_section = np.unique(section, return_index=True, return_counts=True)
    per_channel = np.repeat(per_section, channels.count[sections])
    row_channel = np.repeat(ranges(channels.first[sections], channels.count[sections]), per_channel)
    row_window = ranges(np.repeat(first, channels.count[sections]), per_channel)
    width = channels.window[section]
    table = _statistics(
        series, channels, row_channel, (index * width)[row_window], width[row_window], dropped
    )

    signals = starmap(Signal, table.tolist())
    ends = iter(((index + 1) * width).tolist())
    for each, count in zip(sections.tolist(), per_section.tolist(), strict=True):
        windows: list[tuple[int, Signals]] = [(next(ends), {}) for _ in range(count)]
        for channel in channels.of_section(each):
            role = channels.role[channel]
            for _, window in windows:
                window[role] = next(signals)
        yield each, windows


def _windows_in_reach(
    key: Integers, channels: Channels, since: Integers, until: Integers
) -> tuple[Integers, Integers]:
    """Section and index of each window that has a reading or follows one closely."""
    if not len(key):
        return key, key
    section = channels.section[key >> TIME_BITS]
    place = section << TIME_BITS | (key & TIME_MASK) // channels.window[section]
    place = np.unique(place[np.append(True, place[1:] != place[:-1])])
    section, index = place >> TIME_BITS, place & TIME_MASK
    width = channels.window[section]
    reach = 1 - (-channels.longest_hold[section] // width)
    reach[:-1] = np.minimum(reach[:-1], np.diff(place))
    start = np.maximum(index, since[section] // width)
    counts = np.maximum(np.minimum(index + reach, until[section] // width) - start, 0)
    return np.repeat(section, counts), ranges(start, counts)


def _statistics(
    series: Buffered,
    channels: Channels,
    channel: Integers,
    start: Integers,
    width: Integers,
    dropped: Counter[str],
) -> Floats:
    """One row of Signal fields for each channel and window."""
    # A row's entries are the reading held from before the window, then the window's own.
    start_key = channel << TIME_BITS | start
    position = np.searchsorted(series.key, start_key)
    sizes = np.searchsorted(series.key, start_key + width) - position + 1
    lead = np.cumsum(sizes) - sizes
    entries = ranges(position - 1, sizes)
    value = series.value[entries]
    time = (series.key[entries] - np.repeat(start_key, sizes)).astype(float)
    max_age = channels.max_age[channel]
    value[lead[(position == 0) | (time[lead] + max_age <= 0)]] = np.nan

    hold_end = np.append(time[1:], 0.0)
    hold_end[lead + sizes - 1] = width
    hold_end[lead] = np.minimum(hold_end[lead], time[lead] + max_age)
    if (max_age < width).any():
        np.minimum(hold_end, time + np.repeat(max_age, sizes), out=hold_end)
    time[lead] = 0.0
    weight = hold_end - time

    out_of_range = _remove_out_of_range(value, lead, sizes, channels, channel, dropped)
    bad = np.isnan(value)
    weight[bad] = 0.0
    step = _steps(value, lead)
    changes = np.add.reduceat(np.abs(step) > 0, lead, dtype=np.int32)
    if spikes := remove_spikes(value, weight, lead, sizes):
        dropped["spike"] += spikes
    step = _steps(value, lead)

    def total(column: Floats) -> Floats:
        return np.add.reduceat(column, lead)

    # Measured from one of the row's own values, so that a constant gives exactly no scatter.
    level = np.fmax.reduceat(value, lead)
    value -= np.repeat(level, sizes)
    value[bad] = 0.0
    time += weight / 2
    weighted_value, weighted_time = weight * value, weight * time
    unpaired = np.isnan(step)
    step[unpaired] = 0.0
    with np.errstate(invalid="ignore", divide="ignore"):
        covered = total(weight)
        mean, middle = total(weighted_value) / covered, total(weighted_time) / covered
        covariance = total(weighted_value * time) / covered - mean * middle
        spread = np.maximum(total(weighted_time * time) / covered - middle**2, width**2 / 24)
        variance = total(weighted_value * value) / covered - mean**2 - covariance**2 / spread
        pairs = sizes - np.add.reduceat(unpaired, lead, dtype=np.int32)
        noise = np.sqrt(total(step * step) / (2 * pairs))
    bad[lead] = True
    scale = channels.scale[channel]
    return np.column_stack(
        (
            (level + mean) * scale + channels.offset[channel],
            covariance / spread * width * scale,
            np.sqrt(np.maximum(variance, 0.0)) * scale,
            noise * scale,
            covered / width,
            sizes - np.add.reduceat(bad, lead, dtype=np.int32),
            changes,
            out_of_range,
        )
    )


def _steps(value: Floats, lead: Integers) -> Floats:
    step = np.empty_like(value)
    np.subtract(value[1:], value[:-1], out=step[1:])
    step[lead] = np.nan
    return step


def _remove_out_of_range(
    value: Floats,
    lead: Integers,
    sizes: Integers,
    channels: Channels,
    channel: Integers,
    dropped: Counter[str],
) -> Floats:
    """Turn impossible values into NaN, and return one of them for each row."""
    low, high = channels.low[channel], channels.high[channel]
    lowest, highest = np.fmin.reduceat(value, lead), np.fmax.reduceat(value, lead)
    example = np.where(highest > high, highest, np.where(lowest < low, lowest, np.nan))
    if not np.isnan(example).all():
        outside = (value < np.repeat(low, sizes)) | (value > np.repeat(high, sizes))
        value[outside] = np.nan
        if own := int(outside.sum() - outside[lead].sum()):
            dropped["out_of_range"] += own
    return example
