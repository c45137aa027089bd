"""A section's lasting memory. It records what was seen; `timeline.py` says what that means.

So a cleaning can be declared for the past, withdrawn or undone, and nothing is overwritten.
"""

from typing import Literal

from msgspec import Struct, field

from pipedrift.engine.costs.cycle import CycleOrigin
from pipedrift.engine.history.trend import Level, TrendLog

EventKind = Literal["cleaning", "recalibration"]
Declared = tuple[int, EventKind]
# Where an edit moves λ by more than this ratio, the configuration was wrong before it or after it.
GROSS_RATIO = 1.25


class Baseline(Struct, gc=False):
    """The λ that a cycle is compared with. Of several for one cycle, the last one holds."""

    cycle_start: int
    level: Level
    roughness: float | None  # of its curve, where that was known
    fixed: bool = False  # until then, later samples refine it
    lowered: bool = False  # it replaces one that was learned on a fouled pipe


class SeenStep(Struct, gc=False):
    """A sudden change. A fall is a cleaning once it has lasted, unless it has come back."""

    since: int
    size: float
    seen: int  # when it was confirmed
    lasted: bool = False
    came_back: bool = False

    @property
    def may_be_cleaning(self) -> bool:
        return self.size < 0 and not self.came_back


class Edit(Struct, gc=False):
    """A change of the configuration, after which the same pipe shows another λ.

    `factor` is the new λ over the old, where the geometry tells it; otherwise the trend does.
    Nothing compares across an edit that `voids` the baseline.
    """

    time: int
    factor: float | None = None
    voids: bool = False


class History(Struct):
    """Records are only added, until `pruning.py` bounds them."""

    began: int = 0  # the start of the oldest cycle kept; 0 before the first baseline
    first_origin: CycleOrigin = "record"  # of that cycle
    forgotten: int = 0  # cleanings up to this time began cycles that are no longer kept
    folded: int = 0  # recalibrations up to this time are in the records' scale
    learned: int = 0  # the cycle whose baseline the filter gave last
    reviewed: int = 0  # events before this time count
    trend: TrendLog = field(default_factory=TrendLog)
    baselines: list[Baseline] = field(default_factory=list)
    steps: list[SeenStep] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)
    configured: list[Declared] = field(default_factory=list)
    declared: list[Declared] = field(default_factory=list)  # by operators, on a running service
    was_plausible: bool = False  # so a resistance beyond any roughness has grown, and is no typo

    @property
    def events(self) -> list[Declared]:
        """Configured and declared, in time order."""
        return sorted(filter(self.remembers, {*self.configured, *self.declared}))

    def remembers(self, event: Declared) -> bool:
        """Whether an event is recent enough to change anything."""
        return event[0] > (self.forgotten if event[1] == "cleaning" else self.folded)

    def passed(self, kind: EventKind) -> list[int]:
        """The times of the events of one kind that lie within the record."""
        return [t for t, its in self.events if its == kind and self.began < t < self.reviewed]

    def add_edit(self, edit: Edit) -> None:
        """Edits with no window between them are one."""
        if self.edits and self.edits[-1].time == edit.time:
            last = self.edits.pop()
            factor = last.factor and edit.factor and last.factor * edit.factor
            edit = Edit(edit.time, factor, last.voids or edit.voids)
        self.edits.append(edit)
