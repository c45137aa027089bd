"""One section's charts, in the units of its configuration."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.fluids.units import flow_unit, gauge_pressure
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.types import Floats
from pipedrift.report.chart import Axis, Chart, Scale
from pipedrift.report.digest import Digest
from pipedrift.report.wording import moment_text, words

_GROUPS: dict[Verdict, str] = {
    "steady": "used",
    "unsteady": "changing",
    "settling": "changing",
    "standstill": "idle",
    "reverse_flow": "idle",
    "laminar": "idle",
    "maintenance": "idle",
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


def verdict_group(verdict: Verdict) -> str:
    return _GROUPS.get(verdict, "suspect")


def _column(rows: Iterable[Any], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def curve_charts(digest: Digest) -> Iterator[Chart]:
    """λ against Re as in Bekibayev's figure 8, and the residuals from the curve."""
    samples, latest, pipe = (
        [s for s in digest.samples if s.fitted],
        digest.latest,
        digest.section.pipe,
    )
    if not samples:
        return
    curve = latest and Curve.of(digest.section, latest)
    offset = (latest.pressure_offset_pa or 0.0) if latest and curve else 0.0
    inlet, outlet, loss, density, viscosity = (
        _column(samples, name)
        for name in (
            "inlet_flow_m3s",
            "outlet_flow_m3s",
            "pressure_loss_pa",
            "density_kgm3",
            "viscosity_m2s",
        )
    )
    reynolds, friction = pipe.equivalent_point(inlet, outlet, loss - offset, density, viscosity)
    ends = {}
    if digest.section.sensors.inlet_flow and digest.section.sensors.outlet_flow:
        for name, flow in (("inlet", inlet), ("outlet", outlet)):
            # A nearly dry end has an apparent λ without bound.
            flow = np.where(flow > np.maximum(inlet, outlet) / 5, flow, np.nan)
            ends[name] = (
                pipe.reynolds(flow, viscosity),
                (loss - offset) / (pipe.resistance(density) * flow**2),
            )
    x = Axis([reynolds, *(each[0] for each in ends.values())], "log", 0.15)
    grid = np.maximum(np.logspace(x.low, x.high, 60), 4000)
    curves = {}
    if latest and curve:
        curves["fitted"] = curve.friction_factor(grid)
        if latest.baseline_k and latest.baseline_roughness_m:
            relative = np.asarray(latest.baseline_roughness_m / pipe.diameter)
            curves["baseline"] = latest.baseline_k * roughness_law(latest.friction_law)(
                grid, relative
            )
    y = np.concatenate([friction, *(each[1] for each in ends.values()), *curves.values()])
    chart = Chart("Friction factor λ", x, Axis(y, least_span=0.002), (460, 260), "Reynolds number")
    for name, points in ends.items():
        chart.points(*points, name, f"by {name} flow")
    chart.points(reynolds, friction, "equivalent", "equivalent point" if ends else "sample")
    for name, values in reversed(curves.items()):
        chart.line(grid, values, name, name)
    yield chart
    if curve:
        residual = 100 * (friction / curve.friction_factor(reynolds) - 1)
        y_axis = Axis([residual, -residual], least_span=1)
        x = Axis(reynolds, "log", 0.15)
        chart = Chart("Residuals from today's curve, %", x, y_axis, (460, 260), "Reynolds number")
        chart.line(np.logspace(x.low, x.high, 2), [0, 0], "baseline")
        recent = np.arange(len(samples)) >= 0.75 * len(samples)
        since = moment_text(samples[int(recent.argmax())].time)
        chart.points(reynolds[~recent], residual[~recent], "earlier", "earlier")
        chart.points(reynolds[recent], residual[recent], "equivalent", f"since {since}")
        yield chart


def trend_charts(digest: Digest) -> Iterator[Chart]:
    if not digest.latest:
        return
    rows, unit = [*digest.trend, digest.latest], digest.section.thickness_unit
    # A point of nothing after a long gap, so that no line pretends to know it.
    time = _column(rows, "time")
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > max(8 * np.median(steps), (time[-1] - time[0]) / 50)) + 1
    end = max(time[-1], digest.windows[-1].time if digest.windows else 0)
    x = Axis([time[0], end], "time", 60_000)
    trends: list[tuple[str, str, str, float, Scale, float]] = [
        ("Resistance against baseline, %", "resistance_change", "", 100, "linear", 4),
        ("Friction factor at the reference point", "friction_factor", "", 1, "linear", 0.001),
        (f"Deposit, {unit.symbol}", "deposit", "_m", 1 / unit.scale, "linear", 0.002 / unit.scale),
        ("Loss multiplier K", "k", "", 1, "linear", 0.1),
        (f"Roughness ε, {unit.symbol}", "roughness", "_m", 1 / unit.scale, "log", 0.5),
    ]
    explained = False
    for title, name, suffix, factor, scale, least in trends:
        value, low, high = (
            np.insert(_column(rows, name + end + suffix) * factor, gaps, np.nan)
            for end in ("", "_low", "_high")
        )
        if np.isnan(value).all():
            continue
        # The first hours' wide intervals would flatten all that follows.
        extent = [np.nanpercentile(each, q) for each in (low, value, high) for q in (6, 94)]
        extent += [low[-1], high[-1], *(value if name != "roughness" else ())]
        chart = Chart(title, x, Axis(extent, scale, least))
        at = np.insert(time, gaps, np.nan)
        chart.band(at, low, high, "fitted", "95 % interval")
        chart.line(at, value, "fitted", "estimate")
        for alert in (each.fired for each in digest.episodes.values()):
            chart.flag(alert.time, alert.severity, alert.message, words(alert.kind))
        if explained:
            chart.legend.clear()
        explained = True
        yield chart


def operation_charts(digest: Digest) -> Iterator[Chart]:
    """Flow and pressure of the latest windows, shaded by what became of each."""
    if not (windows := list(digest.windows)):
        return
    section, sensors, width = digest.section, digest.section.sensors, digest.section.window * 1000
    density = (digest.latest and digest.latest.reference_density_kgm3) or 1000.0
    # A gas window's volume is at that window's own density, which the row does not carry.
    symbol, factor = ("m3/s in the line", 1.0) if section.gas else flow_unit(section, density)
    unit = (sensors.inlet_pressure if sensors.inlet_pressure.tag else sensors.outlet_pressure).scale
    zero, one = (gauge_pressure(section, unit, unit.to_si(each), density) for each in (0, 1))
    time = _column(windows, "time")
    gaps = np.flatnonzero(np.diff(time) > 1.5 * width) + 1
    x = Axis([time[0] - width, time[-1]], "time")
    for title, name, shift, scale in (
        (f"Flow, {symbol}", "flow_m3s", 0.0, factor),
        (f"Pressure, {unit.symbol}", "pressure_pa", zero, 1 / (one - zero)),
    ):
        ends = {
            end: (_column(windows, f"{end}_{name}") - shift) * scale for end in ("inlet", "outlet")
        }
        chart = Chart(title, x, Axis(list(ends.values())))
        _shade_runs(chart, windows, width)
        for end, values in ends.items():
            chart.line(
                np.insert(time - width / 2, gaps, np.nan), np.insert(values, gaps, np.nan), end, end
            )
        yield chart


def _shade_runs(chart: Chart, windows: Sequence[Any], width: float) -> None:
    for (verdict, _), run in groupby(
        enumerate(windows), lambda n: (n[1].verdict, n[1].time - n[0] * width)
    ):
        times, group = [window.time for _, window in run], verdict_group(verdict)
        chart.shade(
            times[0] - width, times[-1], group, f"{words(verdict)}, to {moment_text(times[-1])}"
        )
        chart.legend[_GROUP_LABELS[group]] = f"shade {group}"


def verdict_chart(digest: Digest) -> Chart | None:
    """The share of each kind of window through the whole record."""
    if not digest.slices:
        return None
    width = digest.slice_ms
    x = Axis([min(digest.slices) * width, (max(digest.slices) + 1) * width], "time")
    chart = Chart("Windows through the whole record", x, None, (460, 90))
    whole = width / (digest.section.window * 1000)
    for index, counts in digest.slices.items():
        filled = 0.0
        for group, label in _GROUP_LABELS.items():
            if count := sum(n for verdict, n in counts.items() if verdict_group(verdict) == group):
                shares = filled, filled + count / whole
                chart.shade(
                    index * width, (index + 1) * width, f"{group} solid", f"{count} {label}", shares
                )
                chart.legend[label], filled = f"shade {group} solid", shares[1]
    return chart
