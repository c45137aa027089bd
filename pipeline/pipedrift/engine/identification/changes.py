"""Which changes of a section's curve are steps, cleanings or dips, and when a baseline is due."""

import math

from msgspec import Struct, field

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.identification import daily, steps
from pipedrift.engine.identification.base import Z95
from pipedrift.engine.identification.curve import OFFSET, RATE, SWING, Observation
from pipedrift.engine.identification.daily import Raised
from pipedrift.engine.identification.follower import Follower
from pipedrift.engine.identification.reference import Reference
from pipedrift.engine.identification.steps import Dip, Step, StepGroup
from pipedrift.engine.identification.zero import ZeroWatch
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.notation.times import DAY_MS

BASELINE_SAMPLES = 24  # their mean is five times as sharp as one of them
_STEP_DEVIATIONS = 4.0  # of a day's level, that a sudden step must exceed
# A resistance that is back within this share of the time that it took to build up is no fouling.
_GRADUAL_RETURN = 0.25
_RATE_CHANGE = 0.5  # of the rate of fouling, by which the next cycle's may differ
_SLIDE_MS = 14 * DAY_MS  # a clean-up that is slower still makes no outliers
_DAY_SECONDS = DAY_MS / 1000


class Changes(Struct):
    """A baseline is named by the time at which its cycle began; 0 is that of the first sample."""

    reference: Reference | None = None
    came_with_flow: bool = False  # the suspicion began at a change of flow
    step_group: StepGroup = field(default_factory=StepGroup)
    dip: Dip | None = None
    slide: Dip | None = None  # falls that were each too small to tell
    raised: Raised | None = None
    last_fall: int = 0  # or else the first sample: since then the line has fouled
    returns_until: int = 0  # until then a dip may come back gradually, and later only by a step
    held_baseline: int | None = None  # the one that the filter holds
    wanted_baseline: int | None = 0  # the one being learned
    learning_since: int = 0
    learning_samples: int = 0

    def want_baseline(self, cycle_start: int, time: int) -> None:
        """Learn one from `time` on, for the cycle that a fall or a declared cleaning began."""
        self.returns_until = time + round(_GRADUAL_RETURN * (cycle_start - self.last_fall))
        self.wanted_baseline = self.last_fall = cycle_start
        self.postpone_baseline(time)

    def postpone_baseline(self, time: int) -> None:
        """Begin the learning again, as the samples so far show another state."""
        self.learning_since, self.learning_samples = time, 0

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
        restart_fit(follower, step.size)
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


def restart_fit(follower: Follower, size: float) -> None:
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
