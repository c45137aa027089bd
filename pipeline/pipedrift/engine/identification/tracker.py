"""The online identifier of one section: follow slow change, and restart after a sudden one."""

import math

import numpy as np
from msgspec import Struct, field

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.curve import (
    BEND,
    LEVEL,
    OFFSET,
    RATE,
    SIZE,
    SLOPE,
    WANDER,
    CurveFilter,
    Observation,
)
from pipedrift.engine.identification.noise import WANDER_MS, Noise, Quality
from pipedrift.engine.identification.reference import Reference, Usage
from pipedrift.engine.identification.steps import Step, StepGroup, Suspicion, step_threshold
from pipedrift.engine.identification.zero import ZeroWatch
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.notation.times import DAY_MS, HOUR_MS

BASELINE_SAMPLES = 24
_UNGATED_SAMPLES = 8
# Process noise as standard deviations over one day, relative to λ.
_LEVEL_NOISE, _AGILE_LEVEL_NOISE, _RATE_NOISE = 0.0002, 0.005, 0.00001
_RATE_PRIOR = 0.0003
_SLOPE_PER_LEVEL = 0.5  # fouling tilts the curve as well as lifting it
_OFFSET_NOISE = 0.03  # of the offset's prior deviation
_AGILE_MS = 12 * HOUR_MS
_DECLARED_SIZE = 0.2
_STANDSTILL_ROW = np.eye(SIZE)[OFFSET]


class Tracked(Struct, gc=False):
    observation: Observation
    fitted: bool
    implied_flow: float | None  # at the inlet
    step: Step | None = None


class Tracker(Struct):
    """`epoch` counts the baselines begun; `has_baseline` is false while one is being learned."""

    curve: CurveFilter | None = None
    usage: Usage = field(default_factory=Usage)
    noise: Noise = field(default_factory=Noise)
    quality: Quality = field(default_factory=Quality)
    suspicion: Suspicion = field(default_factory=Suspicion)
    step_group: StepGroup = field(default_factory=StepGroup)
    zero: ZeroWatch = field(default_factory=ZeroWatch)
    reference: Reference | None = None
    time: int = 0
    lag: float = 0.0
    offset_sd: float = 0.0
    agile_until: int = 0
    epoch: int = 0
    has_baseline: bool = False
    learning_since: int = 0
    learning_samples: int = 0

    def update(
        self,
        section: Section,
        rules: AlertSettings,
        time: int,
        point: OperatingPoint,
        errors: tuple[float, float],
    ) -> Tracked:
        """Take a steady sample, with the standard errors of its flow and its loss."""
        curve = self.curve or self._start(section, time, point)
        self._elapse(curve, time)
        noise, scale, share = self.noise, curve.scale, _wander_share(section, point)
        known = (2 * errors[0] / max(point.inlet_flow, point.outlet_flow)) ** 2
        wander = noise.wander * share**2
        seen = curve.observation(section, point, math.sqrt(known + noise.white + wander), share)
        known += (errors[1] / (seen.loss_per_friction * scale)) ** 2
        white = (known + noise.white) * scale**2

        expected, variance = curve.expect(seen.row)
        slow_row = seen.row.copy()
        slow_row[WANDER] = 0.0
        slow, slow_variance = curve.expect(slow_row)
        residual = seen.friction_factor - slow
        settled = slow_variance < (0.02 * scale) ** 2
        implied = _implied_flow(curve, seen, point, slow) if settled else None
        step = None
        if self.usage.count >= _UNGATED_SAMPLES and self.suspicion.holds(
            time,
            residual / max(slow, scale / 2),
            abs(residual) / math.sqrt(slow_variance + wander * scale**2 + white),
            abs(seen.friction_factor - expected) / math.sqrt(variance + white),
        ):
            if not (lasting := self.suspicion.confirmed(section.window, rules.step_delay)):
                noise.learn(time, section.window, residual / scale, known, share, fitted=False)
                return Tracked(seen, False, implied)
            step = self._follow_step(curve, rules, time, lasting, seen)

        curve.update(seen.row, seen.friction_factor, white)
        residual = (seen.friction_factor - float(slow_row.dot(curve.mean))) / scale
        noise.learn(time, section.window, residual, known, share, fitted=True)
        self.quality.add(seen.friction_factor, residual * scale)
        self.lag = noise.lag(section.window, known, share)
        self.usage.add(point, seen.flow, seen.reynolds)
        self.offset_sd = accuracy.offset_sd(section, self.usage)
        curve.follow_scale(seen.friction_factor, 1 / min(self.usage.count, 100))
        self.zero.review(curve, time)
        self._learn_baseline(section, curve, time)
        return Tracked(seen, True, implied, step)

    def stand_still(self, section: Section, time: int, point: OperatingPoint, error: float) -> None:
        """A line at rest shows the offset itself, unless a closed valve holds a pressure."""
        if not (curve := self.curve):
            return
        self._elapse(curve, time)
        flow = max(abs(point.inlet_flow), abs(point.outlet_flow))
        creep = curve.scale * section.pipe.resistance(point.density) * flow**2
        noise = error**2 + creep**2 + (0.2 * self.offset_sd) ** 2 + 1e-6
        offset, variance = curve.expect(_STANDSTILL_ROW)
        miss = point.loss - offset
        if self.zero.is_open(time) and 0.5 < (point.loss - self.zero.offset) / self.zero.step < 1.5:
            self.zero.doubt(curve, 0.0)
        elif abs(point.loss) > 5 * self.offset_sd or miss**2 > 16 * (variance + noise):
            return
        curve.update(_STANDSTILL_ROW, point.loss, noise)
        self.zero.review(curve, time)

    def loss_excess(
        self, section: Section, point: OperatingPoint
    ) -> tuple[float, float, float] | None:
        """The relative loss over the expected one, its variance, and d ln loss / d ln flow."""
        if not (curve := self.curve):
            return None
        seen = curve.observation(section, point, 0.0, _wander_share(section, point))
        expected, variance = curve.expect(seen.row)
        variance = variance / curve.scale**2 + self.noise.white + self.noise.wander * 0.1**2 / 4
        excess = (seen.friction_factor - expected) / curve.scale
        return excess, variance, _exponent(curve, seen)

    def begin_anew(self, time: int, doubt_offset: bool = False) -> None:
        """Forget the curve's level and shape, and learn a new baseline."""
        if curve := self.curve:
            self._elapse(curve, time)
            self._restart(curve, time, _DECLARED_SIZE)
            if doubt_offset:
                curve.reset(OFFSET, 20 * self.offset_sd + 1e-3)
                self.zero = ZeroWatch()
            self.suspicion, self.step_group = Suspicion(), StepGroup()
            self._new_baseline(time)

    def postpone_baseline(self, time: int) -> None:
        self.learning_since, self.learning_samples = time, 0

    def _start(self, section: Section, time: int, point: OperatingPoint) -> CurveFilter:
        self.offset_sd = accuracy.offset_sd(section, Usage.of_first(point))
        self.curve = curve = CurveFilter.start(section, point, self.offset_sd)
        curve.loosen(
            {RATE: _RATE_PRIOR * curve.scale, WANDER: math.sqrt(self.noise.wander) * curve.scale}
        )
        self.time = self.learning_since = time
        return curve

    def _elapse(self, curve: CurveFilter, time: int) -> None:
        elapsed, self.time = time - self.time, time
        if elapsed <= 0:
            return
        days, kept, scale = elapsed / DAY_MS, math.exp(-elapsed / WANDER_MS), curve.scale
        rate, lag = float(curve.mean[RATE]), self.lag * scale
        level = (_AGILE_LEVEL_NOISE if time < self.agile_until else _LEVEL_NOISE) * scale
        rate_variance = ((_RATE_NOISE * scale) ** 2 + (lag / 2) ** 2 + (rate / 20) ** 2) * days
        curve.elapse(
            # A rate is not carried through a long stop, in which nothing fouls it further.
            min(days, 7.0),
            kept,
            (
                (level**2 + lag**2) * days + (rate * max(days - 7, 0)) ** 2,
                _SLOPE_PER_LEVEL**2 * (rate**2 + lag**2) * days,
                0.0,
                0.0,
                ((_OFFSET_NOISE * self.offset_sd) ** 2 + (self.lag * self.usage.loss / 4) ** 2)
                * days,
                rate_variance,
                self.noise.wander * scale**2 * (1 - kept * kept),
                0.0,
            ),
        )

    def _follow_step(
        self, curve: CurveFilter, rules: AlertSettings, time: int, step: Step, seen: Observation
    ) -> Step | None:
        """Restart, and return the event to report, if this is one."""
        pascals = step.size / (1 + step.size) * seen.friction_factor * seen.loss_per_friction
        mends_zero = self.zero.shift * pascals < 0
        self.zero.note_step(curve, time, pascals, seen.loss_per_friction)
        self._restart(curve, time, abs(step.size))
        curve.follow_scale(seen.friction_factor, 1.0)
        if not self.has_baseline:
            if abs(step.size) > step_threshold(rules) / 2:
                self.postpone_baseline(time)
            return None
        if mends_zero or not (event := self.step_group.add(time, step, rules)):
            return None
        if self.step_group.needs_new_baseline(event, rules):
            self._new_baseline(time)
        return event

    def _restart(self, curve: CurveFilter, time: int, size: float) -> None:
        change = size * curve.scale
        curve.loosen({LEVEL: 3 * change, SLOPE: 0.3 * change, BEND: 0.05 * change})
        curve.reset(RATE, _RATE_PRIOR * curve.scale)
        curve.reset(WANDER, math.sqrt(self.noise.wander) * curve.scale)
        self.agile_until, self.lag, self.noise.bias = time + _AGILE_MS, 0.0, 0.0

    def _new_baseline(self, time: int) -> None:
        self.epoch += 1
        self.has_baseline = False
        self.postpone_baseline(time)

    def _learn_baseline(self, section: Section, curve: CurveFilter, time: int) -> None:
        if self.has_baseline:
            return
        self.learning_samples += 1
        long_enough = time - self.learning_since >= section.baseline_period * 1000
        if long_enough and self.learning_samples >= BASELINE_SAMPLES:
            self.reference = self.reference or self.usage.reference(section)
            curve.fix_baseline(self.reference.reynolds)
            self.has_baseline = True


def _wander_share(section: Section, point: OperatingPoint) -> float:
    if not section.pipe.has_branches:
        return 0.1
    taken = abs(point.inlet_flow - point.outlet_flow) / max(point.inlet_flow, point.outlet_flow)
    return math.hypot(0.1, taken)


def _exponent(curve: CurveFilter, seen: Observation) -> float:
    return 2 + min(max(curve.slope(seen.row) / curve.scale, -0.3), 0.0)


def _implied_flow(
    curve: CurveFilter, seen: Observation, point: OperatingPoint, expected: float
) -> float | None:
    """The inlet flow at which the curve gives the measured loss."""
    offset = float(curve.mean[OFFSET]) / seen.loss_per_friction
    if min(seen.friction_factor, expected) <= offset:
        return None
    ratio = (seen.friction_factor - offset) / (expected - offset)
    return point.inlet_flow * ratio ** (1 / _exponent(curve, seen))
