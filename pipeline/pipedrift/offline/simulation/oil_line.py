"""A simulated crude line: heated oil cools towards the ground, and may carry a drag reducer."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipedrift.hydraulics.types import Floats, Values
from pipedrift.offline.simulation.line import DAY, FREEZING, HOUR, Instrument, Line

_SLICES = 24
_SHORTEST_STEP = 60.0  # s
# By how much ln viscosity rises in a kelvin, and by how much more once wax comes out.
_THICKENING, _WAX_THICKENING = 0.028, 0.04
_CURVE_OFFSETS = (-30, -20, -10, 0, 10, 20, 35)  # K from the wax point, as a laboratory tests it
_HEATER_WANDER, _GROUND_SEASON = 1.0, 6.0  # K
_THERMOMETER_NOISE, _DOSE_NOISE = 0.05, 0.01  # K, and of the dose
# The reduction saturates at the first, and is half of it at the second dose, in ppm.
_MAX_REDUCTION, _HALF_DOSE = 0.55, 13.0
_DOSE_KEPT = 0.85  # at the outlet, as shear breaks the polymer


@dataclass(frozen=True)
class OilLine(Line):
    """`temperature` is the reference's, and the whole line's unless it has an `inlet_temperature`.

    `doses` lists (day, ppm), each in force from its day on. λ is that of undosed oil.
    """

    length: float = 60e3
    diameter: float = 0.4
    roughness: float = 5e-5
    deposit: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    velocity: float = 1.3
    flow_range: tuple[float, float] = (0.75, 1.2)
    hours_between_changes: float = 18.0
    stops: float = 0.0
    temperature: float = 313.15
    interval: float = 300.0
    density: float = 860.0
    viscosity: float = 16e-6  # at the wax point
    wax_temperature: float = 303.15
    inlet_temperature: float | None = 333.15
    ground_temperature: float = 284.15
    cooling_hours: float = 14.0  # in which the excess over the ground falls to 1/e
    doses: tuple[tuple[float, float], ...] = ()

    @property
    def _instruments(self) -> tuple[Instrument, ...]:
        cooling = (
            Instrument("outlet_temperature", "TT-201", "degC", _THERMOMETER_NOISE),
            Instrument("ground_temperature", "TT-301", "degC", _THERMOMETER_NOISE),
        )
        dosing = (Instrument("drag_reducer", "QT-101", "ppm", relative_noise=_DOSE_NOISE),)
        return (cooling if self.inlet_temperature else ()) + (dosing if self.doses else ())

    def _fluid_keys(self) -> dict[str, Any]:
        curve = [
            {
                "temperature": f"{kelvin - FREEZING:.6g} degC",
                "viscosity": f"{self._viscosity(kelvin) * 1e6:.4g} cSt",
            }
            for kelvin in (self.wax_temperature + offset for offset in _CURVE_OFFSETS)
        ]
        return {"fluid": "liquid", "viscosity_curve": curve}

    def _constants(self) -> dict[str, Any]:
        return {"density": {"value": f"{self.density:.6g} kg/m3", "accuracy": "0.2 %"}}

    def _viscosity(self, kelvin: Values) -> Values:
        below = self.wax_temperature - kelvin
        return self.viscosity * np.exp(_THICKENING * below + _WAX_THICKENING * np.maximum(below, 0))

    @cached_property
    def _grid(self) -> Floats:
        step = max(self.interval, _SHORTEST_STEP)
        return np.arange(0, self.days * DAY + step, step)

    @cached_property
    def _truth(self) -> tuple[Floats, ...]:
        if self.reversals:
            raise ValueError("an oil line is simulated in forward flow only")
        seconds, (inflow, surge) = self._grid, self._pumping()
        ground = self._season(self.ground_temperature, _GROUND_SEASON)
        inlet = (self.inlet_temperature or self.temperature) + _HEATER_WANDER * self._wander(0)
        days, doses = np.array([(-math.inf, 0.0), *self.doses]).T
        dose = doses[np.searchsorted(days, seconds / DAY, side="right") - 1]

        def kelvin_of(entered: Floats) -> Floats:
            if not self.inlet_temperature:
                return inlet
            kept = np.exp((entered - seconds) / (self.cooling_hours * HOUR))
            return ground + (np.interp(entered, seconds, inlet) - ground) * kept

        layer, flow, loss = self.deposit_on(seconds / DAY), inflow, np.zeros_like(seconds)
        entered, passed = seconds, 0.0  # when the oil now at a stretch's start entered the line
        for stretch in self._stretches(self.length / _SLICES):
            volume = stretch.pipes * math.pi * stretch.diameter**2 / 4 * stretch.length
            middle, entered = (self._entered(entered, flow, volume * part) for part in (0.5, 1))
            along = (passed + stretch.length / 2) / self.length
            active = np.interp(middle, seconds, dose) * _DOSE_KEPT**along
            undosed = self._loss(
                stretch, layer, flow, self.density, self._viscosity(kelvin_of(middle))
            )
            loss += undosed * (1 - _MAX_REDUCTION * active / (active + _HALF_DOSE))
            flow, passed = flow - stretch.taken * inflow, passed + stretch.length
        more = {
            "outlet_temperature": kelvin_of(entered) - FREEZING,
            "ground_temperature": ground - FREEZING,
            "drag_reducer": dose,
        }
        pressures = self._pressures(inflow, flow, surge, loss, self.density)
        return *pressures, inflow, flow, inlet, *(more[each.role] for each in self._instruments)

    def _entered(self, upstream: Floats, flow: Floats, volume: float) -> Floats:
        """When the oil entered that is `volume` further on. The flow was even before day 0."""
        seconds = self._grid
        pumped = np.cumsum(flow) * seconds[1]
        earlier = pumped - volume
        before_record = np.minimum(earlier - pumped[0], 0) / flow[0]
        return np.interp(earlier, pumped, upstream) + before_record
