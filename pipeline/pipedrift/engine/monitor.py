"""Decide what each of a section's windows is, and feed the steady ones to its identifier."""

import copy
import math

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.alerting import operation as alerts
from pipedrift.engine.alerting.lifecycle import AlertBook
from pipedrift.engine.estimating import Moment
from pipedrift.engine.identification.posterior import Belief
from pipedrift.engine.identification.tracker import Tracked
from pipedrift.engine.results import Results, Sample, Verdict, Window
from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.channels import window_ms
from pipedrift.engine.sampling.conditions import (
    INLET_FLOW,
    OUTLET_FLOW,
    TEMPERATURE,
    OperatingPoint,
    constants,
    flow_regime,
    operating_point,
)
from pipedrift.engine.sampling.fluid import liquid_at_inlet
from pipedrift.engine.sampling.instruments import ENOUGH_COVERAGE
from pipedrift.engine.sampling.slack import SLACK_MARGIN, lowest_margin
from pipedrift.engine.sampling.steadiness import Judgement
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import to_milliseconds

FOREVER = 2**62
_FLOW_MOVE = 0.05
_FROZEN_PATIENCE = 7200.0


class Monitor:
    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.rules = section, rules
        self.state = SectionState(AlertBook(section.id))
        self._width = window_ms(section)
        self._constants = constants(section)
        sensors = section.sensors
        self._tagged = [(n, each) for n, (_, each) in enumerate(sensors) if each and each.tag]
        self._has_batches = any(each and each.tag for each in (sensors.density, sensors.viscosity))
        meters = {each.tag for each in (sensors.inlet_flow, sensors.outlet_flow) if each}
        self._balances = len(meters) == 2 and not section.pipe.has_branches
        self._shelved = [
            (to_milliseconds(m.start), to_milliseconds(m.end)) for m in rules.maintenance
        ]
        self._events = sorted((to_milliseconds(event.time), event.kind) for event in section.events)
        silence = rules.no_data
        if silence and "no_data" not in rules.model_fields_set:
            silence = max(silence, min(sensor.max_age for _, sensor in self._tagged))
        self._silence = silence and self.window_end(round(silence * 1000) - 1)

    def window_end(self, time: int) -> int:
        return (time // self._width + 1) * self._width

    def silence_deadline(self, heard_until: int) -> int:
        """When `no_data` fires, unless a reading comes. Always the end of a window."""
        state = self.state
        if not (self._silence and state.was_covered) or "no_data" in state.book.open:
            return FOREVER
        deadline = heard_until + int(self._silence)
        for start, end in sorted(self._shelved):
            if start < deadline and end > heard_until:
                deadline = max(deadline, self.window_end(end - 1) + int(self._silence))
        return deadline

    def notice_silence(self, heard_until: int, now: int) -> None:
        if (deadline := self.silence_deadline(heard_until)) <= now:
            alerts.no_data(self.state.book, deadline, heard_until)

    def observe(self, end: int, signals: Signals, results: Results) -> Moment | None:
        """Take one closed window. A sample that is fitted gives a moment to estimate at."""
        section, state = self.section, self.state
        heard = any(s and (s.count or not math.isnan(s.out_of_range)) for s in signals)
        self.notice_silence(state.heard_until, end - self._width if heard else end)
        if not heard:
            return None
        if state.heard_until and (gap := (end - state.heard_until) // self._width - 1):
            results.verdicts[section.id, "no_data"] += gap
        state.heard_until = end
        if state.book.open:
            state.book.resolve("no_data", end, "Readings are arriving again.")
        if self._events:
            self._apply_events(end)

        point = self._point(end, signals)
        verdict, judgement = self._judge(end, signals, point)
        moment = None
        if judgement:
            errors = judgement.flow_error, judgement.loss_error
            tracked = state.tracker.update(section, self.rules, end, point, errors)
            results.samples.append(self._sample(end, point, tracked))
            if tracked.fitted:
                moment = self._moment(end, tracked)
            else:
                verdict = "outlier"
        results.verdicts[section.id, verdict] += 1
        shown = point.inlet_flow, point.outlet_flow, point.inlet_pressure, point.outlet_pressure
        results.windows.append(
            Window(end, section.id, verdict, *(x if math.isfinite(x) else None for x in shown))
        )
        return moment

    def _apply_events(self, end: int) -> None:
        state = self.state
        for time, kind in self._events:
            if state.declared_until < time < end:
                state.tracker.begin_anew(end, doubt_offset=kind == "recalibration")
                if kind == "recalibration":
                    state.balance = Balance()
                    state.book.resolve("flow_imbalance", end, "A recalibration was declared.")
        past = [time for time, _ in self._events if time < end]
        state.declared_until = max([state.declared_until, *past])

    def _point(self, end: int, signals: Signals) -> OperatingPoint:
        section, fill, values = self.section, self.state.line_fill, self._constants.copy()
        for role, signal in enumerate(signals):
            if signal and signal.coverage >= ENOUGH_COVERAGE:
                values[role] = signal.mean
        point = operating_point(section, values)
        if not self._has_batches or math.isnan(
            point.inlet_flow + point.outlet_flow + point.viscosity + point.density
        ):
            return point
        was_assumed = bool(fill.volumes) and fill.assumed > 0
        entering = liquid_at_inlet(section, *values[TEMPERATURE:])
        held = fill.pump(section, end, point.inlet_flow, point.outlet_flow, entering)
        if section.viscosity_curve:
            # The temperature stands for the whole line, and does not travel with a batch.
            held = held._replace(viscosity=entering.viscosity)
        if was_assumed:
            # What the line held at the start was a guess, and so was all that rests on it.
            self.state.tracker.postpone_baseline(end)
            if not fill.assumed:
                self.state.tracker.begin_anew(end)
        return operating_point(section, values, held)

    def _judge(
        self, end: int, signals: Signals, point: OperatingPoint
    ) -> tuple[Verdict, Judgement | None]:
        """The verdict, and for a window to be fitted its judgement too."""
        section, state = self.section, self.state
        if any(start < end and end - self._width < stop for start, stop in self._shelved):
            state.book.waited.clear()
            return "maintenance", None
        if fault := self._check_instruments(end, signals, point):
            return fault, None
        if not point.is_known:
            return "sensor_fault", None
        state.was_covered = True
        regime = flow_regime(section, point)
        judgement = state.steadiness.judge(section, end, signals, point, regime != "standstill")
        margin, place = math.inf, 0.0
        if section.profile and not section.gas:
            margin, place = lowest_margin(section, point)
        if regime == "standstill" and judgement.verdict == "steady" and margin >= SLACK_MARGIN:
            state.tracker.stand_still(section, end, point, judgement.loss_error)
        if regime or judgement.verdict != "steady":
            return regime or judgement.verdict, None
        if section.profile or state.book.open:
            alerts.slack_flow(state.book, section, self.rules, end, margin, place)
        if margin < SLACK_MARGIN:
            return "slack_flow", None
        if self._balances and self._out_of_balance(end, point, judgement.storage):
            return "flow_imbalance", None
        if state.line_fill.unknown:
            return "unknown_liquid", None
        return "steady", judgement

    def _check_instruments(
        self, end: int, signals: Signals, point: OperatingPoint
    ) -> Verdict | None:
        section, state, patience = self.section, self.state, self.rules.sensor_fault
        flows = point.inlet_flow, point.outlet_flow
        still = section.standstill_velocity * section.pipe.area
        may_rest = abs(flows[0]) <= still or abs(flows[1]) <= still
        inlet_moved, outlet_moved = (
            abs(now - before) > _FLOW_MOVE * max(abs(now), abs(before), 10 * still)
            for now, before in zip(flows, state.flows, strict=True)
        )
        state.flows = flows
        verdict: Verdict | None = None
        for role, sensor in self._tagged:
            signal, instrument = signals[role], state.instruments[role]
            assert signal
            moved = role < TEMPERATURE and (
                (inlet_moved and role != INLET_FLOW) or (outlet_moved and role != OUTLET_FLOW)
            )
            fault = instrument.check(
                signal, section.window, may_rest, moved, patience or _FROZEN_PATIENCE
            )
            if fault or state.book.open:
                alerts.sensor_fault(state.book, patience, end, sensor, instrument, signal)
            if fault and verdict != "sensor_fault":
                verdict = "no_data" if fault == "missing" else "sensor_fault"
        return verdict

    def _out_of_balance(self, end: int, point: OperatingPoint, storage: float) -> bool:
        section, state = self.section, self.state
        balance, flow = state.balance, (point.inlet_flow + point.outlet_flow) / 2
        mismatch = (point.inlet_flow - point.outlet_flow - storage) / flow
        suspect = balance.check(end, mismatch, flow / section.pipe.area, self.rules.flow_imbalance)
        if balance.count and (excess := state.tracker.loss_excess(section, point)):
            balance.note_loss(flow, *excess)
        alerts.flow_imbalance(state.book, section, self.rules, end, balance, point.density)
        return suspect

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

    def _moment(self, end: int, tracked: Tracked) -> Moment:
        section, tracker = self.section, self.state.tracker
        assert tracker.curve
        usage, mismatch = copy.copy(tracker.usage), self.state.balance.usual_mismatch
        reference = tracker.reference or usage.reference(section)
        return Moment(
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
