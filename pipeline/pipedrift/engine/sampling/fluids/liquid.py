"""Liquids: water, whose properties follow from its temperature, and any other."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint, is_laminar
from pipedrift.engine.sampling.fluids.base import Fluid, FluidState, RoleValues
from pipedrift.engine.sampling.fluids.linefill import LineFill, Route, at_outlet, parcel_shares
from pipedrift.engine.sampling.fluids.units import volume_flow
from pipedrift.hydraulics import cooling, gas, oil, water
from pipedrift.hydraulics.types import Floats

_WAVE_SPEED = 1000.0  # m/s, usual for water and oil in steel or iron; it only sets a waiting time
# Differences that move the loss by less than about 1 %: relative ones, then a fraction and K.
_SAME_DENSITY, _SAME_VISCOSITY, _SAME_DOSE = 0.003, 0.03, 0.05
_LEAST_DOSE, _SAME_TEMPERATURE = 0.3e-6, 2.0
# From Re 5,000 to 100,000, Colebrook-White's λ is nearly straight in this power of the viscosity.
_TURBULENT_POWER = 1 / 3
# A cooling line's viscosity is taken in the middles of this many slices of equal resistance, and
# last at the outlet. It follows a curve with a kink at the wax point to 0.05 % of the loss.
_SLICES = 16
_PLACES = np.append((np.arange(_SLICES) + 0.5) / _SLICES, 1.0)
_EQUAL_SHARES = np.full(_SLICES, 1 / _SLICES)
_WHOLE_LINE = np.ones(1)
# A hundredth of a kelvin moves water's viscosity by 0.02 %, and makes its properties cacheable.
_STEPS_PER_KELVIN = 100


class _Densities(NamedTuple):
    """They differ along a line only where batches do."""

    mean: float  # weighted by the loss
    inlet: float
    outlet: float
    column: float  # kg/m² of static head from the inlet to the outlet


class Liquid(Fluid):
    """Density and viscosity come from sensors, constants or a viscosity curve.

    What the inlet's sensors measure travels as rows of the line fill, in this order: density and
    viscosity where there are batches, the dose, and a cooling line's temperature and time of entry.
    """

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        sensors = section.sensors
        self._rise = section.outlet_elevation - section.inlet_elevation
        self._by_mass = tuple(
            getattr(sensors, role).scale.kind == "mass flow"
            for role in (self._inlet_meter, self._outlet_meter)
        )
        self._has_batches = any(each and each.tag for each in (sensors.density, sensors.viscosity))
        self._is_dosed = sensors.drag_reducer is not None
        viscometer = sensors.viscosity
        self._is_dynamic = viscometer is not None and viscometer.scale.kind == "dynamic viscosity"
        self._curve = oil.tabulated(section.viscosity_points) if section.viscosity_curve else None
        self._cools = bool(self._curve and sensors.outlet_temperature)
        self._route = None
        if self._has_batches or self._is_dosed or self._cools:
            self._route = Route.of(section)

    def point(self, values: RoleValues) -> OperatingPoint:
        point = self._uniform_point(values)
        if self._is_dosed:
            point.dose = max(values["drag_reducer"], 0.0)
            point.dose_profile = _WHOLE_LINE, np.array([point.dose])
        if self._cools:
            self._cool_steadily(point, values, self._route_of(point))
        return point

    def follow(self, state: FluidState, end: int, values: RoleValues) -> OperatingPoint:
        point = self._uniform_point(values)
        if self._route is None:
            return point
        section, route = self.section, self._route_of(point)
        middle = end / 1000 - section.window / 2
        entering, tolerances = self._carried(point, values, middle)
        if math.isnan(point.inlet_flow + sum(entering)):
            return self.point(values)
        capacity = float(route.behind[-1])
        fill = state.line_fill = state.line_fill or LineFill.guess(capacity, entering)
        bounds = fill.pump(end, section.window, point.inlet_flow, capacity, entering, tolerances)
        if self._has_batches or self._is_dosed:
            shares = parcel_shares(bounds, route.behind, route.spent)
            if self._has_batches:
                point = self._batched_point(point, values, fill.parcels, bounds, route, shares)
            if self._is_dosed:
                doses = fill.parcels[3 if self._has_batches else 1].copy()
                point.dose, point.dose_profile = float(shares.dot(doses)), (shares, doses)
        if self._cools:
            if fill.assumed or point.direction < 0 or fill.parcels.shape[1] == 1:
                self._cool_steadily(point, values, route)
            else:
                self._cool_in_transit(point, values, fill.parcels, bounds, route, middle)
        return point

    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        return density, float(self._curve.viscosity(temperature)) if self._curve else viscosity

    def wave_speed(self, point: OperatingPoint) -> float:
        return _WAVE_SPEED

    def _entering(self, values: RoleValues) -> tuple[float, float, float | None]:
        """Density, kinematic viscosity and temperature."""
        density, temperature = values["density"], values.get("temperature")
        if self._curve:
            return density, float(self._curve.viscosity(values["temperature"])), temperature
        return density, values["viscosity"] / (density if self._is_dynamic else 1.0), temperature

    def _uniform_point(self, values: RoleValues) -> OperatingPoint:
        """Of a line that is full of what enters it."""
        density, viscosity, temperature = self._entering(values)
        densities = density, density, density, density * self._rise
        return self._point(values, densities, viscosity, temperature)

    def _point(
        self,
        values: RoleValues,
        densities: tuple[float, float, float, float],
        viscosity: float,
        temperature: float | None,
    ) -> OperatingPoint:
        """`densities` are those of `_Densities`."""
        section, (density, inlet_density, outlet_density, column) = self.section, densities
        inlet, outlet, drop = self._pressures(values, (inlet_density, outlet_density, density))
        loss = drop - column * section.gravity
        if section.mean_pressure_correction:
            ends = inlet + section.atmospheric_pressure, outlet + section.atmospheric_pressure
            loss = loss / float(gas.mean_pressure_corrector(*ends)) if min(ends) > 0 else math.nan
        inlet_flow, outlet_flow = values[self._inlet_meter], values[self._outlet_meter]
        if self._by_mass[0]:
            inlet_flow /= inlet_density if self._inlet_meter == "inlet_flow" else outlet_density
        if self._by_mass[1]:
            outlet_flow /= outlet_density if self._outlet_meter == "outlet_flow" else inlet_density
        offtakes: tuple[float, ...] = ()
        if self._offtakes:
            offtakes = tuple(
                volume_flow(section, meter.scale, values[role], density)
                for role, meter in self._offtakes.items()
            )
            inlet_flow, outlet_flow = self._end_flows(inlet_flow, outlet_flow, sum(offtakes))
        point = OperatingPoint(
            inlet_flow, outlet_flow, loss, density, viscosity, temperature, inlet, outlet
        )
        point.offtakes = offtakes
        return point

    def _route_of(self, point: OperatingPoint) -> Route:
        assert self._route
        if self.section.pipe.has_branches:
            return Route.of(self.section, point.inlet_flow, point.outlet_flow)
        return self._route

    def _carried(
        self, point: OperatingPoint, values: RoleValues, time: float
    ) -> tuple[list[float], list[float]]:
        """The rows of the line fill for what enters now, and the tolerance of each."""
        entering: list[float] = []
        tolerances: list[float] = []
        if self._has_batches:
            entering += point.density, point.viscosity
            tolerances += _SAME_DENSITY * point.density, _SAME_VISCOSITY * point.viscosity
        if self._is_dosed:
            entering.append(dose := max(values["drag_reducer"], 0.0))
            tolerances.append(_LEAST_DOSE + _SAME_DOSE * dose)
        if self._cools:
            entering += values["temperature"], time
            tolerances += _SAME_TEMPERATURE, math.inf
        return entering, tolerances

    def _batched_point(
        self,
        entering: OperatingPoint,
        values: RoleValues,
        parcels: Floats,
        bounds: Floats,
        route: Route,
        shares: Floats,
    ) -> OperatingPoint:
        density = parcels[1]
        densities = _Densities(
            float(shares.dot(density)),
            entering.density,
            float(density[at_outlet(bounds, route.behind[-1])]),
            float(parcel_shares(bounds, route.behind, route.elevation).dot(density)),
        )
        point = self._point(values, densities, entering.viscosity, entering.temperature)
        # A curve's temperature stands for the whole line, and does not travel with a batch.
        if not self._curve:
            inside = shares > 0
            self._mix(point, (shares * density)[inside] / densities.mean, parcels[2][inside])
        return point

    def _cool_steadily(self, point: OperatingPoint, values: RoleValues, route: Route) -> None:
        places = np.interp(_PLACES[:-1], route.spent, route.behind) / route.behind[-1]
        ends = values["temperature"], values["outlet_temperature"]
        self._cool(
            point, cooling.steady_temperature(places, *ends, values.get("ground_temperature"))
        )

    def _cool_in_transit(
        self,
        point: OperatingPoint,
        values: RoleValues,
        parcels: Floats,
        bounds: Floats,
        route: Route,
        now: float,
    ) -> None:
        """Each parcel has cooled from its own temperature, for as long as it has been inside."""
        behind = np.interp(_PLACES, route.spent, route.behind)
        middles = bounds[1:] - parcels[0] / 2
        entered = np.interp(behind, middles, parcels[-2])
        ages = np.maximum(now - np.interp(behind, middles, parcels[-1]), 0.0)
        if not ages[-1]:
            return self._cool_steadily(point, values, route)
        temperatures = cooling.temperature(
            ages[:-1] / ages[-1],
            entered[:-1],
            float(entered[-1]),
            values["outlet_temperature"],
            values.get("ground_temperature"),
        )
        return self._cool(point, temperatures)

    def _cool(self, point: OperatingPoint, temperatures: Floats | float) -> None:
        assert self._curve
        self._mix(point, _EQUAL_SHARES, self._curve.viscosity(temperatures))
        point.temperature = self._curve.temperature(point.viscosity)

    def _mix(self, point: OperatingPoint, shares: Floats, viscosities: Floats) -> None:
        """Give the point the one viscosity that loses as much as these do in their shares."""
        pipe, listed = self.section.pipe, viscosities.tolist()
        thinnest, thickest = min(listed), max(listed)
        flow = abs(point.mean_flow(pipe))
        if is_laminar(pipe, pipe.reynolds(flow, thinnest)):
            mixed = float(shares.dot(viscosities))  # λ = 64 / Re is linear in the viscosity
        else:
            mixed = float(shares.dot(viscosities**_TURBULENT_POWER)) ** (1 / _TURBULENT_POWER)
        point.viscosity, point.thinnest, point.thickest = mixed, thinnest / mixed, thickest / mixed


class Water(Liquid):
    """Where both ends have a thermometer, the line has the mean temperature between them."""

    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        return float(water.density(temperature)), float(water.viscosity(temperature))

    def _entering(self, values: RoleValues) -> tuple[float, float, float | None]:
        temperature = values["temperature"]
        if "outlet_temperature" in values:
            temperature = cooling.mean_temperature(
                temperature, values["outlet_temperature"], values.get("ground_temperature")
            )
        if not temperature > 0:
            return math.nan, math.nan, temperature
        density, viscosity = _water(int(temperature * _STEPS_PER_KELVIN + 0.5))
        return density, viscosity, temperature


@lru_cache(maxsize=16384)
def _water(steps: int) -> tuple[float, float]:
    temperature = steps / _STEPS_PER_KELVIN
    return float(water.density(temperature)), float(water.viscosity(temperature))
