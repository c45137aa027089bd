"""What sampling and its checks remember between windows."""

import math

from msgspec import Struct, field

from pipedrift.engine.sampling.detectors.clock_offset import Clocks
from pipedrift.engine.sampling.detectors.imbalance import Balance
from pipedrift.engine.sampling.detectors.noise import SensorNoise
from pipedrift.engine.sampling.detectors.sensor_health import Instrument


class Steadiness(Struct):
    """Each signal's noise by role, and the flow of the last window."""

    noise: dict[str, SensorNoise] = field(default_factory=dict)
    flow: float = math.nan
    flow_trend: float = 0.0
    last_end: int = 0
    settled_at: int = 0


class SamplingState(Struct):
    heard_until: int = 0  # the end of the last window with a good reading
    judged_until: int = 0  # that of the last window checked, which may lie between two readings
    was_covered: bool = False  # all sensors have once been good together; `no_data` waits for that
    flows: tuple[float, float] = (0.0, 0.0)  # of the last window
    values: dict[str, float] = field(default_factory=dict)  # each role's last good mean
    # For a meter whose end is silent: the other flow when that began, or NaN once it has moved.
    quiet: dict[str, float] = field(default_factory=dict)
    rested_at: int = 0  # when a standstill last measured the pressure offset
    instruments: dict[str, Instrument] = field(default_factory=dict)  # by channel
    steadiness: Steadiness = field(default_factory=Steadiness)
    balance: Balance = field(default_factory=Balance)
    clocks: Clocks = field(default_factory=Clocks)
    is_excluded: bool = False  # by `only_when`, in the last window
