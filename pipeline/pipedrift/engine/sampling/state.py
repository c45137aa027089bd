"""What sampling and its checks remember between windows."""

from msgspec import Struct, field

from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.instruments import Instrument
from pipedrift.engine.sampling.steadiness import Steadiness


class SamplingState(Struct):
    heard_until: int = 0  # the end of the last window with a good reading
    was_covered: bool = False  # silence is news only once all sensors have been heard together
    flows: tuple[float, float] = (0.0, 0.0)  # of the last window
    instruments: dict[str, Instrument] = field(default_factory=dict)  # by role
    steadiness: Steadiness = field(default_factory=Steadiness)
    balance: Balance = field(default_factory=Balance)
