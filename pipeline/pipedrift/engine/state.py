"""All that a section remembers between windows. `stored` says how it is saved."""

from msgspec import Struct, field

from pipedrift.engine.alerting.lifecycle import OpenAlerts
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.identification.baseline import Baseline
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.base import FluidState
from pipedrift.engine.sampling.state import SamplingState


class SectionState(Struct):
    alerts: OpenAlerts
    sampling: SamplingState = field(default_factory=SamplingState)
    fluid: FluidState = field(default_factory=FluidState)
    declared_until: int = 0
    tracker: Tracker = field(default_factory=Tracker)
    baseline: Baseline = field(default_factory=Baseline)
    watch: ResistanceWatch = field(default_factory=ResistanceWatch)
    estimate: Estimate | None = None
