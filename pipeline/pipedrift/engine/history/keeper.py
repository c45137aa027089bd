"""Add what the identifier finds to a section's history, and read baseline and cycles from it."""

import math
from statistics import median

from msgspec import structs

from pipedrift.config.section import Section
from pipedrift.engine.costs.appraisal import Appraisal, appraise
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import changed_rows
from pipedrift.engine.history.records import MOST_RECORDS, Baseline, Edit, History, SeenStep
from pipedrift.engine.history.timeline import Timeline
from pipedrift.engine.history.trend import Level
from pipedrift.engine.identification.steps import Step
from pipedrift.notation.times import DAY_MS

# A level this far under the baseline for so many days shows that the baseline was learned on a
# fouled pipe. No meter drifts as far between calibrations, and no swing lasts as long.
_UNDERCUT, _UNDERCUT_DAYS = 0.1, 14


class Keeper:
    """Whatever changes the history calls `review`, which renews the attributes.

    Attributes:
        baseline: The open cycle's, as recorded; None while it is being learned.
        level: The same on today's scale.
        held: Today's λ stands for this level, until a bridge's far side is known.
    """

    def __init__(self, section: Section, history: History) -> None:
        self._section, self.history = section, history
        self.appraisal = Appraisal()
        self.baseline: Baseline | None = None
        self.level: Level | None = None
        self.held: Level | None = None
        self.cycle_start = 0
        if history.began:
            self.review()

    @property
    def awaits_fall(self) -> bool:
        """Whether the last step is a fall that has neither lasted nor come back yet."""
        if not (steps := self.history.steps):
            return False
        last = steps[-1]
        return (
            last.size < 0 and not (last.lasted or last.came_back) and last.since > self.cycle_start
        )

    def review(self, time: int = 0) -> list[Cycle]:
        """Count the events before this time too, and return the cycles' rows that have changed."""
        history, before = self.history, self.appraisal.cycles
        history.reviewed = max(history.reviewed, time)
        self._timeline = timeline = Timeline(history)
        if not timeline.openings:
            return []
        self.cycle_start, _, self.baseline = timeline.openings[-1]
        self.level = timeline.today(self.baseline.level) if self.baseline else None
        self.held = timeline.held and timeline.today(timeline.held)
        self.appraisal = appraise(
            self._section, timeline.trend(), timeline.starts(), self.appraisal
        )
        after = self.appraisal.cycles
        # Old rows were written from a finer trend, and stay unless their cycle itself changes.
        same = {_span(row) for row in before} & {_span(row) for row in after[:-2]}
        rows = changed_rows(before, after)
        return [row for row in rows if row.start_time >= history.began and _span(row) not in same]

    def close_point(self) -> None:
        """End the trend's day, as at midnight or before anything that changes the level."""
        self.history.trend.close_point([row.start_time for row in self.appraisal.cycles])

    def note_step(self, step: Step) -> None:
        history = self.history
        if step.kind == "shift":
            history.edits.append(Edit(step.since))
        elif step.kind == "return":
            for each in history.steps:
                each.came_back |= each.since == step.since
        else:
            history.steps.append(SeenStep(step.since, step.size))

    def note_baseline(self, baseline: Baseline) -> None:
        """Record one that the filter has learned. A fall that came before it has lasted."""
        history = self.history
        history.began = history.began or baseline.cycle_start
        for step in history.steps:
            step.lasted = True
        if history.baselines:
            history.baselines[-1].fixed = True
        history.baselines.append(baseline)
        if max(len(history.baselines), len(history.steps)) > MOST_RECORDS:
            self._forget_oldest()

    def undercut(self) -> Baseline | None:
        """A lower baseline for the open cycle, if the trend has long lain far below the present."""
        if not (self.baseline and (level := self.level)) or self.held or self.awaits_fall:
            return None
        trend = self._timeline.trend().between(level.time, None)
        if len(trend) < _UNDERCUT_DAYS:
            return None
        recent = median(trend.friction[-_UNDERCUT_DAYS:].tolist())
        highest = max(recent, float(trend.friction[-1]))
        if math.log(level.friction / highest) < max(_UNDERCUT, level.deviation):
            return None
        lower = structs.replace(self.history.trend.level(-1), friction=highest)
        return Baseline(self.cycle_start, lower, None, None, fixed=True)

    def ends_day(self, time: int) -> bool:
        latest = self.history.trend.latest
        return latest is not None and (time - 1) // DAY_MS != (latest.time - 1) // DAY_MS

    def _forget_oldest(self) -> None:
        history, starts = self.history, [row.start_time for row in self.appraisal.cycles]
        oldest = max(history.baselines[-MOST_RECORDS:][0].cycle_start, history.began)
        history.began = min((time for time in starts if time >= oldest), default=history.began)
        kept = [each for each in history.baselines if each.cycle_start >= history.began]
        history.baselines = kept[-MOST_RECORDS:]
        steps = [each for each in history.steps if each.since > history.began]
        cleanings = [each for each in steps if each.size < 0 and not each.came_back]
        # Rises and dips explain no baseline, so they go first.
        others = [each for each in steps if each not in cleanings][-MOST_RECORDS // 2 :]
        history.steps = sorted(cleanings + others, key=lambda each: each.since)


def _span(row: Cycle) -> tuple[object, ...]:
    return row.start_time, row.end_time, row.origin, row.state, row.start_friction_factor
