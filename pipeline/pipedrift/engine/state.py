"""All that a section remembers between windows. These fields are the checkpoint format."""

from msgspec import Struct, field

from pipedrift.config.sensors import ROLES
from pipedrift.engine.alerting.lifecycle import AlertBook
from pipedrift.engine.alerting.resistance import ResistanceWatch
from pipedrift.engine.identification.baseline import Baseline
from pipedrift.engine.identification.tracker import Tracker
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.instruments import Instrument
from pipedrift.engine.sampling.linefill import LineFill
from pipedrift.engine.sampling.steadiness import Steadiness


class SectionState(Struct):
    book: AlertBook
    heard_until: int = 0  # the end of the last window with a good reading
    was_covered: bool = False  # silence is news only once all sensors have been heard together
    flows: tuple[float, float] = (0.0, 0.0)
    declared_until: int = 0
    instruments: list[Instrument] = field(default_factory=lambda: [Instrument() for _ in ROLES])
    steadiness: Steadiness = field(default_factory=Steadiness)
    balance: Balance = field(default_factory=Balance)
    line_fill: LineFill = field(default_factory=LineFill)
    tracker: Tracker = field(default_factory=Tracker)
    baseline: Baseline = field(default_factory=Baseline)
    watch: ResistanceWatch = field(default_factory=ResistanceWatch)
    estimate: Estimate | None = None
