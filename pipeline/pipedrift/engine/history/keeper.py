"""Add what the identifier finds to a section's history, and read baseline and cycles from it."""

from pipedrift.config.section import Section
from pipedrift.engine.costs.appraisal import Appraisal, appraise
from pipedrift.engine.costs.cycle import Cycle
from pipedrift.engine.costs.cycles import changed_rows
from pipedrift.engine.history.pruning import prune
from pipedrift.engine.history.records import Baseline, Edit, History, SeenStep
from pipedrift.engine.history.timeline import Timeline
from pipedrift.engine.history.trend import Level
from pipedrift.engine.identification.steps import Step
from pipedrift.notation.times import DAY_MS


class Keeper:
    """Whatever changes the history calls `review`, which renews the attributes.

    Attributes:
        baseline: The open cycle's, as recorded; None while it is being learned.
        level: The same on today's scale.
        trend: On today's scale too.
        held: Today's λ stands for this level, until a bridge's far side is known.
    """

    def __init__(self, section: Section, history: History) -> None:
        self._section, self.history = section, history
        self.appraisal = Appraisal()
        self.baseline: Baseline | None = None
        self.level: Level | None = None
        self.held: Level | None = None
        self.cycle_start, self._timeline = 0, Timeline(history)
        if history.began:
            self.review()

    @property
    def awaits_fall(self) -> bool:
        """Whether the last step is a fall that has neither lasted nor come back yet."""
        if not (steps := self.history.steps):
            return False
        last = steps[-1]
        return last.may_be_cleaning and not last.lasted and last.since > self.cycle_start

    def review(self, time: int = 0) -> list[Cycle]:
        """Count the events before this time too, and return the cycles' rows that have changed."""
        history, before = self.history, self.appraisal.cycles
        history.reviewed = max(history.reviewed, time)
        if not self._timeline.is_current():
            self._timeline = Timeline(history)
        timeline = self._timeline
        if not timeline.openings:
            return []
        self.cycle_start, _, self.baseline = timeline.openings[-1]
        bridges, level = timeline.bridges, self.baseline.level if self.baseline else None
        self.level, self.held = bridges.carry(level) if level else None, None
        # A baseline from the bridge's far side is on today's scale already.
        if bridges.held and level and level.time <= bridges.held.time:
            self.held = bridges.carry(bridges.held)
        self.trend = timeline.trend()
        self.appraisal = appraise(self._section, self.trend, timeline.starts(), self.appraisal)
        after = self.appraisal.cycles
        # Old rows were written from a finer trend, and stay unless their cycle itself changes.
        same = {_span(row) for row in before} & {_span(row) for row in after[:-2]}
        rows = changed_rows(before, after)
        return [row for row in rows if row.start_time >= history.began and _span(row) not in same]

    def end_day(self, time: int) -> list[Cycle]:
        """Review, and keep the history within its bounds."""
        rows = self.review(time)
        if prune(self.history, self._timeline):
            self._timeline = Timeline(self.history)
            rows += self.review()
        return rows

    def close_point(self) -> None:
        """End the trend's day, as at midnight or before anything that changes the level."""
        self.history.trend.close_point()

    def note_step(self, step: Step, time: int) -> None:
        """Record what the tracker has confirmed at this time."""
        history = self.history
        if step.kind == "shift":
            history.add_edit(Edit(step.since))
        elif step.kind == "return":
            for each in history.steps:
                each.came_back |= each.since == step.since
        else:
            history.steps.append(SeenStep(step.since, step.size, time))

    def note_baseline(self, baseline: Baseline) -> None:
        """Record one that the filter has learned. A fall that came before it has lasted."""
        history = self.history
        history.began = history.began or baseline.cycle_start
        if not baseline.lowered:
            history.learned = baseline.cycle_start
        for step in history.steps:
            step.lasted = True
        if history.baselines:
            history.baselines[-1].fixed = True
            last = history.baselines[-1]
            if last.lowered and last.cycle_start == baseline.cycle_start:
                history.baselines.pop()  # it was only a stage of the same clean-up
        history.baselines.append(baseline)

    def is_new_day(self, time: int) -> bool:
        """Whether the window that ends at this time is the first of its day in the trend."""
        latest = self.history.trend.latest
        return latest is not None and (time - 1) // DAY_MS != (latest.time - 1) // DAY_MS


def _span(row: Cycle) -> tuple[object, ...]:
    return row.start_time, row.end_time, row.origin, row.state, row.start_friction_factor
