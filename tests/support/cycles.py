"""A main that is given to the estimator as samples, so that years take a second or two."""

import numpy as np

from pipedrift import load_settings
from pipedrift.engine.costs.cycles import current
from pipedrift.engine.monitor import Monitor
from pipedrift.engine.results import Results
from pipedrift.engine.sampling.conditions import Judgement
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.notation.times import DAY_MS
from pipedrift.offline.simulation.line import START_MS, Line

LINE, FLOW, PRICE = Line(), 0.3, 0.2  # m³/s, and the price of a kWh
CLEAN = float(LINE.friction_factor(0, FLOW))
# The resistance over a clean pipe's, minus 1, by the days since a cleaning.
SHAPES = {
    "straight": lambda day: 0.002 * day,
    "slowing": lambda day: 0.008 * day**0.7,
    "quickening": lambda day: 2e-5 * day**2,
    "levelling": lambda day: 0.35 * (1 - np.exp(-day / 110)),
    "late": lambda day: 0.003 * np.maximum(day - 25, 0),
}


def loss(friction, flow):
    """By Darcy and Weisbach, in Pa."""
    speed = flow / (np.pi / 4 * LINE.diameter**2)
    return friction * LINE.length / LINE.diameter * 999.5 * speed**2 / 2


def steady_flow(day):
    return FLOW + 0.0 * day


def pigged(shape, every, left=0.0):
    """The resistance by the day of the record. Each pig leaves `left` more than the one before."""
    return lambda day: shape(day % every) + left * (day // every)


def day_of(time):
    return np.inf if time is None else (time - START_MS) / DAY_MS


class Sampled:
    """`fouling(day)` is λ over the clean one, minus 1."""

    def __init__(self, fouling, flow=steady_flow, noise=0.001, seed=0, hours=6, **keys):
        table = LINE.section_table() | {"outlet_elevation": "0 m", "window": f"{hours} h"}
        table |= {"energy_price": PRICE, "reference_flow": f"{FLOW} m3/s"} | keys
        self.settings = load_settings(
            {"section": [{k: v for k, v in table.items() if v is not None}]}
        )
        (self.section,) = self.settings.section
        self.monitor = Monitor(self.section, self.settings.alerts_for(self.section))
        self.results, self._count, self._hours = Results(), 0, hours
        self._fouling, self._flow, self._noise = fouling, flow, noise
        self._random = np.random.default_rng(seed)

    def until(self, day, seen=True):
        counts = np.arange(self._count, round(day * 24 / self._hours))
        self._count, days = round(day * 24 / self._hours), (counts + 0.5) * self._hours / 24
        flows, fluid, state = self._flow(days), fluid_of(self.section), self.monitor.state
        friction = LINE.friction_factor(0, flows) * (1 + self._fouling(days))
        losses = loss(friction, flows) * self._random.normal(1, self._noise, len(days))
        for count, flow, each in zip(counts.tolist(), flows.tolist(), losses.tolist(), strict=True):
            if seen:
                state.time = end = START_MS + round((count + 1) * self._hours * 3_600_000)
                values = {
                    "inlet_pressure": 3e5 + each,
                    "outlet_pressure": 3e5,
                    "temperature": 285.15,
                }
                point = fluid.point(values | {"inlet_flow": flow, "outlet_flow": flow})
                self.monitor.count_duty(end, point)
                self.monitor.estimator.take(end, point, Judgement("steady", 0, 0, 0), self.results)
        self.results.alerts += state.alerts.take()
        return self

    @property
    def latest(self):
        return self.monitor.state.estimate

    @property
    def cycles(self):
        return current(self.results.cycles)


def mean_costs(shape, cleaning_cost, flow=steady_flow):
    """For each hour of ten years: its day, and the cost a day of a cycle that ends then."""
    day = (np.arange(3650 * 24) + 0.5) / 24
    kwh = loss(CLEAN * shape(day), flow(day)) * flow(day) / 1000
    return day, (cleaning_cost + PRICE * kwh.cumsum()) / (day + 1 / 48)
