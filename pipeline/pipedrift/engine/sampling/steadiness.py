"""Whether a window is steady enough to fit, what to correct in it, and how exact it then is.

The mean loss over a window is friction plus inertia, however the flow varies, as long as it varies
slowly beside the time that the line takes to settle. So the tolerances widen with the window's
length over that time, and the loss is corrected for inertia and for the mean of the flow squared.
"""

import math

from msgspec import Struct, field

from pipedrift.config.sensors import Sensor
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import has_means, window_ms
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.instruments import STUDY_EVERY
from pipedrift.engine.sampling.noise import Noise
from pipedrift.engine.sampling.settling import TYPICAL_FRICTION, settling_time
from pipedrift.engine.sampling.windows import Signal, Signals

# Tolerances on top of noise, as shares of the flow: the least, what each settling time in the
# window adds, and the most. A change that they let through leaves an error below about 0.5 %.
_LEAST_TREND, _TREND_PER_SETTLING, _MOST_TREND = 0.015, 0.04, 0.5
_LEAST_SCATTER, _SCATTER_PER_SETTLING, _MOST_SCATTER = 0.0075, 0.0025, 0.1
_LEAST_FOR_GAS = 0.1, 0.025  # its loss is corrected for line pack, so only sharp changes matter
_LOSS_PER_FLOW = 2.0  # the loss goes with the flow squared
_MOST_LOSS_PER_FLOW = 3.0  # and follows it this steeply at most, as where an offset hides part
_PRESSURE_AS_LOSS = 0.25  # both ends rising together moves no liquid, so a pressure gets more room
_JUMP_OVER_TREND = 2.0  # a jump is a difference of two windows
_MOST_INERTIA = 0.1  # of the loss
_SETTLED_SHARE = 0.05  # of a window, that may lie inside the settling time
_RESTING_FLOW = 10.0  # times `standstill_velocity`: the scale for the tolerances of a line at rest
_STANDARD_ERRORS = 4.0  # noise alone exceeds this once in 16,000 windows
_TREND_PER_ERROR = math.sqrt(12)  # a trend's standard error over the mean's
_SCATTER_OVER_NOISE = 2.5  # exceeded by three readings once in 10,000 windows
_STEP_AS_TREND, _STEP_AS_SCATTER = 1.5, 0.5  # what one step of rounding or deadband can show as
_SQUARE_LAW = 0.9  # n (n - 1) / 2 for a loss that goes with the flow to a power n of 1.8 to 2
_CORRECTION_ERROR = 0.3  # of a correction, since the flow between readings is not known
_COARSEST_FLOW_STEP = 0.05  # of the flow; more is a pump's doing
_DITHER = 0.6  # noise, in steps of rounding, from which rounding averages out
_UNIFORM = math.sqrt(3)  # an error that may be anywhere within ±x has the deviation x over this


class Judgement(Struct, gc=False):
    """A window's verdict, with standard deviations of its flow in m³/s and its loss in Pa."""

    verdict: Verdict
    flow_error: float  # independent from one window to the next, like `loss_error`
    loss_error: float
    # What persists from window to window, and so does not average out.
    lasting_flow_error: float = 0.0
    lasting_loss_error: float = 0.0
    gain_error: float = 0.0  # relative, of the flow, against the time when the meters last agreed
    correction: float = 0.0  # Pa to add to the measured loss for the steady one at the mean flow
    # Of `lasting_loss_error`, the deadbands' part. It repeats with the demand, day after day.
    archive_error: float = 0.0


class Steadiness(Struct):
    """What is remembered: each signal's noise by role, and the last window."""

    noise: dict[str, Noise] = field(default_factory=dict)
    flow: float = math.nan
    flow_trend: float = 0.0
    last_end: int = 0
    settled_at: int = 0


class _Gauge(Struct, gc=False):
    """What does not change about one pressure or flow."""

    role: str
    deadband: float  # in the SI unit of its kind
    needs_density: bool  # a head, or a flow that is not by volume
    is_counter: bool

    @classmethod
    def of(cls, role: str, sensor: Sensor) -> "_Gauge":
        unit = sensor.scale
        deadband = 0.0 if sensor.is_counter else sensor.reading_deadband * unit.scale
        return cls(role, deadband, unit.kind not in ("pressure", "volume flow"), sensor.is_counter)


# One signal in Pa or m³/s: its trend, how far that and its scatter go beyond noise, the variance
# of its mean, and its lasting error.
_Measure = tuple[float, float, float, float, float]
_CONSTANT: _Measure = (0.0, 0.0, 0.0, 0.0, 0.0)


class SteadinessJudge:
    """One section's tolerances."""

    def __init__(self, fluid: Fluid) -> None:
        self._fluid, section = fluid, fluid.section
        self._section, pipe, self._width = section, section.pipe, window_ms(section)
        gauges = {role: _Gauge.of(role, each) for role, each in section.sensors.given() if each.tag}
        self._inlet, self._outlet = gauges.get("inlet_pressure"), gauges.get("outlet_pressure")
        self._meters = [gauges[role] for role in ("inlet_flow", "outlet_flow") if role in gauges]
        # A gas line's point comes with the loss of the steady line.
        self._area, self._inertance = pipe.area, 0.0 if section.gas else pipe.inertance
        self._resting_flow = _RESTING_FLOW * section.standstill_velocity * pipe.area
        # Half of a typical pipe's loss stands in where an offset hides the true one.
        self._least_resistance = TYPICAL_FRICTION / 2 * pipe.resistance(1.0) * pipe.shape.factor
        self._least = _LEAST_FOR_GAS if section.gas else (_LEAST_TREND, _LEAST_SCATTER)
        self._has_means = has_means(section)
        self._is_archived = any(each and each.deadband for each in (self._inlet, self._outlet))

    def judge(
        self, memory: Steadiness, end: int, signals: Signals, point: OperatingPoint, flowing: bool
    ) -> Judgement:
        """Judge a whole window, and learn from it."""
        width, follows = self._width, end - memory.last_end == self._width
        is_due = not end // width % STUDY_EVERY
        judgement, scale, trend, limit, wait = self._judge(
            memory, width / 1000, signals, point, flowing, follows, is_due
        )
        flow = (point.inlet_flow + point.outlet_flow) / 2
        if judgement.verdict != "steady":
            memory.settled_at = end + round(wait * 1000)
        else:
            if follows:
                jump = flow - memory.flow - (trend + memory.flow_trend) / 2
                noise = _STANDARD_ERRORS * judgement.flow_error + judgement.lasting_flow_error
                if abs(jump) > _JUMP_OVER_TREND * (limit * scale + noise):
                    memory.settled_at = end - width + round(wait * 1000)
            elif abs(flow - memory.flow) > _MOST_TREND * scale and not self._shows_itself(signals):
                # A lone reading after a gap may be a counter that catches up.
                judgement.verdict = "settling"
            if memory.settled_at > end - (1 - _SETTLED_SHARE) * width:
                judgement.verdict = "settling"
        memory.flow, memory.flow_trend, memory.last_end = flow, trend, end
        return judgement

    def judge_plateau(
        self,
        memory: Steadiness,
        seconds: float,
        signals: Signals,
        point: OperatingPoint,
        flowing: bool,
    ) -> Judgement:
        """Judge a part of a window, which already begins after the settling time."""
        return self._judge(memory, seconds, signals, point, flowing, False, True)[0]

    def _archive_error(self, density: float) -> float:
        head, gauges = density * self._section.gravity, (self._inlet, self._outlet)
        errors = (g.deadband * (head if g.needs_density else 1.0) for g in gauges if g)
        return math.hypot(*errors) / _UNIFORM

    def _shows_itself(self, signals: Signals) -> bool:
        return all(signals[meter.role].noise >= 0 for meter in self._meters)

    def _judge(
        self,
        memory: Steadiness,
        seconds: float,
        signals: Signals,
        point: OperatingPoint,
        flowing: bool,
        follows: bool,
        is_due: bool,
    ) -> tuple[Judgement, float, float, float, float]:
        """The judgement, the flow's scale, trend and relative limit, and the settling time."""
        density, inlet_flow, outlet_flow = point.density, point.inlet_flow, point.outlet_flow
        flow = max(abs(inlet_flow), abs(outlet_flow), 0.0 if flowing else self._resting_flow)
        loss = max(abs(point.loss), self._least_resistance * density * flow * flow)
        wait = settling_time(self._section, flow / self._area, self._fluid.wave_speed(point))
        slowness = seconds / wait if wait else math.inf
        trend_limit = max(self._least[0], min(_TREND_PER_SETTLING * slowness, _MOST_TREND))
        scatter_limit = max(self._least[1], min(_SCATTER_PER_SETTLING * slowness, _MOST_SCATTER))
        study = is_due if flowing else None

        trend = sloping = scatter = flow_variance = lasting_flow = readings = 0.0
        tolerance = _LEAST_TREND * flow
        for meter in self._meters:
            signal, factor = signals[meter.role], 1.0
            if meter.needs_density:
                factor = getattr(point, meter.role) / signal.mean if signal.mean else 0.0
            rounds = signal.least_step * factor < _COARSEST_FLOW_STEP * flow
            own = _measure(memory, meter, signal, factor, tolerance, follows, study, rounds)
            trend += own[0]
            sloping, scatter = max(sloping, own[1]), max(scatter, own[2])
            flow_variance += own[3]
            lasting_flow += own[4]
            readings = signal.count
        meters = len(self._meters) or 1
        trend, sloping, scatter = trend / meters, sloping / flow, scatter / flow

        level = max(abs(point.inlet_pressure), abs(point.outlet_pressure))
        room = _LOSS_PER_FLOW * max(loss, _PRESSURE_AS_LOSS * level)
        calm = flowing and sloping < _LEAST_TREND and scatter < _LEAST_SCATTER
        head, tolerance = density * self._section.gravity, _LEAST_TREND * room
        inlet = outlet = _CONSTANT
        if gauge := self._inlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            inlet = _measure(memory, gauge, signal, factor, tolerance, follows, study, calm)
        if gauge := self._outlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            outlet = _measure(memory, gauge, signal, factor, tolerance, follows, study, calm)

        inertia = density * self._inertance * trend / seconds if sloping else 0.0
        # The loss may change as the flow does, and by little more.
        loss_noise = abs(inlet[0]) - inlet[1] + abs(outlet[0]) - outlet[1]
        loss_trend = _LOSS_PER_FLOW * self._least[0] + _MOST_LOSS_PER_FLOW * abs(trend) / flow
        is_changing = (
            sloping > trend_limit
            or scatter > scatter_limit
            or abs(inertia) > _MOST_INERTIA * loss
            or max(inlet[1], outlet[1]) > trend_limit * room
            or max(inlet[2], outlet[2]) > scatter_limit * room
            or abs(inlet[0] - outlet[0]) > loss_trend * loss + loss_noise
        )

        # One spot value a window is at one flow, whatever its neighbours are.
        is_mean = self._has_means or readings > 1
        unevenness = (trend / flow) ** 2 / 12 + scatter * scatter if is_mean else 0.0
        squaring = _SQUARE_LAW * unevenness * (point.loss - inertia) * flowing
        # A sudden change falls somewhere between two readings, and sets off waves.
        timing = _LOSS_PER_FLOW * scatter * loss * (1 / max(readings, 1) + 1 / slowness)
        judgement = Judgement(
            "unsteady" if is_changing else "steady",
            math.sqrt(flow_variance) / meters,
            math.sqrt(inlet[3] + outlet[3] + timing * timing),
            lasting_flow / meters,
            math.hypot(inlet[4], outlet[4], _CORRECTION_ERROR * (abs(inertia) + abs(squaring))),
            0.0,
            -inertia - squaring,
            self._archive_error(density) if self._is_archived else 0.0,
        )
        return judgement, flow, trend, trend_limit, wait


def _measure(
    memory: Steadiness,
    gauge: _Gauge,
    signal: Signal,
    factor: float,
    tolerance: float,
    follows: bool,
    study: bool | None,
    may_round: bool,
) -> _Measure:
    """`factor` turns the signal into Pa or m³/s. `study` is None where nothing may be learned."""
    if (noise := memory.noise.get(gauge.role)) is None:
        noise = memory.noise[gauge.role] = Noise()
    trend, scatter = signal.trend * factor, signal.scatter * factor
    surprise = abs(trend - noise.last_trend) if follows else math.nan
    noise.last_trend = trend
    if study is not None and (study or noise.is_new):
        noise.study(signal, factor, tolerance, surprise)
    if may_round and (study or signal.changes < signal.count):
        noise.note_step(signal.least_step)
    white, count = noise.white, signal.count
    variance = white * white / count if count > 1 else white * white
    trend_noise = _STANDARD_ERRORS * _TREND_PER_ERROR * math.sqrt(variance)
    scatter_noise, lasting = _SCATTER_OVER_NOISE * white, 0.0
    if count == 1 and follows:
        # A lone reading shows a sudden change only by breaking the trend.
        scatter = max(scatter, surprise / 2)
        trend_noise = max(trend_noise, _STANDARD_ERRORS * noise.jitter)
        scatter_noise = max(scatter_noise, _SCATTER_OVER_NOISE * noise.jitter)
    if gauge.deadband or noise.quantum:
        deadband, quantum = gauge.deadband * factor, noise.quantum * factor
        trend_noise += _STEP_AS_TREND * (deadband + quantum)
        scatter_noise += _STEP_AS_SCATTER * (deadband + quantum)
        lasting = deadband / _UNIFORM
        if gauge.is_counter:
            # Only the first and the last total count, and the next window makes up for the last.
            variance = 2 * (quantum / 2 / _UNIFORM / max(count, 1)) ** 2 or variance
        elif white < _DITHER * quantum:
            lasting = math.hypot(deadband, quantum / 2) / _UNIFORM
    sloping, scatter = abs(trend) - trend_noise, scatter - scatter_noise
    return (
        trend,
        sloping if sloping > 0 else 0.0,
        scatter if scatter > 0 else 0.0,
        variance,
        lasting,
    )
