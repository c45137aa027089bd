"""A section's friction curve, with the samples that it was fitted to."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.types import Floats
from pipedrift.report.chart import Axis, Chart
from pipedrift.report.excerpt import Excerpt
from pipedrift.report.wording import time_text


def _column(rows: Iterable[Any], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], float)


def curve_charts(excerpt: Excerpt) -> Iterator[Chart]:
    """λ against Re as in Bekibayev's figure 8, and the residuals from the curve."""
    samples = [each for each in excerpt.latest_samples if each.fitted]
    latest, pipe = excerpt.latest, excerpt.section.pipe
    if not samples:
        return
    curve = latest and Curve.of(excerpt.section, latest)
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
    # A line that runs backwards has the same curve.
    inlet, outlet, loss = (
        np.sign(inlet + outlet) * each for each in (inlet, outlet, loss - offset)
    )
    reynolds, friction = pipe.equivalent_point(inlet, outlet, loss, density, viscosity)
    ends = {}
    if excerpt.section.sensors.inlet_flow and excerpt.section.sensors.outlet_flow:
        for name, flow in (("inlet", inlet), ("outlet", outlet)):
            # A nearly dry end has an apparent λ without bound.
            flow = np.where(flow > np.maximum(inlet, outlet) / 5, flow, np.nan)
            ends[name] = (
                pipe.reynolds(flow, viscosity),
                loss / (pipe.resistance(density) * flow**2),
            )
    x = Axis([reynolds, *(each[0] for each in ends.values())], "log", 0.15)
    grid = np.maximum(np.logspace(x.low, x.high, 60), 4000)
    curves = {}
    if latest and curve:
        curves["fitted"] = curve.friction_factor(grid)
        if latest.baseline_k and latest.baseline_roughness_m:
            law = roughness_law(latest.friction_law)
            clean = pipe.friction(grid, latest.baseline_roughness_m, law)
            curves["baseline"] = latest.baseline_k * clean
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
        since = time_text(samples[int(recent.argmax())].time)
        chart.points(reynolds[~recent], residual[~recent], "earlier", "earlier")
        chart.points(reynolds[recent], residual[recent], "equivalent", f"since {since}")
        yield chart
