"""What sampling and its checks remember between windows."""

from msgspec import Struct, field

from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.clocks import Clocks
from pipedrift.engine.sampling.instruments import Instrument
from pipedrift.engine.sampling.steadiness import Steadiness


class SamplingState(Struct):
    heard_until: int = 0  # the end of the last window with a good reading
    judged_until: int = 0  # and of the last one judged, which may lie between two readings
    was_covered: bool = False  # silence is news only once all sensors have been heard together
    flows: tuple[float, float] = (0.0, 0.0)  # of the last window
    values: dict[str, float] = field(default_factory=dict)  # each role's last good mean
    # For a meter whose end is silent: the other flow when that began, or NaN once it has moved.
    quiet: dict[str, float] = field(default_factory=dict)
    rested_at: int = 0  # when a rest between a pump's runs was last used
    instruments: dict[str, Instrument] = field(default_factory=dict)  # by channel
    steadiness: Steadiness = field(default_factory=Steadiness)
    balance: Balance = field(default_factory=Balance)
    clocks: Clocks = field(default_factory=Clocks)
    is_excluded: bool = False  # by `only_when`, in the last window
