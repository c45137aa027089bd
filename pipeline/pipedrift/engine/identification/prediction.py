"""The pressure loss that an estimate predicts at another flow and temperature."""

import math
from typing import Any

import numpy as np
from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.config.units import Quantity
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.estimates import friction_sd
from pipedrift.engine.identification.posterior import BEND_DEPARTURE
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.channels import LIQUID_WATER
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.fluids.units import GAS_CONSTANT, gauge_pressure, volume_flow
from pipedrift.errors import InputError
from pipedrift.hydraulics import gas
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS
from pipedrift.hydraulics.types import Values


class Curve(Struct, frozen=True):
    """An estimate that has numbers, as a function of flow."""

    section: Section
    estimate: Estimate
    k: float
    roughness: float
    flow: float
    density: float
    viscosity: float
    outlet_ratio: float

    @classmethod
    def of(cls, section: Section, estimate: Estimate) -> "Curve | None":
        e = estimate
        parts: Any = (e.k, e.roughness_m, e.reference_flow_m3s, e.reference_density_kgm3)
        parts += (e.reference_viscosity_m2s, e.outlet_flow_ratio)
        return None if None in parts else cls(section, estimate, *parts)

    def friction_factor(self, reynolds: Values) -> Any:
        relative = np.asarray(self.roughness / self.section.diameter)
        return self.k * roughness_law(self.estimate.friction_law)(np.asarray(reynolds), relative)

    def loss(self, inlet: Values, outlet: Values, fluid: tuple[float, float] | None = None) -> Any:
        """By friction, in Pa. `fluid` is density and viscosity; by default the reference's."""
        law, fluid = (
            roughness_law(self.estimate.friction_law),
            fluid or (self.density, self.viscosity),
        )
        return self.section.pipe.friction_loss(inlet, outlet, *fluid, self.k, self.roughness, law)


class Prediction(Struct):
    """The loss is by friction alone. The drop is inlet minus outlet, climb included."""

    section: str
    reynolds: float
    friction_factor: float
    pressure_loss_pa: float
    pressure_loss_low_pa: float
    pressure_loss_high_pa: float
    pressure_drop_pa: float
    extrapolated: bool


def predict(
    curve: Curve,
    flow: Quantity,
    temperature: Quantity | None = None,
    outlet_flow: Quantity | None = None,
    inlet_pressure: Quantity | None = None,
) -> Prediction:
    """Without `outlet_flow`, the branches take their usual share. A gas needs `inlet_pressure`."""
    section, estimate, pipe = curve.section, curve.estimate, curve.section.pipe
    usual, fluid = estimate.reference_temperature_k, (curve.density, curve.viscosity)
    if temperature:
        low, high = LIQUID_WATER if section.fluid == "water" else (150.0, 700.0)
        if not low <= temperature.si <= high:
            raise InputError(f"temperature {temperature} is out of range for this fluid")
        fluid = fluid_of(section).properties_at(temperature.si, usual, *fluid)
    for each in filter(None, (flow, outlet_flow)):
        if each.unit.kind == ("volume flow" if section.gas else "standard flow"):
            raise InputError(f"{each.unit.symbol} does not suit this fluid; give the flow as kg/s")
    inlet = volume_flow(section, flow.unit, flow.si, fluid[0])
    outlet = inlet * curve.outlet_ratio
    if outlet_flow:
        outlet = volume_flow(section, outlet_flow.unit, outlet_flow.si, fluid[0])
    smaller, larger = sorted((inlet, outlet))
    if (
        smaller <= 0
        or pipe.reynolds(larger, fluid[1]) < TURBULENT_REYNOLDS
        or larger > 1e3 * pipe.area
    ):
        raise InputError(
            "the curve holds for forward, turbulent flow at speeds that a pipe can carry"
        )
    loss = float(curve.loss(inlet, outlet, fluid))
    reynolds, friction = map(float, pipe.equivalent_point(inlet, outlet, loss, *fluid))
    spread = math.exp(Z95 * _deviation(estimate, reynolds))
    losses = [loss, loss / spread, loss * spread]
    climb = fluid[0] * section.gravity * pipe.rise
    if section.gas:
        if inlet_pressure is None:
            raise InputError('a gas line needs inlet_pressure, as in "60 barg"')
        kelvin = temperature.si if temperature else usual or math.nan
        start = gauge_pressure(section, inlet_pressure.unit, inlet_pressure.si, math.nan)
        start += section.atmospheric_pressure
        speed_squared = section.gas.compressibility * GAS_CONSTANT * kelvin / section.gas.molar_mass
        mass = fluid[0] * math.sqrt(pipe.reaches(inlet, outlet)[1].sum())
        at_rest = start * math.exp(-section.gravity * pipe.rise / speed_squared)
        losses = (
            [
                at_rest
                - gas.outlet_pressure(
                    start, mass, each, speed_squared, pipe, section.gas.acceleration
                )
                for each in (friction, friction / spread, friction * spread)
            ]
            if start > 0
            else [math.nan]
        )
        if not math.isfinite(sum(losses)):
            raise InputError("the line cannot carry that flow from that inlet pressure")
        climb = start - at_rest
    covered = 0.9 * (estimate.reynolds_min or 0) <= reynolds <= 1.1 * (estimate.reynolds_max or 0)
    return Prediction(
        section.id,
        reynolds,
        friction,
        losses[0],
        losses[1],
        losses[2],
        losses[0] + climb,
        not covered,
    )


def _deviation(estimate: Estimate, reynolds: float) -> float:
    x = math.log(reynolds / (estimate.reynolds or reynolds))
    level, tilt = friction_sd(estimate), x * (estimate.slope_sd or 0.0)
    variance = level**2 + 2 * level * tilt * (estimate.slope_correlation or 0.0) + tilt**2
    return math.sqrt(max(variance, 0.0) + (BEND_DEPARTURE * x * x) ** 2)
