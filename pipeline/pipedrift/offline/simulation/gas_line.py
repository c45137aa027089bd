"""A simulated gas line that is never steady.

A compressor sets the inlet pressure and the demand sets the outlet flow. Between them the
isothermal equations of mass and momentum are integrated in time, so the line packs and drafts.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pipedrift.hydraulics import real_gas
from pipedrift.hydraulics.real_gas import GAS_CONSTANT
from pipedrift.hydraulics.types import Floats, Values
from pipedrift.offline.simulation.line import DAY, GRAVITY, HOUR, Instrument, Line

_ATMOSPHERE, _STANDARD_TEMPERATURE = 101325.0, 288.15  # Pa, K
_CELLS = 10
_SHORTEST_STEP, _LONGEST_STEP = 60.0, 300.0  # s between the updates of λ, Z and the blend
_COURANT = 0.7
_SEASON = 3.0  # K
_DEMAND_WANDER, _DEMAND_DAYS = 0.12, 1.5  # of the demand, and how often it takes a new course
_PRESSURE_PERIOD = 25 * HOUR  # so that the compressor drifts against the demand
_HYDROGEN_NOISE = 0.003  # of the reading
# Initial conditions decay within a few time constants (resistance × capacity). So the record is
# cut into spans that are solved together, each from steady state this many time constants early.
_SPAN, _LEAD, _MIN_LEAD = 12 * HOUR, 8, 2 * HOUR


@dataclass(frozen=True)
class GasLine(Line):
    """Flows are in standard m³/s, and `velocity` is the inlet's at the reference flow.

    `hydrogen` lists (day, mole fraction) and is straight in between. Pumps and stops play no part.
    """

    length: float = 80e3
    roughness: float = 2e-5
    deposit: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    velocity: float = 4.0
    temperature: float = 283.15
    pressure_noise: float = 600.0
    offsets: tuple[float, float] = (4000.0, -2500.0)
    interval: float = 300.0
    daily_swing: float = 0.25
    pressure: float = 70e5  # absolute, at the inlet
    pressure_swing: float = 1.5e5
    composition: real_gas.Composition = (("methane", 0.92), ("ethane", 0.06), ("nitrogen", 0.02))
    viscosity: float = 1.2e-5  # dynamic
    hydrogen: tuple[tuple[float, float], ...] = ()

    flow_unit: ClassVar[str] = "Sm3/h"

    @cached_property
    def reference_flow(self) -> float:
        moles = self._moles_per_volume(self.pressure, self.temperature)
        return self.velocity * math.pi * self.diameter**2 / 4 * moles / self._standard_moles

    @cached_property
    def _standard_moles(self) -> float:
        return self._moles_per_volume(_ATMOSPHERE, _STANDARD_TEMPERATURE)

    def _moles_per_volume(self, pressure: float, kelvin: float, hydrogen: float = 0.0) -> float:
        z = real_gas.compressibility(self.composition, pressure, kelvin, hydrogen)
        return pressure / (z * GAS_CONSTANT * kelvin)

    @property
    def _instruments(self) -> tuple[Instrument, ...]:
        analyser = Instrument("hydrogen", "AT-101", "mol%", relative_noise=_HYDROGEN_NOISE)
        return (analyser,) if self.hydrogen else ()

    def _fluid_keys(self) -> dict[str, Any]:
        gas = {"composition": dict(self.composition), "viscosity": f"{self.viscosity * 1e3:.6g} cP"}
        return {"fluid": "gas", "gas": gas}

    def _viscosity(self, kelvin: Values) -> Values:
        return self.viscosity / (self._standard_moles * real_gas.molar_mass(self.composition))

    @cached_property
    def _grid(self) -> Floats:
        step = min(max(self.interval, _SHORTEST_STEP), _LONGEST_STEP)
        return np.arange(0, self.days * DAY + step, step)

    @cached_property
    def _truth(self) -> tuple[Floats, ...]:
        from scipy.interpolate import CubicSpline

        seconds, day = self._grid, self._grid / DAY
        knots = np.arange(-_DEMAND_DAYS, self.days + 2 * _DEMAND_DAYS, _DEMAND_DAYS)
        course = np.random.default_rng([self.seed, 0]).uniform(-1, 1, len(knots))
        demand = self._demand() * (1 + _DEMAND_WANDER * CubicSpline(knots, course)(day))
        demand *= self.reference_flow * self._standard_moles
        inlet = self.pressure + self.pressure_swing * np.sin(
            2 * math.pi * seconds / _PRESSURE_PERIOD
        )
        kelvin = self._season(self.temperature, _SEASON)
        blend = np.interp(day, *np.array(self.hydrogen or ((0.0, 0.0),)).T)
        outlet, inflow, outflow = _Solver(self, inlet, demand, kelvin, blend).solve()
        added = np.linspace(0, max(blend.max(), 1e-6), 2)
        standard = [self._moles_per_volume(_ATMOSPHERE, _STANDARD_TEMPERATURE, h) for h in added]
        moles = np.interp(blend, added, standard)
        rows = inlet - _ATMOSPHERE, outlet - _ATMOSPHERE, inflow / moles, outflow / moles, kelvin
        return (*rows, 100 * blend) if self.hydrogen else rows


class _Solver:
    """Pressures at nodes and molar flows in the cells between; friction is taken implicitly."""

    def __init__(
        self, line: GasLine, inlet: Floats, demand: Floats, kelvin: Floats, blend: Floats
    ) -> None:
        self.line, self.step = line, float(line._grid[1])
        cells = list(line._stretches(line.length / _CELLS))
        self.lengths, self.diameters, self.pipes = np.array([each[:3] for each in cells]).T[
            ..., None
        ]
        self.areas = self.pipes * math.pi * self.diameters**2 / 4
        halves = np.vstack([[0.0], self.areas * self.lengths / 2, [0.0]])
        self.volumes = halves[1:] + halves[:-1]  # of the nodes
        # What leaves at each node beyond the first. The outlet takes the rest of the demand.
        self.takes = (
            np.array([np.broadcast_to(each.taken, demand.shape) for each in cells]) * demand
        )
        self.outflow = demand - self.takes.sum(axis=0)
        self.takes[-1] += self.outflow
        self.inlet, self.kelvin, self.layer = inlet, kelvin, line.deposit_on(line._grid / DAY)
        # The blend travels with the moles pumped.
        pumped = np.cumsum(demand) * self.step
        inventory = np.cumsum(self.areas * self.lengths) - (self.areas * self.lengths).ravel() / 2
        inventory *= line._moles_per_volume(line.pressure, line.temperature)
        self.blends = np.array([np.interp(pumped - each, pumped, blend) for each in inventory])
        self.z_terms = self._fit_z(float(blend.max()))

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """The outlet pressure, and the molar flows at the inlet and the outlet, on the grid."""
        count, span = len(self.inlet), round(_SPAN / self.step)
        at = np.arange(0, count, span)
        pressures, flows = self._at_rest(at)
        packed = self.line._moles_per_volume(self.line.pressure, self.line.temperature)
        packed *= float(self.volumes.sum()) / self.line.pressure
        time_constant = float((packed * (pressures[0] - pressures[-1]) / flows[0]).max())
        lead = math.ceil(max(_LEAD * time_constant, _MIN_LEAD) / self.step)
        pressures, flows = self._at_rest(np.maximum(at - lead, 0))
        found = np.empty((2, span, len(at)))
        for offset in range(1 - lead, span):
            before, now = (np.clip(at + offset - back, 0, count - 1) for back in (1, 0))
            inflow = self._advance(pressures, flows, before, now)
            if offset >= 0:
                found[:, offset] = pressures[-1], inflow
        outlet, inflow = (each.T.ravel()[:count] for each in found)
        if not (outlet > 0).all():
            raise ValueError("the line cannot carry that flow; lower its velocity or its length")
        return outlet, inflow, self.outflow

    def _fit_z(self, most_hydrogen: float) -> Floats:
        """1/Z as a polynomial, over the pressures, temperatures and blends that occur."""
        line = self.line
        states = np.array(
            np.meshgrid(
                np.linspace(0.6, 1.05, 6) * line.pressure,
                np.linspace(-1, 1, 3) * _SEASON + line.temperature,
                np.linspace(0, most_hydrogen, 3),
            )
        ).reshape(3, -1)
        z = np.array([real_gas.compressibility(line.composition, *each) for each in states.T])
        terms = (
            self._terms(*states[1:]) * (states[0] / line.pressure) ** np.arange(3)[:, None, None]
        )
        weights = np.linalg.lstsq(terms.reshape(-1, len(z)).T, 1 / z, rcond=None)[0]
        return weights.reshape(3, -1)

    def _terms(self, kelvin: Floats, blend: Floats) -> Floats:
        warmer = kelvin / self.line.temperature - 1 + 0 * blend
        return np.array([np.ones_like(blend), warmer, blend, blend * blend, warmer * blend])

    def _properties(self, pressures: Floats, flows: Floats, at: Any) -> tuple[Floats, ...]:
        """Each cell's moles per m³, their rise with the pressure, molar mass, and λ."""
        line, kelvin, blend = self.line, self.kelvin[at], self.blends[:, at]
        pressure = (pressures[1:] + pressures[:-1]) / 2
        x, (a, b, c) = (
            pressure / line.pressure,
            np.tensordot(self.z_terms, self._terms(kelvin, blend), 1),
        )
        moles = pressure * (a + x * (b + x * c)) / (GAS_CONSTANT * kelvin)
        dn_dp = (a + x * (2 * b + 3 * x * c)) / (GAS_CONSTANT * kelvin)
        base = real_gas.molar_mass(line.composition)
        mass = base + blend * (real_gas.HYDROGEN_MOLAR_MASS - base)
        friction = line._friction(
            self.layer[at], np.abs(flows) * mass, line.viscosity, self.diameters, self.pipes
        )
        return moles, dn_dp, mass, friction

    def _forces(self, moles: Floats, mass: Floats, friction: Floats) -> tuple[Floats, Floats]:
        """Each cell's loss in Pa for a molar flow of 1, and its static head."""
        line = self.line
        area = math.pi * line.diameter**2 / 4
        drag = friction * self.lengths / line.diameter * mass / (2 * moles * area**2)
        return drag, moles * mass * GRAVITY * line.rise * self.lengths / line.length

    def _at_rest(self, at: Any) -> tuple[Floats, Floats]:
        flows = np.cumsum(self.takes[::-1, at], axis=0)[::-1]
        pressures = np.tile(self.inlet[at], (len(flows) + 1, 1))
        for _ in range(2 * _CELLS):
            moles, _, mass, friction = self._properties(pressures, flows, at)
            drag, head = self._forces(moles, mass, friction)
            pressures[1:] = pressures[0] - np.cumsum(drag * flows * np.abs(flows) + head, axis=0)
        return pressures, flows

    def _advance(self, pressures: Floats, flows: Floats, before: Any, now: Any) -> Floats:
        """One step of the grid, in place. Returns the flow that enters at its end."""
        moles, dn_dp, mass, friction = self._properties(pressures, flows, now)
        drag, head = self._forces(moles, mass, friction)
        drag *= pressures[1:] + pressures[:-1]  # it goes with 1 / pressure within the step
        dn_dp = np.vstack([dn_dp[:1], (dn_dp[1:] + dn_dp[:-1]) / 2, dn_dp[-1:]])
        fastest = math.sqrt(1 / (dn_dp.min() * mass.min()))
        parts = math.ceil(self.step * fastest / (_COURANT * self.lengths.min()))
        step = self.step / parts
        push, filling = step * self.areas / (mass * self.lengths), step / (dn_dp * self.volumes)[1:]
        rise = (self.inlet[now] - self.inlet[before]) / parts
        takes = self.takes[:, before]
        more = (self.takes[:, now] - takes) / parts
        takes -= more / 2
        for _ in range(parts):
            # flow + brake × flow × |flow| = pushed, solved for the flow.
            pushed = flows + push * (pressures[:-1] - pressures[1:] - head)
            brake = push * drag / (pressures[1:] + pressures[:-1])
            flows[:] = 2 * pushed / (1 + np.sqrt(1 + 4 * brake * np.abs(pushed)))
            takes += more
            gained = flows - takes
            gained[:-1] -= flows[1:]
            pressures[1:] += filling * gained
            pressures[0] += rise
        return flows[0] + dn_dp[0] * self.volumes[0] * rise / step
