"""Follow one section's curve through time: process noise, outliers and restarts."""

import math
from operator import mul

import numpy as np
from msgspec import Struct, field

from pipedrift.config.section import Section
from pipedrift.engine.identification import accuracy, dose
from pipedrift.engine.identification.curve import (
    BASELINE,
    BEND,
    LAMINAR,
    LEVEL,
    OFFSET,
    RATE,
    SIZE,
    SLOPE,
    SWING,
    TWIST,
    WANDER,
    CurveFilter,
    Observation,
    wall_slope,
)
from pipedrift.engine.identification.noise import WANDER_MS, Errors, Noise, Quality
from pipedrift.engine.identification.reference import Usage
from pipedrift.engine.identification.scatter import Scatter
from pipedrift.engine.identification.zero import ZeroWatch
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.notation.times import DAY_MS, HOUR_MS

# Process noise, as standard deviations over one day. Those relative to λ are the accuracy
# benchmark's: the least that follows 6 % in six days, helped by the lag below.
_LEVEL_NOISE, _RATE_NOISE = 0.0002, 0.00001
_RATE_PRIOR = 0.003  # of λ a day, as wax grows; a few days of samples narrow it
_RATE_MEMORY_DAYS = 400.0  # a rate changes by its own size in about a year
_LONGEST_TREND_DAYS = 7.0  # a rate is not carried through a long stop, in which little fouls
_SLOPE_PER_LEVEL = 0.5  # fouling tilts the curve as well as lifting it
_TILTING_DAYS = 20.0  # a steady tilt is taken for the random walk that goes as far in this time
_RATE_PER_LAG, _OFFSET_PER_LAG = 0.5, 0.25  # a lag is most likely the level's, less so theirs
OFFSET_NOISE = 0.02  # of its prior deviation: a zero drifts by its rating in seven years
# Where the loss is so small that this drift counts, the rate gets a share of it. A trend that
# goes on for over a week is then put down to the pipe, and a shorter one to the transmitters.
_RATE_PER_OFFSET = 0.15
# What a restless line's offset and shape are held to: deviations over λ, which span Moody's chart.
_NOMINAL_SHAPE_SD = {SLOPE: 0.06, BEND: 0.02, TWIST: 0.004}
_SWING_FLOW_SCALE = 0.1  # of ln flow: after a change of this size, the swing is another one
# Of a line's swing: the level then moves as much in six weeks, as the well field's mains do.
_LEVEL_PER_SWING, _RATE_PER_SWING = 0.15, 0.002
# After a step the level stays loose for a while, as a pig takes hours to cross a section.
_AGILE_LEVEL_NOISE, _AGILE_MS = 0.005, 12 * HOUR_MS
# What a restart forgets, for each unit of the step. Shapes change far less than levels.
_LOOSENED = {LEVEL: 3.0, SLOPE: 0.3, BEND: 0.05, LAMINAR: 0.5}
_UNBRANCHED_SHARE = 0.1  # a line without branches wanders like one whose branches take a tenth
# Without a standstill the offset is told from the curve's bend alone, which magnifies what errors
# repeat with the flow: an archive's about twofold, and a meter's non-linearity of 0.1 % of the
# loss about tenfold.
_OFFSET_PER_ARCHIVE_ERROR, _UNEVENNESS = 2.0, 0.01
_UNSETTLED = 0.015  # of a change in the loss may still be in the first sample after it
_SCALE_MEMORY = 100  # samples
# At a standstill: the offset's own repeatability, as a share of its prior deviation, and the
# deviations beyond which a closed valve must be holding a pressure.
_STANDSTILL_REPEATABILITY, _HELD_PRESSURE, _STANDSTILL_GATE = 0.2, 5.0, 4.0
_STEEPEST_TURBULENT = -0.3  # d ln λ / d ln Re, of a smooth pipe at Re 4000


class Comparison(Struct, gc=False):
    """A sample beside the curve. The slow curve is that without wander and swing."""

    seen: Observation
    flow: float  # at the end that has more
    errors: Errors
    white: float  # the variance of its own noise
    slow: float
    slow_variance: float
    deviations: float  # from the slow curve
    surprise: float  # from what the last samples led to expect, in deviations too


class Follower(Struct):
    curve: CurveFilter
    time: int
    offset_sd: float
    usage: Usage = field(default_factory=Usage)
    noise: Noise = field(default_factory=Noise)
    quality: Quality = field(default_factory=Quality)
    scatter: Scatter = field(default_factory=Scatter)
    zero: ZeroWatch = field(default_factory=ZeroWatch)
    flow: float = 0.0  # of the last sample
    has_stood_still: bool = False  # and so shown its offset directly
    lag: float = 0.0
    agile_until: int = 0
    # Where daily levels are read: the row of the apparent λ, and the loss in Pa for each unit.
    usual_row: list[float] = field(default_factory=list)
    usual_loss: float = 0.0

    @classmethod
    def start(cls, section: Section, time: int, point: OperatingPoint) -> "Follower":
        offset_sd = accuracy.offset_sd(section, Usage.of_first(point))
        curve = CurveFilter.start(section, point, offset_sd)
        curve.loosen({RATE: _RATE_PRIOR * curve.scale})
        return cls(curve, time, offset_sd)

    def compare(self, section: Section, point: OperatingPoint, judged: Judgement) -> Comparison:
        """Hold a forward point against the curve, without learning from it."""
        curve, noise, scale = self.curve, self.noise, self.curve.scale
        flow, share = max(point.inlet_flow, point.outlet_flow), _UNBRANCHED_SHARE
        if section.pipe.has_branches:
            share = math.hypot(share, (point.inlet_flow - point.outlet_flow) / flow)
        errors = Errors(
            (2 * judged.flow_error / flow) ** 2, (2 * judged.lasting_flow_error / flow) ** 2, share
        )
        errors.white += (_UNSETTLED * (((self.flow or flow) / flow) ** 2 - 1)) ** 2
        seen = curve.observation(
            section.pipe, point, math.sqrt(errors.white + noise.white + noise.lasting(errors))
        )
        loss = seen.loss_per_value * scale
        errors.white += (judged.loss_error / loss) ** 2
        errors.lasting += (judged.lasting_loss_error / loss) ** 2 + seen.variance
        wander, swing = math.sqrt(noise.lasting(errors)) * scale, self.scatter.swing
        if swing and self.usual_loss > seen.loss_per_value:
            # A swing may lie in the pressures, and then weighs more at a low flow.
            excess = swing * (self.usual_loss / seen.loss_per_value - 1)
            errors.white += (excess / scale) ** 2
            swing += excess
        white = (errors.white + noise.white) * scale**2

        row, mean, covariance = np.array(seen.row), curve.mean, curve.covariance
        spread = covariance.dot(row)
        slow, slow_variance = float(row.dot(mean)) + seen.shift, abs(float(row.dot(spread)))
        expected = slow + wander * mean.item(WANDER) + swing * mean.item(SWING)
        variance = slow_variance + wander * (
            2 * spread.item(WANDER) + wander * covariance.item(WANDER, WANDER)
        )
        if swing:
            cross = 2 * (spread.item(SWING) + wander * covariance.item(WANDER, SWING))
            variance += swing * (cross + swing * covariance.item(SWING, SWING))
        seen.row[WANDER], seen.row[SWING] = wander, swing
        return Comparison(
            seen,
            flow,
            errors,
            white,
            slow,
            slow_variance,
            abs(seen.value - slow) / math.sqrt(slow_variance + wander**2 + swing**2 + white),
            abs(seen.value - expected) / math.sqrt(abs(variance) + white),
        )

    def fit(self, section: Section, point: OperatingPoint, compared: Comparison) -> float:
        """Learn from a sample, and return the apparent λ that it shows at the usual flow."""
        curve, seen, noise, usage = self.curve, compared.seen, self.noise, self.usage
        row, baseline = seen.row, curve.mean.item(BASELINE)
        # What is left of the sample after the update, beside the slow curve and the swing.
        residual = curve.update(np.array(row), seen.value - seen.shift, compared.white)
        mean = curve.mean.tolist()
        if curve.held_dose:
            # What is learned of a dose's effect moves all past levels, as it does the baseline.
            self.scatter.shift(mean[BASELINE] - baseline)
        residual += row[WANDER] * mean[WANDER]
        noise.learn(self.time, section.window, residual / curve.scale, compared.errors, True)
        residual += row[SWING] * mean[SWING]
        self.quality.add(seen.value, residual)
        self.lag = noise.lag(section.window, compared.errors)
        self.flow = compared.flow
        highest = usage.inlet_pressure_max + usage.outlet_pressure_max
        usage.add(point, seen.flow, seen.reynolds)
        if usage.inlet_pressure_max + usage.outlet_pressure_max > highest:
            self.offset_sd = accuracy.offset_sd(section, usage)
        curve.follow_scale(seen.value, 1 / min(usage.count, _SCALE_MEMORY))
        if self.zero.step:
            self.zero.review(curve, self.time)
        return residual + sum(map(mul, self.usual_row, mean))

    def pass_over(self, section: Section, compared: Comparison) -> None:
        """Learn no more from an outlier than that samples are noisy."""
        seen, self.flow = compared.seen, compared.flow
        residual = seen.value - compared.slow - seen.row[SWING] * self.curve.mean.item(SWING)
        residual /= self.curve.scale
        self.noise.learn(self.time, section.window, residual, compared.errors, False)

    def stand_still(self, section: Section, point: OperatingPoint, judged: Judgement) -> None:
        """A line at rest shows the offset itself, unless a closed valve holds a pressure."""
        curve, flow = self.curve, max(abs(point.inlet_flow), abs(point.outlet_flow))
        creep = curve.scale * section.pipe.resistance(point.density) * flow**2
        repeatability = _STANDSTILL_REPEATABILITY * self.offset_sd
        errors = judged.loss_error, judged.lasting_loss_error, creep, repeatability
        noise = math.hypot(*errors, self.scatter.swing * self.usual_loss) ** 2 + 1e-6
        row = curve.unit_row(OFFSET)
        offset, variance = curve.expect(row)
        surprise = abs(point.loss - offset) / math.sqrt(variance + noise)
        if self.zero.explains(self.time, point.loss):
            self.zero.doubt(curve, 0.0)
        elif abs(point.loss) > _HELD_PRESSURE * self.offset_sd or surprise > _STANDSTILL_GATE:
            return
        curve.update(row, point.loss, noise)
        self.has_stood_still = True
        self.zero.review(curve, self.time)

    def elapse(self, time: int, flow: float = 0.0) -> None:
        """Let pipe and instruments change as much as they may have by this time, and this flow."""
        elapsed, self.time = time - self.time, time
        if elapsed <= 0:
            return
        curve, swing, days = self.curve, self.scatter.swing, elapsed / DAY_MS
        faded = days / self.scatter.memory
        if swing and flow and self.flow:
            faded += round(math.log(flow / self.flow) ** 2 / _SWING_FLOW_SCALE**2, 1)
        kept = math.exp(-elapsed / WANDER_MS), math.exp(-faded)
        scale, rate = curve.scale, curve.mean.item(RATE)
        lag, trend_days = self.lag * scale, min(days, _LONGEST_TREND_DAYS)
        level = (_AGILE_LEVEL_NOISE if time < self.agile_until else _LEVEL_NOISE) * scale
        noise, drift = [0.0] * SIZE, OFFSET_NOISE * self.offset_sd
        noise[LEVEL] = (level**2 + lag**2 + (_LEVEL_PER_SWING * swing) ** 2) * days
        noise[LEVEL] += (rate * (days - trend_days)) ** 2
        growth = (_TILTING_DAYS * rate**2 + lag**2) * days
        noise[SLOPE] = noise[LAMINAR] = _SLOPE_PER_LEVEL**2 * growth
        noise[OFFSET] = days * (drift**2 + (_OFFSET_PER_LAG * self.lag * self.usage.loss) ** 2)
        noise[RATE] = days * (
            (_RATE_NOISE * scale) ** 2
            + (_RATE_PER_LAG * lag) ** 2
            + (_RATE_PER_SWING * swing) ** 2
            + (_RATE_PER_OFFSET * drift / self.usual_loss if self.usual_loss else 0.0) ** 2
            + rate**2 / _RATE_MEMORY_DAYS
        )
        noise[WANDER], noise[SWING] = 1 - kept[0] ** 2, 1 - kept[1] ** 2
        if len(curve.mean) > SIZE:
            noise += [each * each * days for each in dose.DRIFT_SD]
        curve.elapse(trend_days, kept, noise)

    def restart(self, size: float) -> None:
        """Forget the level and the rate, after a step of this relative size. The offset stays."""
        curve = self.curve
        curve.loosen({state: share * size * curve.scale for state, share in _LOOSENED.items()})
        curve.reset(RATE, _RATE_PRIOR * curve.scale)
        curve.reset(WANDER, 1.0)
        curve.reset(SWING, 1.0)
        self.agile_until, self.lag, self.noise.bias = self.time + _AGILE_MS, 0.0, 0.0

    def convert(self, friction: float, reynolds: float) -> None:
        """Multiply every λ and every Re by these factors."""
        self.curve.convert(friction, reynolds)
        self.scatter.convert(friction)
        self.quality = Quality()
        self.zero.loss_per_friction /= friction
        self.usual_loss /= friction
        if self.usual_row:
            self.usual_row[OFFSET] *= friction
        usage = self.usage
        usage.log_reynolds += math.log(reynolds)
        usage.reynolds_min, usage.reynolds_max = (
            usage.reynolds_min * reynolds,
            usage.reynolds_max * reynolds,
        )

    def fix_usual_point(self, section: Section) -> None:
        """Read the daily levels at the flow that has been usual so far."""
        usage, pipe = self.usage, section.pipe
        before = self.usual_level() if self.usual_row else None
        row = self.curve.row_at(pipe, pipe.reynolds(usage.flow, usage.viscosity))
        gain = row[LEVEL]
        self.usual_loss = pipe.resistance(usage.density) * usage.flow**2 * gain
        self.usual_row = [each / gain for each in row]
        self.usual_row[OFFSET] = usage.direction / self.usual_loss
        if before is not None and not self.scatter.restless:
            self.scatter.note_step(self.time, self.usual_level() - before)

    def end_day(self, section: Section, errors: Errors) -> None:
        """Judge the line's scatter anew, after `scatter` has gained a day."""
        noise, scale = self.noise, self.curve.scale
        self.offset_sd = accuracy.offset_sd(section, self.usage)
        unexplained = math.sqrt(noise.white + noise.wander * errors.share**2)
        self.scatter.judge(scale, unexplained * scale if noise.is_wild else 0.0)
        if self.scatter.restless:
            self._hold_nominal_shape(section)

    def _hold_nominal_shape(self, section: Section) -> None:
        """Put offset and shape back to what is usual for a pipe, keeping the usual level.

        On a restless line, what looks like either is mostly the swing that a change of flow brings.
        """
        curve, usage, pipe = self.curve, self.usage, section.pipe
        self.fix_usual_point(section)
        slope = wall_slope(pipe, pipe.reynolds(usage.flow, usage.viscosity), curve.scale)
        priors = {state: (0.0, sd * curve.scale) for state, sd in _NOMINAL_SHAPE_SD.items()}
        priors[SLOPE] = max(slope, _STEEPEST_TURBULENT) * curve.scale, priors[SLOPE][1]
        priors[OFFSET] = 0.0, math.hypot(self.offset_sd, self.scatter.swing * self.usual_loss)
        curve.forget(priors, self.usual_row)
        self.zero = ZeroWatch()

    def feigned_offset(self, archive_error: float) -> float:
        """The offset in Pa that the curve's bend can show where there is none."""
        unevenness = 0.0 if self.has_stood_still else _UNEVENNESS * self.usage.loss
        return math.hypot(_OFFSET_PER_ARCHIVE_ERROR * archive_error, unevenness)

    def usual_level(self) -> float:
        """The apparent λ at the usual flow, by the slow curve."""
        return float(self.curve.mean.dot(self.usual_row))

    def exponent(self, seen: Observation) -> float:
        """d ln loss / d ln flow at an observation's point."""
        steepest = -1.0 if seen.row[LAMINAR] else _STEEPEST_TURBULENT
        return 2 + min(max(self.curve.slope(seen.row), steepest), 0.0)
