"""Enter each estimate in a section's history, and compare it with the baseline there."""

import math

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.fitted_window import FittedWindow
from pipedrift.engine.history import change, lowering
from pipedrift.engine.history.keeper import Keeper
from pipedrift.engine.history.records import GROSS_RATIO, Baseline, History
from pipedrift.engine.history.trend import Level
from pipedrift.engine.history.wall import add_baseline_curve
from pipedrift.engine.identification import accuracy
from pipedrift.engine.identification.estimates import (
    add_baseline,
    friction_sd,
)
from pipedrift.engine.identification.posterior import Posterior
from pipedrift.engine.results import Estimate, Results
from pipedrift.notation.times import DAY_MS

# A baseline stops being refined once it has seen a week's flows and is known to a twelfth of the
# default drift threshold.
_WELL_KNOWN, _REFINING_MS = 0.0025, 7 * DAY_MS
# Where a trend has just begun, the curve is further behind than the last day's mean residual.
_LAG_PER_BIAS = 2.0
# A restless line shows itself within a month. The filter then halves its swing.
_YOUNG_MS, _SWING_PER_DEVIATION = 30 * DAY_MS, 2.0


class Recorder:
    """The part of a section's second pass that knows its past."""

    def __init__(self, section: Section, rules: AlertSettings, history: History) -> None:
        self._section, self._rules = section, rules
        self.keeper = Keeper(section, history)

    def enter(
        self, fitted: FittedWindow, found: Posterior, estimate: Estimate, results: Results
    ) -> None:
        """Fill in the estimate's change, and add the cycles that change to the results."""
        keeper, history, start = self.keeper, self.keeper.history, fitted.held_baseline
        now = _level(fitted, found) if estimate.friction_factor else None
        level, learned = now if fitted.settled else None, None
        if start is None:
            history.learned = 0
        elif level and start != history.learned:
            # Where λ could not be told until now, the filter's copy is no use.
            fixed = not _is_alike(found.baseline, level.friction)
            learned = Baseline(start, level, estimate.roughness_m, fixed)
        # The history is reviewed once a day, and when something has happened.
        if due := learned or fitted.step or fitted.after_event or keeper.is_new_day(fitted.time):
            results.cycles += self._record(fitted, found, estimate, level, learned)
        if now:
            self._compare(fitted, found, estimate, now)
            if due and self._lower_baseline(fitted, estimate):
                results.cycles += keeper.review()
                self._compare(fitted, found, estimate, now)
        if level and history.began:
            history.trend.latest, history.trend.duty_latest = level, fitted.duty

    def _record(
        self,
        fitted: FittedWindow,
        found: Posterior,
        estimate: Estimate,
        level: Level | None,
        learned: Baseline | None,
    ) -> list[Cycle]:
        keeper, history, held = self.keeper, self.keeper.history, self.keeper.held
        keeper.close_point()
        history.was_plausible |= bool(history.began and estimate.k)
        if fitted.step:
            keeper.note_step(fitted.step, fitted.time)
        if history.baselines and level and (patience := fitted.circumstances.patience):
            _allow_for_swing(history.baselines[-1], level, patience)
        if learned:
            keeper.note_baseline(learned)
        elif level and keeper.baseline and self._is_live(fitted, found):
            _refine(keeper.baseline, found, estimate, level)
        rows = keeper.end_day(fitted.time)
        if held and level and level.friction > GROSS_RATIO * held.friction:
            history.was_plausible = False  # an edit has done that, and no fouling
        return rows

    def _lower_baseline(self, fitted: FittedWindow, estimate: Estimate) -> bool:
        keeper, around = self.keeper, fitted.circumstances
        if self._section.baseline_friction_factor or not keeper.level:
            return False
        if not (lower := lowering.lower_baseline(keeper, estimate, bool(around.patience))):
            return False
        if not lowering.is_under_way(keeper, fitted.time, bool(around.patience)):
            around.lowered = 1 - lower.level.friction / keeper.level.friction
        keeper.note_baseline(lower)
        return True

    def _is_live(self, fitted: FittedWindow, found: Posterior) -> bool:
        """Whether the filter still refines the open cycle's baseline."""
        baseline = self.keeper.baseline
        return bool(
            baseline
            and not baseline.fixed
            and not fitted.circumstances.patience
            and baseline.cycle_start == fitted.held_baseline
            and self.keeper.level is baseline.level
            and found.baseline > found.baseline_sd
        )

    def _compare(
        self, fitted: FittedWindow, found: Posterior, estimate: Estimate, now: Level
    ) -> None:
        """Fill in the change and its rate, where there is a baseline."""
        section, keeper, reference = self._section, self.keeper, fitted.premises.reference
        if not (keeper.baseline and (then := keeper.level)):
            return
        loss = now.friction * section.pipe.resistance(reference.density) * reference.flow**2
        if self._is_live(fitted, found) and not keeper.held:
            baseline, deviation = found.baseline, change.live_deviation(found)
        else:
            stand_in = keeper.held or now
            baseline = then.friction * now.friction / stand_in.friction
            deviation = change.recorded_deviation(stand_in, then, fitted.belief.offset_sd, loss)
        days = (fitted.time - then.time) / DAY_MS
        seasons = accuracy.change_sd(section, fitted.premises.usage, fitted.premises.slope, days)
        deviation = math.hypot(deviation, seasons, fitted.premises.unshared_sd)
        if section.baseline_friction_factor:
            # A learned baseline shares the meters' errors with the present; a given one does not.
            baseline, deviation = section.baseline_friction_factor, friction_sd(estimate)
        add_baseline(section, estimate, baseline, deviation, _LAG_PER_BIAS * fitted.bias)
        same_wall = _is_alike(then.friction, keeper.baseline.level.friction)
        add_baseline_curve(section, estimate, keeper.baseline.roughness if same_wall else None)
        change.add_rate(estimate, found, baseline)
        if self._rules.resistance_limit:
            change.add_limit_time(estimate, self._rules.resistance_limit)


def _is_alike(friction: float, other: float) -> bool:
    return other / GROSS_RATIO < friction < other * GROSS_RATIO


def _level(fitted: FittedWindow, found: Posterior) -> Level:
    friction, part = found.friction_factor, min(found.offset_part, found.friction_sd)
    deviation = math.sqrt(found.friction_sd**2 - part**2)
    share = part / friction
    per_pascal = (
        math.copysign(share / found.offset_sd, fitted.premises.usage.direction) if share else 0.0
    )
    return Level(fitted.time, friction, deviation / friction, found.offset, share, per_pascal)


def _allow_for_swing(baseline: Baseline, now: Level, patience: float) -> None:
    """Of a restless line, whose filter forgets what would refine it.

    One that was learned before the line showed itself restless holds all of that day's swing.
    """
    was, baseline.fixed = baseline.level, True
    if was.time - baseline.cycle_start < patience * 1000 and now.time - was.time < _YOUNG_MS:
        was.deviation = max(was.deviation, _SWING_PER_DEVIATION * now.deviation)


def _refine(baseline: Baseline, found: Posterior, estimate: Estimate, now: Level) -> None:
    """Record what the filter has since learned of the baseline, whose time stays."""
    was, whole = baseline.level, found.baseline_sd / found.baseline
    part = min(now.offset_part, whole)
    deviation = min(math.sqrt(whole**2 - part**2), was.deviation)
    baseline.level = Level(
        was.time, found.baseline, deviation, now.offset, math.sqrt(whole**2 - deviation**2)
    )
    if estimate.k and abs(now.friction / found.baseline - 1) < 2 * _WELL_KNOWN:
        baseline.roughness = estimate.roughness_m
    baseline.fixed = whole < _WELL_KNOWN and now.time - was.time > _REFINING_MS
