"""What a section remembers of its past. Everything else about it is fitted from this."""

import math

from msgspec import Struct, field

from pipedrift.config.pipeline.plan import EventKind
from pipedrift.engine import tuning
from pipedrift.engine.costs.cycle import Cycle, CycleOrigin
from pipedrift.engine.history.changes import Change
from pipedrift.engine.history.duty import Duty
from pipedrift.engine.history.model import Scatter
from pipedrift.engine.history.peaks import Peak
from pipedrift.engine.history.pigs import Pig
from pipedrift.engine.history.record import NODES, Weighing
from pipedrift.engine.identification.reference import Reference, Usage

Declared = tuple[int, EventKind]


class History(Struct):
    """Rows, changes and events are its facts. The rest is what the last fit made of them.

    Attributes:
        rows: The packed table of `record`. Samples since the last fit are at its end.
        changes: Those that were found, and the edits. Declared ones follow from the events.
        unrest: The deviation of ln λ over a few days, as a mean of the fits until `fitted`.
        shape: The last fit's, by which rows are merged.
        began: The start of the oldest cycle that the rows cover, which had this `origin`.
        cleanest: The least λ of the cycles before that, if there were any.
        cycles: The rows as they were last published, with those of older cycles.
        recalibrated: Recalibrations up to this time are already in the rows.
        plausible_until: When a real pipe last fitted the readings. If one ever did, a resistance
            beyond any roughness has grown, and is no typing error.
    """

    rows: bytearray = field(default_factory=bytearray)
    changes: list[Change] = field(default_factory=list)
    scatter: Scatter = field(default_factory=Scatter)
    unrest: float = tuning.SWING
    fitted: int = 0
    shape: list[float] = field(default_factory=lambda: [0.0] * len(NODES))
    usage: Usage = field(default_factory=Usage)
    reference: Reference | None = None
    duty: Duty = field(default_factory=Duty)
    began: int = 0
    origin: CycleOrigin = "record"
    cleanest: float | None = None
    cycles: list[Cycle] = field(default_factory=list)
    configured: list[Declared] = field(default_factory=list)
    declared: list[Declared] = field(default_factory=list)  # by operators, on a running service
    recalibrated: int = 0
    has_baseline: bool = False
    plausible_until: int = 0
    pigs: list[Pig] = field(default_factory=list)  # of the launches that have passed, in order
    peaks: list[Peak] = field(default_factory=list)

    @property
    def events(self) -> list[Declared]:
        """Configured and declared, in time order."""
        return sorted({*self.configured, *self.declared})

    def follow_unrest(self, now: int, zero_sd: float) -> None:
        """A running mean, which a missed or invented change hardly moves. `zero_sd` is in ln λ."""
        variance = self.scatter.swing + self.scatter.zero_swing * zero_sd**2
        variance += self.scatter.level_walk * tuning.SWING_DAYS
        memory = min(max((now - self.began) / 4, 1), tuning.SETTLED_MS)
        self.unrest *= (variance**0.5 / self.unrest) ** min(max(now - self.fitted, 0) / memory, 1.0)
        self.fitted = now

    def weighing(self, offset_sd: float) -> Weighing:
        assert self.reference
        return Weighing(
            offset_sd, self.scatter.white, math.log(self.reference.reynolds), self.shape
        )
