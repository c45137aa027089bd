"""Errors that no number of samples averages out, as standard deviations.

A configured accuracy is taken as a 95 % bound, that is two standard deviations. An instrument's
error stays, and cancels between a baseline and now. The truth behind a constant moves meanwhile.
"""

import math

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.identification.reference import Usage
from pipedrift.hydraulics import oil
from pipedrift.hydraulics.real_gas import HYDROGEN_MOLAR_MASS
from pipedrift.notation.times import DAY_MS

_DEVIATIONS = 2.0  # in an accuracy
_FREEZING = 273.15  # K

# Default accuracies of an instrument, and of a constant, which is an engineer's guess.
_FLOW = 0.01, 0.05  # of the reading
_TEMPERATURE = 0.5, 8.0  # K; buried mains run from about 4 to 20 °C in a temperate year
_DENSITY = 0.005, 0.01  # of the value; a crude's density moves by 1 % in 12 K
_VISCOSITY = 0.02, 0.05  # of the value; a laboratory's figure for 2 K off the line's temperature
_HYDROGEN = 0.002, 0.02  # mole fraction
_PRESSURE = 0.005  # of the highest pressure seen
_LEVEL = 0.5  # m of head, for a constant pressure that is not the atmosphere's

# Accuracies of the models.
_WATER_DENSITY = 0.001  # dissolved solids and compression
_GAS_DENSITY = 0.01  # an analysis, or a fixed Z, that the gas wanders around
_UNSTATED_Z_PER_PASCAL = 2.5e-8  # a natural gas's Z falls short of 1 by about 0.25 % a bar
_VISCOSITY_CURVE = 0.05
# K, of a cooling line's mean temperature: with the ground's temperature, and without.
_COOLING, _COOLING_WITHOUT_GROUND = 1.0, 4.0
_GROUND_WEIGHT = 0.1  # the mean temperature moves this much with the ground's, between fixed ends

_PRESSURE_SPAN_SD = 0.001
_SURVEY_SD, _SURVEY_SD_PER_LENGTH = 0.3, 1e-4  # m, and what a short line's levelling achieves
_BETA_SD = 0.01
_LEAST_MEAN_FLOW = 0.1  # of the inlet's; bounds the effect of β where the branches take all
# The meters' mean is off by half of a mismatch that one of them causes, which is all of it in λ.
# That is certain to be there, with either sign, so it counts as 1.5 deviations rather than 2.
_MISMATCH_DEVIATIONS = 1.5
# Eq. 14 of Bekibayev et al. errs by 1.4 % rms where 0.3 to 0.5 is taken, and 10 % at 0.7 to 0.9.
_EQUIVALENT_POINT_SD = 0.2

_USUAL_SLOPE = -0.15  # d ln λ / d ln Re of a fairly smooth pipe, where the curve is not known
# Water's viscosity falls by 1 / (28 + 0.64 × °C) in a kelvin, to 2 % from 5 to 80 °C.
_WATER_KELVINS, _WATER_KELVINS_PER_CELSIUS = 28.0, 0.64
_WATER_EXPANSION = 2e-4  # per K, at 20 °C
_Z_DOUBLES_EXPANSION = 1e7  # Pa at which a natural gas expands twice as fast as an ideal one
_LEAST_CELSIUS_SPAN = 10.0  # for an accuracy in % of a temperature near 0 °C
# The truth behind a constant may cross its whole range in this many days: a season with the
# weather on top. Two of its values then differ by a little more than the accuracy, in deviation.
_CROSSING_DAYS, _MOST_CHANGE = 75.0, 1.3


def offset_sd(section: Section, usage: Usage) -> float:
    """Of the pressure difference at standstill, in Pa: zeros, the survey and the static head."""
    sensors, weight = section.sensors, usage.density * section.gravity
    density = 0.0
    if sensors.density and sensors.density.value:
        density = _relative(sensors.density, usage.density, _DENSITY)
    elif section.fluid == "water" and sensors.temperature and sensors.temperature.value:
        density = _WATER_EXPANSION * _kelvins(sensors.temperature, usage)
    return math.hypot(
        *(bound / _DEVIATIONS for _, bound in zero_bounds(section, usage)),
        weight * min(_SURVEY_SD, _SURVEY_SD_PER_LENGTH * section.length),
        weight * section.pipe.rise * density / _DEVIATIONS,
    )


def level_sd(section: Section, usage: Usage, mismatch: float, slope: float | None = None) -> float:
    """Of ln λ as a whole: meter gains, fluid properties, and branch shares that are not as listed.

    `mismatch` is the usual relative difference between the meters of a section without branches,
    and `slope` is d ln λ / d ln Re at the reference point.
    """
    sensors, beta = section.sensors, section.pipe.beta
    meters = [
        _relative(each, 1.0, _FLOW) for each in (sensors.inlet_flow, sensors.outlet_flow) if each
    ]
    # λ goes with the flow squared, which makes an accuracy of the flow a deviation of λ.
    gain = usage.magnification * meters[0]
    if len(meters) == 2:
        gain = usage.magnification * math.hypot((1 - beta) * meters[0], beta * meters[1])
        unexplained = max(abs(mismatch) - math.hypot(*meters), 0.0)
        gain = math.hypot(gain, unexplained / _MISMATCH_DEVIATIONS)
    branches = 0.0
    if section.has_unmetered_branches:
        taken = 1 - usage.outlet_ratio
        branches = _BETA_SD * 2 * taken / max(1 - beta * taken, _LEAST_MEAN_FLOW)
        if section.beta is not None:
            branches = math.hypot(branches, equivalent_point_sd(1.0, usage.outlet_ratio))
    if offtakes := [_relative(each, 1.0, _FLOW) for each in section.offtakes.values()]:
        # Each offtake's meter counts for its share of the flow, over about half of the line.
        taken = abs(1 - usage.outlet_ratio)
        share = taken / len(offtakes) / 2 / max(1 - taken / 2, _LEAST_MEAN_FLOW)
        branches = math.hypot(branches, share * math.hypot(*offtakes))
    fluid = math.hypot(*_fluid_bounds(section, usage, slope)) / _DEVIATIONS
    return math.hypot(gain, branches, _PRESSURE_SPAN_SD, fluid)


def seasons(section: Section, usage: Usage, slope: float | None) -> tuple[float, float]:
    """Of a change in ln λ, from constants that the truth wanders around: for each ms, and at most.

    `slope` is d ln λ / d ln Re at the reference point. Where every role has a tag and no model
    stands in for one, both are 0.
    """
    sensors = section.sensors
    bounds = [_fluid_bounds(section, usage, slope)[1]]
    for meter in (sensors.inlet_flow, sensors.outlet_flow):
        if meter and meter.value:
            bounds.append(2 * _relative(meter, 1.0, _FLOW))
    for gauge, zero in zero_bounds(section, usage):
        if gauge.value and usage.loss:
            bounds.append(zero / usage.loss)
    bound = math.hypot(*bounds)
    return bound / (_CROSSING_DAYS * DAY_MS), bound * _MOST_CHANGE


def equivalent_point_sd(inlet_flow: float, outlet_flow: float) -> float:
    """The equivalent point's own error in ln λ, which grows with the cube of the share taken."""
    taken = abs(inlet_flow - outlet_flow) / max(abs(inlet_flow), abs(outlet_flow))
    return _EQUIVALENT_POINT_SD * taken**3


def zero_bounds(section: Section, usage: Usage) -> list[tuple[Sensor, float]]:
    """The gauges that give the loss, each with the bound on its zero in Pa."""
    gauges, weight = section.sensors.loss_gauges, usage.density * section.gravity
    highest = [usage.inlet_pressure_max, usage.outlet_pressure_max]
    if section.sensors.differential_pressure:
        highest = [abs(usage.loss) + abs(weight * section.pipe.rise)]
    return [
        (gauge, _zero_bound(gauge, pressure, weight) * math.sqrt(len(gauge.terms) or 1))
        for gauge, pressure in zip(gauges, highest, strict=True)
    ]


def _zero_bound(sensor: Sensor, highest: float, weight: float) -> float:
    """In Pa. `highest` is the highest gauge pressure seen, and `weight` the Pa in a metre."""
    accuracy = sensor.accuracy
    if accuracy is None:
        bound = _PRESSURE * highest
        return max(bound, _LEVEL * weight) if sensor.value and highest else bound
    bound, kind = accuracy.si, accuracy.unit.kind
    if kind == "fraction" and sensor.max:
        bound *= sensor.max.si - (sensor.min.si if sensor.min else 0.0)
        kind = sensor.max.unit.kind
    return bound * (weight if kind == "head" else 1.0)


def _fluid_bounds(section: Section, usage: Usage, slope: float | None) -> tuple[float, float]:
    """The bounds on ln λ that the fluid's properties set: what stays, and what wanders."""
    sensors, sensitivity = section.sensors, abs(_USUAL_SLOPE if slope is None else slope)
    staying: list[float] = []
    wandering: list[float] = []

    def add(sensor: Sensor, bound: float) -> None:
        (wandering if sensor.value else staying).append(bound)

    per_kelvin = 0.0
    if gas := section.gas:
        pressure = usage.inlet_pressure_max + section.atmospheric_pressure
        per_kelvin = (1 + pressure / _Z_DOUBLES_EXPANSION) / (usage.temperature or _FREEZING)
        staying.append(_GAS_DENSITY)
        if not (gas.composition or "compressibility" in gas.model_fields_set):
            staying.append(_UNSTATED_Z_PER_PASCAL * pressure)
        if sensors.hydrogen:
            lightening = 1 - HYDROGEN_MOLAR_MASS / gas.molar_mass
            add(sensors.hydrogen, lightening * _relative(sensors.hydrogen, 1.0, _HYDROGEN))
    elif sensors.density is None:
        celsius = max((usage.temperature or _FREEZING) - _FREEZING, 0.0)
        per_kelvin = sensitivity / (_WATER_KELVINS + _WATER_KELVINS_PER_CELSIUS * celsius)
        staying.append(_WATER_DENSITY)
    else:
        add(sensors.density, _relative(sensors.density, usage.density, _DENSITY))
        if viscometer := sensors.viscosity:
            given = viscometer.accuracy
            dynamic = given is not None and given.unit.kind == "dynamic viscosity"
            usual = usage.viscosity * (usage.density if dynamic else 1.0)
            add(viscometer, sensitivity * _relative(viscometer, usual, _VISCOSITY))
        else:
            per_kelvin = sensitivity * _thinning(section, usage.temperature or _FREEZING)
            staying.append(sensitivity * _VISCOSITY_CURVE)
    if per_kelvin and sensors.temperature:
        ends = [each for each in (sensors.temperature, sensors.outlet_temperature) if each]
        for thermometer in ends:
            add(thermometer, per_kelvin * _kelvins(thermometer, usage) / len(ends))
        if ground := sensors.ground_temperature:
            add(ground, per_kelvin * _GROUND_WEIGHT * _kelvins(ground, usage))
        if sensors.outlet_temperature and section.viscosity_curve:
            wandering.append(per_kelvin * (_COOLING if ground else _COOLING_WITHOUT_GROUND))
    return math.hypot(*staying), math.hypot(*wandering)


def _thinning(section: Section, temperature: float) -> float:
    """The share by which the curve's viscosity falls in a kelvin."""
    curve = oil.tabulated(section.viscosity_points)
    return math.log(curve.viscosity(temperature) / curve.viscosity(temperature + 1))


def _kelvins(sensor: Sensor, usage: Usage) -> float:
    if (given := sensor.accuracy) is None:
        return _TEMPERATURE[sensor.value is not None]
    if given.unit.kind == "fraction":
        return given.si * max((usage.temperature or 0.0) - _FREEZING, _LEAST_CELSIUS_SPAN)
    return given.number * given.unit.scale


def _relative(sensor: Sensor, usual: float, defaults: tuple[float, float]) -> float:
    if (given := sensor.accuracy) is None:
        return defaults[sensor.value is not None]
    if given.unit.kind == "fraction":
        return given.si
    return given.unit.span_to_si(given.number, usual) / usual
