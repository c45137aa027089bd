"""A simulated water main whose truth is known.

A deposit narrows the bore, and each reach loses by Colebrook-White on that bore. Pumps change
and stop, each change rings and dies away, branch shares wander, the water warms and cools, and
the instruments have noise, offsets and gain errors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pipedrift.engine.readings import Readings
from pipedrift.hydraulics import colebrook, water
from pipedrift.hydraulics.types import Floats, Values

START_MS = 1_743_465_600_000  # 2025-04-01
TAGS = ("PT-101", "PT-201", "FT-101", "FT-201", "TT-101")
_DAY, _GRAVITY = 86400.0, 9.80665
_GRID_SECONDS, _WANDER_SECONDS = 60.0, 6 * 3600.0


@dataclass(frozen=True)
class Leak:
    start_day: float
    end_day: float
    share: float  # of the inlet flow
    position: float


@dataclass(frozen=True)
class Line:
    """In SI. `deposit` lists (day, thickness); the thickness is straight in between."""

    days: float = 30.0
    seed: int = 0
    length: float = 30e3
    diameter: float = 0.6
    rise: float = 10.0
    roughness: float = 2e-4  # of the wetted surface
    fittings: float = 1.02
    deposit: tuple[tuple[float, float], ...] = ((0.0, 0.005),)
    departure: tuple[float, float] = (0.0, 0.0)  # from Colebrook-White: level, and slope in ln Re
    branches: tuple[tuple[float, float], ...] = ()  # (position, share)
    withdrawn: float = 0.25  # of the inlet flow; negative for injections
    share_wander: float = 0.15
    velocity: float = 1.1
    flow_range: tuple[float, float] = (0.55, 1.25)
    hours_between_changes: float = 9.0
    stops: float = 0.04  # share of changes
    temperature: float = 285.15
    flow_noise: float = 0.003
    pressure_noise: float = 400.0
    offsets: tuple[float, float] = (1200.0, -800.0)
    gains: tuple[float, float] = (0.001, -0.0005)
    leak: Leak | None = None
    interval: float = 60.0
    section: dict[str, Any] = field(default_factory=dict)  # more keys for its configuration

    @property
    def reference_flow(self) -> float:
        return self.velocity * math.pi * self.diameter**2 / 4

    def section_table(self, name: str = "main", prefix: str = "") -> dict[str, Any]:
        """Its `[[section]]`. `prefix` goes before each tag."""
        roles = ("inlet_pressure", "outlet_pressure", "inlet_flow", "outlet_flow", "temperature")
        units = ("bar", "bar", "m3/h", "m3/h", "degC")
        table: dict[str, Any] = {
            "id": name,
            "length": f"{self.length / 1000:.12g} km",
            "diameter": f"{self.diameter * 1000:.12g} mm",
            "outlet_elevation": f"{self.rise:.12g} m",
            "fluid": "water",
            "reference_flow": f"{self.reference_flow * 3600:.6g} m3/h",
            "reference_temperature": f"{self.temperature - 273.15:.6g} degC",
        }
        if self.branches:
            table["branches"] = [{"at": f"{at:.12g} m", "share": s} for at, s in self.branches]
        table["sensors"] = {
            role: {"tag": prefix + tag, "unit": unit}
            for role, tag, unit in zip(roles, TAGS, units, strict=True)
        }
        return table | self.section

    def deposit_on(self, day: Values) -> Any:
        days, thicknesses = np.array(self.deposit).T
        return np.interp(day, days, thicknesses)

    def friction_factor(
        self, day: Values, flow: Values | None = None, kelvin: Values | None = None
    ) -> Any:
        """The true λ on the as-built diameter, by default at the reference point."""
        flow = self.reference_flow if flow is None else flow
        viscosity = water.viscosity(self.temperature if kelvin is None else kelvin)
        bore = self.diameter - 2 * self.deposit_on(day)
        reynolds = np.maximum(4 * flow / (math.pi * bore * viscosity), 4000)
        usual = self.velocity * self.diameter / water.viscosity(self.temperature)
        departure = 1 + self.departure[0] + self.departure[1] * np.log(reynolds / usual)
        narrowing = (self.diameter / bore) ** 5
        friction = colebrook.clamond(reynolds, self.roughness / bore)
        return self.fittings * narrowing * departure * friction

    def record(self, since_day: float = 0.0, until_day: float | None = None) -> tuple[Any, Floats]:
        """Times in ms, and a row of readings for each of TAGS."""
        first, last = since_day * _DAY, (self.days if until_day is None else until_day) * _DAY
        ticks = np.arange(math.ceil(first / self.interval), math.ceil(last / self.interval))
        seconds = ticks * self.interval
        inlet, outlet, inflow, outflow, kelvin = (
            np.interp(seconds, self._grid, row) for row in self._truth
        )
        noise = np.random.default_rng([self.seed, 1, round(first)]).standard_normal(
            (5, len(seconds))
        )
        floor = 0.1 * self.reference_flow
        table = np.array(
            [
                (inlet + self.offsets[0] + self.pressure_noise * noise[0]) / 1e5,
                (outlet + self.offsets[1] + self.pressure_noise * noise[1]) / 1e5,
                3600
                * (inflow * (1 + self.gains[0]) + self.flow_noise * (inflow + floor) * noise[2]),
                3600
                * (outflow * (1 + self.gains[1]) + self.flow_noise * (outflow + floor) * noise[3]),
                kelvin - 273.15 + 0.03 * noise[4],
            ]
        )
        for row, decimals in zip(table, (4, 4, 2, 2, 2), strict=True):
            row.round(decimals, out=row)
        return START_MS + (seconds * 1000).round().astype(np.int64), table

    def batches(self, since_day: float = 0.0, until_day: float | None = None) -> Iterator[Readings]:
        until = self.days if until_day is None else until_day
        step = max(round(60_000 * self.interval / _DAY), 1)
        for day in np.arange(since_day, until, step).tolist():
            yield as_readings(*self.record(day, min(day + step, until)))

    @cached_property
    def _grid(self) -> Floats:
        return np.arange(0, self.days * _DAY + _GRID_SECONDS, _GRID_SECONDS)

    @cached_property
    def _truth(self) -> tuple[Floats, ...]:
        """Both pressures, both flows and the temperature, on the grid."""
        from scipy.signal import lfilter

        seconds, day = self._grid, self._grid / _DAY

        def wander(stream: int) -> Floats:
            kept = math.exp(-_GRID_SECONDS / _WANDER_SECONDS)
            kicks = np.random.default_rng([self.seed, 2, stream]).standard_normal(len(seconds))
            kicks[1:] *= math.sqrt(1 - kept * kept)
            return lfilter([1.0], [1.0, -kept], kicks)

        inflow, surge = self._pumping(seconds)
        kelvin = self.temperature + 4 * np.sin(day * 2 * math.pi / 365 - 0.5) + 0.2 * wander(0)
        takes: list[tuple[float, Any]] = []
        if self.branches:
            shares = [
                s * np.exp(self.share_wander * wander(2 + n))
                for n, (_, s) in enumerate(self.branches)
            ]
            demand = self.withdrawn * (1 + 0.15 * np.sin(day * 2 * math.pi) + 0.03 * wander(1))
            total = sum(shares)
            takes = [
                (at, demand * s / total) for (at, _), s in zip(self.branches, shares, strict=True)
            ]
        if leak := self.leak:
            takes.append(
                (leak.position, leak.share * ((leak.start_day <= day) & (day < leak.end_day)))
            )
        density, area = water.density(kelvin), math.pi * self.diameter**2 / 4
        flow, passed, loss = inflow, 0.0, np.zeros_like(day)
        for at, taken in [*sorted(takes, key=lambda take: take[0]), (self.length, 0 * day)]:
            friction = self.friction_factor(day, np.abs(flow), kelvin)
            loss += (
                friction
                * (at - passed)
                / self.diameter
                * density
                * flow
                * np.abs(flow)
                / (2 * area**2)
            )
            flow, passed = flow - taken * inflow, at
        outlet = 3e5 + max(-self.rise, 0) * 1e4 + 4e4 * (flow / self.reference_flow) ** 2
        inertia = density * self.length / area * np.gradient(inflow, seconds)
        inlet = outlet + density * _GRAVITY * self.rise + loss + inertia
        return inlet + surge, outlet + 0.4 * surge, inflow, flow, kelvin

    def _pumping(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The inlet flow, and the pressure waves that follow each of its changes."""
        random = np.random.default_rng([self.seed, 0])
        settings = np.linspace(*self.flow_range, 4) * self.reference_flow
        flow, surge = np.zeros_like(seconds), np.zeros_like(seconds)
        crossing = self.length / 1000
        now, before = 0.0, settings[2]
        while now < seconds[-1]:
            stopped = random.random() < self.stops and now > 0
            after = 0.0 if stopped else random.choice(settings) * random.uniform(0.99, 1.01)
            hours = (
                random.uniform(2, 5)
                if stopped
                else self.hours_between_changes * random.uniform(0.3, 1.7)
            )
            span = slice(*np.searchsorted(seconds, (now, now + hours * 3600)))
            age = seconds[span] - now
            fading = np.exp(-age / (30 + 2.5 * crossing))
            flow[span] = after + (before - after) * fading
            jolt = 2e5 * self.velocity * (after - before) / self.reference_flow
            surge[span] = jolt * fading * np.sin(age * math.pi / (2 * crossing))
            now, before = now + hours * 3600, after
        return flow, surge


def as_readings(time: Any, table: Floats) -> Readings:
    """A row of values for each tag as one batch. NaN is a bad reading."""
    tags = np.repeat(np.arange(len(table), dtype=np.int32), len(time))
    return Readings(tags, np.tile(time, len(table)), table.ravel(), np.ones(table.size, bool))
