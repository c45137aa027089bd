"""Whether a window is steady enough to fit, what to correct in it, and how exact it then is.

The mean loss over a window is friction plus inertia, however the flow varies, as long as it varies
slowly beside the time that the line takes to settle. So the tolerances widen with the window's
length over that time, and the loss is corrected for inertia and for the mean of the flow squared.
"""

import math
from copy import copy
from typing import NamedTuple

from msgspec import Struct

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import has_means
from pipedrift.engine.sampling.conditions import Judgement, OperatingPoint, flow_regime
from pipedrift.engine.sampling.detectors.noise import NOISE_MEMORY, SensorNoise
from pipedrift.engine.sampling.detectors.sensor_health import ENOUGH_COVERAGE, LEARN_EVERY
from pipedrift.engine.sampling.edges import window_ms
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.settling import TYPICAL_FRICTION, settling_time
from pipedrift.engine.sampling.state import Steadiness
from pipedrift.engine.sampling.windows import CyclingSignals, Plateau, Signal, Signals
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import HOUR_MS

# Limits beyond noise, as shares of the flow: the least, what each settling time in the window
# adds, and the most. A change within them leaves an error below about 0.5 %.
_LEAST_TREND, _TREND_PER_SETTLING, _MOST_TREND = 0.015, 0.04, 0.5
_LEAST_SCATTER, _SCATTER_PER_SETTLING, _MOST_SCATTER = 0.0075, 0.0025, 0.1
_LEAST_FOR_GAS = 0.1, 0.025  # its loss is corrected for line pack, so only sharp changes matter
_LOSS_PER_FLOW = 2.0  # the loss goes with the flow squared
_MOST_LOSS_PER_FLOW = 3.0  # the steepest that it may seem, where an offset hides part of the loss
_PRESSURE_AS_LOSS = 0.25  # of a pressure's level; both ends rising together moves no liquid
_JUMP_OVER_TREND = 2.0  # a jump is a difference of two windows
_MOST_INERTIA = 0.1  # of the loss
_SETTLED_SHARE = 0.05  # of a window, that may lie inside the settling time
_RESTING_FLOW = 10.0  # times `standstill_velocity`: the scale for the tolerances of a line at rest
_STANDARD_ERRORS = 4.0  # noise alone exceeds this once in 16,000 windows
_TREND_NOISE = _STANDARD_ERRORS * math.sqrt(12)  # a trend's error is √12 times the mean's
_SCATTER_OVER_NOISE = 2.5  # exceeded by three readings once in 10,000 windows
_STEP_AS_TREND, _STEP_AS_SCATTER = 1.5, 0.5  # what one step of rounding or deadband can look like
_SQUARE_LAW = 0.9  # n (n - 1) / 2 for a loss that goes with the flow to a power n of 1.8 to 2
_CORRECTION_ERROR = 0.3  # of a correction, since the flow between readings is not known
_COARSEST_FLOW_STEP = 0.05  # of the flow; a larger step is a real change, and not rounding
_DITHER = 0.6  # noise, in steps of rounding, from which rounding averages out
_UNIFORM = math.sqrt(3)  # an error uniform within ±x has the standard deviation x / √3
# A window gives one point. A standstill measures the pressure offset, which moves with the hour
# of the day, so it is preferred to a flowing plateau this often.
_REST_EVERY_MS = 2 * HOUR_MS


class SteadinessCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        self._judge = _Judge(fluid)

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        point, signals = evidence.point, evidence.signals
        if not point.is_known:
            return None
        evidence.regime = flow_regime(self.section, point)
        evidence.judgement = self._judge.judge_window(
            state.sampling.steadiness, evidence.end, signals, point, evidence.regime != "standstill"
        )
        if evidence.judgement.verdict != "steady" and isinstance(signals, CyclingSignals):
            self._use_plateau(state, evidence, signals.plateaus)
        elif evidence.regime == "standstill":
            state.sampling.rested_at = evidence.end
        judgement = evidence.judgement
        if judgement.verdict != "steady":
            return "standstill" if evidence.regime == "standstill" else judgement.verdict
        if judgement.correction:
            evidence.point = point = copy(evidence.point)
            point.loss += judgement.correction
        return evidence.regime

    def _use_plateau(
        self, state: SectionState, evidence: Evidence, plateaus: list[Plateau]
    ) -> None:
        memory, steady = state.sampling, []
        wants_rest = evidence.end - memory.rested_at >= _REST_EVERY_MS
        for plateau in plateaus:
            seconds, signals = plateau
            means = {
                role: signals[role].mean
                for role in self.needs
                if role in signals and signals[role].coverage >= ENOUGH_COVERAGE
            }
            if len(means) < len(self.needs.intersection(signals)):
                continue
            point = evidence.point_with(self.fluid, means)
            regime = flow_regime(self.section, point)
            rests = regime == "standstill"
            found = self._judge.judge(memory.steadiness, _Span(seconds, signals, point, not rests))
            if found.verdict == "steady":
                steady.append(((rests == wants_rest, seconds), plateau, point, regime, found))
        if steady:
            best = max(steady, key=lambda each: each[0])
            evidence.plateau, evidence.point, evidence.regime, evidence.judgement = best[1:]
            if evidence.regime == "standstill":
                memory.rested_at = evidence.end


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


class _Measure(Struct, gc=False):
    """One signal over a span, in Pa or m³/s."""

    trend: float = 0.0
    excess_trend: float = 0.0  # unsigned, beyond what noise explains
    excess_scatter: float = 0.0
    variance: float = 0.0  # of the mean
    systematic: float = 0.0  # standard deviation of the error that does not average out


_CONSTANT = _Measure()


class _Change(NamedTuple):
    """What a span shows beyond noise. The flow's trend and scatter are shares of it."""

    excess_trend: float
    excess_scatter: float
    loss: float  # Pa; the limits of the loss are shares of it
    pressure_scale: float  # Pa; the same for one pressure
    inlet: _Measure
    outlet: _Measure


class _Span(Struct, gc=False):
    """A window, or a plateau in one."""

    seconds: float
    signals: Signals
    point: OperatingPoint
    is_flowing: bool
    follows: bool = False  # directly on the last span
    is_due: bool = True  # for an update of the noise
    # Set by `judge`, in m³/s.
    scale: float = 0.0  # the flow of which the limits are shares
    trend: float = 0.0


class _Judge:
    """One section's limits. It runs for every window, so `if` often replaces the slower `max`."""

    def __init__(self, fluid: Fluid) -> None:
        self._fluid, section = fluid, fluid.section
        self._section, pipe, self._width = section, section.pipe, window_ms(section)
        gauges = {role: _Gauge.of(role, each) for role, each in section.roles() if each.tag}
        self._inlet, self._outlet = gauges.get("inlet_pressure"), gauges.get("outlet_pressure")
        # A differential pressure is the whole loss. A gauge beside it is tested only for waves.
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

    def judge_window(
        self, memory: Steadiness, end: int, signals: Signals, point: OperatingPoint, flowing: bool
    ) -> Judgement:
        """Judge a whole window, and whether the line has settled since the last change."""
        width = self._width
        follows, is_due = end - memory.last_end == width, not end // width % LEARN_EVERY
        span = _Span(width / 1000, signals, point, flowing, follows, is_due)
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

    def judge(self, memory: Steadiness, span: _Span) -> Judgement:
        """Judge a span by itself, and learn from it."""
        point, signals = span.point, span.signals
        flow, other = abs(point.inlet_flow), abs(point.outlet_flow)
        if other > flow:
            flow = other
        if not span.is_flowing and flow < self._resting_flow:
            flow = self._resting_flow

        # The flow meters.
        trend = excess_trend = scatter = variance = systematic = 0.0
        for meter in self._meters:
            signal, factor = signals[meter.role], 1.0
            if meter.needs_density:
                factor = getattr(point, meter.role) / signal.mean if signal.mean else 0.0
            may_round = signal.least_step * factor < _COARSEST_FLOW_STEP * flow
            own = _measure(memory, span, meter, signal, factor, flow, may_round)
            trend += own.trend
            variance += own.variance
            systematic += own.systematic
            if own.excess_trend > excess_trend:
                excess_trend = own.excess_trend
            if own.excess_scatter > scatter:
                scatter = own.excess_scatter
        share = self._meter_share
        for number, meter in self._offtakes:
            signal = signals[meter.role]
            factor = point.offtakes[number] / signal.mean if signal.mean else 0.0
            may_round = signal.least_step * factor < _COARSEST_FLOW_STEP * flow
            own = _measure(memory, span, meter, signal, factor, flow, may_round)
            # An offtake changes the flow in about half of the line.
            excess_trend = max(excess_trend, own.excess_trend / 2)
            scatter = max(scatter, own.excess_scatter / 2)
            variance += own.variance / (2 * share) ** 2
            systematic += own.systematic / (2 * share)
        span.scale, span.trend = flow, trend * share

        # The pressures.
        loss, least = abs(point.loss), self._least_resistance * point.density * flow * flow
        if least > loss:
            loss = least
        level, other = abs(point.inlet_pressure), abs(point.outlet_pressure)
        level = _PRESSURE_AS_LOSS * (level if level > other else other)
        pressure_scale = _LOSS_PER_FLOW * (level if level > loss else loss)
        may_round = excess_trend < _MOST_TREND / 2 * flow and scatter < _LEAST_SCATTER * flow
        head, inlet, outlet = point.density * self._section.gravity, _CONSTANT, _CONSTANT
        if gauge := self._inlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            inlet = _measure(memory, span, gauge, signal, factor, pressure_scale, may_round)
        if gauge := self._outlet:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            outlet = _measure(memory, span, gauge, signal, factor, pressure_scale, may_round)
        elif gauge := self._level:
            factor, signal = head if gauge.needs_density else 1.0, signals[gauge.role]
            own = _measure(memory, span, gauge, signal, factor, pressure_scale, may_round)
            outlet = _Measure(0.0, own.excess_trend, own.excess_scatter)

        judgement = Judgement(
            "steady",
            math.sqrt(variance) * share,
            math.sqrt(inlet.variance + outlet.variance),
            systematic * share,
            math.hypot(inlet.systematic, outlet.systematic),
        )
        if (
            excess_trend
            or scatter
            or inlet.excess_trend
            or inlet.excess_scatter
            or outlet.excess_trend
            or outlet.excess_scatter
        ):
            change = _Change(
                excess_trend / flow, scatter / flow, loss, pressure_scale, inlet, outlet
            )
            self._test_change(span, change, judgement)
        # A column that coasts to a stop is driven by its inertia. Near the end its slowing is
        # within the noise learned at full flow, so test the raw trend.
        slowing = -span.trend * math.copysign(1.0, point.inlet_flow + point.outlet_flow)
        if span.is_flowing and point.density * self._inertance * slowing > least * span.seconds:
            judgement.verdict = "unsteady"
        return judgement

    def _limits(self, span: _Span) -> tuple[float, float, float]:
        """The most trend and scatter, as shares of the flow, and the settling time."""
        section = self._section
        velocity = span.scale / section.pipe.area
        wait = settling_time(section, velocity, self._fluid.wave_speed(span.point))
        settling_times = span.seconds / wait if wait else math.inf
        return (
            max(self._least[0], min(_TREND_PER_SETTLING * settling_times, _MOST_TREND)),
            max(self._least[1], min(_SCATTER_PER_SETTLING * settling_times, _MOST_SCATTER)),
            wait,
        )

    def _test_change(self, span: _Span, change: _Change, judgement: Judgement) -> None:
        """Reject a span that changes too fast, and correct the loss of any other."""
        excess_trend, scatter, loss, pressure_scale, inlet, outlet = change
        point, (trend_limit, scatter_limit, wait) = span.point, self._limits(span)
        trend = span.trend / span.scale if excess_trend else 0.0
        # Δp_inertia = ρ Σ(L / A) dQ/dt
        inertia = point.density * self._inertance * trend * span.scale / span.seconds
        # The loss may change as the flow does, and by little more.
        loss_noise = (
            abs(inlet.trend)
            - inlet.excess_trend
            + max(abs(outlet.trend) - outlet.excess_trend, 0.0)
        )
        loss_limit = (
            _LOSS_PER_FLOW * self._least[0] + _MOST_LOSS_PER_FLOW * abs(span.trend) / span.scale
        )
        if (
            excess_trend > trend_limit
            or scatter > scatter_limit
            or abs(inertia) > _MOST_INERTIA * loss
            or max(inlet.excess_trend, outlet.excess_trend) > trend_limit * pressure_scale
            or max(inlet.excess_scatter, outlet.excess_scatter) > scatter_limit * pressure_scale
            or abs(inlet.trend - outlet.trend) > loss_limit * loss + loss_noise
        ):
            judgement.verdict = "unsteady"
            return
        readings = span.signals[self._meters[0].role].count if self._meters else 0
        curvature = 0.0
        # One spot value a window is at one flow, whatever its neighbours are.
        if span.is_flowing and (self._has_means or readings > 1):
            # mean(Qⁿ) ≈ Q̄ⁿ (1 + n (n - 1) / 2 × var(Q) / Q̄²), and a ramp has var = trend² / 12.
            curvature = _SQUARE_LAW * (trend**2 / 12 + scatter**2) * (point.loss - inertia)
        judgement.correction = -inertia - curvature
        correction_sd = _CORRECTION_ERROR * (abs(inertia) + abs(curvature))
        judgement.lasting_loss_error = math.hypot(judgement.lasting_loss_error, correction_sd)
        # A sudden change falls somewhere between two readings, and sets off waves.
        timing = _LOSS_PER_FLOW * scatter * loss * (1 / (readings or 1) + wait / span.seconds)
        judgement.loss_error = math.hypot(judgement.loss_error, timing)


def _measure(
    memory: Steadiness,
    span: _Span,
    gauge: _Gauge,
    signal: Signal,
    factor: float,
    scale: float,
    may_round: bool,
) -> _Measure:
    """`factor` turns the signal into Pa or m³/s, and tolerances are shares of `scale`."""
    if (noise := memory.noise.get(gauge.role)) is None:
        noise = memory.noise[gauge.role] = SensorNoise()
    trend, scatter, count = signal.trend * factor, signal.scatter * factor, signal.count
    trend_change, noise.last_trend = trend - noise.last_trend, trend
    if span.is_flowing:
        if learns := span.is_due or noise.studies < NOISE_MEMORY:
            change = abs(trend_change) if span.follows else math.nan
            noise.learn(signal, factor, _LEAST_TREND * scale, change)
        if may_round and (learns or signal.changes < count):
            noise.note_step(signal.least_step)
    white = noise.white
    error = white / math.sqrt(count) if count > 1 else white
    trend_noise, scatter_noise, systematic = _TREND_NOISE * error, _SCATTER_OVER_NOISE * white, 0.0
    if count == 1 and span.follows:
        # A lone reading shows a sudden change only by breaking the trend.
        scatter = max(scatter, abs(trend_change) / 2)
        trend_noise = max(trend_noise, _STANDARD_ERRORS * noise.jitter)
        scatter_noise = max(scatter_noise, _SCATTER_OVER_NOISE * noise.jitter)
    if gauge.deadband or (noise.quantum and white < _DITHER * noise.quantum * factor):
        deadband, quantum = gauge.deadband * factor, noise.quantum * factor
        trend_noise += _STEP_AS_TREND * (deadband + quantum)
        scatter_noise += _STEP_AS_SCATTER * (deadband + quantum)
        if gauge.is_counter:
            # Only the first and last totals count, and their errors cancel between windows.
            error = math.sqrt(2) * quantum / 2 / _UNIFORM / (count or 1)
        else:
            systematic = math.hypot(deadband, quantum / 2) / _UNIFORM
    excess_trend, scatter = abs(trend) - trend_noise, scatter - scatter_noise
    if excess_trend < 0:
        excess_trend = 0.0
    return _Measure(trend, excess_trend, scatter if scatter > 0 else 0.0, error * error, systematic)
