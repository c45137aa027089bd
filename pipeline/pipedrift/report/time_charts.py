"""A section's charts against time, as the data that `templates/charts.js` draws.

Values are in the units of the section's configuration, and times in seconds since 1970.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import msgspec
import numpy as np
from markupsafe import Markup
from msgspec import Struct

from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.fluids.units import flow_unit, gauge_pressure
from pipedrift.hydraulics.types import Floats
from pipedrift.report import wording
from pipedrift.report.excerpt import Excerpt
from pipedrift.report.local_time import with_local_times

_GROUPS: dict[Verdict, str] = {
    "steady": "used",
    "unsteady": "changing",
    "settling": "changing",
    "standstill": "idle",
    "reverse_flow": "idle",
    "laminar": "idle",
    "maintenance": "idle",
    "excluded": "idle",
    "no_data": "missing",
    "unknown_liquid": "missing",
}
_GROUP_LABELS = {
    "used": "steady",
    "changing": "changing",
    "idle": "not flowing",
    "missing": "no data",
    "suspect": "suspect",
}
_DIGITS = 4  # finer than any meter
_GAP_STEPS = 12  # a line breaks where this many of its usual steps are missing
_FUTURE_SHARE = 0.5  # the most that the axis runs on for a planned cleaning, of the record's length
_MARGIN_SHARE = 0.05
_ZOOMS = (("Year", 365), ("Month", 30), ("Week", 7))


class ChartSeries(Struct):
    label: str
    style: str  # a colour of the style sheet
    values: list[float]
    bound: bool = False  # one of the two edges of the first series' interval, the lower first


class Shade(Struct):
    start: float
    end: float
    style: str
    text: str = ""


class ChartMark(Struct):
    """An event, on every chart: a rule across it, or a flag at its top."""

    time: float
    style: str
    label: str
    text: str
    rule: bool = False


class TimeChart(Struct):
    title: str
    times: str  # a key of `TimeCharts.times`
    series: list[ChartSeries]
    least_span: float = 0.0
    log: bool = False
    stacked: bool = False
    shades: list[Shade] = []


class TimeCharts(Struct):
    """Charts that share one time axis. The first is the wide one."""

    span: tuple[float, float]
    now: float
    times: dict[str, list[int]]
    charts: list[TimeChart]
    marks: list[ChartMark]
    zooms: list[tuple[str, float]]  # a label, and the seconds up to now that it shows

    def json(self) -> Markup:
        """For a script element, which no text in it can close."""
        return Markup(msgspec.json.encode(self).decode().replace("<", "\\u003c"))


def verdict_group(verdict: Verdict) -> str:
    return _GROUPS.get(verdict, "suspect")


def charts_of(excerpt: Excerpt, brief: bool = False) -> TimeCharts | None:
    """All of a section's charts, or if `brief` the first. None where there is nothing to draw."""
    times: dict[str, list[int]] = {}
    charts = []
    for source in (_estimate_charts, _window_charts, _verdict_charts):
        for chart in source(excerpt, times):
            charts.append(chart)
            if brief:
                break
        if brief and charts:
            break
    if not charts:
        return None
    first = min(each[0] for each in times.values()) - excerpt.section.window
    last = now = float(max(each[-1] for each in times.values()))
    if (e := excerpt.latest) and e.planned_cleaning_time and e.planned_cleaning_low_time:
        horizon = now + _FUTURE_SHARE * (now - first)
        end = e.planned_cleaning_high_time / 1000 if e.planned_cleaning_high_time else horizon
        if (planned := e.planned_cleaning_time / 1000) < horizon:
            last = max(now, planned + _MARGIN_SHARE * (now - first))
        charts[0].shades.append(Shade(e.planned_cleaning_low_time / 1000, end, "planned"))
    zooms = [(label, days * 86400.0) for label, days in _ZOOMS if days * 86400 < now - first]
    if len(excerpt.cycles) > 1:
        zooms.insert(0, ("This cycle", 1.05 * (now - excerpt.cycles[-1].start_time / 1000)))
    return TimeCharts((first, last), now, times, charts, list(_marks(excerpt)), zooms)


def _rounded(values: Floats) -> list[float]:
    """To `_DIGITS` significant digits, in a way that JSON writes no more of."""
    size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    scale = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(size)), 0, 12)
    return (np.round(values * scale) / scale).tolist()


def _with_gaps(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Insert a NaN into each long gap, so that lines break there."""
    time = columns["time"]
    steps = np.diff(time)
    if not len(steps):
        return columns
    # The latest rows may lie closer together than the thinned ones, hence the first half.
    usual = np.median(steps[: len(steps) // 2 + 1])
    gaps = np.flatnonzero(steps > max(_GAP_STEPS * usual, (time[-1] - time[0]) / 200)) + 1
    filled = {name: np.insert(values, gaps, np.nan) for name, values in columns.items()}
    return filled | {"time": np.insert(time, gaps, time[gaps] - steps[gaps - 1] / 2)}


def _seconds(time: Any) -> list[int]:
    return (time // 1000).astype(int).tolist()


def _estimate_charts(excerpt: Excerpt, times: dict[str, list[int]]) -> Iterator[TimeChart]:
    if not excerpt.latest:
        return
    columns = _with_gaps(excerpt.estimates.columns([excerpt.latest]))
    times["estimates"] = _seconds(columns["time"])
    unit = excerpt.section.thickness_unit
    priced = excerpt.section.energy_price is not None
    for title, name, suffix, factor, least_span in (
        ("Friction factor λ at the reference point", "friction_factor", "", 1, 0.001),
        ("Resistance against baseline, %", "resistance_change", "", 100, 4),
        ("Cost of the fouling a day", "cost", "_per_day", 1, 0)
        if priced
        else ("Throughput lost, %", "throughput_loss", "", 100, 2),
        (f"Deposit, {unit.symbol}", "deposit", "_m", 1 / unit.scale, 0.002 / unit.scale),
        ("Loss multiplier K", "k", "", 1, 0.1),
        (f"Roughness ε, {unit.symbol}", "roughness", "_m", 1 / unit.scale, 0),
    ):
        if np.isnan(columns[name + suffix]).all():
            continue
        series = [
            ChartSeries(label, "fitted", _rounded(columns[name + end + suffix] * factor), bool(end))
            for label, end in (("estimate", ""), ("", "_low"), ("", "_high"))
        ]
        if name == "friction_factor":
            baseline = _rounded(columns["baseline_friction_factor"])
            series.append(ChartSeries("baseline", "baseline", baseline))
        yield TimeChart(title, "estimates", series, least_span, log=name == "roughness")


def _window_charts(excerpt: Excerpt, times: dict[str, list[int]]) -> Iterator[TimeChart]:
    """Flow, pressure and an oil's temperature. Recent windows without a sample are shaded."""
    if not excerpt.latest_windows:
        return
    section, sensors = excerpt.section, excerpt.section.sensors
    columns = _with_gaps(excerpt.windows.columns(excerpt.latest_windows))
    times["windows"] = _seconds(columns["time"] - section.window * 500)
    density = (excerpt.latest and excerpt.latest.reference_density_kgm3) or 1000.0
    # A gas window's volume is at that window's own density.
    own: Any = columns["density_kgm3"] if section.gas else density
    symbol, factor = flow_unit(section, own)
    unit = min(sensors.end_pressures or sensors.loss_gauges, key=lambda each: not each.tag).scale
    zero, one = (gauge_pressure(section, unit, unit.to_si(each), density) for each in (0, 1))
    shades = list(_unused_spans(excerpt))
    for title, name, shift, scale in (
        (f"Flow, {symbol}", "flow_m3s", 0.0, factor),
        (f"Pressure, {unit.symbol}", "pressure_pa", zero, 1 / (one - zero)),
    )[: 2 if sensors.end_pressures else 1]:
        ends = {end: (columns[f"{end}_{name}"] - shift) * scale for end in ("inlet", "outlet")}
        if np.array_equal(ends["inlet"], ends["outlet"], equal_nan=True):
            del ends["outlet"]
        series = [ChartSeries(end, end, _rounded(values)) for end, values in ends.items()]
        yield TimeChart(title, "windows", series, shades=list(shades))
    if section.fluid == "liquid" and sensors.temperature and sensors.temperature.terms:
        unit = sensors.temperature.scale
        series = [ChartSeries("mean", "inlet", _rounded(unit.from_si(columns["temperature_k"])))]
        yield TimeChart(f"Temperature, {unit.symbol}", "windows", series, shades=list(shades))


def _unused_spans(excerpt: Excerpt) -> Iterator[Shade]:
    width = excerpt.section.window
    for (verdict, _), run in groupby(
        enumerate(excerpt.latest_windows),
        lambda each: (each[1].verdict, each[1].time - each[0] * round(width * 1000)),
    ):
        if verdict != "steady":
            ends = [window.time / 1000 for _, window in run]
            yield Shade(ends[0] - width, ends[-1], verdict_group(verdict), wording.words(verdict))


def _verdict_charts(excerpt: Excerpt, times: dict[str, list[int]]) -> Iterator[TimeChart]:
    """The share of each kind of window through the whole record. A point ends its slice."""
    if not excerpt.slices:
        return
    first, last, width = min(excerpt.slices)[0], max(excerpt.slices)[0], excerpt.slice_ms
    counts = {group: np.zeros(last - first + 2) for group in _GROUP_LABELS}
    for (index, verdict), count in excerpt.slices.items():
        counts[verdict_group(verdict)][index - first + 1] += count
    edges = np.minimum(np.arange(first, last + 2) * width, excerpt.latest_windows[-1].time)
    whole = np.diff(edges, prepend=edges[0] - width) / (excerpt.section.window * 1000)
    times["slices"] = _seconds(edges)
    series = [
        ChartSeries(label, group, np.round(100 * counts[group] / whole).tolist())
        for group, label in _GROUP_LABELS.items()
        if counts[group].any()
    ]
    yield TimeChart("What became of the windows, %", "slices", series, stacked=True)


def _marks(excerpt: Excerpt) -> Iterator[ChartMark]:
    for cycle in excerpt.cycles:
        if cycle.origin != "record":
            text = wording.cleaning_text(excerpt.section, cycle)
            yield ChartMark(cycle.start_time / 1000, "cleaning", "cleaning", text, rule=True)
    if (e := excerpt.latest) and (planned := e.planned_cleaning_time):
        text = f"Next cleaning: {wording.date_text(planned)} ({wording.cleaning_range(e)})"
        yield ChartMark(planned / 1000, "planned", "next cleaning", text, rule=True)
    for span in excerpt.alerts.outages():
        alert = span.fired
        text = f"{wording.time_text(alert.time)} {wording.words(alert.kind)}: "
        text += with_local_times(alert.message)
        yield ChartMark(alert.time / 1000, alert.severity, f"{alert.severity} alert", text)
