"""Detect how a historian stored a tag (deadband, swinging door, means), and suggest keys."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipedrift.config.files.writing import toml_value
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import FLOW_OF_COUNTER, FlowSensor, PressureSensor, Sensor
from pipedrift.config.settings import Settings
from pipedrift.config.units import Kind, Unit, find_unit
from pipedrift.engine.readings import Readings
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.text import listing

DAY = 86400.0
_MIN_READINGS, _MIN_SLOW_READINGS = 40, 6
_MAX_SENTENCES = 30
_MAX_READINGS, _MAX_IN_ALL = 20_000, 5_000_000  # the first of each tag are looked at
# Noise has most of its changes near zero: its tenth percentile is 0.19 of its median. A deadband
# leaves the small ones out.
_FLOOR_OF_DEADBAND = 0.6
_JITTER = 0.1  # of a regular step
_LIKELY_MEAN_S = 1800.0  # few historians keep spot values this far apart
_COUNTER_UNITS: dict[Kind, str] = {"volume flow": "m3", "mass flow": "t", "standard flow": "Sm3"}


class Trace(NamedTuple):
    """One tag's good readings."""

    seconds: Floats
    values: Floats


class Advice(NamedTuple):
    finding: str  # follows the tag's name
    keys: dict[str, str]

    def __str__(self) -> str:
        keys = ", ".join(f"{key} = {toml_value(value)}" for key, value in self.keys.items())
        return f"{self.finding}; try {keys}"


class Traces:
    """Gathers the first good readings of each tag, from batches in time order."""

    def __init__(self, tags: Sequence[str]) -> None:
        self._tags, self._batches = tags, list[Readings]()
        self._room = np.full(len(tags), min(_MAX_READINGS, _MAX_IN_ALL // max(len(tags), 1)))

    def add(self, batch: Readings) -> None:
        batch = batch[batch.good & (self._room[batch.tag] > 0)]
        self._room -= np.bincount(batch.tag, minlength=len(self._tags))
        self._batches.append(batch)

    def by_tag(self) -> dict[str, Trace]:
        """The traces of the tags that have enough readings to analyse."""
        every = Readings.concatenate(self._batches)
        every = every[np.lexsort((every.time, every.tag))]
        traces, ends = {}, np.searchsorted(every.tag, np.arange(len(self._tags) + 1))
        for tag, start, end in zip(self._tags, ends, ends[1:], strict=False):
            time, first = np.unique(every.time[start:end], return_index=True)
            # A month of daily figures is a whole record.
            is_slow = len(time) >= _MIN_SLOW_READINGS and np.diff(time).min() >= 500 * DAY
            if len(time) >= _MIN_READINGS or is_slow:
                traces[tag] = Trace(time / 1000, every.value[start:end][first])
        return traces


def loss_follows_flow(traces: Mapping[str, Trace], inlet: str, outlet: str, flow: str) -> float:
    """The rank correlation of the pressure difference with the flow; 0 if unknown."""
    if not {inlet, outlet, flow} <= traces.keys():
        return 0.0
    time, rate = traces[flow]
    if _counts_up(rate):
        time, rate = (time[1:] + time[:-1]) / 2, np.diff(rate).clip(0) / np.diff(time)
    loss = np.interp(time, *traces[inlet]) - np.interp(time, *traces[outlet])
    ranks = [np.searchsorted(np.sort(each), each) for each in (loss, np.abs(rate))]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if all(map(np.ptp, ranks)) else 0.0


def hydraulic_traces(section: Section, traces: Mapping[str, Trace]) -> dict[str, Trace]:
    """The traces of a section's pressures and flows."""
    sensors = (each for _, each in section.roles() if isinstance(each, FlowSensor | PressureSensor))
    return {tag: traces[tag] for each in sensors for tag, _ in each.terms if tag in traces}


def advice_lines(
    settings: Settings, traces: Mapping[str, Trace], titled_means: Collection[str]
) -> list[str]:
    """Suggested sensor keys that the configuration lacks, a sentence each."""
    advice: dict[str, Advice] = {}
    seen = set()
    for section in settings.section:
        hydraulic = hydraulic_traces(section, traces)
        for sensor in (part for _, each in section.roles() for part in each.parts):
            if sensor.tag and sensor.tag in traces and sensor.tag not in seen:
                seen.add(sensor.tag)
                others = list(hydraulic.values()) if sensor.tag in hydraulic else None
                seconds, readings = traces[sensor.tag]
                found = advise(
                    Trace(seconds, readings * abs(sensor.factor) + sensor.offset),
                    sensor.unit,
                    isinstance(sensor, FlowSensor),
                    others,
                    sensor.tag in titled_means,
                    sensor.max_age,
                )
                if found and (lacking := _not_configured(found, sensor)):
                    advice[sensor.tag] = lacking
    return sentences(advice)


def sentences(advice: Mapping[str, Advice]) -> list[str]:
    """One sentence for each group of tags with the same advice."""
    tags_of: defaultdict[str, list[str]] = defaultdict(list)
    for tag, each in advice.items():
        tags_of[str(each)].append(tag)
    lines = [f"{listing(tags, 4)}: {text}." for text, tags in tags_of.items()]
    more = len(lines) - _MAX_SENTENCES
    return lines[:_MAX_SENTENCES] + [f"({more:,} more like these.)"] * (more > 0)


def _not_configured(advice: Advice, sensor: Sensor) -> Advice | None:
    configured = {key for key in ("interpolation", "deadband") if key in sensor.model_fields_set}
    keys = {key: value for key, value in advice.keys.items() if key not in configured}
    return Advice(advice.finding, keys) if keys else None


def advise(
    trace: Trace,
    unit: Unit | None,
    is_flow: bool,
    neighbours: Sequence[Trace] | None = None,
    titled_mean: bool = False,
    max_age: float = 3600.0,
) -> Advice | None:
    """The keys for one tag's sensor, if its readings need any.

    `neighbours` are its section's pressures and flows. Only such a tag is suspected of being a
    mean, since a mean of a slow quantity is as good as a spot value.
    """
    steps, symbol = np.diff(trace.seconds), unit.symbol if unit else "?"
    totals = unit is not None and unit.kind in FLOW_OF_COUNTER
    usual, regular, advice = float(np.median(steps)), is_regular(steps), None
    if is_flow and _counts_up(trace.values) != totals:
        if not totals:
            return Advice("only rises, like a counter", {"unit": _counter_unit(unit)})
        if np.mean(np.diff(trace.values) < 0) > 0.2:
            return Advice("rises and falls, like a flow and no counter", {"unit": f"{symbol}/h"})
    elif not totals:
        advice = _compression(trace, regular, symbol)
    if advice is None and not totals and regular and neighbours is not None:
        advice = _averaging(trace, usual, neighbours, titled_mean)
    # A gap in regular readings is an outage. In others it is a value that did not change.
    silence = (
        _longest_silence(steps) if not regular or (advice and "deadband" in advice.keys) else usual
    )
    if silence > max_age:
        advice = advice or Advice(f"has readings up to {duration_text(silence)} apart", {})
        # A local day has 25 hours once a year.
        silence += 3600 * (regular and usual >= DAY)
        advice.keys["max_age"] = duration_text(math.ceil(silence / 1800 + 0.5) * 1800)
    return advice


def is_regular(steps: Floats) -> bool:
    """Whether the steps are a fixed interval with gaps. Compressed data have few equal steps."""
    usual = np.median(steps)
    in_step = np.mean(np.abs(steps / usual - 1) < _JITTER) > 0.5
    return bool(in_step and usual < 1.5 * np.percentile(steps, 10))


def duration_text(seconds: float) -> str:
    """A duration as it is written in a configuration."""
    if seconds and not seconds % DAY:
        return f"{seconds / DAY:g} d"
    for name, size in (("h", 3600), ("min", 60)):
        if seconds >= size:
            return f"{seconds / size:.3g} {name}"
    return f"{seconds:.3g} s"


def _counts_up(values: Floats) -> bool:
    """A counter falls seldom, when it rolls over or is reset, and then by much."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], -changes[changes < 0]
    return bool(
        len(rises) >= _MIN_READINGS // 2
        and len(falls) <= len(rises) / 15
        and (not len(falls) or np.median(falls) > 10 * np.median(rises))
    )


def _counter_unit(flow: Unit | None) -> str:
    own = flow and find_unit(flow.symbol.partition("/")[0], *FLOW_OF_COUNTER)
    return own.symbol if own else _COUNTER_UNITS.get(flow.kind if flow else "volume flow", "m3")


def _resolution(values: Floats) -> float:
    """The step between the values that can occur, where they lie densest."""
    gaps = np.diff(np.unique(values))
    return float(np.percentile(gaps, 10)) if len(gaps) else math.inf


def _longest_silence(steps: Floats) -> float:
    """Estimate the historian's maximum interval: it recurs, whereas an outage is a one-off."""
    longest = np.sort(steps)[::-1]
    return float(min(longest[0], 1.5 * longest[min(2, len(longest) // 100)]))


def _chord_distance(trace: Trace) -> Floats:
    """How far each reading lies from the line between its neighbours."""
    time, values = trace
    share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    return np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2]))


def _compression(trace: Trace, regular: bool, symbol: str) -> Advice | None:
    resolution, changes = _resolution(trace.values), np.abs(np.diff(trace.values))
    steps = np.diff(trace.seconds)
    # Forced readings after a long silence need not have changed.
    moved = changes[(changes > 0) & (regular | (steps < 0.99 * np.percentile(steps, 98)))]
    if len(moved) < _MIN_READINGS // 2:
        return None
    least, floor, usual = np.percentile(moved, [3, 10, 50])
    waits = np.mean((changes == 0) | (steps > 1.5 * np.percentile(steps, 10))) > 0.1
    coarse = np.mean(np.abs(moved / floor - np.round(moved / floor)) < 0.01) > 0.7
    if waits and not coarse and floor > max(_FLOOR_OF_DEADBAND * usual, 3 * resolution):
        keys = {"deadband": f"{_two_digits(least)} {symbol}"}
        return Advice("never changes by a little, as under a deadband", keys)
    if regular:
        corners = _corners(trace, resolution)
        if len(corners.values) < _MIN_READINGS // 2:
            return None
        # Only the sharper corners show between the rounded values.
        finding = "runs in straight lines, as the points of a swinging door do when joined"
        deviation = float(np.median(_chord_distance(corners))) / 2
    else:
        finding = "comes at irregular times, as from a swinging door"
        deviation = float(np.percentile(_chord_distance(trace), 33))
        if coarse or deviation < 2 * resolution:  # every change is reported
            return None
    keys = {"interpolation": "linear", "deadband": f"{_two_digits(deviation)} {symbol}"}
    return Advice(finding, keys)


def _corners(trace: Trace, resolution: float) -> Trace:
    """Where straight lines meet, if the readings lie on lines far more often than noise does."""
    off = _chord_distance(trace)
    straight = np.mean((off <= resolution) & (np.diff(trace.values)[1:] != 0))
    nearly = np.mean((off > resolution) & (off <= 3 * resolution))
    # A corner between two readings bends both.
    peak = (off > 3 * resolution) & (off >= np.roll(off, 1)) & (off > np.roll(off, -1))
    peak &= straight > max(3 * nearly, 0.1)
    return Trace(trace.seconds[1:-1][peak], trace.values[1:-1][peak])


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):.10g}"


def _averaging(
    trace: Trace, step: float, neighbours: Sequence[Trace], titled_mean: bool
) -> Advice | None:
    quick = [each for each in neighbours if 3 * np.median(np.diff(each.seconds)) <= step]
    if quick and (residuals := _residuals(trace, step, quick)):
        best, second = sorted(residuals, key=residuals.__getitem__)[:2]
        if residuals[best] < 0.9 * residuals[second]:
            finding = f"follows the quicker tags like a mean over {duration_text(step)}"
            return None if best == "step" else Advice(finding, {"interpolation": best})
    if not (titled_mean or step >= _LIKELY_MEAN_S or (quick and step >= 300)):
        return None
    finding = "is titled as a mean" if titled_mean else "may be a mean, with one reading"
    finding += f" every {duration_text(step)}"
    if step >= DAY:  # a daily mean is usually stamped with its own date
        finding += ' (if stamped at the end of its span, "mean-before")'
        return Advice(finding, {"interpolation": "mean-after"})
    finding += ' (if stamped at the start of its span, "mean-after")'
    return Advice(finding, {"interpolation": "mean-before"})


def _residuals(trace: Trace, step: float, quick: Sequence[Trace]) -> dict[str, float]:
    """The residual of regressing its changes on the faster tags' means, for each alignment."""
    start, end = max(q.seconds[0] for q in quick), min(q.seconds[-1] for q in quick)
    inside = (trace.seconds > start + step) & (trace.seconds < end - step)
    time, changes = trace.seconds[inside], np.diff(trace.values[inside])
    if len(changes) < _MIN_READINGS:
        return {}
    residuals = {}
    for name, centre in (("mean-before", -0.5), ("step", 0.0), ("mean-after", 0.5)):
        at = time[:, None] + step * (centre + np.linspace(-0.45, 0.45, 10))
        means = np.diff([np.interp(at, *each).mean(axis=1) for each in quick]).T
        residual = changes - means @ np.linalg.lstsq(means, changes)[0]
        residuals[name] = float(np.mean(np.abs(residual)))
    return residuals
