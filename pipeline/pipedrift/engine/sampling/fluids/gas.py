"""An isothermal gas line, as the steady liquid line of its mean density with the same λ and Re."""

import math

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid, FluidState, RoleValues
from pipedrift.engine.sampling.fluids.linefill import LineFill, Route, at_outlet, parcel_shares
from pipedrift.engine.sampling.fluids.linepack import LinePack, PackGeometry, delay_of
from pipedrift.engine.sampling.fluids.units import standard_moles
from pipedrift.hydraulics import cooling, gas, real_gas
from pipedrift.hydraulics.real_gas import GAS_CONSTANT, blended_molar_mass

_SAME_HYDROGEN = 0.005  # mole fraction; it moves the loss by 0.3 %
_BLEND_DIGITS = 3  # of the hydrogen, for the standard density, which 0.1 mol% moves by 5e-6
_PRESSURE_STEP = 0.99  # the pressure ratio over which Z's slope is taken
# The flow's profile is trusted while it changes the loss by less than this factor.
_MOST_LOSS_RATIO = 2.0
# Down to this Z a gas's Z falls evenly from 1 with the pressure, which makes its swell 1 / Z.
_LEAST_VIRIAL_Z = 0.7
_DENSITY_STEPS = 5  # each gains a digit in the pressure that has a given density


def compressibility(
    section: Section, pressure: float, temperature: float, hydrogen: float = 0.0
) -> float:
    """Z of the section's gas at an absolute pressure in Pa: by its composition, or as given."""
    assert section.gas
    if components := section.gas.components:
        return real_gas.compressibility(components, pressure, temperature, hydrogen)
    return section.gas.compressibility


def compression(
    section: Section, pressure: float, temperature: float, hydrogen: float
) -> tuple[float, float]:
    """Z, and the swell d ln ρ / d ln p, which is above 1 where Z falls with the pressure."""
    z = compressibility(section, pressure, temperature, hydrogen)
    lower = compressibility(section, _PRESSURE_STEP * pressure, temperature, hydrogen)
    swell = (1 - _PRESSURE_STEP * z / lower) / (1 - _PRESSURE_STEP)
    return z, swell if swell > 0 else 1.0


class Gas(Fluid):
    """Flows are counted in moles, so that the meters agree while the blend changes."""

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        assert section.gas
        sensors = section.sensors
        self._gas, self._geometry = section.gas, PackGeometry(section.pipe)
        self._base_temperatures = {
            role: section.gas.base_temperature(sensor.scale) for role, sensor in section.roles()
        }
        gauges = *sensors.end_pressures, *sensors.loss_gauges
        # An archive of means repeats one pressure over several windows, for this long at most.
        self._longest_mean = max(
            each.max_age * each.interpolation.startswith("mean") for each in gauges
        )
        self._route = Route.of(section) if sensors.hydrogen and sensors.hydrogen.tag else None

    def point(self, values: RoleValues) -> OperatingPoint:
        hydrogen = max(values.get("hydrogen", 0.0), 0.0)
        return self._point(values, hydrogen, hydrogen, hydrogen)[0]

    def follow(self, state: FluidState, end: int, values: RoleValues) -> OperatingPoint:
        entering = max(values.get("hydrogen", 0.0), 0.0)
        inside, leaving = self._carry(state, end, values, entering)
        point, swell = self._point(values, entering, inside, leaving)
        if point.is_known:
            self._pack(state, end, point, swell)
        else:
            point.storage = math.nan
        return point

    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        usual = usual_temperature or temperature
        pressure = ideal = density * GAS_CONSTANT * usual / self._gas.molar_mass
        for _ in range(_DENSITY_STEPS):
            pressure = ideal * (z := compressibility(self.section, pressure, usual))
        ratio = z / compressibility(self.section, pressure, temperature)
        density *= usual / temperature * (ratio if math.isfinite(ratio) else 1.0)
        return density, self._gas.viscosity / density

    def wave_speed(self, point: OperatingPoint) -> float:
        gauge = (point.inlet_pressure + point.outlet_pressure) / 2
        return math.sqrt((gauge + self.section.atmospheric_pressure) / point.density)

    def _moles(self, values: RoleValues, meter: str, hydrogen: float) -> float:
        """A meter's flow in mol/s."""
        if not (base := self._base_temperatures[meter]):
            return values[meter] / blended_molar_mass(self._gas.molar_mass, hydrogen)
        # Without its analyser the blend is unknown, but a standard m³ is nearly the same moles.
        blend = round(hydrogen, _BLEND_DIGITS) if hydrogen > 0 else 0.0
        return values[meter] * standard_moles(self._gas.components, base, blend)

    def _conditions(self, values: RoleValues) -> tuple[float, float, float, float]:
        """The absolute pressures at both ends, their mean along the line, and the temperature."""
        atmosphere = self.section.atmospheric_pressure
        inlet, outlet, _ = self._pressures(values)
        inlet, outlet = inlet + atmosphere, outlet + atmosphere
        temperature = cooling.mean_temperature(
            values["temperature"],
            values.get("outlet_temperature"),
            values.get("ground_temperature"),
        )
        possible = inlet > 0 and outlet > 0 and temperature > 0
        mean = float(gas.mean_pressure(inlet, outlet)) if possible else math.nan
        return inlet, outlet, mean, temperature

    def _point(
        self, values: RoleValues, entering: float, inside: float, leaving: float
    ) -> tuple[OperatingPoint, float]:
        """The point and its swell, given the hydrogen at the inlet, inside and at the outlet."""
        section, pipe = self.section, self.section.pipe
        inlet, outlet, pressure, temperature = self._conditions(values)
        # 1/Z is nearly straight in the pressure, so its value at the mean integrates exactly.
        z, swell = compression(section, pressure, temperature, inside)
        # n / V = p / (Z R T)
        moles_per_volume = pressure / (z * GAS_CONSTANT * temperature) if pressure > 0 else math.nan
        density = moles_per_volume * blended_molar_mass(self._gas.molar_mass, inside)
        inlet_meter, outlet_meter = self._inlet_meter, self._outlet_meter
        blends = {"inlet_flow": entering, "outlet_flow": leaving}
        inlet_flow = self._moles(values, inlet_meter, blends[inlet_meter]) / moles_per_volume
        outlet_flow = self._moles(values, outlet_meter, blends[outlet_meter]) / moles_per_volume
        offtakes = [self._moles(values, role, inside) / moles_per_volume for role in self._offtakes]
        atmosphere = section.atmospheric_pressure
        point = OperatingPoint(
            *self._end_flows(inlet_flow, outlet_flow, sum(offtakes)),
            math.nan,
            density,
            self._gas.viscosity / density,
            temperature,
            inlet - atmosphere,
            outlet - atmosphere,
            offtakes=tuple(offtakes),
        )
        if density > 0:
            mass_flow = density * point.mean_flow(pipe)
            point.loss = gas.friction_loss(
                inlet, outlet, mass_flow, pressure / density, pipe, self._gas.acceleration, swell
            )
        return point, swell

    def _carry(
        self, state: FluidState, end: int, values: RoleValues, entering: float
    ) -> tuple[float, float]:
        """Move the blend down the line. Returns its mean by loss, and what leaves."""
        if (route := self._route) is None:
            return entering, entering
        section = self.section
        _, _, pressure, temperature = self._conditions(values)
        z = compressibility(section, pressure, temperature, entering)
        flow, leaving = self._end_flows(
            self._moles(values, self._inlet_meter, entering),
            self._moles(values, self._outlet_meter, entering),
            sum(self._moles(values, role, entering) for role in self._offtakes),
        )
        if math.isnan(flow + z + entering):
            return entering, entering
        if section.pipe.has_branches:
            route = Route.of(section, flow, leaving)
        behind = route.behind * (pressure / (z * GAS_CONSTANT * temperature))
        capacity = float(behind[-1])
        fill = state.line_fill = state.line_fill or LineFill.guess(capacity, [entering])
        bounds = fill.pump(end, section.window, flow, capacity, [entering], [_SAME_HYDROGEN])
        blends = fill.parcels[1]
        inside = parcel_shares(bounds, behind, route.spent).dot(blends)
        return float(inside), float(blends[at_outlet(bounds, capacity)])

    def _pack(self, state: FluidState, end: int, point: OperatingPoint, swell: float) -> None:
        """Give the point its storage, the flow of an end without a meter, and its steady loss."""
        section, pipe = self.section, self.section.pipe
        atmosphere, still = section.atmospheric_pressure, section.standstill_velocity * pipe.area
        inlet, outlet = point.inlet_pressure + atmosphere, point.outlet_pressure + atmosphere
        inlet_flow, outlet_flow = point.inlet_flow, point.outlet_flow
        # Only the pressure counts. A thermometer at one end moves far more than the buried gas.
        if not self._gas.composition and self._gas.compressibility > _LEAST_VIRIAL_Z:
            swell = 1 / self._gas.compressibility
        # The m³ stored for each Pa: V (d ln ρ / d ln p) / p.
        per_pascal = pipe.volume * swell / float(gas.mean_pressure(inlet, outlet))
        has_one_meter = self._inlet_meter == self._outlet_meter
        pressures = self._geometry.resting_pressures(inlet, outlet, inlet_flow, outlet_flow)
        pack = state.line_pack = state.line_pack or LinePack()
        seconds = (end - pack.time) / 1000
        if is_new := not (pack.time and pack.repeats_mean(end, pressures[0], self._longest_mean)):
            flow = max((abs(inlet_flow) + abs(outlet_flow)) / 2, still) / per_pascal
            metered = inlet_flow - outlet_flow - sum(point.offtakes)
            if has_one_meter or section.has_unmetered_branches:
                metered = math.nan
            longest, delay = max(section.window, self._longest_mean), delay_of(point.loss, flow)
            pack.follow(end, longest, pressures, delay, flow, metered / per_pascal)
        point.storage = storage = pack.storage * per_pascal
        point.storage_error = pack.error * per_pascal
        if math.isnan(storage):
            pack.mass_flow = math.nan
            return
        taken = sum(point.offtakes, storage)
        inlet_flow, outlet_flow = self._end_flows(inlet_flow, outlet_flow, taken)
        point.inlet_flow, point.outlet_flow = inlet_flow, outlet_flow
        point.direction = -1 if inlet_flow + outlet_flow < 0 else 1
        if is_new:
            mass_flow = point.density * point.mean_flow(pipe)
            gained = 0.0 if math.isnan(pack.mass_flow) else mass_flow - pack.mass_flow
            pack.mass_flow, pack.speeding = mass_flow, gained / seconds
        point.loss -= pipe.inertance * pack.speeding
        if inlet_flow * outlet_flow > 0 and abs(inlet_flow + outlet_flow) > 2 * still:
            tilt = pack.tilt * per_pascal
            ratio = self._geometry.loss_ratio(inlet_flow, outlet_flow, storage, tilt)
            if 1 / _MOST_LOSS_RATIO < ratio < _MOST_LOSS_RATIO:
                point.loss /= ratio
