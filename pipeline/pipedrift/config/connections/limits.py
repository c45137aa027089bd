"""`[limits]`: what is refused, so that no input can exhaust a worker."""

from pydantic import PositiveInt

from pipedrift.config.fields import Duration, Table


class Limits(Table):
    message_bytes: PositiveInt = 1_000_000
    unpacked_message_bytes: PositiveInt = 16_000_000
    message_depth: PositiveInt = 32
    buffered_readings: PositiveInt = 2_000_000  # for each section
    # 16 bytes each, and about three times that while they are sorted.
    worker_buffered_readings: PositiveInt = 20_000_000
    clock_skew: Duration = 600.0
    line_bytes: PositiveInt = 1_000_000
    expanded_bytes: PositiveInt = 100_000_000_000
    expansion_ratio: PositiveInt = 200
