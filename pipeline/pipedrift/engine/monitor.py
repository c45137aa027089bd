"""One section's first pass: screen each window, and feed the steady ones to its tracker."""

import math
from collections.abc import Iterable

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Event, Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.checks.screening import Screening
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.estimating import Assessor
from pipedrift.engine.fitted_window import Circumstances, FittedWindow
from pipedrift.engine.history.records import Declared
from pipedrift.engine.identification.posterior import Belief
from pipedrift.engine.identification.premises import Premises
from pipedrift.engine.identification.tracker import LOGGED_MS, Tracked
from pipedrift.engine.results import Results, Sample, Window
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import DAY_MS, to_milliseconds

# An event declared so soon after it happened restarts the fit. An older one is read from the trend.
_RECENT_MS = 2 * DAY_MS


class Monitor:
    """Holds a section's state, its first pass, and the `assessor` that makes the second."""

    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.rules = section, rules
        self.screening = Screening(section, rules)
        self.adopt(SectionState(OpenAlerts(section.id)))

    def adopt(self, state: SectionState) -> list[Cycle]:
        """Continue from this state. Returns the cycles that the configured events change."""
        self.state, self.assessor = state, Assessor(self.section, self.rules, state)
        return self._take_events(_declared(self.section.events), state.history.declared)

    def declare(self, events: Iterable[Event]) -> list[Cycle]:
        """Take these events beside the configured ones, in place of those declared before."""
        return self._take_events(self.state.history.configured, _declared(events))

    def observe(self, end: int, signals: Signals, results: Results) -> FittedWindow | None:
        """Take one closed window. One that is fitted is returned, to be estimated at."""
        section, state = self.section, self.state
        if not self.screening.hears(state, end, signals, results):
            return None
        if self._coming and self._coming[-1][0] < end:
            self._apply_events(end)
        state.progress.time = end
        was_assumed = state.fluid.is_assumed
        verdict, evidence = self.screening.judge(state, end, signals)
        if was_assumed:
            # What the line held at the start was a guess, and so was all that rests on it.
            state.tracker.postpone_baseline(end)
            if not (state.fluid.is_assumed or state.tracker.reference):
                state.tracker.start_afresh()
        point, judged, fitted = evidence.point, evidence.judgement, None
        self._count_duty(evidence.measured)
        if judged and verdict == "steady":
            tracked = state.tracker.update(section, self.rules, end, point, judged)
            results.samples.append(self._sample(end, point, tracked))
            if tracked.fitted:
                fitted = self._fitted(end, tracked, judged)
            else:
                verdict = "outlier"
        elif (
            verdict == "standstill"
            and judged
            and judged.verdict == "steady"
            and not evidence.may_be_slack
        ):
            state.tracker.stand_still(section, end, point, judged)
        results.verdicts[section.id, verdict] += 1
        whole = evidence.measured
        shown = whole.inlet_flow, whole.outlet_flow, whole.inlet_pressure, whole.outlet_pressure
        if not math.isfinite(sum(shown)):
            shown = tuple(x if math.isfinite(x) else None for x in shown)  # type: ignore[assignment]
        results.windows.append(Window(end, section.id, verdict, *shown))
        return fitted

    def _take_events(self, configured: list[Declared], declared: list[Declared]) -> list[Cycle]:
        history, progress = self.state.history, self.state.progress
        before = history.events
        history.configured, history.declared = configured, declared
        recent = [each for each in history.events if each[0] >= progress.time - _RECENT_MS]
        # Newest first. Those that were known and have passed were applied then.
        self._coming = [each for each in reversed(recent) if each not in progress.applied]
        if history.events == before:
            return []
        for time, kind in sorted(set(history.events) - set(before)):
            if kind == "recalibration" and time < progress.time - _RECENT_MS:
                self._explain_faults(time)
        self.assessor.keeper.close_point()
        return self.assessor.keeper.review(progress.time)

    def _explain_faults(self, time: int) -> None:
        """A recalibration that is declared late explains what the instruments were blamed for."""
        state = self.state
        state.tracker.accept_zero(time)
        alert = state.alerts.open.get("flow_imbalance")
        if alert and abs(alert.time - time) < LOGGED_MS:
            self.screening.recalibrate(state, state.progress.time + 1000)

    def _apply_events(self, end: int) -> None:
        state, progress = self.state, self.state.progress
        progress.applied = [each for each in progress.applied if each[0] >= end - _RECENT_MS]
        while self._coming and self._coming[-1][0] < end:
            time, kind = event = self._coming.pop()
            progress.applied.append(event)
            progress.after_event = True
            state.tracker.expect_step(end, doubt_offset=kind == "recalibration")
            if kind == "recalibration":
                self.screening.recalibrate(state, end)
            elif state.tracker.follower:
                state.tracker.want_baseline(time, end)

    def _count_duty(self, point: OperatingPoint) -> None:
        pipe, progress = self.section.pipe, self.state.progress
        flow = point.inlet_flow - pipe.beta * (point.inlet_flow - point.outlet_flow)
        if math.isfinite(duty := pipe.resistance(point.density) * abs(flow) ** 3):
            progress.duty += duty
            progress.windows += 1

    def _sample(self, end: int, point: OperatingPoint, tracked: Tracked) -> Sample:
        implied = tracked.flow_ratio and tracked.flow_ratio * point.inlet_flow
        return Sample(
            end,
            self.section.id,
            point.inlet_flow,
            point.outlet_flow,
            point.loss,
            tracked.observation.reynolds,
            tracked.observation.friction_factor,
            point.temperature,
            point.density,
            point.viscosity,
            implied,
            None if implied is None else point.inlet_flow - implied,
            tracked.fitted,
        )

    def _fitted(self, end: int, tracked: Tracked, judged: Judgement) -> FittedWindow:
        state, tracker, progress = self.state, self.state.tracker, self.state.progress
        follower, premises = tracker.follower, state.premises
        assert follower
        after_event, progress.after_event = progress.after_event, False
        changed = tracked.step or after_event
        if changed or not (premises and premises.hold(follower.usage, tracker.reference, judged)):
            mismatch = state.sampling.balance.usual_mismatch
            premises = Premises.of(self.section, follower, tracker.reference, mismatch, judged)
            state.premises = premises
        assert premises
        scatter = follower.scatter
        return FittedWindow(
            end,
            follower.usage.count,
            state.fluid.is_assumed,
            Belief.of(follower.curve, premises.viewpoint),
            premises,
            tracker.reference is not None,
            tracker.held_baseline,
            after_event,
            follower.quality.figures(),
            tracked.step,
            follower.noise.bias,
            (progress.duty, progress.windows),
            Circumstances(follower.zero.shift, scatter.restless * scatter.memory * 86400),
        )


def _declared(events: Iterable[Event]) -> list[Declared]:
    return sorted({(to_milliseconds(event.time), event.kind) for event in events})
