"""Whether a window is steady, judged against each signal's own noise."""

import math

from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import INLET_FLOW, OperatingPoint
from pipedrift.engine.sampling.fluid import volume_flow
from pipedrift.engine.sampling.windows import Signals

# Tolerances on top of noise. Loss goes with flow squared, so it gets twice the flow's.
_FLOW_TREND = 0.015
_LOSS_TREND = 0.03
_JUMP_OVER_TREND = 2.0
_INERTIA = 0.01  # of the loss, spent on accelerating the fluid
_STORAGE = 0.01  # of a gas flow, going into or out of line pack
_STANDARD_ERRORS = 4.0
_SCATTER_OVER_NOISE = 2.5
_NOISE_MEMORY = 20
_MOST_NOISE = 3.0  # times the tolerance, in a first window, which may itself be a transient
_WAVE_SPEED = 1000.0
_TYPICAL_FRICTION = 0.02


class Judgement(Struct, gc=False):
    verdict: Verdict
    flow_error: float  # standard error of the mean flow, in m³/s
    loss_error: float  # and of the loss, in Pa
    storage: float  # m³/s going into line pack


class Steadiness(Struct):
    """Lists run over the two pressures, in Pa, and the two flows, in m³/s."""

    noise: list[float] = field(default_factory=lambda: [0.0] * 4)
    learned: list[int] = field(default_factory=lambda: [0] * 4)
    means: list[float] = field(default_factory=list)
    last_end: int = 0
    settled_at: int = 0

    def judge(
        self, section: Section, end: int, signals: Signals, point: OperatingPoint, flowing: bool
    ) -> Judgement:
        pipe, width = section.pipe, round(section.window * 1000)
        flow = max(abs(point.inlet_flow), abs(point.outlet_flow))
        flow = max(flow, 10 * section.standstill_velocity * pipe.area if not flowing else 0.0)
        # Half of a typical pipe's loss stands in where an offset hides the true one.
        loss = max(
            abs(point.loss), _TYPICAL_FRICTION / 2 * pipe.resistance(point.density) * flow**2
        )
        inertia = point.density * pipe.length / (pipe.area * section.window)
        flow_limit = min(_FLOW_TREND * flow, _INERTIA * loss / inertia)
        # Both ends rising together moves no liquid, so one pressure alone gets more room.
        level = max(abs(point.inlet_pressure), abs(point.outlet_pressure))
        pressure_limit = _LOSS_TREND * max(loss, level / 4)

        means = [point.inlet_pressure, point.outlet_pressure, point.inlet_flow, point.outlet_flow]
        follows = bool(self.means) and end - self.last_end == width
        trends, errors = [0.0] * 4, [0.0] * 4
        changing = jumped = False
        for role, factor in enumerate(_factors(section, point.density)):
            signal = signals[role]
            if signal is None:
                continue
            tolerance = pressure_limit if role < INLET_FLOW else _FLOW_TREND * flow
            if flowing and signal.noise >= 0:
                self._learn(role, signal.noise * factor, tolerance)
            noise = self.noise[role]
            trends[role] = signal.trend * factor
            errors[role] = error = noise / math.sqrt(max(signal.count, 1))
            if (
                abs(trends[role])
                > (pressure_limit if role < INLET_FLOW else flow_limit) + _trend_noise(error)
                or signal.scatter * factor > tolerance / 2 + _SCATTER_OVER_NOISE * noise
            ):
                changing = True
            if follows and abs(means[role] - self.means[role]) > (
                _JUMP_OVER_TREND * tolerance + _STANDARD_ERRORS * math.sqrt(2) * error
            ):
                jumped = True

        loss_error = math.hypot(errors[0], errors[1])
        if abs(trends[0] - trends[1]) > _LOSS_TREND * loss + _trend_noise(loss_error):
            changing = True
        wave_speed, storage = _WAVE_SPEED, 0.0
        if section.gas:
            mean = (point.inlet_pressure + point.outlet_pressure) / 2 + section.atmospheric_pressure
            wave_speed = math.sqrt(mean / point.density)
            per_pascal = pipe.area * pipe.length / (mean * section.window)
            storage = per_pascal * (trends[0] + trends[1]) / 2
            if abs(storage) > _STORAGE * flow + per_pascal * _trend_noise(loss_error / 2):
                changing = True

        self.means, self.last_end = means, end
        verdict: Verdict = "steady"
        if changing or jumped:
            verdict = "unsteady" if changing else "settling"
            wait = settling_time(section, flow / pipe.area, wave_speed)
            self.settled_at = (end if changing else end - width) + round(wait * 1000)
        elif self.settled_at > end - 0.95 * width:
            verdict = "settling"
        meters = (signals[2] is not None) + (signals[3] is not None)
        flow_error = math.hypot(errors[2], errors[3]) / max(meters, 1)
        return Judgement(verdict, flow_error, loss_error, storage)

    def _learn(self, role: int, seen: float, tolerance: float) -> None:
        """Follow the noise, clipped so that a pump change does not pass for it."""
        self.learned[role] = count = min(self.learned[role] + 1, _NOISE_MEMORY)
        most = 2 * self.noise[role] + tolerance / 10 if count > 1 else _MOST_NOISE * tolerance / 2
        self.noise[role] += (min(seen, most) - self.noise[role]) / count


def settling_time(section: Section, velocity: float, wave_speed: float) -> float:
    """Seconds: five round trips of a pressure wave, and the time for line pack to even out."""
    if section.settling_time is not None:
        return section.settling_time
    crossing = section.length / wave_speed
    return 10 * crossing + crossing**2 * _TYPICAL_FRICTION * velocity / section.diameter


def _trend_noise(mean_error: float) -> float:
    return _STANDARD_ERRORS * math.sqrt(12) * mean_error


def _factors(section: Section, density: float) -> tuple[float, float, float, float]:
    """What turns a difference in each signal into Pa or m³/s."""
    sensors, head = section.sensors, density * section.gravity
    inlet, outlet = sensors.inlet_flow, sensors.outlet_flow
    return (
        head if sensors.inlet_pressure.scale.kind == "head" else 1.0,
        head if sensors.outlet_pressure.scale.kind == "head" else 1.0,
        volume_flow(section, inlet.scale, 1.0, density) if inlet else 0.0,
        volume_flow(section, outlet.scale, 1.0, density) if outlet else 0.0,
    )
