"""One section's chain: screen each window, and give the steady ones to its estimator."""

import math
from collections.abc import Iterable

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Event, Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.checks.screening import Screening
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.estimating import Estimator
from pipedrift.engine.history.causes import RECALIBRATED_MS
from pipedrift.engine.history.memory import Declared, History
from pipedrift.engine.results import Results, Window
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState, Tracking
from pipedrift.notation.times import to_milliseconds


class Monitor:
    """Holds a section's state, and what works on it."""

    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.rules = section, rules
        self.screening = Screening(section, rules)
        self.adopt(SectionState(OpenAlerts(section.id)))

    def adopt(self, state: SectionState) -> list[Cycle]:
        """Continue from this state. Returns the cycles that the configured events change."""
        self.state, self.estimator = state, Estimator(self.section, self.rules, state)
        state.alerts.off = frozenset(name for name, value in self.rules if value is None)
        return self._take_events(_declared(self.section.events), state.history.declared)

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
        point, judged = evidence.point, evidence.judgement
        if judged and verdict == "steady":
            verdict = self.estimator.take(end, point, judged, results)
        elif judged and verdict == "standstill" and evidence.is_at_rest:
            self.estimator.rest(end, point, judged)
        results.verdicts[section.id, verdict] += 1
        whole = evidence.measured
        shown = whole.inlet_flow, whole.outlet_flow, whole.inlet_pressure, whole.outlet_pressure
        if not math.isfinite(sum(shown)):
            shown = tuple(x if math.isfinite(x) else None for x in shown)  # type: ignore[assignment]
        results.windows.append(Window(end, section.id, verdict, *shown))

    def _take_events(self, configured: list[Declared], declared: list[Declared]) -> list[Cycle]:
        state, history = self.state, self.state.history
        before = set(history.events)
        history.configured, history.declared = configured, declared
        works = [time for time, kind in reversed(history.events) if kind == "recalibration"]
        self._recalibrations = [time for time in works if time >= state.time]  # the next is last
        past = {each for each in before ^ set(history.events) if each[0] < state.time}
        # A recalibration that is declared late explains what the meters were blamed for.
        imbalance = state.alerts.open.get("flow_imbalance")
        blamed = imbalance.time if imbalance else state.time
        for time, kind in past - before:
            if kind == "recalibration" and abs(blamed - time) < RECALIBRATED_MS:
                self.screening.recalibrate(state, state.time + 1000)
        return self.estimator.resume(has_changed=bool(past))

    def count_duty(self, end: int, point: OperatingPoint) -> None:
        pipe = self.section.pipe
        flow = point.mean_flow(pipe)
        if math.isfinite(duty := pipe.resistance(point.density) * abs(flow) ** 3):
            self.state.history.duty.add(end, self.section.window, duty)


def _declared(events: Iterable[Event]) -> list[Declared]:
    return sorted({(to_milliseconds(event.time), event.kind) for event in events})
