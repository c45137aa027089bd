"""The machine's clock, which the engine never reads."""

import time


def wall_ms() -> int:
    """Now, in the unit of event time."""
    return time.time_ns() // 1_000_000
