"""From steady samples to estimates, on two clocks.

Each sample is compared with the last fit, and moves its level. Each day, and sooner on a young
record or after a surprise, the whole history is fitted again. Both clocks run in event time.
"""

import math

import numpy as np
from msgspec import structs

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.alerting import cleaning, resistance
from pipedrift.engine.assessment import add_dates, assess
from pipedrift.engine.costs import forecast
from pipedrift.engine.costs.consequences import restated
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import YEAR_MS, accounts, changed_rows, priced
from pipedrift.engine.following import CurveInForce, Observation, Residual
from pipedrift.engine.history import peaks, pruning, record
from pipedrift.engine.history.changes import FEWEST_SAMPLES, Change
from pipedrift.engine.history.pigs import Pig
from pipedrift.engine.history.refit import UNKNOWN_FALL, declared_changes, refit
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.estimates import friction_sd
from pipedrift.engine.results import Estimate, Results, Sample, Verdict
from pipedrift.engine.sampling.conditions import Judgement, OperatingPoint
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import DAY_MS

# In variances. Noise starts a run of suspects once in 15,000 samples, and keeps one up once in 160.
_STARTS_RUN, _KEEPS_RUN = 4.0**2, 2.5**2
_FAR = 0.3  # residual, beyond which a row is linearised about its own λ
_SMALLEST = 0.01  # residual of a suspect; the level follows less than this by itself
_FEWEST_FRESH, _MOST_FRESH = 8, 100  # samples between fits, but for young records and gaps
_LONGEST_BETWEEN_MS = 7 * DAY_MS
_BASELINE_SAMPLES, _UNGATED_SAMPLES = 12, 24  # until then the scatter is not known
# A learned reference follows the median flow of a week of samples or more, once it is this far.
_USUAL_DAYS, _REFERENCE_MOVES = 7.0, 0.08
_REPEATABILITY = 0.00075  # of a flow, as a deviation: good meters are rated 0.1 to 0.2 %
_TRAPPED_PRESSURE = 5.0  # of the offset's prior deviations, beyond which a valve must be closed
_SETTLED_SD = 0.02  # of the curve, below which it is asked for an implied flow
_STATISTICS_SAMPLES = 1000
_MOST_PIGS = 4  # in one line at a time
_NOISE, _SCALE = record.COLUMNS.index("noise"), record.COLUMNS.index("scale")


class Estimator:
    """Works on one section's state."""

    def __init__(
        self, section: Section, rules: AlertSettings, state: SectionState, is_alone: bool
    ) -> None:
        self._is_alone = is_alone  # in no line
        self._section, self._rules, self._state = section, rules, state
        self._half_window, self._days = round(section.window * 500), section.window / 86400
        self._run = max(FEWEST_SAMPLES, rules.step_delay / section.window)
        self._works: list[Change] = []  # declared or edited, and not yet seen by a fit

    def resume(self, has_changed: bool) -> list[Cycle]:
        """Go on after a restore or a declaration. Returns the cycles that this changes."""
        state, history, cycles = self._state, self._state.history, []
        is_edited = any(each.origin == "edit" and each.end > state.time for each in history.changes)
        if (
            history.rows
            and history.usage.count
            and not is_edited
            and (has_changed or not state.tracking.curve)
        ):
            cycles = self.refit(state.time)
            if state.estimate:
                state.estimate = self._estimate(state.estimate.time or 0)
        self.expect_works()
        return cycles

    def take(self, end: int, point: OperatingPoint, judged: Judgement, results: Results) -> Verdict:
        """Take a steady, flowing window, and say what became of it."""
        section, state, forward = self._section, self._state, point.forward()
        history, tracking = state.history, state.tracking
        curve, time = tracking.curve, end - self._half_window
        if state.fluid.is_assumed and history.has_baseline:
            return "unknown_liquid"  # after an edit, until the line has been flushed
        seen = tracking.deadband.observe(section, forward, judged, history.scatter.white)
        history.began = history.began or end - 2 * self._half_window
        tracking.gain_sd = judged.gain_error
        if curve and (pig := self._pig_within(end)):
            compared = curve.compare(seen, history.scatter, self._days)
            results.samples.append(self._sample(end, point, seen, compared))
            stuck = cleaning.stuck_pig(
                state.alerts, section, self._rules, end, pig, compared, forward.loss
            )
            state.reported.step = stuck or state.reported.step
            self._publish(end, results, is_working=True)
            return "steady"
        works = self._works[0] if self._works and self._works[0].start < time else None
        if works and works.origin == "edit" and time < works.end:
            # Its readings came before the edit, and may have the old meaning.
            results.samples.append(self._sample(end, point, seen, None))
            return "steady"
        residual, is_due, is_working = None, True, bool(works)
        if curve:
            curve.advance(time, history.scatter, tracking.fitted_at)
            if works:
                curve.variance += UNKNOWN_FALL**2
            residual = curve.compare(seen, history.scatter, self._days)
            is_due = bool(works and works.end <= time)
            history.duty.weight = curve.leverage(seen, residual)
        row = self._row(time, seen, residual)
        sample = self._sample(end, point, seen, residual)
        results.samples.append(sample)

        cuts = []
        is_gated = not is_working and history.usage.count >= _UNGATED_SAMPLES
        if residual and is_gated and self._is_suspect(residual):
            tracking.suspects.append(row)
            if len(tracking.suspects) < (self._run if history.has_baseline else FEWEST_SAMPLES):
                sample.fitted = False
                return "outlier"
            cuts, is_due = [int(each[0]) - 1 for each in tracking.suspects], True
            history.rows += b"".join(record.pack(each) for each in tracking.suspects)
            tracking.suspects = []
        else:
            history.rows += record.pack(row)
            if curve and residual:
                self._add_to_statistics(seen.friction, residual)
                curve.update(residual)
                if not is_working and point.direction > 0 and section.sensors.end_pressures:
                    self._note_peak(time, point, seen.flow, math.exp(curve.level))
        history.usage.add(forward, seen.flow, seen.reynolds)
        tracking.fresh += 1
        if is_due or self._is_due(end):
            results.cycles += self.refit(end, cuts)
        self._publish(end, results, is_working and not is_due)
        return "steady"

    def rest(self, end: int, point: OperatingPoint, judged: Judgement) -> None:
        """A line at rest shows the offset itself, unless a closed valve holds a pressure."""
        section, history, tracking = self._section, self._state.history, self._state.tracking
        curve, reference, time = tracking.curve, history.reference, end - self._half_window
        if not (curve and reference and tracking.assessment):
            return
        offset_sd, scale = tracking.assessment.offset_sd, math.exp(curve.level)
        if abs(point.loss - curve.offset) > _TRAPPED_PRESSURE * offset_sd:
            return
        resistance_now = section.pipe.resistance(point.density)
        creep = scale * resistance_now * max(abs(point.inlet_flow), abs(point.outlet_flow)) ** 2
        lasting = math.hypot(judged.lasting_loss_error, creep)
        per_pascal = 1 / (resistance_now * reference.flow**2)
        row = np.zeros(1, record.ROW)
        row["since"] = row["time"] = row["until"] = time
        row["kind"], row["samples"], row["dilution"] = record.REST, 1.0, 1.0
        row["friction"], row["per_pascal"] = point.loss * per_pascal, per_pascal
        row["noise"], row["lasting"] = np.square((judged.loss_error, lasting)) * per_pascal**2
        row["scale"], row["level"], row["offset"] = scale, curve.level, curve.offset
        row["log_reynolds"] = curve.log_reynolds
        history.rows += row.tobytes()
        if len(history.rows) > pruning.MOST_UNMERGED * record.ROW.itemsize:
            rows = record.unpack(history.rows)
            is_rest = rows["kind"] == record.REST
            rests = record.merged(rows[is_rest], time, tracking.cuts, history.weighing(offset_sd))
            history.rows = bytearray(rows[~is_rest].tobytes() + rests.tobytes())

    def refit(self, end: int, cuts: list[int] | None = None) -> list[Cycle]:
        """Fit the history again, and return the rows of the cycles that this changes."""
        section, state = self._section, self._state
        history, tracking = state.history, state.tracking
        history.has_baseline |= (
            end - history.began >= section.baseline_period * 1000
            and history.usage.count >= _BASELINE_SAMPLES
            and not state.fluid.is_assumed
        )
        self._choose_reference()
        assert history.reference
        gain_sd = 2 * math.hypot(tracking.gain_sd, _REPEATABILITY)
        fitted = refit(section, self._rules, history, [*tracking.cuts, *(cuts or ())], gain_sd)
        mismatch, course = state.sampling.balance.usual_mismatch, fitted.course
        found = tracking.assessment = assess(section, self._rules, history, fitted, mismatch)
        costs = None
        if found.estimate.status == "ok":
            costs = forecast.cost_curve(section, course, history.duty)
            add_dates(section, self._rules, found.estimate, costs, self._is_alone)
        found.offset_sd = accuracy.offset_sd(section, history.usage)
        zero_swing = history.scatter.zero_swing * found.offset_sd**2
        loss = math.exp(found.level) / fitted.per_pascal
        tracking.curve = CurveInForce.of(fitted, history.reference, zero_swing, loss)
        tracking.fitted_at, tracking.fresh = end, 0
        rows = record.unpack(history.rows)
        latest = max((each.end for each in fitted.changes), default=0)
        tracking.evidence = float(
            rows["samples"] @ ((rows["time"] >= latest) & (rows["kind"] < record.REST))
        )
        tracking.cuts = pruning.kept_apart(rows, course)
        self.expect_works()
        before = history.cycles
        if history.has_baseline and found.estimate.friction_factor:
            older = [row for row in before if row.start_time < history.began]
            newer = accounts(section, course, friction_sd(found.estimate), before)
            history.cycles = older + [priced(row, found.rates.price) for row in newer]
            history.cycles[-1].cost_forecast = None if costs is None else forecast.curve_text(costs)
        changed = changed_rows(before, history.cycles)
        pruning.prune(history, fitted)
        return changed

    def _pig_within(self, end: int) -> Pig | None:
        """One that was in the section during this window, whose transit is not fitted."""
        for pig in self._state.history.pigs[-_MOST_PIGS:]:
            if pig.entered and (pig.arrived or end) > end - 2 * self._half_window:
                return pig
        return None

    def _note_peak(self, time: int, point: OperatingPoint, flow: float, friction: float) -> None:
        known, week = self._state.history.peaks, peaks.week_of(time)
        if not known or known[-1].week != week or flow > known[-1].flow:
            ends = point.inlet_pressure, point.outlet_pressure
            peaks.add_peak(known, peaks.Peak(week, flow, *ends, point.loss, friction))

    def expect_works(self) -> None:
        """Note the declared cleanings and edits that no fit has seen yet."""
        history, found = self._state.history, self._state.tracking.assessment
        if history.reference:
            changes = history.changes + declared_changes(self._section, history, history.reference)
            fitted = found.estimate.time or 0 if found else self._state.time
            self._works = sorted((c for c in changes if c.end > fitted), key=lambda c: c.start)

    def _is_due(self, end: int) -> bool:
        tracking, history = self._state.tracking, self._state.history
        fresh, elapsed = tracking.fresh, end - tracking.fitted_at
        if fresh >= min(tracking.evidence, _MOST_FRESH) or elapsed >= _LONGEST_BETWEEN_MS:
            return True
        found, awaited = tracking.assessment, history.began + self._section.baseline_period * 1000
        assert found
        if history.has_baseline:
            awaited = found.pending_until + self._half_window
        if tracking.fitted_at < awaited <= end:
            return True
        return elapsed >= max(DAY_MS, found.patience * 1000 / 4) and fresh >= _FEWEST_FRESH

    def _is_suspect(self, residual: Residual) -> bool:
        """A run that ends before it has lasted stays in the record, with little weight."""
        tracking, size = self._state.tracking, residual.size
        if tracking.suspects:
            if size * tracking.side > 0 and size * size > _KEEPS_RUN * residual.variance:
                return True
            for row in tracking.suspects:
                row[_NOISE] += (tracking.side * row[_SCALE]) ** 2 / _KEEPS_RUN
                self._state.history.rows += record.pack(row)
            tracking.suspects = []
        tracking.side = size
        return abs(size) > _SMALLEST and size * size > _STARTS_RUN * residual.variance

    def _row(self, time: int, seen: Observation, residual: Residual | None) -> list[float]:
        """In the order of `record.ROW`."""
        curve, duty = self._state.tracking.curve, self._state.history.duty
        if curve and residual:
            level = curve.level
            if abs(residual.size) > _FAR and residual.size**2 > _STARTS_RUN * residual.equivalent:
                level += math.log(abs(1 + residual.size) + 1e-3)  # it may be a new one
                level = max(level, math.log(curve.floor)) if residual.size < -1 else level
            scale = math.exp(level + residual.shape)
        else:
            scale = abs(seen.friction) + 1e-9
            level = math.log(scale)
        work, duty.work = duty.work, 0.0
        offset = curve.offset if curve else 0.0
        return [
            *(time, time, time, seen.kind, 1.0, seen.friction, seen.per_pascal, seen.noise),
            *(seen.lasting, work, scale, level, 0.0, offset, 0.0, 1.0, seen.branches),
            *(math.log(seen.flow), seen.log_reynolds, seen.spread, *seen.doses),
        ]

    def _sample(
        self, end: int, point: OperatingPoint, seen: Observation, residual: Residual | None
    ) -> Sample:
        implied, curve = None, self._state.tracking.curve
        if curve and residual and residual.size > -1 and curve.variance < _SETTLED_SD**2:
            implied = point.inlet_flow * (1 + residual.size) ** (1 / residual.exponent)
        return Sample(
            end,
            self._section.id,
            point.inlet_flow,
            point.outlet_flow,
            point.loss,
            seen.reynolds,
            seen.friction * residual.gain if residual else seen.friction,
            point.temperature,
            point.density,
            point.viscosity,
            implied,
            None if implied is None else point.inlet_flow - implied,
        )

    def _add_to_statistics(self, friction: float, residual: Residual) -> None:
        statistics, curve = self._state.tracking.statistics, self._state.tracking.curve
        assert curve
        statistics.count += 1
        share, distance = 1 / min(statistics.count, _STATISTICS_SAMPLES), friction - statistics.mean
        statistics.mean += share * distance
        statistics.variance = (1 - share) * (statistics.variance + share * distance * distance)
        error = residual.size * math.exp(curve.level + residual.shape)
        statistics.squared_error += share * (error * error - statistics.squared_error)
        share = min(self._days / tuning.WANDER_DAYS, 1 / FEWEST_SAMPLES)
        statistics.lag += share * (min(max(residual.size, -_FAR), _FAR) - statistics.lag)

    def _publish(self, end: int, results: Results, is_working: bool) -> None:
        state, found = self._state, self._state.tracking.assessment
        state.estimate = e = self._estimate(end)
        if found and not is_working:
            resistance.review(state.alerts, state.reported, self._section, self._rules, e, found)
        results.estimates.append(e)

    def _estimate(self, end: int) -> Estimate:
        state, tracking = self._state, self._state.tracking
        curve, found, statistics = tracking.curve, tracking.assessment, tracking.statistics
        assert curve and found
        ratio = math.exp(curve.level - found.level)
        e = restated(self._section, found.estimate, found.rates, ratio, statistics.lag)
        e.time, e.samples = end, state.history.usage.count
        if e.friction_factor and statistics.count > 1:
            e.rmse = math.sqrt(statistics.squared_error)
            if statistics.variance > 1e-20:
                e.r_squared = 1 - statistics.squared_error / statistics.variance
        if e.planned_cleaning_time and e.planned_cleaning_time <= end:
            e.cleaning_outlook = "due"
        for pig in state.history.pigs[-_MOST_PIGS:]:
            if not pig.arrived:
                pipe = self._section.pipe
                e.pig_position_m, e.pig_arrival_time = pig.position(pipe), pig.arrival(pipe)
                break
        if state.fluid.is_assumed:
            e.status = "learning"
            e.reason = "The line still holds some of what it held before the first reading."
        return e

    def _choose_reference(self) -> None:
        """It is learned with the first baseline, and moves only if another flow becomes usual."""
        section, history = self._section, self._state.history
        rows = record.unpack(history.rows)
        rows = rows[(rows["kind"] < record.REST) & (rows["per_pascal"] != 0)]
        if not len(rows):
            return
        order = rows["log_flow"].argsort()
        recent = np.exp((rows["time"] - rows["time"][-1]) / YEAR_MS)
        total = (rows["samples"] * recent)[order].cumsum()
        usual = math.exp(rows["log_flow"][order[total.searchsorted(total[-1] / 2)]])
        reference = history.reference
        if not (reference and history.cycles) or history.usage.count <= _UNGATED_SAMPLES:
            history.reference = structs.replace(history.usage, flow=usual).reference(section)
        elif (
            not section.reference_flow
            and total[-1] * self._days > _USUAL_DAYS
            and abs(math.log(usual / reference.flow)) > _REFERENCE_MOVES
        ):
            reynolds = section.pipe.reynolds(usual, reference.viscosity)
            history.reference = structs.replace(reference, flow=usual, reynolds=reynolds)
