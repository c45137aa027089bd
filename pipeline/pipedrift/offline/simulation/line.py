"""A simulated water main whose truth is known.

A deposit narrows the bore, and each reach loses by Colebrook-White on that bore. Pumps change
and stop, each change rings and dies away, branch shares wander, the water warms and cools, and
the instruments have noise, offsets and gain errors. None of the engine's pipe model is used.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pipedrift.engine.readings import Readings
from pipedrift.hydraulics import colebrook, water
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Floats, Values
from pipedrift.offline.simulation.historian import Archive

START_MS = 1_743_465_600_000  # 2025-04-01
TAGS = ("PT-101", "PT-201", "FT-101", "FT-201", "TT-101")
DAY, HOUR, YEAR_DAYS = 86400.0, 3600.0, 365
GRAVITY, FREEZING, BAR = 9.80665, 273.15, 1e5
_GRID_SECONDS, _WANDER_SECONDS = 60.0, 6 * HOUR
_READINGS_PER_BATCH = 60_000  # of each tag

# Independent streams of random numbers, so that one effect does not move another's.
_PUMPING, _NOISE, _WANDER, _REVERSAL, _RATING, _MORE_NOISE = range(6)

_NOISE_FLOOR = 0.1  # a meter is as noisy at rest as at this share of the reference flow
_THERMOMETER_NOISE = 0.03  # K
_RATED_GAIN_SD, _RATED_ZERO_SD = 0.005, 0.0025  # half of the default accuracies
_SEASON, _SEASON_PHASE, _WEATHER = 4.0, -0.5, 0.2  # K, radians on 1 April, K
_BRANCH_SWING, _BRANCH_WANDER = 0.15, 0.03  # of what the branches take
_SECOND_PEAK = 0.35  # the half-daily wave of demand, over the daily one
# Pa at the outlet: at rest, for each metre that it lies below the inlet, and at the reference flow.
_DELIVERY, _DELIVERY_PER_METRE, _DELIVERY_LOSS = 3e5, 1e4, 4e4
_PUMP_SETTINGS, _SETTING_SCATTER = 4, 0.01
_STOP_HOURS, _RUN_SCATTER = (2, 5), (0.3, 1.7)
_WAVE_SPEED = 1000.0  # m/s
_RAMP_SECONDS, _RINGING_CROSSINGS = 30, 2.5
_SURGE = 2e5  # Pa for each m/s of change: a fifth of Joukowsky's, as pumps ramp
_SURGE_AT_OUTLET = 0.4


@dataclass(frozen=True)
class Leak:
    start_day: float
    end_day: float
    share: float  # of the inlet flow
    position: float


class Instrument(NamedTuple):
    """A sensor beyond the five that every line has. Its truth is in its own unit."""

    role: str
    tag: str
    unit: str
    noise: float = 0.0
    relative_noise: float = 0.0


class Stretch(NamedTuple):
    """A part of the line with one bore, and the share of the inlet flow that leaves at its end."""

    length: float
    diameter: float
    pipes: int
    taken: Any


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
    reaches: tuple[tuple[float, float, int], ...] = ()  # (length, diameter, pipes)
    reversals: float = 0.0  # share of changes after which it flows backwards
    daily_swing: float = 0.0  # of the flow, from a demand that never rests
    archive: Archive | None = None  # what `batches` keeps of the pressures and flows

    flow_unit: ClassVar[str] = "m3/h"

    @property
    def reference_flow(self) -> float:
        return self.velocity * math.pi * self.diameter**2 / 4

    @property
    def tags(self) -> tuple[str, ...]:
        """The tag of each row of `record`."""
        return (*TAGS, *(each.tag for each in self._instruments))

    def at_default_rating(self) -> Self:
        """The same line, with gain and zero errors as large as the default accuracies allow for."""
        errors = np.random.default_rng([self.seed, _RATING]).standard_normal(4).tolist()
        inlet, outlet = (_RATED_ZERO_SD * float(np.median(row)) for row in self._truth[:2])
        gains = _RATED_GAIN_SD * errors[0], _RATED_GAIN_SD * errors[1]
        return replace(self, gains=gains, offsets=(inlet * errors[2], outlet * errors[3]))

    def section_table(self, name: str = "main", prefix: str = "") -> dict[str, Any]:
        """Its `[[section]]`. `prefix` goes before each tag."""
        table: dict[str, Any] = {
            "id": name,
            "length": f"{self.length / 1000:.12g} km",
            "diameter": f"{self.diameter * 1000:.12g} mm",
            "outlet_elevation": f"{self.rise:.12g} m",
            **self._fluid_keys(),
            "reference_flow": f"{self.reference_flow * HOUR:.6g} {self.flow_unit}",
            "reference_temperature": f"{self.temperature - FREEZING:.6g} degC",
        }
        if self.branches:
            table["branches"] = [{"at": f"{at:.12g} m", "share": s} for at, s in self.branches]
        if self.reaches:
            table["reaches"] = [
                {"length": f"{length:.12g} m", "diameter": f"{bore * 1000:.12g} mm", "pipes": pipes}
                for length, bore, pipes in self.reaches
            ]
        roles = ("inlet_pressure", "outlet_pressure", "inlet_flow", "outlet_flow", "temperature")
        units = ("bar", "bar", self.flow_unit, self.flow_unit, "degC")
        every = [*zip(roles, TAGS, units, strict=True), *(each[:3] for each in self._instruments)]
        sensors = {role: {"tag": prefix + tag, "unit": unit} for role, tag, unit in every}
        if self.archive:
            for role, unit, usual in zip(roles, units, self._usual_readings, strict=False):
                sensors[role] |= self.archive.keys(usual, unit)
        return table | {"sensors": sensors | self._constants()} | self.section

    def deposit_on(self, day: Values) -> Any:
        """The layer's thickness in m."""
        days, thicknesses = np.array(self.deposit).T
        return np.interp(day, days, thicknesses)

    def friction_factor(
        self, day: Values, flow: Values | None = None, kelvin: Values | None = None
    ) -> Any:
        """The true λ on the as-built diameter, by default at the reference point."""
        flow = self.reference_flow if flow is None else flow
        viscosity = self._viscosity(self.temperature if kelvin is None else kelvin)
        layer = self.deposit_on(day)
        return sum(
            length / self.length * self._friction(layer, flow, viscosity, diameter, pipes)
            for length, diameter, pipes in self._bores
        )

    def record(self, since_day: float = 0.0, until_day: float | None = None) -> tuple[Any, Floats]:
        """Times in ms, and a row of readings for each of `tags`, before any archive."""
        first, last = since_day * DAY, (self.days if until_day is None else until_day) * DAY
        ticks = np.arange(math.ceil(first / self.interval), math.ceil(last / self.interval))
        seconds = ticks * self.interval
        truth = [np.interp(seconds, self._grid, row) for row in self._truth]

        def noise(stream: int, rows: int) -> Floats:
            random = np.random.default_rng([self.seed, stream, round(first)])
            return random.standard_normal((rows, len(seconds)))

        kicks, floor = noise(_NOISE, len(TAGS)), _NOISE_FLOOR * self.reference_flow
        rows = [
            ((pressure + offset + self.pressure_noise * kick) / BAR).round(4)
            for pressure, offset, kick in zip(truth[:2], self.offsets, kicks[:2], strict=True)
        ]
        rows += [
            (HOUR * (flow * (1 + gain) + self.flow_noise * (abs(flow) + floor) * kick)).round(2)
            for flow, gain, kick in zip(truth[2:4], self.gains, kicks[2:4], strict=True)
        ]
        rows.append((truth[4] - FREEZING + _THERMOMETER_NOISE * kicks[4]).round(2))
        more = self._instruments
        rows += [
            (value + (each.noise + each.relative_noise * value) * kick).round(2)
            for each, value, kick in zip(
                more, truth[5:], noise(_MORE_NOISE, len(more)), strict=True
            )
        ]
        return START_MS + (seconds * 1000).round().astype(np.int64), np.array(rows)

    def batches(self, since_day: float = 0.0, until_day: float | None = None) -> Iterator[Readings]:
        """The readings as the historian gives them, some whole days at a time."""
        until = self.days if until_day is None else until_day
        step = max(round(_READINGS_PER_BATCH * self.interval / DAY), 1)
        for day in np.arange(since_day, until, step).tolist():
            time, table = self.record(day, min(day + step, until))
            if not self.archive:
                yield as_readings(time, table)
                continue
            kept = [
                self.archive.keep(time, row, usual)
                for row, usual in zip(table, self._usual_readings, strict=False)
            ]
            times, values = zip(*kept, *((time, row) for row in table[len(kept) :]), strict=True)
            tags = np.repeat(np.arange(len(table), dtype=np.int32), list(map(len, times)))
            good = np.ones(len(tags), bool)
            yield Readings(tags, np.concatenate(times), np.concatenate(values), good)

    # What another fluid replaces.

    @property
    def _instruments(self) -> tuple[Instrument, ...]:
        return ()

    def _fluid_keys(self) -> dict[str, Any]:
        return {"fluid": "water"}

    def _constants(self) -> dict[str, Any]:
        return {}

    def _viscosity(self, kelvin: Values) -> Values:
        """What turns `reference_flow` into Re: for a liquid, the kinematic viscosity."""
        return water.viscosity(kelvin)

    @cached_property
    def _grid(self) -> Floats:
        return np.arange(0, self.days * DAY + _GRID_SECONDS, _GRID_SECONDS)

    @cached_property
    def _truth(self) -> tuple[Floats, ...]:
        """On the grid: both pressures, both flows, the temperature, then each of `_instruments`."""
        inflow, surge = self._pumping()
        kelvin = self._season(self.temperature, _SEASON) + _WEATHER * self._wander(0)
        density, viscosity = water.density(kelvin), water.viscosity(kelvin)
        layer, flow, loss = self.deposit_on(self._grid / DAY), inflow, np.zeros_like(inflow)
        for stretch in self._stretches():
            loss += self._loss(stretch, layer, flow, density, viscosity)
            flow = flow - stretch.taken * inflow
        return *self._pressures(inflow, flow, surge, loss, density), inflow, flow, kelvin

    # What every fluid shares.

    @property
    def _bores(self) -> tuple[tuple[float, float, int], ...]:
        return self.reaches or ((self.length, self.diameter, 1),)

    @cached_property
    def _usual_readings(self) -> tuple[float, float, float, float]:
        """What the archive's deviation is a share of, for both pressures and both flows."""
        loss = float(np.abs(self._truth[0] - self._truth[1])[: round(DAY / self._grid[1])].mean())
        return loss / BAR, loss / BAR, self.reference_flow * HOUR, self.reference_flow * HOUR

    def _friction(
        self, layer: Values, flow: Values, viscosity: Values, diameter: Values, pipes: Values
    ) -> Any:
        """λ on the line's diameter, of pipes of another that share this flow."""
        bore = diameter - 2 * layer
        reynolds = np.maximum(4 * flow / (math.pi * bore * viscosity) / pipes, TURBULENT_REYNOLDS)
        usual: Values = self.reference_flow * 4 / (math.pi * self.diameter)
        usual /= self._viscosity(self.temperature)
        departure = 1 + self.departure[0] + self.departure[1] * np.log(reynolds / usual)
        narrowing = (self.diameter / bore) ** 5 / pipes**2
        friction = colebrook.clamond(reynolds, np.asarray(self.roughness / bore))
        return self.fittings * narrowing * departure * friction

    def _loss(
        self, stretch: Stretch, layer: Floats, flow: Floats, density: Values, viscosity: Values
    ) -> Floats:
        """A liquid's, by friction, in Pa."""
        friction = self._friction(layer, np.abs(flow), viscosity, stretch.diameter, stretch.pipes)
        speed = flow / (math.pi * self.diameter**2 / 4)
        return friction * stretch.length / self.diameter * density * speed * np.abs(speed) / 2

    def _pressures(
        self, inflow: Floats, outflow: Floats, surge: Floats, loss: Floats, density: Values
    ) -> tuple[Floats, Floats]:
        """A liquid's, at the inlet and the outlet. The end that it leaves by keeps its pressure."""
        outlet = _DELIVERY + max(-self.rise, 0) * _DELIVERY_PER_METRE + np.maximum(-loss, 0)
        outlet += _DELIVERY_LOSS * (outflow / self.reference_flow) ** 2
        inertance = sum(4 * length / (n * math.pi * bore**2) for length, bore, n in self._bores)
        inertia = density * inertance * np.gradient(inflow, self._grid)
        inlet = outlet + density * GRAVITY * self.rise + loss + inertia
        return inlet + surge, outlet + _SURGE_AT_OUTLET * surge

    def _stretches(self, longest: float = math.inf) -> Iterator[Stretch]:
        """The line cut at each branch, leak and change of bore, and into parts up to `longest`."""
        day = self._grid / DAY
        takes: list[tuple[float, Any]] = []
        if self.branches:
            shares = [
                s * np.exp(self.share_wander * self._wander(2 + n))
                for n, (_, s) in enumerate(self.branches)
            ]
            swing = _BRANCH_SWING * np.sin(day * 2 * math.pi)
            demand, total = (
                self.withdrawn * (1 + swing + _BRANCH_WANDER * self._wander(1)),
                sum(shares),
            )
            takes = [
                (at, demand * s / total) for (at, _), s in zip(self.branches, shares, strict=True)
            ]
        if leak := self.leak:
            takes.append(
                (leak.position, leak.share * ((leak.start_day <= day) & (day < leak.end_day)))
            )
        joints = [*accumulate(length for length, _, _ in self._bores[:-1]), self.length]
        passed = 0.0
        for at, taken in sorted([*takes, *((at, 0.0) for at in joints)], key=lambda cut: cut[0]):
            _, diameter, pipes = self._bores[int(np.searchsorted(joints, at))]
            parts = max(math.ceil((at - passed) / longest), 1)
            for part in range(1, parts + 1):
                yield Stretch((at - passed) / parts, diameter, pipes, taken if part == parts else 0)
            passed = at

    def _season(self, mean: float, amplitude: float) -> Floats:
        return mean + amplitude * np.sin(self._grid / DAY * 2 * math.pi / YEAR_DAYS + _SEASON_PHASE)

    def _wander(self, stream: int) -> Floats:
        """An AR(1) signal with unit variance and a correlation time of hours."""
        from scipy.signal import lfilter

        kept = math.exp(-self._grid[1] / _WANDER_SECONDS)
        kicks = np.random.default_rng([self.seed, _WANDER, stream]).standard_normal(len(self._grid))
        kicks[1:] *= math.sqrt(1 - kept * kept)
        return lfilter([1.0], [1.0, -kept], kicks)

    def _demand(self) -> Floats:
        """Over its mean: low at night, with a peak in the morning and one in the evening."""
        turn = self._grid / DAY * 2 * math.pi
        return 1 - self.daily_swing * (np.cos(turn) + _SECOND_PEAK * np.cos(2 * turn))

    def _pumping(self) -> tuple[Floats, Floats]:
        """The inlet flow, and the pressure waves that follow each of its changes."""
        seconds, random = self._grid, np.random.default_rng([self.seed, _PUMPING])
        directions = np.random.default_rng([self.seed, _REVERSAL])
        settings = np.linspace(*self.flow_range, _PUMP_SETTINGS) * self.reference_flow
        flow, surge = np.zeros_like(seconds), np.zeros_like(seconds)
        crossing = self.length / _WAVE_SPEED
        now, before = 0.0, settings[2]
        while now < seconds[-1]:
            if random.random() < self.stops and now > 0:
                after, hours = 0.0, random.uniform(*_STOP_HOURS)
            else:
                after = random.choice(settings)
                after *= random.uniform(1 - _SETTING_SCATTER, 1 + _SETTING_SCATTER)
                hours = self.hours_between_changes * random.uniform(*_RUN_SCATTER)
            if directions.random() < self.reversals:
                after = -after
            span = slice(*np.searchsorted(seconds, (now, now + hours * HOUR)))
            age = seconds[span] - now
            fading = np.exp(-age / (_RAMP_SECONDS + _RINGING_CROSSINGS * crossing))
            flow[span] = after + (before - after) * fading
            jolt = _SURGE * self.velocity * (after - before) / self.reference_flow
            surge[span] = jolt * fading * np.sin(age * math.pi / (2 * crossing))
            now, before = now + hours * HOUR, after
        return flow * self._demand() if self.daily_swing else flow, surge


def as_readings(time: Any, table: Floats) -> Readings:
    """A row of values for each tag as one batch. NaN is a bad reading."""
    tags = np.repeat(np.arange(len(table), dtype=np.int32), len(time))
    return Readings(tags, np.tile(time, len(table)), table.ravel(), np.ones(table.size, bool))
