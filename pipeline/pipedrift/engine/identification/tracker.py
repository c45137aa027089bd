"""The online identifier of one section: which changes are steps, and when a baseline is learned."""

import math

from msgspec import Struct, field, structs

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.identification import daily, steps
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.curve import OFFSET, RATE, SWING, WANDER, Observation
from pipedrift.engine.identification.daily import Raised
from pipedrift.engine.identification.follower import Comparison, Follower
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.identification.steps import Dip, Step, StepGroup, Suspicion
from pipedrift.engine.identification.zero import ZeroWatch
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.notation.times import DAY_MS

BASELINE_SAMPLES = 24  # their mean is five times as sharp as one of them
_UNGATED_SAMPLES = 8  # until then the noise is not known well enough to call one an outlier
_EXCUSED_SAMPLES = 4  # after so many that fit, an edit has evidently changed no reading
_DECLARED_SIZE = 0.2  # of the step that a declared event is expected to bring
_SETTLED_SD = 0.02  # of the curve, relative, below which it is asked for an implied flow
_STEP_DEVIATIONS = 4.0  # of a day's level, that a sudden step must exceed
# A resistance that is back within this share of the time that it took to build up is no fouling.
_GRADUAL_RETURN = 0.25
_RATE_CHANGE = 0.5  # of the rate of fouling, by which the next cycle's may differ
LOGGED_MS = 7 * DAY_MS  # a log may give no more than the week
# Later, the fit has found a new zero by itself, and the history no longer follows it.
_OFFSET_DOUBTED_MS = 21 * DAY_MS
_SLIDE_MS = 14 * DAY_MS  # a clean-up that is slower still makes no outliers
_FLOW_CHANGE = 0.05  # relative; less shows under a tenth of a shifted zero
_DAY_SECONDS = DAY_MS / 1000
_NO_ERRORS = Judgement("steady", 0.0, 0.0, 0.0)


class Tracked(Struct, gc=False):
    """What became of a sample. One that is not `fitted` is an outlier."""

    observation: Observation
    fitted: bool
    flow_ratio: float | None  # the flow that the pressures imply, over the metered one
    step: Step | None = None


class Tracker(Struct):
    """A baseline is named by the time at which its cycle began; 0 is that of the first sample."""

    follower: Follower | None = None
    reference: Reference | None = None
    suspicion: Suspicion = field(default_factory=Suspicion)
    came_with_flow: bool = False  # the suspicion began at a change of flow
    step_group: StepGroup = field(default_factory=StepGroup)
    dip: Dip | None = None
    slide: Dip | None = None  # falls that were each too small to tell
    raised: Raised | None = None
    excused: int = 0  # samples in which a step is put down to an edit
    excused_after: int = 0  # they count from here, as earlier readings came before the edit
    last_fall: int = 0  # or else the first sample: since then the line has fouled
    returns_until: int = 0  # until then a dip may come back gradually, and later only by a step
    held_baseline: int | None = None  # the one that the filter holds
    wanted_baseline: int | None = 0  # the one being learned
    learning_since: int = 0
    learning_samples: int = 0

    def update(
        self,
        section: Section,
        rules: AlertSettings,
        time: int,
        point: OperatingPoint,
        judged: Judgement,
    ) -> Tracked:
        """Take a steady sample, in either direction."""
        point = point.forward()
        if not (follower := self.follower):
            follower = self.follower = Follower.start(section, time, point)
            self.postpone_baseline(time)
            if self.wanted_baseline == 0:
                self.wanted_baseline = time - round(section.window * 1000)
            self.last_fall = self.last_fall or time
        if not follower.usual_row and follower.usage.count >= _UNGATED_SAMPLES:
            follower.fix_usual_point(section)
        follower.elapse(time, max(point.inlet_flow, point.outlet_flow))
        compared = follower.compare(section, point, judged)
        seen, scale, step = compared.seen, follower.curve.scale, None
        implied = _implied_flow(follower, compared)
        size = (seen.value - compared.slow) / max(compared.slow, scale / 2)
        if follower.usual_row and self.suspicion.holds(
            time, size, compared.deviations, compared.surprise
        ):
            if self.suspicion.count == 1:
                self.came_with_flow = abs(follower.flow / compared.flow - 1) > _FLOW_CHANGE
            if not (lasting := self.suspicion.confirmed(section.window, rules.step_delay)):
                follower.pass_over(section, compared)
                return Tracked(seen, False, implied)
            if self.excused:
                self.start_afresh()
                tracked = self.update(section, rules, time, point, judged)
                tracked.step = Step("shift", lasting.size, lasting.since)
                return tracked
            step = self._follow_step(follower, rules, lasting, seen)
        elif self.excused and time > self.excused_after:
            self.excused -= 1
        level = follower.fit(section, point, compared)
        if follower.usual_row:
            weight = min(seen.loss_per_value / follower.usual_loss, 1.0) ** 2
            if follower.scatter.add(time, level, seen.flow, weight):
                follower.end_day(section, compared.errors)
                step = step or self._review_days(follower, rules, judged)
        if self.wanted_baseline is not None or not self.reference:
            step = self._learn_baseline(section, follower) or step
        return Tracked(seen, True, implied, step)

    def stand_still(
        self, section: Section, time: int, point: OperatingPoint, judged: Judgement
    ) -> None:
        """Take a steady window of a line at rest."""
        if self.follower:
            self.follower.elapse(time)
            self.follower.stand_still(section, point, judged)

    def loss_excess(
        self, section: Section, point: OperatingPoint
    ) -> tuple[float, float, float] | None:
        """The relative loss over the expected one, its variance, and d ln loss / d ln flow."""
        if not (follower := self.follower):
            return None
        compared = follower.compare(section, point.forward(), _NO_ERRORS)
        seen, scale = compared.seen, follower.curve.scale
        variance = compared.slow_variance + compared.white
        variance += seen.row[WANDER] ** 2 + seen.row[SWING] ** 2
        return (seen.value - compared.slow) / scale, variance / scale**2, follower.exponent(seen)

    def expect_step(self, time: int, doubt_offset: bool = False) -> None:
        """Forget the curve's level and shape, after something that an operator did."""
        if follower := self.follower:
            follower.elapse(time)
            _restart(follower, -_DECLARED_SIZE)
            follower.scatter.forget_levels()
            if doubt_offset:
                follower.curve.doubt_offset(follower.offset_sd + 1e-3)
                follower.zero, self.held_baseline = ZeroWatch(), None
        self.suspicion, self.step_group = Suspicion(), StepGroup()
        self.dip = self.slide = self.raised = None
        self.postpone_baseline(time)

    def want_baseline(self, cycle_start: int, time: int) -> None:
        """Learn one from `time` on, for the cycle that a fall or a declared cleaning began."""
        self.returns_until = time + round(_GRADUAL_RETURN * (cycle_start - self.last_fall))
        self.wanted_baseline = self.last_fall = cycle_start
        self.postpone_baseline(time)

    def postpone_baseline(self, time: int) -> None:
        """Begin the learning again, as the samples so far show another state."""
        self.learning_since, self.learning_samples = time, 0

    def excuse_next_step(self, time: int) -> None:
        """After an edit that should change no reading from this time on, but may."""
        self.excused, self.excused_after = _EXCUSED_SAMPLES, time

    def accept_zero(self, since: int) -> None:
        """A recalibration at this time, declared late, explains a step of that time."""
        follower = self.follower
        if not (follower and follower.zero.step and abs(follower.zero.time - since) < LOGGED_MS):
            return
        if not follower.zero.shift and follower.time - since < _OFFSET_DOUBTED_MS:
            self.expect_step(follower.time, doubt_offset=True)
        follower.zero = ZeroWatch()

    def move_reference(self) -> None:
        """Take the reference point anew at the next sample, keeping the curve."""
        self.reference = self.held_baseline = None

    def convert(self, friction: float, reynolds: float) -> None:
        """Multiply every λ and every Re by these factors, as a corrected geometry does."""
        if reference := self.reference:
            self.reference = structs.replace(reference, reynolds=reference.reynolds * reynolds)
        for dip in filter(None, (self.dip, self.slide)):
            dip.before, dip.after = dip.before * friction, dip.after * friction
        if self.raised:
            self.raised.before *= friction
        if self.follower:
            self.follower.convert(friction, reynolds)

    def start_afresh(self) -> None:
        """Forget the fit and the reference point, where the readings have a new meaning."""
        self.follower = self.reference = self.held_baseline = None
        self.dip = self.slide = self.raised = None
        self.suspicion, self.step_group, self.excused = Suspicion(), StepGroup(), 0

    def _follow_step(
        self, follower: Follower, rules: AlertSettings, step: Step, seen: Observation
    ) -> Step | None:
        """Follow a lasting run of outliers, and return the step to tell, if it is one."""
        curve, time, scatter = follower.curve, follower.time, follower.scatter
        if scatter.restless:
            # Such a line does this by itself. If the level has moved, the days will show it.
            curve.loosen({SWING: 2 * abs(step.size) * curve.scale / seen.row[SWING]})
            return None
        per_value = math.copysign(seen.loss_per_value, seen.row[OFFSET])
        pascals = step.size / (1 + step.size) * seen.value * per_value
        mends_zero = follower.zero.shift * pascals < 0
        before = follower.usual_level()
        if step.size < 0 and not (self.came_with_flow or follower.zero.shift):
            # An earlier step that was a zero's shows again only where the flow changes.
            follower.zero = ZeroWatch()
        follower.zero.note_step(curve, time, pascals, per_value)
        _restart(follower, step.size)
        curve.follow_scale(seen.value, 1.0)
        after = before * (1 + step.size)
        scatter.note_step(time, after - before)
        if self.dip and step.size > 0 and (back := self.dip.comes_back(time, after)):
            return self._take_back(follower, back)
        threshold = steps.step_threshold(rules)
        if self.wanted_baseline is not None or not self.reference:
            if abs(step.size) > threshold / 2:
                self.postpone_baseline(time)
            if self.dip:
                self.dip.after = min(self.dip.after, after)
            return None
        least = max(threshold, _STEP_DEVIATIONS * scatter.deviation / curve.scale)
        if mends_zero:
            return None
        if not (whole := self.step_group.add(time, step, least)):
            if step.size < 0 and not self.slide:
                self.slide = Dip(step.since, before, after)
            return None
        self.slide = None
        if not self.step_group.is_news(whole, threshold):
            return None
        if whole.kind == "fall":
            self.dip = Dip(whole.since, after / (1 + whole.size), after)
            self.want_baseline(whole.since, time)
        return whole

    def _review_days(
        self, follower: Follower, rules: AlertSettings, judged: Judgement
    ) -> Step | None:
        """Look for a change that only daily levels show."""
        scatter, time = follower.scatter, follower.time
        recent = None
        if self.dip and scatter.restless:
            recent = daily.recent_level(scatter)
        elif time < self.returns_until:
            recent = follower.usual_level()
        if self.dip and recent is not None and (back := self.dip.comes_back(time, recent)):
            follower.restart(back.size)
            return self._take_back(follower, back)
        if self.wanted_baseline is not None or not self.reference:
            return None
        # Over weeks, instruments and seasons move λ too: ask for twice the sudden threshold.
        threshold = 2 * steps.step_threshold(rules) + 2 * Z95 * judged.gain_error
        fell = self._slid(follower, threshold)
        if fell := fell or daily.fall(scatter, follower.curve.scale, threshold, self.raised):
            step = fell[0]
            scatter.compare_from(step.since)
            follower.restart(abs(step.size))
            if not (scatter.restless or self.step_group.is_news(step, threshold)):
                return None
            self.dip, self.slide, self.raised = fell[1], None, None
            self.want_baseline(step.since, time)
            return step
        if scatter.restless and (rose := daily.rise(scatter, threshold, self.raised)):
            step, self.raised = rose
            follower.restart(step.size)
            return step
        return None

    def _slid(self, follower: Follower, threshold: float) -> tuple[Step, Dip] | None:
        """Small steps are taken out of the daily levels, so those cannot show what they add to."""
        if not (slide := self.slide):
            return None
        slide.after = follower.usual_level()
        if follower.scatter.restless or follower.time - slide.since > _SLIDE_MS:
            self.slide = None
        elif 0 < slide.after < (1 - threshold) * slide.before:
            self.slide = None
            return Step.of(slide.after / slide.before - 1, slide.since), slide
        return None

    def _take_back(self, follower: Follower, back: Step) -> Step:
        self.dip = self.slide = self.wanted_baseline = None
        self.step_group = StepGroup()
        # The days of the dip would pass for the level that the next fall starts from.
        follower.scatter.compare_from(follower.time)
        return back

    def _learn_baseline(self, section: Section, follower: Follower) -> Step | None:
        """Returns the return of a dip that has not outlasted the learning."""
        self.learning_samples += 1
        scatter, time = follower.scatter, follower.time
        period = max(section.baseline_period, scatter.restless * scatter.memory * _DAY_SECONDS)
        if time - self.learning_since < period * 1000 or self.learning_samples < BASELINE_SAMPLES:
            return None
        if self.dip and (back := self.dip.comes_back(time, follower.usual_level())):
            return self._take_back(follower, back)
        if not self.reference:
            self.reference = follower.usage.reference(section)
            follower.fix_usual_point(section)
        if self.wanted_baseline is not None:
            follower.curve.fix_baseline(section.pipe, self.reference.reynolds)
            self.held_baseline, self.wanted_baseline = self.wanted_baseline, None
        return None


def _restart(follower: Follower, size: float) -> None:
    """After a step of this relative size. A line that has been cleaned fouls about as before.

    Were that rate forgotten, the fit would lag through all of a short cycle, drag its baseline
    along, and take the lag for noise.
    """
    curve = follower.curve
    rate = curve.mean.item(RATE)
    follower.restart(abs(size))
    if size < 0 < rate and not follower.scatter.restless:
        curve.mean = curve.mean + rate * curve.unit_row(RATE)
        curve.loosen({RATE: _RATE_CHANGE * rate})


def _implied_flow(follower: Follower, compared: Comparison) -> float | None:
    """The flow at which the curve gives the measured loss, over the metered one."""
    seen, curve = compared.seen, follower.curve
    offset = curve.mean.item(OFFSET) * seen.row[OFFSET]
    unsettled = compared.slow_variance >= (_SETTLED_SD * curve.scale) ** 2
    if unsettled or min(seen.value, compared.slow) <= offset:
        return None
    return ((seen.value - offset) / (compared.slow - offset)) ** (1 / follower.exponent(seen))
