"""A section's lasting memory. It records what was seen; `timeline.py` says what that means.

So a cleaning can be declared for the past, withdrawn or undone, and nothing is overwritten.
"""

from typing import Literal

from msgspec import Struct, field

from pipedrift.engine.history.trend import Level, TrendLog

EventKind = Literal["cleaning", "recalibration"]
Declared = tuple[int, EventKind]
# Of each kind of record. That is 30 years of cleaning every eight weeks; older cycles stay in the
# results that were written.
MOST_RECORDS = 200


class Baseline(Struct, gc=False):
    """The λ that a cycle is compared with. Of several for one cycle, the last one holds."""

    cycle_start: int
    level: Level
    k: float | None  # with `roughness`, the curve that gives the level's λ
    roughness: float | None
    fixed: bool = False  # until then, later samples refine it


class SeenStep(Struct, gc=False):
    """A sudden change. A fall is a cleaning once it has lasted, unless it has come back."""

    since: int
    size: float
    lasted: bool = False
    came_back: bool = False


class Edit(Struct, gc=False):
    """A change of the configuration, after which the same pipe shows another λ.

    `factor` is the new λ over the old, where the geometry tells it; otherwise the trend does.
    Nothing compares across an edit that `voids` the baseline.
    """

    time: int
    factor: float | None = None
    voids: bool = False


class History(Struct):
    began: int = 0  # the start of the oldest cycle kept; 0 before the first baseline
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
        return sorted({*self.configured, *self.declared})

    def baseline_of(self, cycle_start: int) -> Baseline | None:
        return next((b for b in reversed(self.baselines) if b.cycle_start == cycle_start), None)
