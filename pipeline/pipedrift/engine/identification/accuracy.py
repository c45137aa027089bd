"""Errors that no number of samples averages out, as standard deviations.

A configured accuracy is taken as a 95 % bound, that is two standard deviations.
"""

import math

from pipedrift.config.section import Section
from pipedrift.config.sensors import Sensor
from pipedrift.engine.identification.reference import Usage

_FLOW_ACCURACY = 0.01
_PRESSURE_ACCURACY = 0.005  # of the highest pressure seen
_PRESSURE_SPAN_SD = 0.001
_SURVEY_SD, _SURVEY_SD_PER_LENGTH = 0.3, 1e-4
_BETA_SD = 0.01
_TEMPERATURE_ACCURACY = 0.5
_DENSITY_ACCURACY = {"water": 0.001, "liquid": 0.005, "gas": 0.01}
_VISCOSITY_ACCURACY = 0.02
_VISCOSITY_EXPONENT = 0.15  # λ goes with about this power of the viscosity
_VISCOSITY_PER_KELVIN = 0.03


def offset_sd(section: Section, usage: Usage) -> float:
    """Of the pressure difference at standstill, in Pa: both transmitters' zeros and the survey."""
    weight = usage.density * section.gravity
    return math.hypot(
        _zero_sd(section.sensors.inlet_pressure, usage.inlet_pressure_max, weight),
        _zero_sd(section.sensors.outlet_pressure, usage.outlet_pressure_max, weight),
        weight * min(_SURVEY_SD, _SURVEY_SD_PER_LENGTH * section.length),
    )


def level_sd(section: Section, usage: Usage, mismatch: float) -> float:
    """Of ln λ as a whole: meter gains, fluid properties, and branch shares that are not as listed.

    `mismatch` is the usual relative difference between the meters of a section without branches.
    """
    sensors, beta = section.sensors, section.pipe.beta
    meters = [
        meter.accuracy.si if meter.accuracy else _FLOW_ACCURACY
        for meter in (sensors.inlet_flow, sensors.outlet_flow)
        if meter
    ]
    # λ goes with the flow squared, which makes an accuracy of the flow a deviation of λ.
    gain = meters[0]
    if len(meters) == 2:
        gain = math.hypot((1 - beta) * meters[0], beta * meters[1])
        # Meters that differ by more than they should: one is wrong, and either may be.
        gain = math.hypot(gain, max(abs(mismatch) - math.hypot(*meters), 0.0) / 1.5)
    branches = 0.0
    if section.pipe.has_branches:
        taken = 1 - usage.outlet_ratio
        branches = _BETA_SD * 2 * taken / max(1 - beta * taken, 0.1)
        if section.beta is not None:
            branches = math.hypot(branches, equivalent_point_sd(1.0, usage.outlet_ratio))
    return math.hypot(gain, branches, _PRESSURE_SPAN_SD, _fluid_sd(section, usage))


def equivalent_point_sd(inlet_flow: float, outlet_flow: float) -> float:
    """The equivalent point's own error in ln λ, which grows with the cube of the share taken."""
    return 0.2 * (abs(inlet_flow - outlet_flow) / max(inlet_flow, outlet_flow)) ** 3


def _zero_sd(sensor: Sensor, highest: float, weight: float) -> float:
    accuracy = sensor.accuracy
    if accuracy is None:
        return _PRESSURE_ACCURACY * highest / 2 if sensor.tag else 0.0
    bound, kind = accuracy.si, accuracy.unit.kind
    if kind == "fraction" and sensor.max:
        bound *= sensor.max.si - (sensor.min.si if sensor.min else 0.0)
        kind = sensor.max.unit.kind
    return bound * (weight if kind == "head" else 1.0) / 2


def _fluid_sd(section: Section, usage: Usage) -> float:
    sensors = section.sensors
    density = _relative(sensors.density, usage.density, _DENSITY_ACCURACY[section.fluid])
    if sensors.viscosity:
        given = sensors.viscosity.accuracy
        dynamic = given is not None and given.unit.kind == "dynamic viscosity"
        usual = usage.viscosity * (usage.density if dynamic else 1.0)
        viscosity = _relative(sensors.viscosity, usual, _VISCOSITY_ACCURACY)
        return math.hypot(density, _VISCOSITY_EXPONENT * viscosity) / 2
    kelvin = _TEMPERATURE_ACCURACY
    if sensors.temperature and (given := sensors.temperature.accuracy):
        span = max((usage.temperature or 0.0) - 273.15, 10.0)
        kelvin = given.number * given.unit.scale * (span if given.unit.kind == "fraction" else 1.0)
    per_kelvin = 1 / 290 if section.gas else _VISCOSITY_EXPONENT * _VISCOSITY_PER_KELVIN
    return math.hypot(density, per_kelvin * kelvin) / 2


def _relative(sensor: Sensor | None, usual: float, default: float) -> float:
    if sensor is None or sensor.accuracy is None:
        return default
    return sensor.accuracy.si / (1.0 if sensor.accuracy.unit.kind == "fraction" else usual)
