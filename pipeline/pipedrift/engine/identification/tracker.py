"""The online identifier of one section: what it does with samples, events and edits."""

from msgspec import Struct, field, structs

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.identification.changes import Changes, restart_fit
from pipedrift.engine.identification.curve import OFFSET, SWING, WANDER, Observation
from pipedrift.engine.identification.follower import Comparison, Follower
from pipedrift.engine.identification.steps import Step, StepGroup, Suspicion
from pipedrift.engine.identification.zero import ZeroWatch
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.notation.times import DAY_MS

_UNGATED_SAMPLES = 8  # until then the noise is not known well enough to call one an outlier
_EXCUSED_SAMPLES = 4  # after so many that fit, an edit has evidently changed no reading
_DECLARED_SIZE = 0.2  # of the step that a declared event is expected to bring
_SETTLED_SD = 0.02  # of the curve, relative, below which it is asked for an implied flow
LOGGED_MS = 7 * DAY_MS  # a log may give no more than the week
# Later, the fit has found a new zero by itself, and the history no longer follows it.
_OFFSET_DOUBTED_MS = 21 * DAY_MS
_FLOW_CHANGE = 0.05  # relative; less shows under a tenth of a shifted zero
_LEAST_OFFSET_SD = 1e-3  # Pa; keeps the variance positive between two constants
_NO_ERRORS = Judgement("steady", 0.0, 0.0, 0.0)


class Tracked(Struct, gc=False):
    """What became of a sample. One that is not `fitted` is an outlier."""

    observation: Observation
    fitted: bool
    flow_ratio: float | None  # the flow that the pressures imply, over the metered one
    step: Step | None = None


class Tracker(Changes):
    """It keeps the fit, and leaves it to `Changes` to say what the outliers and the days mean."""

    follower: Follower | None = None
    suspicion: Suspicion = field(default_factory=Suspicion)
    excused: int = 0  # samples in which a step is put down to an edit
    excused_after: int = 0  # they count from here, as earlier readings came before the edit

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
            restart_fit(follower, -_DECLARED_SIZE)
            follower.scatter.forget_levels()
            if doubt_offset:
                follower.curve.doubt_offset(follower.offset_sd + _LEAST_OFFSET_SD)
                follower.zero, self.held_baseline = ZeroWatch(), None
        self.suspicion, self.step_group = Suspicion(), StepGroup()
        self.dip = self.slide = self.raised = None
        self.postpone_baseline(time)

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


def _implied_flow(follower: Follower, compared: Comparison) -> float | None:
    """The flow at which the curve gives the measured loss, over the metered one."""
    seen, curve = compared.seen, follower.curve
    offset = curve.mean.item(OFFSET) * seen.row[OFFSET]
    unsettled = compared.slow_variance >= (_SETTLED_SD * curve.scale) ** 2
    if unsettled or min(seen.value, compared.slow) <= offset:
        return None
    return ((seen.value - offset) / (compared.slow - offset)) ** (1 / follower.exponent(seen))
