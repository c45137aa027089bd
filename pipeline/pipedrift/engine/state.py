"""All that a section remembers between windows. `stored` says how it is saved."""

from msgspec import Struct, field

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.history.records import Declared, History
from pipedrift.engine.identification.premises import Premises
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.sampling.state import SamplingState


class Progress(Struct, gc=False):
    """How far the first pass has come."""

    time: int = 0  # the end of the last window
    applied: list[Declared] = field(default_factory=list)  # the recent events
    after_event: bool = False  # one has been applied since the last fitted window
    duty: float = 0.0  # the total over `windows`; see `TrendLog`
    windows: int = 0


class SectionState(Struct):
    """`history` is kept for ever. The rest can be learned again."""

    alerts: OpenAlerts
    history: History = field(default_factory=History)
    sampling: SamplingState = field(default_factory=SamplingState)
    fluid: FluidState = field(default_factory=FluidState)
    progress: Progress = field(default_factory=Progress)
    tracker: Tracker = field(default_factory=Tracker)
    watch: ResistanceWatch = field(default_factory=ResistanceWatch)
    estimate: Estimate | None = None
    premises: Premises | None = None
