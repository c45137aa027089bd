"""Whether a window is steady, judged against each signal's own noise."""

import math

from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.fluids.units import volume_flow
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
_PRESSURES, _FLOWS = ("inlet_pressure", "outlet_pressure"), ("inlet_flow", "outlet_flow")
_TYPICAL_FRICTION = 0.02


class Judgement(Struct, gc=False):
    verdict: Verdict
    flow_error: float  # standard error of the mean flow, in m³/s
    loss_error: float  # and of the loss, in Pa
    storage: float  # m³/s going into line pack
    # Standard deviations of what persists from window to window, and so does not average out.
    lasting_flow_error: float = 0.0  # m³/s
    lasting_loss_error: float = 0.0  # Pa
    gain_error: float = 0.0  # relative, of the flow, against the time when the meters last agreed


class Steadiness(Struct):
    """By role: the pressures in Pa, and the flows in m³/s."""

    noise: dict[str, float] = field(default_factory=dict)
    learned: dict[str, int] = field(default_factory=dict)
    means: dict[str, float] = field(default_factory=dict)
    last_end: int = 0
    settled_at: int = 0

    def judge(
        self, fluid: Fluid, end: int, signals: Signals, point: OperatingPoint, flowing: bool
    ) -> Judgement:
        section = fluid.section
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

        means = {role: getattr(point, role) for role in (*_PRESSURES, *_FLOWS)}
        follows = bool(self.means) and end - self.last_end == width
        trends, errors = dict.fromkeys(means, 0.0), dict.fromkeys(means, 0.0)
        changing = jumped = False
        for role, factor in zip(means, _factors(section, point.density), strict=True):
            signal = signals.get(role)
            if signal is None:
                continue
            tolerance = pressure_limit if role in _PRESSURES else _FLOW_TREND * flow
            if flowing and signal.noise >= 0:
                self._learn(role, signal.noise * factor, tolerance)
            noise = self.noise.get(role, 0.0)
            trends[role] = signal.trend * factor
            errors[role] = error = noise / math.sqrt(max(signal.count, 1))
            if (
                abs(trends[role])
                > (pressure_limit if role in _PRESSURES else flow_limit) + _trend_noise(error)
                or signal.scatter * factor > tolerance / 2 + _SCATTER_OVER_NOISE * noise
            ):
                changing = True
            if follows and abs(means[role] - self.means[role]) > (
                _JUMP_OVER_TREND * tolerance + _STANDARD_ERRORS * math.sqrt(2) * error
            ):
                jumped = True

        loss_error = math.hypot(errors["inlet_pressure"], errors["outlet_pressure"])
        if abs(
            trends["inlet_pressure"] - trends["outlet_pressure"]
        ) > _LOSS_TREND * loss + _trend_noise(loss_error):
            changing = True
        storage = 0.0
        if per_pascal := fluid.pack_per_pascal(point) / section.window:
            storage = per_pascal * (trends["inlet_pressure"] + trends["outlet_pressure"]) / 2
            if abs(storage) > _STORAGE * flow + per_pascal * _trend_noise(loss_error / 2):
                changing = True

        self.means, self.last_end = means, end
        verdict: Verdict = "steady"
        if changing or jumped:
            verdict = "unsteady" if changing else "settling"
            wait = settling_time(section, flow / pipe.area, fluid.wave_speed(point))
            self.settled_at = (end if changing else end - width) + round(wait * 1000)
        elif self.settled_at > end - 0.95 * width:
            verdict = "settling"
        meters = sum(role in signals for role in _FLOWS)
        flow_error = math.hypot(errors["inlet_flow"], errors["outlet_flow"]) / max(meters, 1)
        return Judgement(verdict, flow_error, loss_error, storage)

    def _learn(self, role: str, seen: float, tolerance: float) -> None:
        """Follow the noise, clipped so that a pump change does not pass for it."""
        self.learned[role] = count = min(self.learned.get(role, 0) + 1, _NOISE_MEMORY)
        noise = self.noise.get(role, 0.0)
        most = 2 * noise + tolerance / 10 if count > 1 else _MOST_NOISE * tolerance / 2
        self.noise[role] = noise + (min(seen, most) - noise) / count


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
