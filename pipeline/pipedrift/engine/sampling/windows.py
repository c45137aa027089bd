"""Closed windows as the signals of their sensors, for all sections at once."""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from pipedrift.engine.sampling.buffer import TIME_BITS, TIME_MASK, Buffered
from pipedrift.engine.sampling.channels import Channels, Integers, ranges
from pipedrift.engine.sampling.plateaus import TWO_LEVELS, plateaus
from pipedrift.engine.sampling.statistics import (
    AGE,
    FIELDS,
    MEAN,
    SCATTER,
    TREND,
    Rows,
    Statistics,
    to_si,
)
from pipedrift.engine.sampling.statistics import Signal as Signal
from pipedrift.hydraulics.types import Floats

Signals = dict[str, Signal]  # by channel, and by role for sums

_STRIDE = 64  # readings between those that are looked at first for a gap


class Plateau(NamedTuple):
    """A part of a window in which the flow kept to one level."""

    seconds: float
    signals: Signals


class CyclingSignals(Signals):
    """The signals of a window in which the flow changed its level, with its one or two plateaus."""

    plateaus: list[Plateau]


def closed_windows(
    readings: Buffered, channels: Channels, since: Integers, until: Integers, dropped: Counter[str]
) -> Iterator[tuple[int, list[tuple[int, Signals]]]]:
    """Each section with the end and the signals of its windows between `since` and `until`.

    Windows more than `max_age` after any reading are left out.
    """
    section, index = _windows_with_data(readings.key, channels, since, until)
    if not len(section):
        return
    statistics = Statistics(readings, channels)
    opens, closes = channels.edges.start(section, index), channels.edges.start(section, index + 1)
    spans = _Spans(statistics, channels, section, opens, closes - opens, dropped)
    window, start, length = spans.plateaus()
    parts = _Spans(statistics, channels, section[window], start, length, Counter())
    ends, seconds, owners = closes.tolist(), (length / 1000).tolist(), window.tolist()
    sections, first = np.unique(section, return_index=True)
    bounds = np.append(first, len(section))
    part_bounds = window.searchsorted(bounds).tolist()
    for number, each in enumerate(sections.tolist()):
        begin, end = bounds[number : number + 2].tolist()
        signals = spans.signals(each, begin, end)
        own = range(*part_bounds[number : number + 2])
        for part, found in zip(own, parts.signals(each, own.start, own.stop), strict=True):
            whole = signals[owners[part] - begin]
            if not isinstance(whole, CyclingSignals):
                whole = signals[owners[part] - begin] = CyclingSignals(whole)
                whole.plateaus = []
            whole.plateaus.append(Plateau(seconds[part], found))
        yield each, list(zip(ends[begin:end], signals, strict=True))


class _Spans:
    """Spans of time, each of one section, with a row of statistics for each of its channels."""

    def __init__(
        self,
        statistics: Statistics,
        channels: Channels,
        section: Integers,
        start: Integers,
        width: Integers,
        dropped: Counter[str],
    ) -> None:
        self._statistics, self._channels = statistics, channels
        if not len(section):
            return
        counts = channels.count[section]
        self._first: Integers = np.append(0, np.cumsum(counts))
        self._span: Integers = np.repeat(np.arange(len(section)), counts)
        channel = ranges(channels.first[section], counts)
        self._rows = Rows(channel, start[self._span], width[self._span])
        # In the order of the readings, which spares the cache.
        order = np.argsort(channel, kind="stable")
        self._table: Floats = np.empty((FIELDS + 1, len(channel)))
        ordered = Rows(*(column[order] for column in self._rows))
        self._table[:, order] = statistics.table(ordered, dropped)
        self._align()
        to_si(self._table, channel, channels)

    def signals(self, section: int, begin: int, end: int) -> list[Signals]:
        """Of the spans from `begin` to `end`, which are all this section's."""
        if begin == end:
            return []
        own = self._channels.of_section(section)
        roles = self._channels.role[own.start : own.stop]
        made = map(Signal, *self._table[:FIELDS, self._first[begin] : self._first[end]].tolist())
        # Each zip takes as many from `made` as there are roles.
        return list(map(dict, map(zip, repeat(roles, end - begin), repeat(made))))

    def plateaus(self) -> tuple[Integers, Integers, Integers]:
        """The span, start and width of each plateau, by the first flow that shows two levels."""
        channels, table = self._channels, self._table
        is_flow, level = channels.is_flow[self._rows.channel], np.abs(table[MEAN])
        if (is_part := channels.is_part[self._rows.channel]).any():
            # Scale by the largest meter, so that an idle one's noise is not taken for a pump.
            highest = np.fmax.reduceat(level * is_flow, self._first[:-1])
            level = np.where(is_part, highest[self._span], level)
        chosen = np.flatnonzero(is_flow & (table[SCATTER] > TWO_LEVELS * level))
        if not len(chosen):
            return chosen, chosen, chosen
        chosen = chosen[np.diff(self._span[chosen], prepend=-1) > 0]
        rows = Rows(*(column[chosen] for column in self._rows))
        settling = channels.settling[channels.section[rows.channel]]
        row, start, width = plateaus(rows, self._statistics.entries(rows), settling)
        return self._span[chosen[row]], start, width

    def _align(self) -> None:
        """Extrapolate stepped pressures and flows along their trends, to the freshest one's age."""
        channel, _, width = self._rows
        age = np.where(self._channels.is_hydraulic[channel], self._table[AGE], np.nan)
        behind = age - np.fmin.reduceat(age, self._first[:-1])[self._span]
        lagging = np.flatnonzero(behind > 0)
        shift = self._table[TREND, lagging] * np.minimum(behind[lagging] / width[lagging], 0.5)
        # A signal that stays inside its deadband lags by half of that.
        most = self._channels.deadband[channel[lagging]] / 2
        self._table[MEAN, lagging] += np.where(most > 0, np.clip(shift, -most, most), shift)


def _windows_with_data(
    key: Integers, channels: Channels, since: Integers, until: Integers
) -> tuple[Integers, Integers]:
    """Section and index of each window that has a reading or follows one closely."""
    if not len(key):
        return key, key
    # Runs of one channel's readings with no gap longer than `max_age`.
    hold = channels.longest_hold.min()
    wide = np.flatnonzero(np.diff(np.append(key[::_STRIDE], key[-1])) > hold) * _STRIDE
    suspects = ranges(wide, np.minimum(len(key) - 1 - wide, _STRIDE))
    breaks = suspects[key[suspects + 1] - key[suspects] > hold]
    firsts, lasts = key[np.append(0, breaks + 1)], key[np.append(breaks, -1)]
    section = channels.section[firsts >> TIME_BITS]
    number, extra = channels.edges.number, -(-channels.longest_hold // channels.window)
    start = number(section, np.maximum(firsts & TIME_MASK, since[section]))
    stop = number(section, lasts & TIME_MASK) + 1 + extra[section]
    stop = np.minimum(stop, number(section, until[section]))
    start, stop = (section << TIME_BITS | start), (section << TIME_BITS | stop)
    order = np.argsort(start)
    start, stop = start[order], np.maximum.accumulate(stop[order])
    start[1:] = np.maximum(start[1:], stop[:-1])
    place = ranges(start, np.maximum(stop - start, 0))
    return place >> TIME_BITS, place & TIME_MASK
