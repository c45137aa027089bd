"""Mass balance: turn each window into a mismatch with its errors, test it, and raise the alerts."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from msgspec import structs

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import FLOWS, PRESSURES, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import OperatingPoint, flow_regime
from pipedrift.engine.sampling.detectors.imbalance import (
    UNKNOWN_LOCATION_SD,
    Balance,
    BalanceWindow,
    ImbalanceEvent,
)
from pipedrift.engine.sampling.detectors.noise import SensorNoise
from pipedrift.engine.sampling.detectors.sensor_health import LEARN_EVERY
from pipedrift.engine.sampling.edges import window_ms
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.state import SamplingState
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.times import DAY_MS

_LONGEST_SKIPPED_WINDOW = 900.0  # seconds; longer windows are few, so all are learned from
_STEP_PER_SCATTER = 4.0  # a step in mid-window is this many times the scatter that it causes
# Of the flow, for a tag that reports by exception and has no `deadband`: 1 % of a usual span.
_USUAL_DEADBAND = 0.015
_NOISE_DEVIATIONS = 2.0  # scatter or a jump within this much noise is no change of flow
_UNNOTED_WINDOWS = 2  # an end may be silent for this long before the other's flow is noted
_CUT_OFF = 0.1  # m/s, below which a meter may be set to read nothing
# A liquid line stores V / ρc² for each Pa. The wave speed c is 1000 m/s in iron and half that in
# plastic, so the storage at this speed counts as an uncertainty, and is not subtracted.
_SOFT_WAVE_SPEED = 700.0
_USUAL_DENSITY = 900.0  # kg/m³, between oil and water, where a densitometer has never worked
_PACK_ERROR = 0.05  # of a gas line's storage, for its unknown temperature and Z along the line
_PACK_DEVIATIONS = 2.5  # the peak of a line-pack swing over its root mean square
_PACK_MEMORY = 300  # windows that took the full check, which span several days
_DRIFT_OVER_THRESHOLD = 1.5  # meters may wander with the seasons by about the threshold itself
_DRIFT_DEVIATIONS = 2.0  # of the drift's own estimate
# If one meter has drifted, their mean is off by half the drift either way. With a standard
# deviation of a third of it, a 95 % interval covers both cases.
_GAIN_PER_DRIFT = 1 / 3
_MOST_FITTED = 0.5  # at this residual, the two meters give friction factors threefold apart
_RESUME_AFTER_MS = 7 * DAY_MS  # time to repair a leak; after it, fouling matters again


class _MeterSignals(NamedTuple):
    """What the flow signals show, in m³/s."""

    trend: float  # of half their sum
    scatter: float  # beyond noise
    noise: float  # the change that noise alone can cause
    interval: float  # the longest time between polled readings, in seconds
    bound: float  # on the error from deadbands and rounding
    stale: float  # bound on the error of values that are out of date, or cut off to zero


def _totals(point: OperatingPoint) -> tuple[float, float, float]:
    """The mean of what enters and what leaves, the same without signs, and their difference."""
    inlet, outlet, taken = point.inlet_flow, point.outlet_flow, sum(point.offtakes)
    passing = sum(map(abs, point.offtakes), abs(inlet) + abs(outlet))
    return (inlet + outlet + taken) / 2, passing / 2, inlet - outlet - taken


class BalanceCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        sensors, pipe = section.sensors, section.pipe
        self._meters = [(role, getattr(sensors, role)) for role in FLOWS]
        self._meters += section.offtakes.items()
        self._area, self._width = pipe.area, window_ms(section)
        self._learn_every = LEARN_EVERY if section.window <= _LONGEST_SKIPPED_WINDOW else 1
        self._still = section.standstill_velocity * pipe.area
        self._compliance = 0.0 if section.gas else pipe.volume / _SOFT_WAVE_SPEED**2
        self._pressures = [
            (role, gauge.scale.kind == "head")
            for role, gauge in sensors.given()
            if role in PRESSURES and gauge.tag
        ]
        # A mean covers its whole span, and an archive takes a change as it happens.
        self._polled = [
            role
            for role, meter in self._meters
            if meter.interpolation == "step" and not (meter.deadband or meter.is_counter)
        ]
        self._deadbands = {
            role: sum(x.reading_deadband * x.scale.scale for x in meter.parts if not x.is_counter)
            for role, meter in self._meters
        }

    @staticmethod
    def suits(section: Section) -> bool:
        sensors = section.sensors
        meters = {each.tag for each in (sensors.inlet_flow, sensors.outlet_flow) if each}
        is_measured = all(each.tag for each in section.offtakes.values())
        return len(meters) == 2 and is_measured and not section.has_unmetered_branches

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return *FLOWS, *section.offtakes

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        point, balance = evidence.measured, state.sampling.balance
        is_due = not evidence.end // self._width % self._learn_every
        if judgement := evidence.judgement:
            judgement.gain_error = _GAIN_PER_DRIFT * abs(balance.drift)
        if not is_due and self._passes_quickly(state, point):
            return None
        if math.isnan(point.inlet_flow + point.outlet_flow + point.density):
            point = self.fluid.point(evidence.values)
        flows = None if evidence.clocks_in_doubt else self._flows(state, evidence, point)
        if flows is None:
            return "flow_imbalance" if balance.confirmed else None
        is_out = balance.check(flows, self.rules.flow_imbalance, is_due)
        event = balance.event
        if event and event.needs_loss and evidence.is_steady:
            self._locate(state, evidence, event, self._imbalance(balance, flows, evidence.point))
        if event or state.alerts.open or state.alerts.waited:
            self._review_event(state, flows, point)
        if is_due and not is_out:
            self._review_drift(state, flows)
        # Where only one meter shows a flow, their mean is wrong whichever is right.
        is_lopsided = abs(balance.residual) > _MOST_FITTED
        if is_lopsided or (is_out and not self._correct_for_leak(balance, evidence, flows)):
            return "flow_imbalance"
        return None

    def _passes_quickly(self, state: SectionState, point: OperatingPoint) -> bool:
        """Fast path: a window within the threshold needs no estimate of its errors."""
        balance, (mean, flow, missing) = state.sampling.balance, _totals(point)
        if not abs(mean) > self._still or "flow_imbalance" in state.alerts.open:
            return False
        mismatch = (missing - point.storage) / flow
        threshold = self.rules.flow_imbalance or math.inf
        if not balance.passes(mismatch, self._area / flow, point.direction, threshold):
            return False
        balance.flow, balance.flow_trend = mean, state.sampling.steadiness.flow_trend
        return True

    def _flows(
        self, state: SectionState, evidence: Evidence, point: OperatingPoint
    ) -> BalanceWindow | None:
        """The window's mismatch and its errors. None if the balance cannot be taken."""
        memory, signals, seconds = state.sampling, evidence.signals, self.section.window
        if evidence.plateau:
            (seconds, signals), point = evidence.plateau, evidence.point
        balance, inlet, outlet = memory.balance, point.inlet_flow, point.outlet_flow
        mean, flow, missing = _totals(point)
        trend, scatter, noise, interval, bound, stale = self._read_meters(memory, signals, point)
        jump = abs(mean - balance.flow - (trend + balance.flow_trend) / 2) - noise
        sudden = max(0.0 if evidence.plateau else jump, _STEP_PER_SCATTER * scatter)
        if math.isnan(flow + sudden + stale):
            return None
        balance.flow, balance.flow_trend = mean, trend
        if max(abs(inlet), abs(outlet)) <= self._still:
            return None

        # A sudden change reaches the two meters, and is read from them, at different times.
        crossing = self.section.length / self.fluid.wave_speed(point)
        error = sudden * min((interval + crossing) / seconds, 1.0) / 2
        error, bound = error + stale / 2, bound + stale
        storage = drainable = 0.0
        if self._compliance:
            error += self._compliance * self._pressure_change(signals, point) / seconds
            if evidence.may_be_slack or max(inlet, -outlet) <= self._still:
                drainable = self.section.pipe.volume
        elif math.isnan(point.storage) or not evidence.faulty.isdisjoint(PRESSURES):
            if not balance.storage_variance:
                return None
            swing = math.sqrt(balance.storage_variance) * flow
            error, bound = error + swing, bound + _PACK_DEVIATIONS * swing
        else:
            storage, share = point.storage, 1 / min(balance.windows + 1, _PACK_MEMORY)
            balance.storage_variance += share * ((storage / flow) ** 2 - balance.storage_variance)
            error += _PACK_ERROR * abs(storage) + point.storage_error / 2
            bound += point.storage_error
        mismatch = (missing - storage) / flow
        return BalanceWindow(
            evidence.end,
            self.section.window,
            flow,
            self._area / flow,
            point.direction,
            mismatch,
            error / flow,
            bound / flow,
            drainable,
        )

    def _read_meters(
        self, memory: SamplingState, signals: Signals, point: OperatingPoint
    ) -> _MeterSignals:
        trend = scatter = noise = interval = bound = stale = 0.0
        flows = point.inlet_flow, point.outlet_flow, *point.offtakes
        for number, ((role, _), own) in enumerate(zip(self._meters, flows, strict=True)):
            if (signal := signals.get(role)) is None:
                continue
            factor = own / signal.mean if signal.mean else 0.0
            learned = memory.steadiness.noise.get(role) or SensorNoise()
            trend += signal.trend * factor / 2
            scatter = max(scatter, signal.scatter * factor - _NOISE_DEVIATIONS * learned.white)
            noise = max(noise, _NOISE_DEVIATIONS * learned.white)
            bound += factor * (self._deadbands[role] + learned.quantum / 2)
            if role in self._polled:
                interval = max(interval, signal.gap / 1000)
                if signal.gap > self._width:
                    stale += _USUAL_DEADBAND * abs(own) / (1 + signal.count)
            if role in memory.quiet:
                stale += abs(flows[1 - number] - memory.quiet[role])
            if abs(own) <= self._still and role in FLOWS:
                stale += _CUT_OFF * self._area
        if memory.quiet:
            # The silent meter shows no trend, so `trend` is half of the true one.
            stale += _UNNOTED_WINDOWS * 2 * abs(trend)
        return _MeterSignals(trend, scatter, noise, interval, bound, stale)

    def _pressure_change(self, signals: Signals, point: OperatingPoint) -> float:
        """How far the line's mean pressure may have moved in the window, over the density."""
        change, density = 0.0, point.density if point.density > 0 else _USUAL_DENSITY
        for role, is_head in self._pressures:
            signal = signals[role]
            if (own := abs(signal.trend) + signal.scatter) > 0:
                change += own * self.section.gravity if is_head else own / density
        return change / 2

    def _reach_flows(self, point: OperatingPoint) -> Floats:
        pipe = self.section.pipe
        return np.abs(pipe.reach_flows(point.inlet_flow, point.outlet_flow, point.offtakes))

    def _imbalance(self, balance: Balance, flows: BalanceWindow, point: OperatingPoint) -> float:
        """The imbalance, as a share of the flow weighted by each reach's loss."""
        imbalance = balance.residual * flows.direction
        if point.offtakes:
            shares, reaches = self.section.pipe.loss_shares, self._reach_flows(point)
            if square := shares.dot(reaches**2):
                imbalance *= flows.flow * float(shares.dot(reaches) / square)
        return imbalance

    def _locate(
        self, state: SectionState, evidence: Evidence, event: ImbalanceEvent, imbalance: float
    ) -> None:
        """Compare the loss with that of the same line without a leak."""
        point = evidence.point
        if evidence.faulty or evidence.may_be_slack or state.fluid.is_unknown:
            return
        half = _totals(point)[2] / 2
        inlet, outlet = point.inlet_flow - half, point.outlet_flow + half
        even = structs.replace(point, inlet_flow=inlet, outlet_flow=outlet)
        if point.inlet_flow * point.outlet_flow < 0 and (mean := even.mean_flow(self.section.pipe)):
            imbalance = 2 * half / mean
        if flow_regime(self.section, even) is None and (
            excess := state.loss_excess(self.section, even)
        ):
            event.add_loss(imbalance, *excess)

    def _review_event(
        self, state: SectionState, flows: BalanceWindow, point: OperatingPoint
    ) -> None:
        balance, alerts = state.sampling.balance, state.alerts
        usual, event = balance.usual(flows.direction), balance.event
        if event and balance.has_grown:
            alerts.resolve(
                "flow_imbalance", flows.time, "The imbalance has grown, and is reported again."
            )
            balance.event = ImbalanceEvent(flows.time)
            balance.event.add(balance.residual, flows.flow, 0.0)
        elif event and balance.confirmed and usual.first and "flow_imbalance" not in alerts.open:
            # A step that undoes the drift is a repaired meter, unless its sign is a leak's.
            left = abs(event.size + balance.drift)
            if event.size < 0 and left < (self.rules.flow_imbalance or 0.0) < balance.drift:
                usual.sums = usual.first
                balance.end_event()
        reaches = self._reach_flows(point) if point.offtakes else 1.0
        operation.flow_imbalance(
            alerts, self.section, self.rules, flows.time, state.sampling, point.density, reaches
        )

    def _review_drift(self, state: SectionState, flows: BalanceWindow) -> None:
        balance = state.sampling.balance
        balance.drift, deviation = balance.usual(flows.direction).drift(balance.variance)
        limit = _DRIFT_OVER_THRESHOLD * (self.rules.flow_imbalance or math.inf)
        limit = max(limit, flows.bound / 2) + _DRIFT_DEVIATIONS * deviation
        operation.meter_drift(state.alerts, self.section, flows.time, balance.drift, limit)

    def _correct_for_leak(self, balance: Balance, evidence: Evidence, flows: BalanceWindow) -> bool:
        """After a week of imbalance, remove the leak's effect from the loss. True if done."""
        event, judgement, point = balance.event, evidence.judgement, evidence.point
        if not (event and balance.confirmed and judgement and not evidence.regime):
            return False
        if flows.time - event.since < _RESUME_AFTER_MS or event.grown:
            return False
        share, deviation = event.place(balance.variance)
        if deviation > UNKNOWN_LOCATION_SD:
            share, deviation = 0.5, UNKNOWN_LOCATION_SD
        evidence.point = point = copy(point)
        share = min(max(share, 0.0), 1.0)
        point.loss /= event.loss_ratio(self._imbalance(balance, flows, point), share)
        judgement.gain_error = math.hypot(judgement.gain_error, deviation * balance.residual)
        return True
