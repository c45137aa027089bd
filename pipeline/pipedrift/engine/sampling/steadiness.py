"""Whether a window is steady enough to fit, what to correct in it, and how exact it then is.

The mean loss over a window is friction plus inertia, however the flow varies, as long as it varies
slowly beside the time that the line takes to settle. So the tolerances widen with the window's
length over that time, and the loss is corrected for inertia and for the mean of the flow squared.
"""

import math
from typing import NamedTuple

from msgspec import Struct, field

from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import has_means, window_ms
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.instruments import STUDY_EVERY
from pipedrift.engine.sampling.noise import NOISE_MEMORY, Noise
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
_TREND_NOISE = _STANDARD_ERRORS * math.sqrt(12)  # a trend's error is √12 times the mean's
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
        deadband *= math.sqrt(len(sensor.terms))
        return cls(role, deadband, unit.kind not in ("pressure", "volume flow"), sensor.is_counter)


# One signal in Pa or m³/s: its trend, how far that and its scatter go beyond noise, the variance
# of its mean, and its lasting error.
_Measure = tuple[float, float, float, float, float]
_CONSTANT: _Measure = (0.0, 0.0, 0.0, 0.0, 0.0)


class _Change(NamedTuple):
    """What a span shows beyond noise. The flow's trend and scatter are shares of it."""

    sloping: float
    scatter: float
    loss: float  # Pa, of which the loss's tolerances are shares
    room: float  # and those of one pressure
    inlet: _Measure
    outlet: _Measure


class Span(Struct, gc=False):
    """A window, or a plateau in one."""

    seconds: float
    signals: Signals
    point: OperatingPoint
    is_flowing: bool
    follows: bool = False  # directly on the last span
    is_studied: bool = True
    # Found in judging it, in m³/s.
    scale: float = 0.0
    trend: float = 0.0


class SteadinessJudge:
    """One section's tolerances. It runs for every window, so it spares calls where it can."""

    def __init__(self, fluid: Fluid) -> None:
        self._fluid, section = fluid, fluid.section
        self._section, pipe, self._width = section, section.pipe, window_ms(section)
        gauges = {role: _Gauge.of(role, each) for role, each in section.roles() if each.tag}
        self._inlet, self._outlet = gauges.get("inlet_pressure"), gauges.get("outlet_pressure")
        # A differential stands against a constant. The end beside it only shows waves.
        self._level = None
        if difference := gauges.get("differential_pressure"):
            self._level, self._inlet, self._outlet = self._inlet or self._outlet, difference, None
        self._meters = [gauges[role] for role in ("inlet_flow", "outlet_flow") if role in gauges]
        self._meter_share = 1 / (len(self._meters) or 1)
        self._offtakes = [(n, gauges[r]) for n, r in enumerate(section.offtakes) if r in gauges]
        # A gas line's point comes with the loss of the steady line.
        self._inertance = 0.0 if section.gas else pipe.inertance
        self._resting_flow = _RESTING_FLOW * section.standstill_velocity * pipe.area
        # Half of a typical pipe's loss stands in where an offset hides the true one.
        self._least_resistance = TYPICAL_FRICTION / 2 * pipe.resistance(1.0) * pipe.shape.factor
        self._least = _LEAST_FOR_GAS if section.gas else (_LEAST_TREND, _LEAST_SCATTER)
        self._has_means = has_means(section)
        self._is_archived = any(each and each.deadband for each in (self._inlet, self._outlet))

    def judge_window(
        self, memory: Steadiness, end: int, signals: Signals, point: OperatingPoint, flowing: bool
    ) -> Judgement:
        """Judge a whole window, and whether the line has settled since the last change."""
        width = self._width
        follows, is_due = end - memory.last_end == width, not end // width % STUDY_EVERY
        span = Span(width / 1000, signals, point, flowing, follows, is_due)
        judgement = self.judge(memory, span)
        flow = (point.inlet_flow + point.outlet_flow) / 2
        jump = abs(flow - memory.flow - (span.trend + memory.flow_trend) / 2) / _JUMP_OVER_TREND
        if judgement.verdict != "steady":
            memory.settled_at = end + round(1000 * self._limits(span)[2])
        elif not memory.last_end and abs(span.trend) > _JUMP_OVER_TREND * _LEAST_TREND * span.scale:
            # A first window's own transient may have been learned as noise.
            judgement.verdict = "settling"
        elif jump > _LEAST_TREND * span.scale:
            limit, _, wait = self._limits(span)
            noise = _STANDARD_ERRORS * judgement.flow_error + judgement.lasting_flow_error
            if follows and jump > limit * span.scale + noise:
                memory.settled_at = end - width + round(1000 * wait)
            # A lone reading after a gap may be a counter that catches up.
            is_lone = not (follows or all(signals[each.role].noise >= 0 for each in self._meters))
            if is_lone and abs(flow - memory.flow) > _MOST_TREND * span.scale:
                judgement.verdict = "settling"
        if memory.settled_at > end - (1 - _SETTLED_SHARE) * width and judgement.verdict == "steady":
            judgement.verdict = "settling"
        memory.flow, memory.flow_trend, memory.last_end = flow, span.trend, end
        return judgement

    def judge(self, memory: Steadiness, span: Span) -> Judgement:
        """Judge a span by itself, and learn from it."""
        point, signals = span.point, span.signals
        flow, other = abs(point.inlet_flow), abs(point.outlet_flow)
        if other > flow:
            flow = other
        if not span.is_flowing and flow < self._resting_flow:
            flow = self._resting_flow
        trend = sloping = scatter = variance = lasting = 0.0
        for meter in self._meters:
            signal, factor = signals[meter.role], 1.0
            if meter.needs_density:
                factor = getattr(point, meter.role) / signal.mean if signal.mean else 0.0
            may_round = signal.least_step * factor < _COARSEST_FLOW_STEP * flow
            own = _measure(memory, span, meter, signal, factor, flow, may_round)
            trend, variance, lasting = trend + own[0], variance + own[3], lasting + own[4]
            if own[1] > sloping:
                sloping = own[1]
            if own[2] > scatter:
                scatter = own[2]
        share = self._meter_share
        for number, meter in self._offtakes:
            signal = signals[meter.role]
            factor = point.offtakes[number] / signal.mean if signal.mean else 0.0
            may_round = signal.least_step * factor < _COARSEST_FLOW_STEP * flow
            own = _measure(memory, span, meter, signal, factor, flow, may_round)
            # It bears on about half of the line.
            sloping, scatter = max(sloping, own[1] / 2), max(scatter, own[2] / 2)
            variance, lasting = variance + own[3] / (2 * share) ** 2, lasting + own[4] / (2 * share)
        span.scale, span.trend = flow, trend * share

        loss, least = abs(point.loss), self._least_resistance * point.density * flow * flow
        if least > loss:
            loss = least
        level, other = abs(point.inlet_pressure), abs(point.outlet_pressure)
        level = _PRESSURE_AS_LOSS * (level if level > other else other)
        room = _LOSS_PER_FLOW * (level if level > loss else loss)
        may_round = sloping < _MOST_TREND / 2 * flow and scatter < _LEAST_SCATTER * flow
        head, inlet, outlet = point.density * self._section.gravity, _CONSTANT, _CONSTANT
        if gauge := self._inlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            inlet = _measure(memory, span, gauge, signal, factor, room, may_round)
        if gauge := self._outlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            outlet = _measure(memory, span, gauge, signal, factor, room, may_round)
        elif gauge := self._level:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            own = _measure(memory, span, gauge, signal, factor, room, may_round)
            outlet = 0.0, own[1], own[2], 0.0, 0.0

        judgement = Judgement(
            "steady",
            math.sqrt(variance) * share,
            math.sqrt(inlet[3] + outlet[3]),
            lasting * share,
            math.hypot(inlet[4], outlet[4]),
        )
        if self._is_archived:
            gauges = (self._inlet, self._outlet)
            bands = (each.deadband * (head if each.needs_density else 1) for each in gauges if each)
            judgement.archive_error = math.hypot(*bands) / _UNIFORM
        if sloping or scatter or inlet[1] or inlet[2] or outlet[1] or outlet[2]:
            change = _Change(sloping / flow, scatter / flow, loss, room, inlet, outlet)
            self._weigh_change(span, change, judgement)
        # A column that coasts to a stop is driven by its inertia. Near the end its slowing is
        # within the noise that was learned at full flow, so the trend counts as it is.
        slowing = -span.trend * math.copysign(1.0, point.inlet_flow + point.outlet_flow)
        if span.is_flowing and point.density * self._inertance * slowing > least * span.seconds:
            judgement.verdict = "unsteady"
        return judgement

    def _limits(self, span: Span) -> tuple[float, float, float]:
        """The most trend and scatter, as shares of the flow, and the settling time."""
        section = self._section
        velocity = span.scale / section.pipe.area
        wait = settling_time(section, velocity, self._fluid.wave_speed(span.point))
        slowness = span.seconds / wait if wait else math.inf
        return (
            max(self._least[0], min(_TREND_PER_SETTLING * slowness, _MOST_TREND)),
            max(self._least[1], min(_SCATTER_PER_SETTLING * slowness, _MOST_SCATTER)),
            wait,
        )

    def _weigh_change(self, span: Span, change: _Change, judgement: Judgement) -> None:
        """Refuse a span that changes too fast, and correct the loss of any other."""
        sloping, scatter, loss, room, inlet, outlet = change
        point, (trend_limit, scatter_limit, wait) = span.point, self._limits(span)
        trend = span.trend / span.scale if sloping else 0.0
        inertia = point.density * self._inertance * trend * span.scale / span.seconds
        # The loss may change as the flow does, and by little more.
        loss_noise = abs(inlet[0]) - inlet[1] + max(abs(outlet[0]) - outlet[1], 0.0)
        loss_limit = (
            _LOSS_PER_FLOW * self._least[0] + _MOST_LOSS_PER_FLOW * abs(span.trend) / span.scale
        )
        if (
            sloping > trend_limit
            or scatter > scatter_limit
            or abs(inertia) > _MOST_INERTIA * loss
            or max(inlet[1], outlet[1]) > trend_limit * room
            or max(inlet[2], outlet[2]) > scatter_limit * room
            or abs(inlet[0] - outlet[0]) > loss_limit * loss + loss_noise
        ):
            judgement.verdict = "unsteady"
            return
        readings = span.signals[self._meters[0].role].count if self._meters else 0
        squaring = 0.0
        # One spot value a window is at one flow, whatever its neighbours are.
        if span.is_flowing and (self._has_means or readings > 1):
            squaring = _SQUARE_LAW * (trend**2 / 12 + scatter**2) * (point.loss - inertia)
        judgement.correction = -inertia - squaring
        doubt = _CORRECTION_ERROR * (abs(inertia) + abs(squaring))
        judgement.lasting_loss_error = math.hypot(judgement.lasting_loss_error, doubt)
        # A sudden change falls somewhere between two readings, and sets off waves.
        timing = _LOSS_PER_FLOW * scatter * loss * (1 / (readings or 1) + wait / span.seconds)
        judgement.loss_error = math.hypot(judgement.loss_error, timing)


def _measure(
    memory: Steadiness,
    span: Span,
    gauge: _Gauge,
    signal: Signal,
    factor: float,
    scale: float,
    may_round: bool,
) -> _Measure:
    """`factor` turns the signal into Pa or m³/s, and tolerances are shares of `scale`."""
    if (noise := memory.noise.get(gauge.role)) is None:
        noise = memory.noise[gauge.role] = Noise()
    trend, scatter, count = signal.trend * factor, signal.scatter * factor, signal.count
    surprise, noise.last_trend = trend - noise.last_trend, trend
    if span.is_flowing:
        if is_studied := span.is_studied or noise.studies < NOISE_MEMORY:
            noise.study(
                signal, factor, _LEAST_TREND * scale, abs(surprise) if span.follows else math.nan
            )
        if may_round and (is_studied or signal.changes < count):
            noise.note_step(signal.least_step)
    white = noise.white
    error = white / math.sqrt(count) if count > 1 else white
    trend_noise, scatter_noise, lasting = _TREND_NOISE * error, _SCATTER_OVER_NOISE * white, 0.0
    if count == 1 and span.follows:
        # A lone reading shows a sudden change only by breaking the trend.
        scatter = max(scatter, abs(surprise) / 2)
        trend_noise = max(trend_noise, _STANDARD_ERRORS * noise.jitter)
        scatter_noise = max(scatter_noise, _SCATTER_OVER_NOISE * noise.jitter)
    if gauge.deadband or (noise.quantum and white < _DITHER * noise.quantum * factor):
        deadband, quantum = gauge.deadband * factor, noise.quantum * factor
        trend_noise += _STEP_AS_TREND * (deadband + quantum)
        scatter_noise += _STEP_AS_SCATTER * (deadband + quantum)
        if gauge.is_counter:
            # Only the first and the last total count, and the next window makes up for the last.
            error = math.sqrt(2) * quantum / 2 / _UNIFORM / (count or 1)
        else:
            lasting = math.hypot(deadband, quantum / 2) / _UNIFORM
    sloping, scatter = abs(trend) - trend_noise, scatter - scatter_noise
    if sloping < 0:
        sloping = 0.0
    return trend, sloping, scatter if scatter > 0 else 0.0, error * error, lasting
