"""One section's chain: screen each window, and give the steady ones to its estimator."""

import bisect
import math
from collections.abc import Iterable, Sequence
from typing import Any

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.plan import Event, Line
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.alerting.cleaning import cleaning_due
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.checks.screening import Screening
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.estimating import Estimator
from pipedrift.engine.history.causes import RECALIBRATED_MS
from pipedrift.engine.history.memory import Declared, History
from pipedrift.engine.history.pigs import Pig
from pipedrift.engine.results import LineEstimate, Results, Window
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState, Tracking
from pipedrift.notation.times import to_milliseconds


class Monitor:
    """Holds a section's state, and what works on it."""

    def __init__(
        self,
        section: Section,
        rules: AlertSettings,
        line: Line | None = None,
        upstream: Sequence[Section] = (),
    ) -> None:
        """`upstream` are the sections of its `line` that come before it."""
        self.section, self.rules, self._line, self._upstream = section, rules, line, upstream
        self.screening = Screening(section, rules)
        self.adopt(SectionState(OpenAlerts(section.id)))

    def adopt(self, state: SectionState) -> list[Cycle]:
        """Continue from this state. Returns the cycles that the configured events change."""
        self.state, self.estimator = (
            state,
            Estimator(self.section, self.rules, state, not self._line),
        )
        off = {name for name, value in self.rules if value is None}
        if any(_meters(each) == _meters(self.section) for each in self._upstream):
            off.add("flow_imbalance")  # the first section with these meters reports it
        state.alerts.off = frozenset(off)
        events = self.section.events + (self._line.events if self._line else ())
        return self._take_events(_declared(events), state.history.declared)

    def advise(self, line: LineEstimate) -> None:
        """Raise or resolve `cleaning_due` for the line that begins with this section."""
        state, notice = self.state, self.rules.cleaning_notice
        state.reported.due = cleaning_due(
            state.alerts, state.reported.due, notice, line, state.time
        )

    def declare(self, events: Iterable[Event]) -> list[Cycle]:
        """Take these events beside the configured ones, in place of those declared before."""
        return self._take_events(self.state.history.configured, _declared(events))

    def observe(self, end: int, signals: Signals, results: Results) -> None:
        """Take one closed window."""
        section, state = self.section, self.state
        if not self.screening.hears(state, end, signals, results):
            return
        if state.alerts.open:
            state.alerts.resolve_switched_off(end)
        while self._recalibrations and self._recalibrations[-1] < end:
            self._recalibrations.pop()
            self.screening.recalibrate(state, end)
        state.time, was_assumed = end, state.fluid.is_assumed
        verdict, evidence = self.screening.judge(state, end, signals)
        if was_assumed and not (state.fluid.is_assumed or state.history.has_baseline):
            # What the line held at the start was a guess, and so was all that rests on it.
            old = state.history
            state.history = History(configured=old.configured, declared=old.declared)
            state.history.duty, state.history.cycles = old.duty, old.cycles
            state.tracking = Tracking()
        self.count_duty(end, evidence.measured)
        if self._launches or (state.history.pigs and not state.history.pigs[-1].arrived):
            self._carry_pigs(end, evidence.measured)
        point, judged = evidence.point, evidence.judgement
        if judged and verdict == "steady":
            verdict = self.estimator.take(end, point, judged, results)
        elif judged and verdict == "standstill" and evidence.is_at_rest:
            self.estimator.rest(end, point, judged)
        results.verdicts[section.id, verdict] += 1
        whole = evidence.measured
        shown: list[Any] = [
            *(whole.inlet_flow, whole.outlet_flow, whole.inlet_pressure, whole.outlet_pressure),
            *(whole.temperature or math.nan, whole.density),
        ]
        if not math.isfinite(sum(shown)):
            shown = [x if math.isfinite(x) else None for x in shown]
        results.windows.append(Window(end, section.id, verdict, *shown))

    def _take_events(self, configured: list[Declared], declared: list[Declared]) -> list[Cycle]:
        state, history = self.state, self.state.history
        before = set(history.events)
        history.configured, history.declared = configured, declared
        works = [time for time, kind in reversed(history.events) if kind == "recalibration"]
        self._recalibrations = [time for time in works if time >= state.time]  # the next is last
        launches = [time for time, kind in history.events if kind == "pig_launch"]
        history.pigs = [pig for pig in history.pigs if pig.launched in launches]
        known = {pig.launched for pig in history.pigs}
        self._launches = [
            time for time in launches[::-1] if time not in known and time >= history.began
        ]
        self._carry_pigs(state.time, None)
        past = {each for each in before ^ set(history.events) if each[0] < state.time}
        # A recalibration that is declared late explains an imbalance that began near it.
        imbalance = state.alerts.open.get("flow_imbalance")
        began = imbalance.time if imbalance else state.time
        for time, kind in past - before:
            if kind == "recalibration" and abs(began - time) < RECALIBRATED_MS:
                self.screening.recalibrate(state, state.time + 1000)
        return self.estimator.resume(has_changed=bool(past))

    def _carry_pigs(self, end: int, point: OperatingPoint | None) -> None:
        """By a window's flow. Where the flow was not seen, the usual one counts."""
        history, pipe = self.state.history, self.section.pipe
        while self._launches and self._launches[-1] < end:
            time, ahead = self._launches.pop(), sum(each.pipe.volume for each in self._upstream)
            bisect.insort(history.pigs, Pig(time, time, -ahead), key=lambda pig: pig.launched)
        flow = (point.inlet_flow + point.outlet_flow) / 2 if point else math.nan
        usual = history.reference.flow if history.reference else flow
        for pig in [each for each in history.pigs if not each.arrived and math.isfinite(usual)]:
            pig.carry(pipe, end - round(self.section.window * 1000), usual)
            pig.carry(pipe, end, flow if math.isfinite(flow) else usual)
            if pig.arrived:
                self.estimator.expect_works()

    def count_duty(self, end: int, point: OperatingPoint) -> None:
        pipe = self.section.pipe
        flow = point.mean_flow(pipe)
        if math.isfinite(duty := pipe.resistance(point.density) * abs(flow) ** 3):
            self.state.history.duty.add(end, self.section.window, duty)


def _meters(section: Section) -> tuple[Sensor | None, Sensor | None]:
    return section.sensors.inlet_flow, section.sensors.outlet_flow


def _declared(events: Iterable[Event]) -> list[Declared]:
    return sorted({(to_milliseconds(event.time), event.kind) for event in events})
