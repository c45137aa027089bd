"""A simulated gravity main that follows demand, and the historians that record it.

The truth is `fluids`' Colebrook-White and a rigid water column. It shares no code with pipedrift.
"""

from dataclasses import dataclass
from functools import cache

import fluids
import numpy as np

from pipedrift import Engine, Readings, load_settings
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS

DENSITY, VISCOSITY = 999.5, 1.2347e-6  # of water at 12 °C
ROLES = {"P1": "inlet_pressure", "P2": "outlet_pressure", "F1": "inlet_flow", "F2": "outlet_flow"}


def daily(day):
    """Demand over its mean: low at night, with two peaks."""
    return 1 - 0.35 * np.cos(2 * np.pi * (day - 0.08)) - 0.2 * np.cos(4 * np.pi * (day - 0.08))


@cache
def _friction_table(relative_roughness):
    reynolds = np.geomspace(4e3, 1e7, 200).tolist()
    return np.log(reynolds), [fluids.Clamond(each, relative_roughness) for each in reynolds]


@dataclass(frozen=True)
class Main:
    """Times are days, flows m³/h and pressures bar. A leak is (from, until, m³/h, place)."""

    days: float = 4
    length: float = 12e3
    diameter: float = 0.45
    roughness: float = 4e-4
    flow: float = 600.0
    demand: object = daily
    leak: tuple = (0, 0, 0, 0)
    noise: float = 0.002
    seed: int = 0

    @property
    def area(self):
        return np.pi * self.diameter**2 / 4

    def friction_factor(self, flow_m3s):
        reynolds = np.maximum(np.abs(flow_m3s) / self.area * self.diameter / VISCOSITY, 1)
        return np.interp(np.log(reynolds), *_friction_table(self.roughness / self.diameter))

    def loss(self, flow):
        speed = flow / 3600 / self.area
        slope = self.friction_factor(flow / 3600) / self.diameter * DENSITY * speed * abs(speed) / 2
        return slope * self.length / 1e5

    def record(self, step=60):
        """Each tag's days and values."""
        random, day = (
            np.random.default_rng(self.seed),
            np.arange(0, self.days * 86400, step) / 86400,
        )
        since, until, size, place = self.leak
        outlet = self.flow * self.demand(day)
        inlet = outlet + size * ((day >= since) & (day < until))
        speeding = self.flow / 3600 * (self.demand(day + 1e-7) - self.demand(day - 1e-7)) / 0.01728
        # A step takes no time here, so no reading sees its inertia.
        speeding[np.abs(speeding) > 1] = 0.0
        drop = place * self.loss(inlet) + (1 - place) * self.loss(outlet)
        drop += DENSITY * self.length / self.area * speeding / 1e5
        top = 2 + 2 * self.loss(1.4 * self.flow) + 0.1 * np.sin(2 * np.pi * day)
        errors = self.noise * random.standard_normal((4, len(day)))
        return {
            "P1": (day, top + 2 * errors[0]),
            "P2": (day, top - drop + 2 * errors[1]),
            "F1": (day, inlet * (1 + errors[2])),
            "F2": (day, outlet * (1 + errors[3])),
        }

    def table(self, record, section=(), **sensors):
        """`sensors` gives further keys by tag."""
        given = {
            ROLES[tag]: {"tag": tag, "unit": "bar" if tag[0] == "P" else "m3/h"}
            | sensors.get(tag, {})
            for tag in record
            if tag in ROLES
        }
        given["temperature"] = (
            {"tag": "T", "unit": "degC"} if "T" in record else {"value": "12 degC"}
        )
        shape = {"length": f"{self.length} m", "diameter": f"{self.diameter} m"}
        return {"id": "main", "fluid": "water", "sensors": given, **shape, **dict(section)}

    def settings(self, record, section=(), **sensors):
        return load_settings({"section": [self.table(record, section, **sensors)]})

    def run(self, record, section=(), **sensors):
        engine = Engine(self.settings(record, section, **sensors))
        results = engine.process(readings_of(record, engine.tags))
        results.extend(engine.finish())
        assert not results.failures
        return results

    def errors(self, results):
        """Of each sample's friction factor, relative to the truth."""
        flow = np.array([(s.inlet_flow_m3s + s.outlet_flow_m3s) / 2 for s in results.samples])
        return (
            np.array([s.friction_factor for s in results.samples]) / self.friction_factor(flow) - 1
        )


def readings_of(record, tags):
    """In order of time. NaN is a bad reading."""
    tag = np.concatenate([np.full(len(record[each][0]), n) for n, each in enumerate(tags)])
    day, value = (np.concatenate([record[each][n] for each in tags]) for n in (0, 1))
    time = START_MS + np.round(day * DAY_MS).astype(np.int64)
    return Readings(tag, time, value, np.isfinite(value))[np.argsort(time, kind="stable")]


def keep(series, wanted):
    return series[0][wanted], series[1][wanted]


def every(series, count):
    return keep(series, slice(None, None, count))


def means(series, count, stamp_at_end=True):
    """The mean of each `count` intervals, by the trapezoid rule."""
    day, value = series
    middles = (value[1:] + value[:-1]) / 2
    whole = len(middles) // count
    stamps = day[count::count] if stamp_at_end else day[::count]
    return stamps[:whole], middles[: whole * count].reshape(-1, count).mean(axis=1)


def counter(series, count, start=0.0):
    """The total of a flow in m³, read every `count` intervals."""
    day, flow = series
    total = start + np.append(0, np.cumsum((flow[1:] + flow[:-1]) / 2 * np.diff(day) * 24))
    return every((day, total), count)


def deadband(series, band, heartbeat=8 / 24):
    """Each reading that differs from the last one kept by more than `band`."""
    kept, days, values = [0], series[0].tolist(), series[1].tolist()
    for n, (day, value) in enumerate(zip(days, values, strict=True)):
        if abs(value - values[kept[-1]]) > band or day - days[kept[-1]] >= heartbeat:
            kept.append(n)
    return keep(series, kept)


def swinging_door(series, band, heartbeat=8 / 24):
    """Corners such that straight lines between them stay near every reading."""
    kept, low, high, days, values = [0], -np.inf, np.inf, series[0].tolist(), series[1].tolist()
    for n in range(1, len(days)):
        span, rise = days[n] - days[kept[-1]], values[n] - values[kept[-1]]
        if not low <= rise / span <= high or span > heartbeat:
            kept.append(n - 1)
            span, rise = days[n] - days[n - 1], values[n] - values[n - 1]
            low, high = -np.inf, np.inf
        low, high = max(low, (rise - band) / span), min(high, (rise + band) / span)
    return keep(series, [*kept, len(days) - 1])
