"""The pressure loss that an estimate predicts at another flow and temperature."""

import math
from typing import Any

from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.config.units import Quantity
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.estimates import friction_sd
from pipedrift.engine.identification.posterior import BEND_DEPARTURE
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.channels import LIQUID_WATER
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.fluids.gas import compression
from pipedrift.engine.sampling.fluids.units import gauge_pressure, volume_flow
from pipedrift.errors import InputError
from pipedrift.hydraulics import correlations, gas, real_gas
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.hydraulics.pipe import LAMINAR_REYNOLDS, TURBULENT_REYNOLDS
from pipedrift.hydraulics.real_gas import GAS_CONSTANT
from pipedrift.hydraulics.types import RoughnessLaw, Values

_TEMPERATURES = 150.0, 700.0  # K, of a fluid other than water
_MOST_SPEED = 1e3  # m/s; beyond any gas's speed of sound but hydrogen's
_COVERED_BEYOND = 0.1  # of Re, by which a prediction may leave the samples and not be extrapolated
_CREEPING_REYNOLDS = 1e-6  # keeps λ of a still reach finite
_Z_STEPS = 6  # each gains more than a digit in the outlet pressure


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
    def of(cls, section: Section, estimate: Estimate, laminar: bool = False) -> "Curve | None":
        """None while the estimate lacks a number, and for laminar flow unless that is allowed."""
        e = estimate
        roughness = 0.0 if laminar and e.friction_law == "laminar" else e.roughness_m
        parts: Any = (e.k, roughness, e.reference_flow_m3s, e.reference_density_kgm3)
        parts += (e.reference_viscosity_m2s, e.outlet_flow_ratio)
        return None if None in parts else cls(section, estimate, *parts)

    @property
    def is_laminar(self) -> bool:
        """Whether K multiplies 64 / Re, and not a law of the roughness."""
        return self.estimate.friction_law == "laminar"

    def friction_factor(self, reynolds: Values) -> Any:
        """λ at this Re, both on the section's diameter."""
        return self.k * self.section.pipe.friction(reynolds, self.roughness, self._law)

    def loss(self, inlet: Values, outlet: Values, fluid: tuple[float, float] | None = None) -> Any:
        """By friction, in Pa. `fluid` is density and viscosity; by default the reference's."""
        fluid = fluid or (self.density, self.viscosity)
        least = _CREEPING_REYNOLDS if self.is_laminar else TURBULENT_REYNOLDS
        return self.section.pipe.friction_loss(
            inlet, outlet, *fluid, self.k, self.roughness, self._law, least
        )

    @property
    def _law(self) -> RoughnessLaw:
        if self.is_laminar:
            return lambda reynolds, _: correlations.laminar(reynolds)
        return roughness_law(self.estimate.friction_law)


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
    hydrogen: Quantity | None = None,
) -> Prediction:
    """The steady loss without a drag reducer, at one temperature along the whole line.

    Without `outlet_flow`, the branches take their usual share. A gas needs `inlet_pressure`, and
    holds the `hydrogen` that is given here or as a constant; otherwise none is blended in.
    """
    section, estimate, pipe = curve.section, curve.estimate, curve.section.pipe
    usual, fluid = estimate.reference_temperature_k, (curve.density, curve.viscosity)
    if temperature:
        low, high = LIQUID_WATER if section.fluid == "water" else _TEMPERATURES
        if not low <= temperature.si <= high:
            raise InputError(f"temperature {temperature} is out of range for this fluid")
        fluid = fluid_of(section).properties_at(temperature.si, usual, *fluid)
    blend = _blend(section, hydrogen)
    inlet = _volume_flow(section, flow, fluid[0], blend)
    outlet = inlet * curve.outlet_ratio
    if outlet_flow:
        outlet = _volume_flow(section, outlet_flow, fluid[0], blend)
    smaller, larger = sorted((inlet, outlet))
    fastest = pipe.reynolds(larger, fluid[1]) * pipe.shape.reynolds_ratio
    holds = fastest < LAMINAR_REYNOLDS if curve.is_laminar else fastest >= TURBULENT_REYNOLDS
    if smaller <= 0 or not holds or larger > _MOST_SPEED * pipe.area:
        regime = "laminar" if curve.is_laminar else "turbulent"
        raise InputError(
            f"the curve holds for forward, {regime} flow at speeds that a pipe can carry"
        )
    loss = float(curve.loss(inlet, outlet, fluid))
    reynolds, friction = map(float, pipe.equivalent_point(inlet, outlet, loss, *fluid))
    deviation = friction_sd(estimate) if curve.is_laminar else _deviation(estimate, reynolds)
    spread = math.exp(Z95 * deviation)
    losses = [loss, loss / spread, loss * spread]
    climb = fluid[0] * section.gravity * pipe.rise
    if section.gas:
        if inlet_pressure is None:
            raise InputError('a gas line needs inlet_pressure, as in "60 barg"')
        kelvin = temperature.si if temperature else usual or math.nan
        start = gauge_pressure(section, inlet_pressure.unit, inlet_pressure.si, math.nan)
        start += section.atmospheric_pressure
        mass = fluid[0] * math.sqrt(pipe.reaches(inlet, outlet)[1].sum())
        at_rest = _gas_outlet(section, start, 0.0, friction, kelvin, blend)
        losses = [
            at_rest - _gas_outlet(section, start, mass, each, kelvin, blend)
            for each in (friction, friction / spread, friction * spread)
        ]
        if not math.isfinite(sum(losses)):
            raise InputError("the line cannot carry that flow from that inlet pressure")
        climb = start - at_rest
    lowest, highest = estimate.reynolds_min or 0.0, estimate.reynolds_max or 0.0
    return Prediction(
        section.id,
        reynolds,
        friction,
        losses[0],
        losses[1],
        losses[2],
        losses[0] + climb,
        not (1 - _COVERED_BEYOND) * lowest <= reynolds <= (1 + _COVERED_BEYOND) * highest,
    )


def _blend(section: Section, hydrogen: Quantity | None) -> float:
    if hydrogen is None:
        sensor = section.sensors.hydrogen
        return sensor.value.si if sensor and sensor.value else 0.0
    if not (section.gas and section.gas.composition):
        raise InputError("hydrogen needs a gas line with gas.composition")
    if not 0 <= hydrogen.si <= 1:
        raise InputError(f"hydrogen {hydrogen} must lie between 0 and 100 mol%")
    return hydrogen.si


def _volume_flow(section: Section, flow: Quantity, density: float, hydrogen: float) -> float:
    if flow.unit.kind == ("volume flow" if section.gas else "standard flow"):
        raise InputError(f"{flow.unit.symbol} does not suit this fluid; give the flow as kg/s")
    return volume_flow(section, flow.unit, flow.si, density, hydrogen)


def _gas_outlet(
    section: Section, inlet: float, flow: float, friction: float, kelvin: float, hydrogen: float
) -> float:
    """The absolute outlet pressure, with Z at the mean pressure. NaN if there is none."""
    assert section.gas
    per_z = GAS_CONSTANT * kelvin / real_gas.blended_molar_mass(section.gas.molar_mass, hydrogen)
    outlet = inlet
    for _ in range(_Z_STEPS):
        if not outlet > 0:
            return math.nan
        z, swell = compression(section, float(gas.mean_pressure(inlet, outlet)), kelvin, hydrogen)
        outlet = gas.outlet_pressure(
            inlet, flow, friction, z * per_z, section.pipe, section.gas.acceleration, swell
        )
    return outlet


def _deviation(estimate: Estimate, reynolds: float) -> float:
    x = math.log(reynolds / (estimate.reynolds or reynolds))
    level, tilt = friction_sd(estimate), x * (estimate.slope_sd or 0.0)
    variance = level**2 + 2 * level * tilt * (estimate.slope_correlation or 0.0) + tilt**2
    return math.sqrt(max(variance, 0.0) + (BEND_DEPARTURE * x * x) ** 2)
