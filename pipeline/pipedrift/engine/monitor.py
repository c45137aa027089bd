"""One section's chain: screen each window, and feed the steady ones to its tracker."""

import copy
import math
from collections.abc import Iterable

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Event, Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.checks.screening import Screening
from pipedrift.engine.estimating import FittedWindow
from pipedrift.engine.identification.posterior import Belief
from pipedrift.engine.identification.tracker import Tracked
from pipedrift.engine.results import Results, Sample, Window
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import to_milliseconds


class Monitor:
    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.rules = section, rules
        self.state = SectionState(OpenAlerts(section.id))
        self.screening = Screening(section, rules)
        self.declare(())

    def declare(self, events: Iterable[Event]) -> None:
        """Take these events beside the configured ones, in place of those declared before."""
        every = (*self.section.events, *events)
        self._events = sorted({(to_milliseconds(event.time), event.kind) for event in every})

    def observe(self, end: int, signals: Signals, results: Results) -> FittedWindow | None:
        """Take one closed window. One that is fitted is returned, to be estimated at."""
        section, state = self.section, self.state
        if not self.screening.hears(state, end, signals, results):
            return None
        if self._events:
            self._apply_events(end)
        was_assumed = state.fluid.is_assumed
        verdict, evidence = self.screening.judge(state, end, signals)
        if was_assumed:
            # What the line held at the start was a guess, and so was all that rests on it.
            state.tracker.postpone_baseline(end)
            if not state.fluid.is_assumed:
                state.tracker.begin_anew(end)
        point, judgement, fitted = evidence.point, evidence.judgement, None
        if judgement and verdict == "steady":
            errors = judgement.flow_error, judgement.loss_error
            tracked = state.tracker.update(section, self.rules, end, point, errors)
            results.samples.append(self._sample(end, point, tracked))
            if tracked.fitted:
                fitted = self._fitted(end, tracked)
            else:
                verdict = "outlier"
        elif (
            verdict == "standstill"
            and judgement
            and judgement.verdict == "steady"
            and not evidence.may_be_slack
        ):
            state.tracker.stand_still(section, end, point, judgement.loss_error)
        results.verdicts[section.id, verdict] += 1
        shown = point.inlet_flow, point.outlet_flow, point.inlet_pressure, point.outlet_pressure
        results.windows.append(
            Window(end, section.id, verdict, *(x if math.isfinite(x) else None for x in shown))
        )
        return fitted

    def _apply_events(self, end: int) -> None:
        state = self.state
        for time, kind in self._events:
            if state.declared_until < time < end:
                state.tracker.begin_anew(end, doubt_offset=kind == "recalibration")
                if kind == "recalibration":
                    self.screening.recalibrate(state, end)
        past = [time for time, _ in self._events if time < end]
        state.declared_until = max([state.declared_until, *past])

    def _sample(self, end: int, point: OperatingPoint, tracked: Tracked) -> Sample:
        implied = tracked.implied_flow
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

    def _fitted(self, end: int, tracked: Tracked) -> FittedWindow:
        section, tracker = self.section, self.state.tracker
        assert tracker.curve
        usage, mismatch = copy.copy(tracker.usage), self.state.sampling.balance.usual_mismatch
        reference = tracker.reference or usage.reference(section)
        return FittedWindow(
            end,
            Belief.of(section, tracker.curve, usage, reference, mismatch),
            usage,
            reference,
            mismatch,
            tracker.quality.figures(),
            tracker.epoch,
            tracker.has_baseline,
            tracked.step,
            tracker.zero.shift,
            tracker.noise.bias,
        )
